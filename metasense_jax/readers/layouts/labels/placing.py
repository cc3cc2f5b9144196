"""Places a file's labels on recordings, and renames or drops labels as the user asks."""

import collections
import dataclasses
import itertools
import math
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from metasense_jax.core.channels import squash
from metasense_jax.core.errors import InputError, listing, unknown, warn
from metasense_jax.core.recording import Interval, Recording
from metasense_jax.readers.formats import cells
from metasense_jax.readers.layouts.labels import timing
from metasense_jax.readers.layouts.labels.spans import Spans
from metasense_jax.readers.meaning import clocks
from metasense_jax.readers.meaning.streams import DATED_BY_COLUMN
from metasense_jax.readers.meaning.take_files import MARKS_NOTE
from metasense_jax.readers.options import ReadOptions


def label_from(spans: Spans, recordings: list[Recording], options: ReadOptions) -> list[Recording]:
    """Returns the recordings with the file's intervals as their labels."""
    frame = timing.in_seconds(spans, _of_one_tier(spans, options), recordings)
    if len(bad := frame.index[~(frame["start"] < frame["end"])]):
        raise InputError(
            f"{spans.name}, line {bad[0]}: start and end must be times, in that order."
        )
    names_recordings = {"recording", "user"} & set(frame)
    if len(recordings) > 1 and not names_recordings and frame["start"].min() < 1e9:
        raise InputError(
            f"{spans.name} must say which of the {len(recordings)} recordings each interval "
            "belongs to. Add a recording column, or put a NAME.labels.csv beside each NAME.csv."
        )
    meant = {name: _named_by(spans, name, recordings) for name in set(frame.get("recording", ()))}
    used = np.zeros(len(frame), bool)
    labelled = []
    for recording in recordings:
        own = np.ones(len(frame), bool)
        if "recording" in frame:
            own &= frame["recording"].isin([n for n in meant if recording in meant[n]]).to_numpy()
        if "user" in frame:
            names = [recording.user, *recording.name.split("/")[:1]]
            own &= frame["user"].isin(names).to_numpy(bool)
        intervals, counts, inside, said = _place(spans, frame[own], recording)
        if options.several_labels:
            intervals = _joined(intervals)
        else:
            _check_disjoint(spans, intervals, recording)
        used[own] |= inside
        if intervals:
            notes = tuple(note for note in recording.notes if note != MARKS_NOTE)
            recording = dataclasses.replace(
                recording, intervals=intervals, repetitions=counts, notes=notes + said
            )
        labelled.append(recording)
    if not used.any():
        raise InputError(
            f"{spans.name}: no interval falls inside a recording. Give times in seconds from the "
            "recording's start or on its own clock, and check the recordings' names."
        )
    if not used.all():
        warn(f"{spans.name}: the lines {listing(frame.index[~used])} fall inside no recording.")
    return labelled


def renamed(recordings: list[Recording], options: ReadOptions) -> list[Recording]:
    """Returns the recordings after `label_names` and `drop_labels`.

    A label can be dropped by its code or by its name.
    """
    names = {cells.to_name(code): str(name) for code, name in options.label_names.items()}
    dropped = {"-", "", *map(cells.to_name, options.drop_labels)}
    present = {interval.label for recording in recordings for interval in recording.intervals}
    for option, said in (("label_names", set(names)), ("drop_labels", dropped - {"-", ""})):
        if said and present and not said & (present | {names.get(code) for code in present}):
            warn(f"`{option}`: the labels are {listing(sorted(present))}, and none is {min(said)}.")
    if "0" not in dropped and "0" not in names:
        _warn_if_zero_separates(recordings)
    typed = {i.label for r in recordings for i in r.intervals if i.end_s < math.inf}
    if unsure := sorted(filter(cells.may_be_missing, typed - dropped - set(names))):
        warn(
            f"The label {unsure[0]} is read as a class. If it means no label, give "
            f"`drop_labels={unsure}`; if it is a class, confirm or rename it with `label_names`."
        )
    if not (names or options.drop_labels):
        return recordings

    def kept(recording: Recording) -> tuple[Interval, ...]:
        own = (i for i in recording.intervals if not {i.label, names.get(i.label)} & dropped)
        return tuple(i._replace(label=names.get(i.label, i.label)) for i in own)

    return [dataclasses.replace(recording, intervals=kept(recording)) for recording in recordings]


def _warn_if_zero_separates(recordings: list[Recording]) -> None:
    """Warns if the label 0 lies between all others, since it may then mean no activity."""
    pairs = [(a.label, b.label) for r in recordings for a, b in itertools.pairwise(r.intervals)]
    codes = {label for pair in pairs for label in pair}
    are_codes = len(pairs) > 2 and len(codes) > 2 and all(map(str.isdecimal, codes))
    if are_codes and all("0" in pair for pair in pairs):
        warn(
            f"{recordings[0].name}: the label 0 stands between all others. If it means no "
            "activity, give `drop_labels=[0]`; if it is a class, name it with `label_names`."
        )


