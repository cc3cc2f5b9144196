"""Finds the shape of a table in its first lines: encoding, separator, header, decimal mark."""

import codecs
import csv
import re
import statistics
from typing import NamedTuple

from metasense_jax.core.errors import InputError
from metasense_jax.readers.formats import cells

SAMPLE_BYTES = 1 << 17
SAMPLE_ROWS = 300
WHITESPACE = " "
_MORE_THAN_A_TITLE = 30  # A row of so many numbers is data, even if the others are longer.
# Text without a mark is read byte for byte, which never fails. Only the few cells that hold
# names are then decoded, by `decode`.
BYTEWISE = "latin-1"
_SEPARATORS = (";", "\t", "|", ",", WHITESPACE)  # On a tie, the earlier one wins.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Shape(NamedTuple):
    preamble: list[str]  # Title lines above the header.
    header: list[str] | None
    first: int  # The first row of data, counted from 0.
    width: int  # The columns in use, without those that trailing separators add.


def encoding_of(head: bytes, given: str | None) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if given:
        return given
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and head.count(0) < 0.6 * len(head):
            return encoding
    return BYTEWISE


def decode(cell: str) -> tuple[str, bool]:
    """Returns a cell that was read bytewise as text, and whether its code page was a guess."""
    raw = cell.encode(BYTEWISE)
    try:
        return raw.decode("utf-8"), False
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace"), True


def split_lines(text: str, whole: bool) -> list[str]:
    lines = re.split(r"\r\n|\n|\r", text)
    return (lines if whole else lines[:-1])[:SAMPLE_ROWS]


def split_cells(lines: list[str]) -> tuple[str, list[list[str]]]:
    """Returns the separator that gives the most numbers, and the lines split by it."""

    def under(separator: str, lines: list[str]) -> list[list[str]]:
        if separator == WHITESPACE:
            lines = [line.strip().replace("\t", " ") for line in lines]
        rows = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines
        )
        return [[cells.clean(cell) for cell in row] for row in rows]

    body = [line for line in lines if re.search(r"\d", line)][-20:] or [""]

    def numbers(separator: str) -> tuple[int, bool]:
        counts = (sum(map(cells.is_value, row)) for row in under(separator, body))
        return statistics.median_low(counts), separator in body[len(body) // 2]

    separator = max(_SEPARATORS, key=numbers)
    if not numbers(separator)[1]:
        separator = ";"  # One column; a comma in it is a decimal mark.
    elif separator == "," and len(under(",", lines[:1])[0]) == 1 and _is_one_column(lines):
        separator = ";"
    return separator, under(separator, lines)


def ends_rows_with_semicolons(lines: list[str]) -> bool:
    """Returns whether rows are written `1,2,3;`, as opposed to `1,5;2,5;` or `1;2;3;`."""
    body = [line.rstrip() for line in lines if re.search(r"\d", line)][-20:]
    ended = [line[:-1] for line in body if line.endswith(";") and line.count(";") == 1]
    several = [line for line in ended if re.search(r"[,\t |]", line) and not cells.is_number(line)]
    return len(several) > len(body) / 2


def _is_one_column(lines: list[str]) -> bool:
    return not cells.is_number(lines[0]) and all(
        cells.is_number(line) for line in lines[1:] if line
    )


def shape_of(name: str, rows: list[list[str]]) -> Shape:
    """Returns where the header and the data are.

    The header is the last full row of words above the data.
    """
    values = [sum(map(cells.is_value, row)) for row in rows]
    filled = [sum(map(bool, row)) for row in rows]
    data = [i for i, count in enumerate(values) if count]
    if not data:
        raise InputError(f"{name} has no rows of numbers. Is it a recording, and is it whole?")
    usual_values = statistics.median_high(values[i] for i in data)
    usual_filled = statistics.median_high(filled[i] for i in data)
    body = [i for i in data if values[i] >= min(usual_values, _MORE_THAN_A_TITLE)]
    start = body[min(len(body) - 1, 3) if len(body) > 20 else 0]  # A title may look like data.
    words = [i for i in range(start) if filled[i] and not values[i] and not _is_blank(rows[i])]
    full = [i for i in words if filled[i] >= usual_filled]
    full = full or [i for i in words if filled[i] >= max(2, usual_filled - 2)]
    units = [i for i in words if _is_units(rows[i]) and any(j < i for j in full)]
    full = [i for i in full if i not in units]
    if not full:
        width = max(_used(rows[i]) for i in body)
        return Shape([" ".join(row) for row in rows[: body[0]]], None, body[0], width)
    at = full[-1]
    header, first = rows[at][: _used(rows[at])], at + 1
    if first in units:
        beneath = [*rows[first], *[""] * len(header)]
        header = [
            _with_unit(name, unit.strip("()[]"))
            for name, unit in zip(header, beneath, strict=False)
        ]
        first += 1
    header[0] = header[0].lstrip("#%/ ")
    if not header[0] and len(header) > max(len(rows[i]) for i in body):
        header = header[1:]  # The comment sign of "# time x y z" stood alone.
    return Shape([" ".join(row) for row in rows[:at]], header, first, len(header))


def decimal_of(name: str, rows: list[list[str]], separator: str, given: str | None) -> str:
    if given:
        return "," if given == "comma" else "."
    numbers = [cell for row in rows for cell in row if cells.is_number(cell)]
    marks = cells.decimal_marks(numbers)
    unsure = next((cell for cell in numbers if "," in cell), None)
    if not marks and unsure and separator != ";":
        raise InputError(
            f"{name}: the comma in {unsure} may mark decimals or thousands. "
            "Say which with `decimal='comma'` or `decimal='point'`."
        )
    return "," if "," in marks or (unsure and not marks) else "."


def _used(row: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _is_blank(row: list[str]) -> bool:
    return all(cell.lower() in cells.MISSING or not cell.strip("-=_* ") for cell in row)


def _with_unit(name: str, unit: str) -> str:
    """Returns a column's name with the unit from the row beneath, unless it has that already."""
    return f"{name} ({unit})" if unit and not name.endswith((f"({unit})", f"[{unit}]")) else name


def _is_units(row: list[str]) -> bool:
    unit = r"[(\[]?([mnuµμ]?(s|sec|g|t)|seconds|.{1,4}/s.{0,4}|dps|-|)[)\]]?"
    of_motion = sum(bool(re.fullmatch(r"m/\(?s(ec)?\^?[2²]\)?|(deg|rad)/s(ec)?", c)) for c in row)
    return of_motion > 2 or sum(bool(re.fullmatch(unit, c.lower())) for c in row) > 0.6 * len(row)
