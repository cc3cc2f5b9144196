"""`convert`: writes any recording as the plain table that the page replays and imports."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from metasense_jax.core.channels import axes
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.files import PathLike, check_writable, located, staged
from metasense_jax.core.recording import Recording
from metasense_jax.datasets.summary import look_at
from metasense_jax.readers.meaning import plain_table
from metasense_jax.readers.meaning.schema import channel_order
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.read import Source

_ROWS = 250_000  # Written at a time.


def convert(
    data: Source,
    out: PathLike,
    *,
    read: ReadOptions | None = None,
    overwrite: bool = False,
) -> list[Recording]:
    """Writes recordings as one CSV file in the library's units, and returns them.

    The file keeps their labels, counts and time stamps, in seconds from each one's start.

    Args:
        data: a file, a folder or a pandas frame, as for `inspect`.
        out: the `.csv` file to write.
        overwrite: replace a file that is there. The file being read is never replaced.
    """
    _check_free(data, out, overwrite)
    recordings = look_at(data, read or ReadOptions(), None).recordings
    channels = sorted({name for own in recordings for name in own.channels}, key=channel_order)
    if lacking := [own for own in recordings if not set(axes("acc")) <= set(own.channels)]:
        warn(
            f"The page cannot use {out}: it needs acc_x, acc_y and acc_z, with gravity, and "
            f"{lacking[0].name} has {listing(lacking[0].channels)}."
        )
    owners = [role for role in ("user", "device") if any(getattr(r, role) for r in recordings)]
    header = ["recording", *owners, "label", "time", *channels, "repetitions", "kind"]
    header.append(plain_table.VERSION_COLUMN)
    with (
        staged(out, overwrite) as aside,
        aside.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        pd.DataFrame(columns=[_as_text(name) for name in header]).to_csv(file, index=False)
        for recording in recordings:
            for start in range(0, len(recording.time), _ROWS):
                rows = _rows(recording, slice(start, start + _ROWS)).reindex(columns=header)
                rows.to_csv(file, header=False, index=False)
    return recordings


def _check_free(data: Source, out: PathLike, overwrite: bool) -> None:
    check_writable(out, folder=False)
    target = located(out)
    if not target.name.lower().endswith(".csv"):
        raise InputError(f"`out` must end in .csv, and {out} does not.")
    if not target.exists():
        return
    source = None if isinstance(data, pd.DataFrame) else located(data)
    are_local = isinstance(source, Path) and isinstance(target, Path)
    if are_local and Path(str(target)).resolve().is_relative_to(Path(str(source)).resolve()):
        raise InputError(f"{out} is among the files to read. Choose another `out`.")
    if not overwrite:
        raise InputError(f"{out} exists. Choose another `out`, or give `overwrite=True`.")


def _rows(recording: Recording, rows: slice) -> pd.DataFrame:
    time = recording.time[rows]
    labels, counts = np.full((2, len(time)), "", object)
    for start_s, end_s, label in recording.intervals:
        labels[slice(*np.searchsorted(time, [start_s, end_s]))] = _as_text(label)
    for start_s, end_s, count in recording.repetitions:
        counts[slice(*np.searchsorted(time, [start_s, end_s]))] = str(count)
    columns: dict[str, Any] = {
        **dict(zip(recording.channels, recording.signals[rows].T, strict=True)),
        "recording": _as_text(recording.name),
        "user": _as_text(recording.user),
        "device": _as_text(recording.device),
        "label": labels,
        "time": time.round(6),
        "repetitions": counts,
        "kind": plain_table.stated_kind([recording]),
        plain_table.VERSION_COLUMN: plain_table.FORMAT_VERSION,
    }
    return pd.DataFrame(columns)


def _as_text(name: str) -> str:
    """Returns the name with the apostrophe that keeps a spreadsheet from running it."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