def _of_one_tier(spans: Spans, options: ReadOptions) -> pd.DataFrame:
    frame = spans.frame
    tiers = list(dict.fromkeys(frame.get("tier", ())))
    if options.tier and tiers:
        if not (meant := [tier for tier in tiers if squash(tier) == squash(options.tier)]):
            raise unknown(f"`tier` of {spans.name}:", options.tier, tiers)
        return frame[frame["tier"].isin(meant)]
    if spans.on_request:
        frame = frame[~frame["tier"].isin(spans.on_request)]
        tiers = [tier for tier in tiers if tier not in spans.on_request]
    if len(tiers) > 1 and not options.several_labels:
        raise InputError(
            f"{spans.name} has labels of {listing(tiers)}. Choose one, as in `tier={tiers[0]!r}`."
        )
    return frame


def _named_by(spans: Spans, given: str, recordings: list[Recording]) -> list[Recording]:
    """Returns the recordings whose path ends in the name `given`, with or without its suffix."""
    if spans.fits_any and len(recordings) == 1:
        return recordings
    path = "/" + given.replace("\\", "/").removeprefix("./")

    def spellings(name: str) -> list[str]:
        bare = name.removesuffix(PurePosixPath(name).suffix)
        return [f"/{spelling}" for spelling in (name, bare, name.replace("#", "/"))]

    found = [r for r in recordings if any(s.endswith(path) for s in spellings(r.name))]
    if spans.loose_names and not found:
        found = [r for r in recordings if path.endswith(f"/{r.name}")]
        ends = {squash(PurePosixPath(name).name) for name in path.split("|")}
        found = found or [
            r for r in recordings if ends & {squash(s.split("/")[-1]) for s in spellings(r.name)}
        ]
    if spans.loose_names and len(found) > 1:
        raise InputError(
            f"{spans.name}: {given} may be any of {listing(r.name for r in found)}. Give the "
            "recordings distinct names, or read one folder of them at a time."
        )
    return found


def _place(
    spans: Spans, rows: pd.DataFrame, recording: Recording
) -> tuple[tuple[Interval, ...], tuple[tuple[float, float, int], ...], np.ndarray, tuple[str, ...]]:
    """Returns the rows as intervals, their counts, a mask of those in the recording, and notes.

    Times are read on the recording's own clock, or from its start if more of them then fit.
    """
    unit_s = recording.tick_s if spans.in_ticks else 1.0
    offset_s = timing.origin_of(spans, recording) if len(rows) else 0.0
    start, end = (rows[side].to_numpy(float) * unit_s + offset_s for side in ("start", "end"))
    timing.warn_if_rows(spans, rows, recording)
    own_clock = np.full(len(rows), recording.clock_s)
    if spans.time_of_day:  # On the day that puts the interval nearest to the recording's middle.
        middle = recording.clock_s + recording.duration_s / 2
        own_clock -= np.round((middle - start) / clocks.DAY) * clocks.DAY
    elif any(note.startswith(DATED_BY_COLUMN) for note in recording.notes):
        # The table's own times count from midnight, and so may the labels' numbers.
        own_clock[start < 1e9] %= clocks.DAY

    def overlap(origin: np.ndarray) -> np.ndarray:
        first, last = np.maximum(start - origin, 0), np.minimum(end - origin, recording.duration_s)
        return (last - first).clip(0)

    origin = max((own_clock, np.zeros(len(rows))), key=lambda o: round(overlap(o).sum(), 3))
    inside = overlap(origin) > 0
    if (inside & (end < 1e9) & (end - origin > 3 * recording.duration_s + 60)).any():
        raise InputError(
            f"{spans.name}: an interval ends long after the {recording.duration_s:.0f} s of "
            f"{recording.name}. Give seconds, or name the columns start_ms and end_ms."
        )
    starts, ends = (start - origin)[inside].tolist(), (end - origin)[inside].tolist()
    columns = starts, ends, rows["label"][inside]
    intervals = sorted(Interval(*row) for row in zip(*columns, strict=True) if row[2])
    notes = (f"labels: moved by {offset_s:g} s, as ELAN synchronised this file",) * bool(offset_s)
    if own_clock.any() and overlap(own_clock).any() and overlap(np.zeros(len(rows))).any():
        taken = "on the file's own clock" if origin is own_clock else "from the recording's start"
        notes += (f"labels: their times count {taken}, since no other reading fits more of them",)
    given = zip(starts, ends, rows.get("repetitions", rows["start"] * np.nan)[inside], strict=True)
    counts = tuple((start, end, int(count)) for start, end, count in given if count >= 0)
    return tuple(intervals), counts, inside, notes


def _joined(intervals: tuple[Interval, ...]) -> tuple[Interval, ...]:
    """Returns intervals that do not overlap, with joint labels such as `walk|in pocket`."""
    starts = [(interval.start_s, 1, interval.label) for interval in intervals]
    events = sorted(starts + [(interval.end_s, -1, interval.label) for interval in intervals])
    holding: collections.Counter[str] = collections.Counter()
    joined = []
    for (start, change, label), (end, *_) in itertools.pairwise(events):
        holding[label] += change
        if end > start and +holding:
            joined.append(Interval(start, end, "|".join(sorted(+holding))))
    return tuple(joined)


def _check_disjoint(spans: Spans, intervals: tuple[Interval, ...], recording: Recording) -> None:
    for earlier, later in itertools.pairwise(intervals):
        if later.start_s < earlier.end_s - 1e-6:
            raise InputError(
                f"{spans.name}: {earlier.label!r} and {later.label!r} overlap at "
                f"{later.start_s:g} s of {recording.name}. Give each moment one label, or train "
                "with `model='cruft'`."
            )
