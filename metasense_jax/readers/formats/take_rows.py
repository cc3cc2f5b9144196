"""A table with a whole take in each row, as in `x, y, z, x, y, z, ...`.

`columns` names the channels once. Cells such as the label may stand before or after the samples.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError
from metasense_jax.readers.formats import cells
from metasense_jax.readers.formats.interface import RawTable, from_frame
from metasense_jax.readers.options import ReadOptions

ADVICE = (
    " If each row is a whole take, name its channels once, as in "
    "`columns=['acc_x', 'acc_y', 'acc_z']`, and give `input_rate_hz`."
)
_LEAST_SAMPLES = 10
_ONCE = ("label", "user", "device")


def channels_in(columns: Sequence[str]) -> int:
    """Returns how many of the columns are repeated for each sample."""
    return max(0, len(columns) - _leading(columns) - _leading(columns[::-1]))


def is_wide(width: int, named: int) -> bool:
    """Returns whether a row of so many cells can hold a take of the `named` columns."""
    return 0 < named * _LEAST_SAMPLES <= width


def unfolded(table: RawTable, options: ReadOptions) -> RawTable:
    """Returns the table with a row for each sample, or as it is if its rows are no takes."""
    names = list(options.columns)
    before, count, after = _leading(names), channels_in(names), _leading(names[::-1])
    if table.added or not is_wide(max(map(len, table.sample), default=0), count):
        return table
    rows = pd.concat(list(table.chunks(range(before)))).dropna(how="all")
    takes, others = [], []
    for line, row in rows.iterrows():
        row = row.loc[: row.last_valid_index()]
        values, wrong = cells.to_numbers(row.iloc[before : len(row) - after], table.decimal)
        if wrong.any():
            raise InputError(
                f"{table.name}, line {line}: {str(row.iloc[before + wrong.argmax()])[:40]!r} is "
                "not a number. Mend it; or, if it is the take's label, add label to `columns`."
            )
        if len(values) % count or len(values) < 2 * count:
            raise InputError(
                f"{table.name}, line {line} has {len(row)} cells, but `columns` names "
                f"{len(names)}. Name each one in order; or, if each row is a take, mend that "
                f"line so that it holds whole samples of {count} numbers."
            )
        takes.append(values)
        others.append((row.iloc[:before].tolist(), row.iloc[len(row) - after :].tolist()))
    if not takes or _are_samples(takes, count):
        raise InputError(
            f"{table.name} has {max(map(len, table.sample))} columns, but `columns` names "
            f"{len(names)}. Name each one in order; - skips one."
        )
    in_turn = _roughness(takes, count) <= _roughness(takes, 1)
    samples = [own.reshape(-1, count) if in_turn else own.reshape(count, -1).T for own in takes]
    frame = pd.concat(
        pd.DataFrame(dict(enumerate([*first, *own.T, *last, str(number)])))
        for number, (own, (first, last)) in enumerate(zip(samples, others, strict=True), 1)
    )
    order = "sample after sample" if in_turn else "channel after channel"
    note = f"takes: one in each row, {order}, since the signals are smoother that way"
    found = from_frame(table.name, table.format, frame, added=1, notes=(*table.notes, note))
    return dataclasses.replace(found, header=[*names, "recording"], part=table.part)


def _leading(columns: Sequence[str]) -> int:
    return len(list(itertools.takewhile(_ONCE.__contains__, columns)))


def _roughness(takes: list[NDArray[np.float64]], lag: int) -> float:
    """Returns the usual difference between cells of a row that are `lag` apart."""
    return float(np.nanmean(np.abs(np.concatenate([own[lag:] - own[:-lag] for own in takes]))))


def _are_samples(rows: list[NDArray[np.float64]], count: int) -> bool:
    """Returns whether the rows are samples of many channels: each is much like the one above."""
    if len(rows) < 2 * _LEAST_SAMPLES or len(set(map(len, rows))) > 1:
        return False
    down = np.nanmean(np.abs(np.diff(rows, axis=0)))
    return bool(down < 0.8 * min(_roughness(rows, 1), _roughness(rows, count)))
