"""The `.ts` files of the UEA archive and sktime: a case a line, with colons between channels."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from metasense_jax.core.errors import InputError
from metasense_jax.readers.formats.delimited import read_text
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Format, RawTable, from_frame
from metasense_jax.readers.options import ReadOptions


def recognises(entry: Entry, head: bytes) -> bool:
    keys = rb"(?im)^(\xef\xbb\xbf)?\s*@(problemname|timestamps|classlabel|univariate)\b"
    return entry.suffix == ".ts" or (b"@" in head and bool(re.search(keys, head)))


def read(entry: Entry, options: ReadOptions) -> list[RawTable]:
    keys: dict[str, bool] = {}
    cases = []
    for number, raw in enumerate(read_text(entry, options).splitlines(), 1):
        if not (line := raw.strip()) or line.startswith(("#", "%")):
            continue
        if "@data" not in keys:
            key, *words = line.lower().split()
            keys[key] = words[:1] == ["true"]
            continue
        series, label = line, ""
        if keys.get("@classlabel") or keys.get("@targetlabel"):
            series, _, label = line.rpartition(":")
        cases.append((number, series, label.strip() if keys.get("@classlabel") else ""))
    if not cases:
        raise InputError(f"{entry.name} has no cases after a line @data. Is it a whole .ts file?")
    return [table(entry.name, "UEA", cases, is_stamped=keys.get("@timestamps", False))]


def table(
    name: str, format: str, cases: Iterable[tuple[int, str, str]], *, is_stamped: bool = False
) -> RawTable:
    """Returns one table of the cases, each given as a line's number, a series and a label."""
    frames: list[pd.DataFrame] = []
    for number, series, label in cases:
        try:
            frame = _case(series, is_stamped)
            frames.append(frame.assign(recording=str(len(frames) + 1), label=label))
            if list(frames[-1]) != list(frames[0]):
                raise ValueError("it has not as many channels as the first")
        except ValueError as error:
            raise InputError(
                f"{name}, line {number} is not a case ({error}). Mend or delete that line."
            ) from error
    added = sum(not column.startswith("channel") for column in frames[0])
    return from_frame(name, format, pd.concat(frames), added=added)


def _case(series: str, is_stamped: bool) -> pd.DataFrame:
    if is_stamped:
        channels = [_stamped(part) for part in re.split(r"(?<=\))\s*:", series)]
    else:
        channels = [pd.Series(_numbers(part.split(","))) for part in series.split(":")]
    frame = pd.concat(channels, axis=1, sort=False).dropna(how="all")  # `?` pads short cases.
    stamps = frame.index
    counts = not is_stamped or _counts_rows(stamps)
    return frame.add_prefix("channel_").assign(
        **{"counter" if counts else "time": stamps.astype(int) if counts else stamps}
    )


def _stamped(channel: str) -> pd.Series:
    pairs = [pair.rpartition(",") for pair in re.findall(r"\(([^()]*)\)", channel)]
    series = pd.Series(_numbers([pair[2] for pair in pairs]), [pair[0].strip() for pair in pairs])
    if not pairs or series.index.has_duplicates:
        raise ValueError("each value needs a time of its own")
    return series


def _counts_rows(stamps: pd.Index) -> bool:
    are_whole = all(stamp.isdecimal() and len(stamp) < 9 for stamp in stamps)
    return are_whole and (len(stamps) < 2 or np.median(np.diff(stamps.astype(int))) == 1)


def _numbers(cells: list[str]) -> np.ndarray:
    return np.array([np.nan if cell.strip() == "?" else float(cell) for cell in cells])


FORMAT = Format((".ts",), recognises, read)
