"""Bridges the short holes in a drive's motion, and lists the time that cannot be tracked."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.signal import detrend

from metasense_jax.core.errors import listing, warn
from metasense_jax.core.recording import Recording, longest_step, unbroken
from metasense_jax.systems.car.drives import BRIDGED_S, Floats

SHORTEST_S = 10
_CAUSES = {
    "gap": f"the motion sensors have gaps of over {BRIDGED_S} s",
    "too short": f"a stretch between gaps must last {SHORTEST_S} s",
    "no accelerometer": "the accelerometer starts late or ends early",
    "no gyroscope": "the gyroscope starts late or ends early",
}


class Skipped(NamedTuple):
    """A time that has no rows, in the drive's seconds, which start once both sensors have.

    Its `cause` is "gap", "too short", "no accelerometer" or "no gyroscope".
    """

    start_s: float
    end_s: float
    cause: str


def bridged(motion: Recording) -> list[tuple[Floats, np.ndarray]]:
    """Returns the time and the samples of each stretch that is long enough, without holes."""
    period = 1 / motion.rate_hz
    return [
        _filled(motion.time[rows], motion.signals[rows], period)
        for rows in _between_gaps(motion)
        if np.ptp(motion.time[rows]) >= SHORTEST_S
    ]


def skipped(motion: Recording) -> tuple[Skipped, ...]:
    """Returns each gap, each stretch that is too short and each end without a sensor, in order."""
    spans = [motion.time[rows][[0, -1]].tolist() for rows in _between_gaps(motion)]
    short = [Skipped(start, end, "too short") for start, end in spans if end - start < SHORTEST_S]
    gaps = [Skipped(a[1], b[0], "gap") for a, b in itertools.pairwise(spans)]
    ends = [Skipped(start, end, f"no {sensor}") for start, end, sensor in motion.intervals]
    return tuple(sorted(short + gaps + ends))


def warn_of_lost_time(motion: Recording, training: bool = False) -> None:
    """Warns once of the holes that are bridged, and once for each cause of missing rows."""
    steps = np.diff(motion.time)
    holes = steps[(steps > longest_step(1 / motion.rate_hz)) & (steps <= BRIDGED_S)]
    if len(holes):
        warn(
            f"{motion.name} lacks {holes.sum():.1f} s of motion, in holes of up to "
            f"{holes.max():.1f} s. They are filled in, which costs some accuracy."
        )
    every = skipped(motion)
    for cause, reason in _CAUSES.items():
        if own := [span for span in every if span.cause == cause]:
            spans = listing((f"{start:.0f} to {end:.0f} s" for start, end, _ in own), 50)
            seconds = sum(end - start for start, end, _ in own)
            effect = "Training leaves them out." if training else "They get no rows, and no travel."
            warn(f"{motion.name} loses {seconds:.0f} s, because {reason}: {spans}. {effect}")


def _between_gaps(motion: Recording) -> list[slice]:
    cuts = (np.flatnonzero(np.diff(motion.time) > BRIDGED_S) + 1).tolist()
    return list(itertools.starmap(slice, itertools.pairwise([0, *cuts, len(motion.time)])))


def _filled(time: Floats, signals: np.ndarray, period: float) -> tuple[Floats, np.ndarray]:
    """Returns the samples with a straight line across each hole, plus the vibration before it.

    A bare line would be so calm that it would pass for a stop.
    """
    times, parts = [], []
    for rows in unbroken(time, period):
        if first := rows.start:
            count = round((time[first] - time[first - 1]) / period) - 1
            before = signals[max(first - count, 0) : first]
            level = before[-max(round(0.25 / period), 1) :].mean(axis=0)
            line = np.linspace(level, signals[first], count + 2)[1:-1]
            times.append(np.linspace(time[first - 1], time[first], count + 2)[1:-1])
            parts.append(line + np.resize(detrend(before[::-1], axis=0), line.shape))
        times.append(time[rows])
        parts.append(signals[rows])
    return np.concatenate(times), np.concatenate(parts, dtype=np.float32)
