"""Workbooks, new and old: a table for each sheet that holds numbers."""

import dataclasses
import io
import re
import warnings
import zipfile

import pandas as pd

from metasense_jax.core.errors import InputError, listing
from metasense_jax.readers.formats import cells, sniffing
from metasense_jax.readers.formats.entries import Entry, check_archive
from metasense_jax.readers.formats.interface import Format, RawTable, as_text
from metasense_jax.readers.options import ReadOptions

_NEW, _OLD = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
PHYPHOX_CLOCK = "Metadata Time"


def read(entry: Entry, options: ReadOptions) -> list[RawTable]:
    with entry.open() as stream:
        content = stream.read()
        kind = "xlsx" if content.startswith(_NEW) else "xls"
        if kind == "xlsx":
            check_archive(entry.name, zipfile.ZipFile(io.BytesIO(content)))
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = _new_sheets(content) if kind == "xlsx" else _old_sheets(content)
    except Exception as error:  # A damaged workbook fails in too many ways to list.
        raise InputError(f"{entry.name} is not a whole {kind} file ({error}).") from error
    titles = [
        title
        for title, frame in sheets.items()
        if sum(any(map(cells.is_value, row)) for row in as_text(frame)) >= 2
        and not re.match(r"(?i)meta|notes?$|read ?me", title)
    ]
    if options.sheet in sheets:
        titles = [options.sheet]
    elif options.sheet or not titles:
        raise InputError(f"{entry.name} has the sheets {listing(sheets)}. Choose one with `sheet`.")
    if len(sheets.get(PHYPHOX_CLOCK, ())) > 1:
        titles.append(PHYPHOX_CLOCK)
    return [
        dataclasses.replace(_table(entry.name, kind, sheets[title], options), part=title)
        for title in titles
    ]


def _new_sheets(content: bytes) -> dict[str, pd.DataFrame]:
    import openpyxl

    sheets = {}
    for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True):
        sheet.reset_dimensions()  # Some writers state a wrong size.
        sheets[sheet.title] = pd.DataFrame(sheet.values, dtype=object)
    return sheets


def _old_sheets(content: bytes) -> dict[str, pd.DataFrame]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())
    as_typed = {"dtype": object, "keep_default_na": False, "na_values": ""}
    return pd.read_excel(book, None, header=None, engine="xlrd", **as_typed)


def _table(name: str, kind: str, frame: pd.DataFrame, options: ReadOptions) -> RawTable:
    frame = frame.dropna(axis=1, how="all")
    rows = as_text(frame)
    shape = sniffing.shape_of(name, rows)
    body = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(frame.index + 1)[shape.first :]
    sample = rows[shape.first :]
    decimal = sniffing.decimal_of(name, sample, ";", options.decimal)
    preamble = tuple(shape.preamble)
    return RawTable(name, kind, shape.header, sample, lambda _: iter([body]), preamble, decimal)


FORMAT = Format((".xlsx", ".xls"), lambda _, head: head.startswith((_NEW, _OLD)), read)
