"""Reads the plan of a day's exercises, which the page shows and ticks off."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from metasense_jax.core.channels import squash
from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.files import PathLike
from metasense_jax.core.recording import is_anything_else
from metasense_jax.readers.formats import cells, delimited, entries
from metasense_jax.readers.options import ReadOptions

MOTIONS = 12  # That a person can name.
_COLUMNS = {"label": "label|exercise", "sets": "sets", "repetitions": "repetitions|reps"}
_MOST = {"sets": 20, "repetitions": 999}
_LONGEST_LABEL = 40  # That the page lets a person type.


class Planned(NamedTuple):
    """One exercise of a plan. With 0 `repetitions`, any set or bout counts."""

    line: int
    label: str
    sets: int
    repetitions: int


def read_plan(path: PathLike) -> list[Planned]:
    """Returns the rows of a CSV file with the columns `label`, `sets` and `repetitions`."""
    entry = entries.single(path)
    if entry.head(4).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook. Save the plan as a CSV file.")
    rows = delimited.read_cells(entry, ReadOptions())
    top = max(rows, key=lambda line: len(_places(rows[line])), default=1)
    header = rows.get(top, [])
    if len(places := _places(header)) < len(_COLUMNS):
        raise InputError(
            f"{path}, line {top}: a plan's header is label,sets,repetitions, and this lacks "
            f"{listing(name for name in _COLUMNS if name not in places)}."
        )
    if timed := [cell for cell in header if re.fullmatch("seconds|duration|hold", squash(cell))]:
        raise InputError(
            f"{path}, line {top}: the page checks no time, so leave out the column {timed[0]!r}. "
            "Any bout of a timed exercise counts as a set."
        )
    plan: dict[str, Planned] = {}
    for line, row in rows.items():
        if line <= top or row == header or squash(row[0]) in ("total", "sum"):
            continue
        where = f"{path}, line {line}"
        if any(row[len(header) :]):
            raise InputError(f"{where} has more cells than the header. Quote a label with a comma.")
        label, sets, count = (row[places[c]] if places[c] < len(row) else "" for c in _COLUMNS)
        if not (label := cells.to_label(label)) or is_anything_else(label):
            raise InputError(f"{where}: the label must name an exercise.")
        if earlier := plan.get(label.casefold()):
            raise InputError(f"{where}: {label!r} is on line {earlier.line} too. Keep one of them.")
        numbers = _whole(where, "sets", sets, 1), _whole(where, "repetitions", count or "0", 0)
        plan[label.casefold()] = Planned(line, label, *numbers)
    if not plan:
        raise InputError(f"{path} has no exercise after its header on line {top}.")
    return list(plan.values())


def for_classes(
    path: PathLike, plan: Sequence[Planned], classes: Sequence[str], counted: Collection[str]
) -> list[Planned]:
    """Returns the plan in a model's spelling, and raises if the model could never tick a row off.

    Without classes, the person will teach the plan's exercises on the page.
    """
    spelled = {name.casefold(): name for name in classes}
    found: list[Planned] = []
    for row in plan:
        where, label = f"{path}, line {row.line}", spelled.get(row.label.casefold())
        if not classes and len(row.label) > _LONGEST_LABEL:
            raise InputError(f"{where}: shorten the label to {_LONGEST_LABEL} characters.")
        if not classes and len(found) == MOTIONS:
            raise InputError(f"{where}: the page can learn {MOTIONS} exercises, and no more.")
        if classes and label is None:
            raise InputError(
                f"{where}: the model does not know {row.label!r}. It knows {listing(classes, 30)}."
            )
        if label and row.repetitions and label not in counted:
            raise InputError(
                f"{where}: the model times {label!r}, and does not count it. Leave its repetitions "
                "empty, or teach it from a whole set."
            )
        found.append(row._replace(label=label or row.label))
    return found


def _places(row: list[str]) -> dict[str, int]:
    return {
        column: i
        for column, pattern in _COLUMNS.items()
        for i, cell in reversed(list(enumerate(row)))
        if re.fullmatch(pattern, squash(cell))
    }


def _whole(where: str, column: str, cell: str, least: int) -> int:
    whole = re.fullmatch(r"\+?(\d{1,9})([.,]0{1,2})?", cell)
    if not (whole and least <= int(whole[1]) <= _MOST[column]):
        raise InputError(
            f"{where}: {column} must be a whole number from 1 to {_MOST[column]}, not {cell!r}."
            + " Leave it empty for an exercise that is timed." * (not least)
        )
    return int(whole[1])
