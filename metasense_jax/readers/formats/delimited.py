"""CSV, TSV and spaced text."""

import csv
import io
import re
import warnings
from collections.abc import Collection, Iterator

import pandas as pd

from metasense_jax.core.errors import InputError, warn
from metasense_jax.readers.formats import cells, sniffing, take_rows
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Format, RawTable
from metasense_jax.readers.options import ReadOptions

CHUNK_ROWS = 250_000
_ROW_END = re.compile(r";[ \t]*\n?")


def read(entry: Entry, options: ReadOptions) -> list[RawTable]:
    head = entry.head(sniffing.SAMPLE_BYTES)
    encoding = sniffing.encoding_of(head, options.encoding)
    bytewise = encoding == sniffing.BYTEWISE and not options.encoding
    start = head.decode(encoding, errors="replace").rstrip("\0\x1a")
    if "\0" in start:
        raise InputError(f"{entry.name} is not a text table, nor another known kind of recording.")
    lines = sniffing.split_lines(start, whole=len(head) < sniffing.SAMPLE_BYTES)
    lines = [sniffing.decode(line)[0] for line in lines] if bytewise else lines
    try:
        if terminated := sniffing.ends_rows_with_semicolons(lines):
            lines = _ROW_END.sub("\n", "\n".join(lines)).split("\n")
        separator, rows = sniffing.split_cells(lines)
    except csv.Error as error:
        raise InputError(f"{entry.name} is not a table: {error}.") from error
    shape = sniffing.shape_of(entry.name, rows)
    sample = [row for row in rows[shape.first :] if any(map(cells.is_value, row))]
    decimal = sniffing.decimal_of(entry.name, sample, separator, options.decimal)
    # Spare columns catch rows with more cells than names, which pandas would cut or shift.
    width, widest = len(options.columns) or shape.width, max(map(len, [[], *sample]))
    if options.columns and take_rows.is_wide(widest, take_rows.channels_in(options.columns)):
        width = 2 * widest  # Takes differ in length.
    columns = range(max(width, *map(len, [[], *rows[shape.first :]])) + 1)

    def chunks(as_text: Collection[int]) -> Iterator[pd.DataFrame]:
        with entry.open() as stream:
            decoded: io.TextIOBase = io.TextIOWrapper(stream, encoding)
            try:
                for _ in range(shape.first):
                    decoded.readline()
                decoded = _Terminated(decoded) if terminated else decoded
                for chunk in _parse(decoded, separator, decimal, columns, as_text):
                    chunk.index += shape.first + 1
                    _check_spare(entry.name, chunk, width)
                    yield _decode(entry.name, chunk, as_text) if bytewise else chunk
            except UnicodeError as error:
                raise InputError(
                    f"{entry.name} is not all {encoding} text. Name its `encoding`."
                ) from error
            except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
                line = re.search(r"(?:line|row) (\d+)", str(error))
                where = f", line {int(line[1]) + shape.first}" if line else ""
                raise InputError(
                    f"{entry.name}{where}: more cells than columns, or a quote that is never "
                    "closed. Mend or delete that line."
                ) from error

    kind = {"\t": "TSV", sniffing.WHITESPACE: "text table"}.get(separator, "CSV")
    return [
        RawTable(entry.name, kind, shape.header, sample, chunks, tuple(shape.preamble), decimal)
    ]


def read_text(entry: Entry, options: ReadOptions, size: int = -1) -> str:
    """Returns a small file, or its first `size` bytes, as text."""
    raw = entry.head(size)
    encoding = sniffing.encoding_of(raw[:1024], options.encoding)
    content = raw.decode(encoding, errors="replace")
    if encoding != sniffing.BYTEWISE or options.encoding or content.isascii():
        return content
    lines = [sniffing.decode(line) for line in content.split("\n")]
    if size < 0 and any(guessed for _, guessed in lines):
        warn(f"{entry.name} is not UTF-8, and is read as cp1252. If it is not, give `encoding`.")
    return "\n".join(line for line, _ in lines)


