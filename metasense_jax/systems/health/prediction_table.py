"""Reads predictions into one frame, from memory or from a file, even one re-saved by Excel."""

import itertools
import re

import numpy as np
import pandas as pd

from metasense_jax.core.channels import squash
from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.files import PathLike
from metasense_jax.core.predictions import Predictions
from metasense_jax.readers.formats import cells, entries
from metasense_jax.readers.formats.detect import read_table
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition.bouts import ACTIVITY, UNKNOWN, UNWORN

_NUMBERS = ("start_s", "end_s", "confidence", "unix_s")
_TEXTS = ("recording", "label", "label_set", "unfamiliar", "worn", "kind", "start_time")
_LONGEST_S = 4e9
_TRUTH = {"1": True, "true": True, "0": False, "false": False}


def frame_of(found: Predictions | pd.DataFrame | PathLike, options: ReadOptions) -> pd.DataFrame:
    """Returns a frame with a row for each window or bout.

    Each row has its `kind`, and the `clock_s` and `clock` of its recording: 0 and None if unknown.

    It needs `start_s`, `end_s` and `label`. Without the rest, every label counts as certain.
    `attrs["together"]` says whether the labels of a set hold at once, as CRUFT's do.
    """
    name = "The table" if isinstance(found, Predictions | pd.DataFrame) else str(found)
    if isinstance(found, Predictions):
        frame = found.to_frame().assign(label=found.labels)
    else:
        frame = found.copy() if isinstance(found, pd.DataFrame) else _read(found, options)
    if missing := [column for column in ("start_s", "end_s", "label") if column not in frame]:
        raise InputError(
            f"{name} is not a file of predictions: it lacks {listing(missing)}. If it is a "
            "recording, give a model with `checkpoint`."
        )
    frame["clock"] = found.clocks if isinstance(found, Predictions) else None
    has_scores = frame.attrs.get("scores") or any(str(c).startswith("score:") for c in frame)
    usual = {"recording": "", "label_set": "", "confidence": 1.0, "unfamiliar": 0, "worn": 1}
    frame = frame.assign(**{column: v for column, v in usual.items() if column not in frame})
    for column in ("recording", "label"):
        frame[column] = frame[column].fillna("").astype(str)
    is_unchecked = frame["unfamiliar"].isna() | frame["unfamiliar"].eq("")  # No open-set score.
    unfamiliar = frame["unfamiliar"].astype(str).mask(is_unchecked, "0").str.lower().map(_TRUTH)
    worn = frame["worn"].astype(str).str.lower().map(_TRUTH)
    if not (are_events := "kind" in frame):
        conditions = [worn.eq(False), unfamiliar.eq(True)]
        frame["kind"] = np.select(conditions, [UNWORN, UNKNOWN], ACTIVITY)
    _check_cells(name, frame, unfamiliar.notna(), worn.notna())
    frame["label_set"] = [_names(cell) for cell in frame["label_set"]]
    frame["clock_s"] = (_unix_s(frame, name) - frame["start_s"]).round(3).fillna(0.0)
    # Without its scores, CRUFT shows in sets of several labels beside a label that is sure.
    sure_of_several = frame["label_set"].map(len).gt(1) & frame["confidence"].ge(0.9)
    if (
        are_events
        and len(frame)
        and (pieces := _between_edges(frame))["label_set"].map(len).gt(1).any()
    ):
        frame, has_scores = pieces, True
    frame.attrs["together"] = bool(has_scores or sure_of_several.mean() >= 0.25)
    return frame


