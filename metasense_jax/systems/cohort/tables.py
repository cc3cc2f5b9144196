"""`Cohort`: the tables of days, people and files, from the digests; and their writing."""

import dataclasses
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metasense_jax.core.errors import collected_warnings, listing
from metasense_jax.core.files import PathLike, natural_key, staged, write_table
from metasense_jax.core.local_time import as_kind
from metasense_jax.systems.cohort import dictionary
from metasense_jax.systems.cohort.digest import CLASS, Digest
from metasense_jax.systems.cohort.person_days import DayRules, Diary, Strip, diary_of
from metasense_jax.systems.cohort.roster import MAKER, Delivery, Unread

Cells = dict[str, Any]

_DTYPES = {dictionary.WHOLE: "Int64", dictionary.NUMBER: float, dictionary.TRUTH: bool}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Cohort:
    """A study's tables, as pandas frames in which names are text.

    Attributes:
        days: a row for each person and day.
        people: a row for each person, with the means over their valid days.
        files: a row for each file, with its status and its quality.
        dictionary: a row for each column of those three.
        reused: how many files were not read, since an earlier run had.
        are_people_inferred: whether no pattern named them, so that folders, files or columns did.
    """

    days: pd.DataFrame
    people: pd.DataFrame
    files: pd.DataFrame
    dictionary: pd.DataFrame
    reused: int = 0
    are_people_inferred: bool = False

    @property
    def faults(self) -> pd.DataFrame:
        """The rows of `files` that failed, or that overlap another."""
        return self.files[self.files["status"].isin(["failed", "overlap"])]

    @property
    def classes(self) -> list[str]:
        return [name.removeprefix(CLASS) for name in self.days if name.startswith(CLASS)]

    def __repr__(self) -> str:
        return f"Cohort({len(self.people)} people, {len(self.days)} days, {len(self.files)} files)"


class Delivered(NamedTuple):
    """A delivery, with a call that fetches its digest. Only one person's are held at a time."""

    delivery: Delivery
    digest: Callable[[], Digest]


def tabulate(
    delivered: Sequence[Delivered],
    unread: Sequence[Unread],
    rules: DayRules,
    thresholds_mg: Sequence[float],
    has_model: bool,
) -> tuple[Cohort, list[Strip]]:
    """Returns the tables, and a strip for each row of the days."""
    rows, owned = [], dict[str, list[int]]()
    for i, (delivery, fetch) in enumerate(delivered):
        digest = fetch()
        users = list(dict.fromkeys(own.user for own in digest.recordings))
        rows.append(_file_row(users or [delivery.user], digest))
        for user in users:
            owned.setdefault(user, []).append(i)
    days, strips = list[Cells](), list[Strip]()
    for user in sorted(owned, key=natural_key):
        diary = _diary(user, [(delivered[i], rows[i]) for i in owned[user]], rules)
        days += diary.rows
        strips += diary.strips
    files = [
        row | {"file": f}
        for own, row in zip(delivered, rows, strict=True)
        for f in own.delivery.files
    ]
    files += [own._asdict() | {"users": [own.user] * bool(own.user)} for own in unread]
    files.sort(key=lambda row: natural_key(row["file"]))
    classes = {
        name.removeprefix(CLASS): 0 for row in days for name in row if name.startswith(CLASS)
    }
    columns = dictionary.described_tables(
        sorted(classes, key=natural_key) if has_model else None,
        thresholds_mg,
        rules.least_wear_hours,
    )
    by_day = _frame(days, columns["days"])
    explained = [{"table": name, **own._asdict()} for name in columns for own in columns[name]]
    people = _frame(list(_people(by_day, files)), columns["people"])
    return Cohort(by_day, people, _frame(files, columns["files"]), pd.DataFrame(explained)), strips


def write_tables(cohort: Cohort, out: PathLike) -> None:
    """Writes each table as CSV, and all of them as a workbook, whose cells keep names as text."""
    tables = {name: own for name, own in vars(cohort).items() if isinstance(own, pd.DataFrame)}
    for name, table in tables.items():
        write_table(Path(out) / f"{name}.csv", {c: _for_csv(table[c]) for c in table}, 6)
    _write_workbook(tables, Path(out) / "cohort.xlsx")


