"""BORIS: aggregated events, a row each; or tabular events, a row for each START and STOP."""

import math
import re
from collections.abc import Iterator

from metasense_jax.core.channels import squash
from metasense_jax.core.errors import warn
from metasense_jax.readers.layouts.labels.spans import Rows, Span, Spans, seconds, spans_of

Event = dict[str, str]


def read(name: str, rows: Rows) -> Spans | None:
    """Returns the labels of a BORIS export, or None if it is not one.

    Subjects are read as tiers. An observation, or its video, names its recording.
    """
    at = next((line for line, row in rows.items() if "behavior" in map(squash, row)), None)
    if at is None:
        return None
    header = [squash(cell) for cell in rows[at]]
    events = {n: dict(zip(header, row, strict=False)) for n, row in rows.items() if n > at}
    events = {line: event for line, event in events.items() if event.get("behavior")}
    events = _with_first_media(events)
    if {"starts", "stops"} <= set(header):
        found = [_span(n, e, e.get("starts", ""), e.get("stops", "")) for n, e in events.items()]
    elif "time" in header and {"status", "behaviortype"} & set(header):
        found = list(_paired(name, events))
    else:
        return None
    is_one = len({event.get("observationid") for event in events.values()}) < 2
    return spans_of(name, found)._replace(fits_any=is_one)


def _with_first_media(events: dict[int, Event]) -> dict[int, Event]:
    """Returns the events, each with the first video of its observation.

    Times run on from one video to the next, so they count from the start of that one.
    """
    first: dict[str | None, str] = {}
    for event in events.values():
        first.setdefault(event.get("observationid"), event.get("mediafilename", "").split(";")[0])
    return {n: e | {"mediafilename": first[e.get("observationid")]} for n, e in events.items()}


def _span(line: int, event: Event, start: str, end: str) -> Span:
    is_point = event.get("behaviortype", "").upper() == "POINT"
    media = re.sub(r"\.\w+$", "", re.split(r"[/\\]", event.get("mediafilename", ""))[-1])
    names = "|".join(filter(None, [event.get("observationid"), media]))  # Either may be the file's.
    times = (0.0, 0.0) if is_point else (seconds(start), seconds(end))
    return Span(line, *times, event.get("behavior", ""), names, event.get("subject", ""))


def _paired(name: str, events: dict[int, Event]) -> Iterator[Span]:
    begun: dict[tuple[str, ...], Span] = {}
    for line, event in events.items():
        status = event.get("status", event.get("behaviortype", "")).upper()
        span = _span(line, event, event.get("time", ""), "")
        if status == "START":
            begun[span[3:]] = span
        elif status == "STOP":
            yield begun.pop(span[3:], span._replace(start=math.nan))._replace(end=span.start)
    for span in begun.values():
        warn(f"{name}, line {span.line}: {span.label!r} starts and never stops; it is skipped.")