def _check_cells(name: str, frame: pd.DataFrame, *are_truths: pd.Series) -> None:
    """Raises at the first line with a wrong cell, and names its column."""
    start, end = frame["start_s"], frame["end_s"]
    checks = {
        ("start_s", "a number of seconds"): start.abs() < _LONGEST_S,
        ("end_s", "a number of seconds after start_s"): (start < end) & (end < _LONGEST_S),
        ("label", "a name"): frame["kind"].ne(ACTIVITY) | frame["label"].ne(""),
        ("confidence", "a number from 0 to 1"): frame["confidence"].between(0, 1),
        ("kind", "activity, unknown or unworn"): frame["kind"].isin([ACTIVITY, UNKNOWN, UNWORN]),
        ("unfamiliar", "1, 0 or empty"): are_truths[0],
        ("worn", "1 or 0"): are_truths[1],
    }
    if len(wrong := np.argwhere(~np.column_stack([*checks.values()]).astype(bool))):
        row, (column, wanted) = wrong[0, 0], list(checks)[wrong[0, 1]]
        raise InputError(
            f"{name}, line {frame.index[row]}: the column {column} must hold {wanted}. Mend or "
            "delete that line."
        )


def _between_edges(bouts: pd.DataFrame) -> pd.DataFrame:
    """Returns a row for each span in which the same bouts hold, with their labels as its set.

    CRUFT's bouts overlap, and a minute of walking with the phone in a pocket is a whole minute.
    """
    bouts = bouts.sort_values(["recording", "clock_s"]).reset_index(drop=True)
    clocks, pieces = bouts["clock_s"].diff().abs().gt(0.01).cumsum(), []
    for _, own in bouts.groupby(["recording", clocks]):
        rows = own.sort_values("confidence", ascending=False).to_dict("records")
        edges = sorted(
            (row[side], i) for i, row in enumerate(rows) for side in ("start_s", "end_s")
        )
        holding: set[int] = set()
        for (start, i), (end, _) in itertools.pairwise(edges):
            holding ^= {i}
            if holding and end - start > 1e-4:
                labels = tuple({rows[j]["label"]: 0 for j in sorted(holding) if rows[j]["label"]})
                span = {"start_s": start, "end_s": end, "label_set": labels}
                pieces.append(rows[min(holding)] | span)
    return pd.DataFrame(pieces, columns=bouts.columns)


def _read(path: PathLike, options: ReadOptions) -> pd.DataFrame:
    lines = entries.single(path).head(1 << 16).replace(b"\0", b"").decode("latin-1").split()
    if len(lines) == 1 and re.search(r"start_s\W+end_s\W+label", lines[0]):  # Nothing was found.
        return pd.DataFrame({"start_s": [], "end_s": [], "label": []})
    table = read_table(entries.single(path), options)
    header = [squash(name) for name in table.header or ()]
    places = {n: header.index(squash(n)) for n in _NUMBERS + _TEXTS if squash(n) in header}
    if not {"start_s", "end_s", "label"} <= set(places):
        return pd.DataFrame(columns=list(places))
    chunks = table.chunks({places[name] for name in _TEXTS if name in places})
    rows = pd.concat([pd.DataFrame(), *chunks]).reindex(columns=list(places.values()))
    text = rows.map(cells.to_name).astype(object)
    rows = rows[(text != "").any(axis=1) & (text[places["start_s"]].map(squash) != "starts")]
    frame = pd.DataFrame(index=rows.index)
    for name, i in places.items():
        if name in _NUMBERS:
            frame[name] = cells.to_numbers(rows[i], table.decimal)[0]
        else:
            frame[name] = text[i][rows.index].map(cells.unescaped)
    frame.attrs["scores"] = any(name.strip().startswith("score:") for name in table.header or ())
    return frame


def _unix_s(frame: pd.DataFrame, name: str) -> pd.Series:
    if "start_time" not in frame:
        return frame.get("unix_s", frame["start_s"] * np.nan)
    try:
        dates = pd.to_datetime(frame["start_time"], format="ISO8601", utc=True)
    except ValueError:
        raise InputError(
            f"{name}: start_time must read as in 2025-03-01T08:30:00. Write the events again, or "
            "delete that column and give `start`."
        ) from None
    return (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds()


def _names(cell: object) -> tuple[str, ...]:
    if not isinstance(cell, str):
        return cell if isinstance(cell, tuple) else ()
    return tuple(name.replace("\\|", "|").strip() for name in re.split(r"(?<!\\)\|", cell) if name)