def _file_row(users: list[str], digest: Digest) -> Cells:
    return {
        "users": users,
        "user": "|".join(users),
        "status": "failed" if digest.failure else "ok",
        "reason": digest.failure,
        "warnings": " ".join(digest.warnings),
        **digest.checks,
    }


def _diary(user: str, files: list[tuple[Delivered, Cells]], rules: DayRules) -> Diary:
    """Returns a person's days, and adds to their files' rows what only the days can tell."""
    found = [
        (delivery.files[0], own, row)
        for (delivery, fetch), row in files
        for own in fetch().recordings
        if own.user == user
    ]
    names, recordings, rows = zip(*found, strict=True)
    with collected_warnings() as said:
        diary = diary_of(user, names, recordings, rules)
    for name, own, row, span in zip(names, recordings, rows, diary.spans, strict=True):
        start, end = (str(at).replace("T", " ") for at in span.round().astype("M8[s]"))
        row |= {"start": min(row.get("start", start), start), "end": max(row.get("end", end), end)}
        row |= {"zone": diary.rows[0]["zone"], "clock": as_kind(own.clock, rules.clock).kind}
        about = [text for text in said if text.startswith(name) or not text.startswith(names)]
        row["warnings"] = " ".join(
            [row["warnings"], *(t for t in about if t not in row["warnings"])]
        ).strip()
    for overlap in diary.overlaps:
        row, other = rows[overlap.later], names[overlap.earlier]
        other = "Another of its recordings" if other == names[overlap.later] else other
        text = (
            f"{other} covers {overlap.minutes:.1f} of the same minutes. Each of those counts once, "
            "from the recording in which it was worn, or else from the earlier one."
        )
        place = "warnings" if overlap.is_slight else "reason"
        row[place] = f"{row[place]} {text}".strip()
        row["status"] = row["status"] if overlap.is_slight else "overlap"
    return diary


def _people(days: pd.DataFrame, files: list[Cells]) -> Iterator[Cells]:
    statuses: dict[str, list[str]] = {}
    for row in files:
        for user in row["users"]:
            statuses.setdefault(user, []).append(row["status"])
    by_user = dict(list(days.groupby("user")))
    for user in sorted(statuses, key=natural_key):
        own, failed = by_user.get(user, days[:0]), statuses[user].count("failed")
        yield {
            "user": user,
            "files": len(statuses[user]) - failed,
            "failed_files": failed,
            "days": len(own),
            "valid_days": own["valid"].sum(),
            "first_day": min(own["day"], default=""),
            "last_day": max(own["day"], default=""),
            "zone": listing(own["zone"].unique()),
            **own[own["valid"]].select_dtypes(float).mean(),
        }


def _frame(rows: list[Cells], columns: list[dictionary.Described]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, columns=[own.column for own in columns])
    for name, kind, *_ in columns:
        own = frame[name]
        frame[name] = own.astype(_DTYPES[kind]) if kind in _DTYPES else own.fillna("").astype(str)
    return frame


def _for_csv(column: pd.Series) -> list[Any]:
    if column.dtype.kind in "bi":
        return ["" if pd.isna(value) else str(int(value)) for value in column]
    return column.tolist()


def _write_workbook(tables: dict[str, pd.DataFrame], path: Path) -> None:
    import openpyxl  # It is slow to import.

    book = openpyxl.Workbook(write_only=True)
    book.properties.creator = MAKER

    def cell(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) else round(float(value), 6)
        legal = re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff]", "\ufffd", value)
        text = openpyxl.cell.WriteOnlyCell(sheet, legal)
        text.data_type = "s"  # Never a formula.
        return text if value else None

    with staged(path) as aside:
        for name, table in tables.items():
            sheet = book.create_sheet(name)
            sheet.freeze_panes = "A2"
            for row in [list(table), *table.to_numpy(np.object_)]:
                sheet.append([cell(sheet, value) for value in row])
        book.save(aside)
