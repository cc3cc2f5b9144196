"""ELAN: its own `.eaf` files, and its tab-delimited export, whose columns the user picks."""

import math
import re
from xml.etree import ElementTree

from metasense_jax.core.errors import InputError, warn
from metasense_jax.readers.layouts.labels.spans import Rows, Span, Spans, seconds, spans_of

# Each way to write a time, with its seconds. The export may have several side by side.
_SPELLINGS = {r"\d+:\d\d:\d\d[.,]\d+": 1.0, r"\d+[.,]\d+": 1.0, r"\d+": 1e-3}


def read(name: str, rows: Rows) -> Spans | None:
    """Returns the labels of an ELAN export, or None if it is not one.

    Its columns are tier, participant, begin, end, duration and text. With a header, there may
    instead be one column for each tier.
    """
    rows = {line: row for line, row in rows.items() if not row[0].startswith("#file:")}
    header = next(iter(rows.values()), [])
    has_header = any(re.match("(?i)Begin Time - ", cell) for cell in header)
    body = dict(list(rows.items())[has_header:])
    width = max(map(len, body.values()), default=0)
    body = {line: [*row, *[""] * (width - len(row))] for line, row in body.items()}
    last = max((i for row in body.values() for i, cell in enumerate(row) if cell), default=0)
    each = {
        spelling: [
            i for i in range(last) if all(re.fullmatch(spelling, r[i]) for r in body.values())
        ]
        for spelling in _SPELLINGS
    }
    spelling = next((s for s, columns in each.items() if len(columns) > 1), None)
    if spelling is None:
        return None
    columns, after = each[spelling][-3:], max(max(own, default=0) for own in each.values()) + 1
    times = {
        n: [seconds(row[i]) * _SPELLINGS[spelling] for i in columns] for n, row in body.items()
    }
    if len(columns) == 3 and any(abs(b - a - length) > 0.01 for a, b, length in times.values()):
        return None
    if len(columns) == 2:
        is_length = any(b < a for a, b in times.values())
        if has_header:
            is_length = "Duration" in header[columns[1]]
        times = {line: [a, a + b if is_length else b] for line, (a, b) in times.items()}
        if not has_header:
            second = "duration" if is_length else "end"
            warn(f"{name} has two times a row, taken to be begin and {second}. Export all three.")
    has_tier = not any(0 in own for own in each.values())
    texts = range(after, last + 1) if has_header and not has_tier else [after]
    tiers = {i: header[i] if has_header and i < len(header) else "" for i in texts}
    found = [
        Span(line, times[line][0], times[line][1], row[i], tier=row[0] if has_tier else tier)
        for line, row in body.items()
        for i, tier in tiers.items()
        if row[i] and tier not in ("File", "File Path")
    ]
    return spans_of(name, found)


def read_document(name: str, content: bytes) -> Spans:
    try:
        root = ElementTree.fromstring(content)
        slots = {
            s.get("TIME_SLOT_ID"): float(s.get("TIME_VALUE", "nan")) for s in root.iter("TIME_SLOT")
        }
        found: list[Span] = []
        for tier in root.iter("TIER"):
            for note in tier.iter("ALIGNABLE_ANNOTATION"):
                start, end = (slots[note.get(f"TIME_SLOT_REF{i}")] / 1000 for i in (1, 2))
                text, own = note.findtext("ANNOTATION_VALUE", ""), tier.get("TIER_ID", "")
                if not math.isnan(start + end):  # A subdivision may have no times of its own.
                    found.append(Span(len(found) + 1, start, end, text, tier=own))
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{name} is not a whole ELAN file ({error}). Save it again.") from error
    return spans_of(name, found)