def read_cells(entry: Entry, options: ReadOptions, size: int = -1) -> dict[int, list[str]]:
    """Returns the non-empty rows of a small file that is mostly words, by their line numbers."""
    content = re.sub(r"\r\n?", "\n", read_text(entry, options, size).replace("\0", ""))
    lines = [line for line in re.sub(r'"[^"]*"', "", content[:100_000]).split("\n") if line.strip()]
    separator = _separator_of(lines)
    csv.field_size_limit(max(csv.field_size_limit(), len(content)))  # A cell may hold JSON.
    reader = csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True)
    rows = ((reader.line_num, [cells.clean(cell) for cell in row]) for row in reader)
    return {line: row for line, row in rows if any(row)}


def _separator_of(lines: list[str]) -> str:
    """Returns the mark that most lines have. Of several, it is the one that the header has most."""
    shares = {mark: sum(mark in line for line in lines) for mark in "\t;,"}
    usual = [mark for mark in shares if shares[mark] >= 0.6 * max(shares.values())]
    words = [line for line in lines[:50] if not re.search(r"(^|[\t;,]) *-?\d", line)]
    counts = {mark: max((line.count(mark) for line in words), default=0) for mark in usual}
    return max(usual, key=lambda mark: max(counts[mark], 2))  # A title may have a comma or two.


class _Terminated(io.TextIOBase):
    """Text in which a semicolon ends a row, whether or not a new line follows."""

    def __init__(self, text: io.TextIOBase) -> None:
        self._text = text

    def read(self, size: int | None = -1) -> str:
        return _ROW_END.sub("\n", self._text.read(size) + self._text.readline())


def _parse(
    stream: io.TextIOBase, separator: str, decimal: str, columns: range, as_text: Collection[int]
) -> Iterator[pd.DataFrame]:
    with pd.read_csv(
        stream,
        sep=r"\s+" if separator == sniffing.WHITESPACE else separator,
        decimal=decimal,
        header=None,
        names=columns,
        index_col=False,
        dtype=dict.fromkeys(as_text, object),
        keep_default_na=False,
        na_values={c: [""] if c in as_text else ["", "NaN", "nan", "NA", "null"] for c in columns},
        skipinitialspace=True,
        skip_blank_lines=False,  # So that the index counts lines.
        low_memory=False,
        chunksize=CHUNK_ROWS,
    ) as reader:
        while True:
            with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
                chunk = next(reader, None)
            if chunk is None:
                return
            yield chunk


def _check_spare(name: str, chunk: pd.DataFrame, width: int) -> None:
    for column in chunk.columns[width:]:
        for line, cell in chunk[column].dropna().items():
            if cells.is_number(cells.clean(cell)):
                raise InputError(
                    f"{name}, line {line}: more cells than the {width} columns. Mend that line; if "
                    "commas mark decimals, separate the cells with semicolons. If the header lacks "
                    "names, give them all with `columns`."
                )


def _decode(name: str, chunk: pd.DataFrame, as_text: Collection[int]) -> pd.DataFrame:
    for column in chunk.columns:
        if pd.api.types.is_numeric_dtype(chunk[column]):
            continue
        distinct = [cell for cell in chunk[column].unique() if isinstance(cell, str)]
        if "".join(distinct).isascii():
            continue
        decoded = {cell: sniffing.decode(cell) for cell in distinct}
        guess = next((cell for cell, guessed in decoded.values() if guessed), None)
        if guess and column in as_text:
            warn(f"{name} is not UTF-8. Read as cp1252 it says {guess!r}; if not, give `encoding`.")
        chunk[column] = chunk[column].map({raw: cell for raw, (cell, _) in decoded.items()})
    return chunk


FORMAT = Format((".csv", ".tsv", ".txt", ".dat", ".log"), lambda *_: True, read)
