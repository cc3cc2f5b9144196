"""ELAN: its own `.eaf` files, and its tab-delimited export, whose columns the user picks."""

import math
import re
import urllib.parse
from xml.etree import ElementTree

from metasense_jax.core.errors import InputError, warn
from metasense_jax.readers.layouts.labels.spans import Rows, Span, Spans, seconds, spans_of

# Each way to write a time, with its seconds. The export may have several side by side.
_SPELLINGS = {r"\d+:\d\d:\d\d[.,]\d+": 1.0, r"\d+[.,]\d+": 1.0, r"\d+": 1e-3}
_LINKS = {"MEDIA_DESCRIPTOR": "MEDIA_URL", "LINKED_FILE_DESCRIPTOR": "LINK_URL"}
_DEEPEST_TIER = 16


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
    """Returns the labels of an `.eaf` file, with the offsets of the files that it links.

    A tier that refers to another takes its times from that one. It often holds mere remarks, so
    it is read only on request, unless no other tier has any text.
    """
    try:
        root = ElementTree.fromstring(content)
        times = _times(root)
        found: list[Span] = []
        dependent = set()
        for tier in root.iter("TIER"):
            for note in tier.iterfind("ANNOTATION/*"):
                text, own = note.findtext("ANNOTATION_VALUE", ""), tier.get("TIER_ID", "")
                dependent |= {own} if note.tag == "REF_ANNOTATION" else set()
                if not math.isnan(sum(times[note])):  # A subdivision may have no times of its own.
                    found.append(Span(len(found) + 1, *times[note], text, tier=own))
        origins = tuple(
            (_file_in(link.get(key, "")), float(link.get("TIME_ORIGIN") or 0) / 1000)
            for tag, key in _LINKS.items()
            for link in root.iter(tag)
        )
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{name} is not a whole ELAN file ({error}). Save it again.") from error
    if dependent and not any(span.label for span in found if span.tier not in dependent):
        found, dependent = [span for span in found if span.label], set()
    on_request = frozenset(dependent & {span.tier for span in found if span.tier})
    return spans_of(name, found)._replace(origins=origins, on_request=on_request)


def _times(root: ElementTree.Element) -> dict[ElementTree.Element, tuple[float, float]]:
    """Returns the start and end of each annotation: its own, or those of the one it refers to."""
    slots = {
        slot.get("TIME_SLOT_ID"): float(slot.get("TIME_VALUE", "nan")) / 1000
        for slot in root.iter("TIME_SLOT")
    }
    notes = root.findall("TIER/ANNOTATION/*")
    by_id, times = {note.get("ANNOTATION_ID"): note for note in notes}, {}
    for note in notes:
        timed = note
        for _ in range(_DEEPEST_TIER):
            if timed.tag == "REF_ANNOTATION":
                timed = by_id[timed.get("ANNOTATION_REF")]
        times[note] = slots[timed.get("TIME_SLOT_REF1")], slots[timed.get("TIME_SLOT_REF2")]
    return times


def _file_in(url: str) -> str:
    return re.split(r"[/\\]", urllib.parse.unquote(url))[-1]
