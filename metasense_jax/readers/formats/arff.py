"""Weka's ARFF: a table of samples, or the UEA archive's series with a case in each line."""

import re

import pandas as pd

from metasense_jax.core.errors import InputError
from metasense_jax.readers.formats import uea
from metasense_jax.readers.formats.delimited import read_text
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Format, RawTable, from_frame
from metasense_jax.readers.options import ReadOptions

_ATTRIBUTE = re.compile(r"""(?i)@attribute\s+('[^']*'|"[^"]*"|[^\s{]+)\s*(.*)""")
_LEAST_STEPS = 20  # So many attributes that differ only in their number are a series.


def recognises(entry: Entry, head: bytes) -> bool:
    start = rb"(?i)(\xef\xbb\xbf)?\s*(%[^\r\n]*[\r\n]\s*)*@relation\s"
    return entry.suffix == ".arff" or bool(re.match(start, head))


def read(entry: Entry, options: ReadOptions) -> list[RawTable]:
    lines = {n: raw.strip() for n, raw in enumerate(read_text(entry, options).splitlines(), 1)}
    lines = {n: line for n, line in lines.items() if line and not line.startswith("%")}
    start = next((n for n, line in lines.items() if line.lower().startswith("@data")), None)
    attributes = _attributes([line for n, line in lines.items() if n < (start or 0)])
    rows = {n: _cells(line) for n, line in lines.items() if start and n > start}
    if not (attributes and rows):
        raise InputError(f"{entry.name} has no rows after a line @data. Is it a whole ARFF file?")
    for number, row in rows.items():
        if len(row) != len(attributes) or lines[number].startswith("{"):
            raise InputError(
                f"{entry.name}, line {number} has not one value for each of the {len(attributes)} "
                "attributes. Mend or delete that line; sparse ARFF is not read."
            )
    names, kinds = zip(*attributes, strict=True)
    has_label = kinds[-1].startswith(("{", "string"))
    stems = {re.sub(r"\d+$", "", name) for name in names[:-1]}
    if "relational" in kinds:
        series = {n: row[kinds.index("relational")].replace("\\n", ":") for n, row in rows.items()}
    elif len(names) > _LEAST_STEPS and len(stems) == 1:
        has_target = re.sub(r"\d+$", "", names[-1]) not in stems
        series = {n: ",".join(row[: len(row) - has_target]) for n, row in rows.items()}
    else:
        frame = pd.DataFrame(list(rows.values()), columns=names, dtype=object)
        return [from_frame(entry.name, "ARFF", frame.mask(frame == "?"))]
    labels = {n: row[-1] if has_label and row[-1] != "?" else "" for n, row in rows.items()}
    return [uea.table(entry.name, "ARFF", ((n, series[n], labels[n]) for n in rows))]


def _attributes(lines: list[str]) -> list[tuple[str, str]]:
    """Returns each attribute's name and type, without those inside a relational one."""
    found, is_inside = [], False
    for line in lines:
        if line.lower().startswith("@end"):
            is_inside = False
        elif (match := _ATTRIBUTE.match(line)) and not is_inside:
            found.append((match[1].strip("'\""), match[2].lower()))
            is_inside = found[-1][1] == "relational"
    return found


def _cells(line: str) -> list[str]:
    if "'" not in line and '"' not in line:
        return [cell.strip() for cell in line.split(",")]
    cell = r"""(?:^|,)\s*(?:'((?:[^'\\]|\\.)*+)'|"((?:[^"\\]|\\.)*+)"|([^,]*))"""
    return [re.sub(r"\\(['\"%])", r"\1", "".join(own).strip()) for own in re.findall(cell, line)]


FORMAT = Format((".arff",), recognises, read)
