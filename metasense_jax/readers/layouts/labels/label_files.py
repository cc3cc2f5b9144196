"""Detects which tool wrote a label file from its contents, and reads it."""

import re
import warnings

import pandas as pd

from metasense_jax.core.files import PathLike
from metasense_jax.readers.formats import delimited, detect, entries, json_records
from metasense_jax.readers.formats.cells import is_number
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import as_text
from metasense_jax.readers.layouts.labels import audacity, boris, elan, label_studio, plain
from metasense_jax.readers.layouts.labels.spans import Rows, Spans
from metasense_jax.readers.options import ReadOptions

TOOLS = (label_studio.read, boris.read, audacity.read, elan.read)  # None if a file is not theirs.
_SIDE_FILE = re.compile(r"(?i)(?:(.*)[._-])?labels")
_BINARY = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")


def read_labels(source: Entry | PathLike | pd.DataFrame, options: ReadOptions) -> Spans:
    order = options.date_order
    if isinstance(source, pd.DataFrame):
        return plain.read(detect.frame_table(source, "the frame of labels"), order)
    entry = source if isinstance(source, Entry) else entries.single(source)
    options = ReadOptions(encoding=options.encoding, decimal=options.decimal)
    head = entry.head(4096)
    if b"<ANNOTATION_DOCUMENT" in head:
        return elan.read_document(entry.name, entry.head(-1))
    if json_records.recognises(entry, head):
        content = json_records.parse(entry, options)
        first = content[0] if isinstance(content, list) and content else content
        if not (isinstance(first, dict) and plain.is_header(list(first))):
            return label_studio.read_tasks(entry.name, content)
        return plain.read(detect.read_table(entry, options), order)
    if head.startswith(_BINARY):
        table = detect.read_table(entry, options)
        body = [row for chunk in table.chunks(()) for row in as_text(chunk, len(chunk))]
        rows = dict(enumerate([table.header or [""], *body], 1))
    else:
        rows = delimited.read_cells(entry, options)
    if any(map(plain.is_header, list(rows.values())[:50])) and not _has_behaviours(rows):
        return plain.read(detect.read_table(entry, options), order)
    if spans := next(filter(None, (tool(entry.name, rows) for tool in TOOLS)), None):
        return spans
    raise plain.no_labels(entry.name)


def labelled_by(entry: Entry, has_twin: bool = False) -> str | None:
    """Returns the stem of the recording that a label file belongs to, or None for another file.

    The stem is empty for `labels.csv`.

    With `has_twin`, another file has its stem, and a tool's export need not say `labels`.
    """
    side = _SIDE_FILE.fullmatch(entry.stem)
    if entry.suffix == ".eaf":
        return (side[1] or "") if side else entry.stem
    may_be_export = has_twin and entry.suffix in (".txt", ".tsv")
    if entry.suffix not in detect.SUFFIXES or not (side or may_be_export):
        return None
    head = entry.head(4096).replace(b"\0", b"").lower()
    if side and (entry.suffix == ".xlsx" or re.search(rb"start|begin|from|onset", head)):
        return side[1] or ""
    if entry.suffix not in delimited.FORMAT.suffixes:
        return None
    rows = delimited.read_cells(entry, ReadOptions(), 1 << 14)
    rows = dict(list(rows.items())[:20])
    with warnings.catch_warnings(action="ignore"):
        spans = next(filter(None, (tool(entry.name, rows) for tool in TOOLS[1:])), None)
    if spans and not all(map(is_number, spans.frame["label"])) and (side or b"\t" in head):
        return (side[1] or "") if side else entry.stem
    return None


def _has_behaviours(rows: Rows) -> bool:
    return any("Behavior" in row for row in list(rows.values())[:50])
