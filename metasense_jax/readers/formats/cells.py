"""Parses numbers and names as people and spreadsheets type them."""

import re
import unicodedata

import numpy as np
import pandas as pd
from numpy.typing import NDArray

MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"})
_NUMBER = re.compile(
    r"[-+−]?(\d[\d.,'’\u00a0\u202f ]*|[.,]\d+)([eE][-+−]?\d+)?|[-+]?(?i:inf|infinity)"
)
_SEVERAL = re.compile(r"[.,]\d* |[.,]$| (?!\d{3}\b)")  # Spaces that do not group thousands.
_PLAIN = re.compile(r"-?\d+(\.\d+)?")
_CLOCK = re.compile(r".{0,24}\d:\d\d.{0,24}")


def clean(cell: object) -> str:
    """Returns the cell without outer spaces, byte order marks, or a spreadsheet's `="..."`."""
    if (text := str(cell)).isascii() and "=" not in text:
        return text.strip()
    text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "").strip()
    return re.sub(r'^="(.*)"$', r"\1", text)


def is_number(cell: str) -> bool:
    """Returns whether the cell is one number. Several numbers with spaces between them are not."""
    if _PLAIN.fullmatch(cell):
        return True
    return bool(_NUMBER.fullmatch(cell)) and not _SEVERAL.search(cell.rstrip("."))


def is_value(cell: str) -> bool:
    """Returns whether the cell is a number or a time, and so cannot be a column's name."""
    if ":" in cell and _CLOCK.fullmatch(cell):
        return len(re.findall(r"\d", cell)) > 4 or len(cell) <= 5
    return is_number(cell)


def decimal_marks(cells: list[str]) -> set[str]:
    """Returns the marks that must be decimal separators here: in `0,5`, but not in `1,234`."""
    marks = set()
    for cell in filter(is_number, cells):
        found = re.findall(r"[.,]", cell)
        if len(set(found)) == 2 or (len(found) == 1 and not _is_grouped(cell, found[0])):
            marks.add(found[-1])
    return marks


def to_numbers(column: pd.Series, decimal: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Returns the column as numbers, with NaN for missing cells, and a mask of invalid cells."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(np.float64, na_value=np.nan), np.zeros(len(column), bool)
    parsed = pd.to_numeric(column, errors="coerce")
    numbers = parsed.to_numpy(np.float64, copy=True, na_value=np.nan)
    wrong = np.zeros(len(column), bool)
    cells = column.to_numpy(object)
    if decimal == ",":  # Points may group thousands here, unless one of them cannot.
        pointed = [str(cell).strip() for cell in cells[~np.isnan(numbers)] if isinstance(cell, str)]
        if "." not in decimal_marks(pointed[:10_000]):
            numbers[[isinstance(cell, str) for cell in cells]] = np.nan
    for row in np.flatnonzero(np.isnan(numbers) & column.notna().to_numpy()):
        text = clean(cells[row])
        if text.lower() not in MISSING:
            numbers[row] = _number(text, decimal)
            wrong[row] = np.isnan(numbers[row])
    return numbers, wrong


def to_name(cell: object) -> str:
    """Returns the cell as a name. `3.0` becomes `3`, since a spreadsheet may write either."""
    return "" if pd.isna(cell) else re.sub(r"^(-?\d+)[.,]0+$", r"\1", clean(cell))


def unescaped(cell: str) -> str:
    """Returns the cell without the apostrophe that stops a spreadsheet running it as a formula."""
    return re.sub(r"^'(?=\s*[=+\-@])", "", cell)


def to_label(cell: object) -> str:
    """Returns the cell as a label, which is empty if the cell marks a missing value."""
    name = unescaped(to_name(cell))
    return "" if name.lower() in ("nan", "null", "#n/a") else name


def may_be_missing(label: str) -> bool:
    """Returns whether a label is spelled as R or a person marks a missing value."""
    return label == "NA" or label.lower() == "n/a"


def to_answer(cell: object) -> str:
    """Returns a cell that says yes or no in lower case, or nothing if it is missing."""
    return "" if may_be_missing(label := to_label(cell)) else label.lower()


def _is_grouped(text: str, mark: str) -> bool:
    return bool(re.fullmatch(rf"[-+−]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+", text))


def _number(text: str, decimal: str) -> float:
    if not is_number(text):
        return np.nan
    whole, point, rest = re.sub(r"['’\u00a0\u202f ]", "", text).replace("−", "-").partition(decimal)
    other = "." if decimal == "," else ","
    if other in whole + rest and not _is_grouped(whole, other):
        return np.nan
    try:
        return float(whole.replace(other, "") + "." * bool(point) + rest)
    except ValueError:
        return np.nan
