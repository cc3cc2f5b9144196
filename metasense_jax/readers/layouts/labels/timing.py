"""Settles what a label file's times count, and from where, given the recordings that they label."""

import re

import numpy as np
import pandas as pd

from metasense_jax.core.channels import squash
from metasense_jax.core.errors import listing, warn
from metasense_jax.core.recording import Recording
from metasense_jax.readers.formats import detect, sound
from metasense_jax.readers.layouts.labels.spans import Spans
from metasense_jax.readers.meaning.clocks import DAY
from metasense_jax.readers.meaning.vocabulary import SENSOR_WORD, without

_DAYS_BEFORE_1970 = 25_569  # As a spreadsheet counts them.
_SENSOR_FILES = tuple(own for own in detect.SUFFIXES if own not in sound.FORMAT.suffixes)


def in_seconds(spans: Spans, frame: pd.DataFrame, recordings: list[Recording]) -> pd.DataFrame:
    """Returns the frame, with its times converted if they are a spreadsheet's dates.

    Such a date is about 45,000, which is also 12.5 hours in seconds. So the times are dates only
    if most intervals then begin and end within a day of a recording.
    """
    times = frame[["start", "end"]].to_numpy(float)
    if not (spans.may_be_days and len(times) and times.min() > _DAYS_BEFORE_1970):
        return frame
    for seconds in (times * DAY, (times - _DAYS_BEFORE_1970) * DAY):
        near = np.zeros(len(times), bool)
        for own in (recording for recording in recordings if recording.clock_s > 1e9):
            since = seconds - own.clock_s
            near |= ((since > -DAY) & (since < own.duration_s + DAY)).all(axis=1)
        if near.mean() >= 0.5:
            return frame.assign(start=seconds[:, 0], end=seconds[:, 1])
    return frame


def origin_of(spans: Spans, recording: Recording) -> float:
    """Returns the second of the recording at which the labels' time is 0.

    ELAN skips the start of each file that was synchronised with the others.
    """
    if not any(origin for _, origin in spans.origins):
        return 0.0
    own = recording.name.partition("#")[0].rpartition("/")[2]
    sensors = [pair for pair in spans.origins if pair[0].lower().endswith(_SENSOR_FILES)]
    named = [pair for pair in spans.origins if squash(pair[0]) == squash(own)]
    named = named or [pair for pair in sensors if _take_in(pair[0]) == _take_in(own)]
    origins = {origin for _, origin in named or sensors}
    origin = origins.pop() if len(origins) == 1 else 0.0
    if origins or not named:
        each = listing(f"{name} by {seconds:g} s" for name, seconds in spans.origins)
        warn(
            f"{spans.name} offsets {each}, and it is not clear which is {recording.name}. Its "
            f"offset is taken to be {origin:g} s. If it is not, link that file in ELAN, and "
            "synchronise it there."
        )
    return origin


def warn_if_rows(spans: Spans, rows: pd.DataFrame, recording: Recording) -> None:
    """Warns if times in the unit of the recording's clock might as well be numbers of its rows.

    Label Studio counts rows in a project that names no time column, and does not export which.
    """
    times = rows[["start", "end"]].to_numpy(float)
    if not (spans.in_ticks and len(times)) or abs(recording.tick_s * recording.rate_hz - 1) < 0.01:
        return
    are_rows = not (times % 1).any() and times.max() <= len(recording.time)
    if are_rows and np.median(np.diff(times)) >= recording.rate_hz:
        warn(
            f"{spans.name}: its times are read in the unit of the time column of {recording.name}, "
            "but they could be numbers of rows. If the project set no timeColumn, they are: drop "
            "that column with `rename=dict(COLUMN='-')`, and give `input_rate_hz`."
        )


def _take_in(name: str) -> str:
    return squash(without(SENSOR_WORD, re.sub(r"(?i)\.[a-z]\w*(\.gz)?$", "", name)))
