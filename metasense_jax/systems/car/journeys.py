"""Cuts drives into intervals of one second, and into journeys from stop to stop."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from metasense_jax.core.resample import resample
from metasense_jax.systems import causal
from metasense_jax.systems.car import gaps, kalman, mounting, reckoning, speed
from metasense_jax.systems.car.drives import Drive, Fixes, Floats, jumps
from metasense_jax.systems.car.mounting import GRAVITY_SECONDS
from metasense_jax.systems.car.speed import UNFITTED, FilterSettings
from metasense_jax.systems.car.start import AT_REST, Start

_STOPPED = 0.3  # m/s. A receiver at rest seldom reports exactly zero.
_STOPPED_UNREPORTED = 1.0  # m/s by the positions, where the receiver gives no speed, as at rest.
_JUMP_S = 20  # A jump of the fixes disturbs their smoother for so long to either side.
_UNSEEN_M2 = 4.0  # A displacement with more variance lies in a gap of the GPS.


@dataclasses.dataclass(frozen=True, eq=False)
class Journey:
    """A part of a drive, with one entry for each interval of one second.

    Attributes:
        time: the end of each interval, on the drive's clock.
        phone, car: the samples (intervals, 9, samples) of all three sensors, in either frame.
        linear: the mean acceleration in the car's frame, without gravity as it is estimated over
            each of `GRAVITY_SECONDS`: (intervals, 3, 3).
        heading: radians anticlockwise from magnetic east.
        speed: m/s by the Kalman filter in a live journey, and otherwise by its smoother.
        weight: the share of a network's correction to that speed that applies.
        from_stop: the seconds since the filter's last stop, or in hindsight to its nearest one.
            This, `speed` and `weight` are 0 while the car is held still.
        truth, variance: the displacement east and north by GPS; NaN where there is none.
    """

    time: Floats
    phone: Floats
    car: Floats
    linear: Floats
    heading: Floats
    speed: Floats
    weight: Floats
    from_stop: Floats
    truth: Floats
    variance: Floats
    stopped: np.ndarray

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(*(array[rows] for array in vars(self).values()))

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.truth, axis=1).sum())


def stretches(
    drive: Drive,
    rate_hz: int,
    live: bool = False,
    settings: FilterSettings = UNFITTED,
    start: Start = AT_REST,
) -> Iterator[Journey]:
    """Yields the parts of a drive that lie between the gaps of its motion sensors.

    After a gap the speed is unknown. Without a compass, the heading is as it was before the gap.

    Args:
        live: estimate each interval's frame, heading and speed from past samples only.
        start: with its heading from magnetic east.
    """
    has_compass, heading = drive.has_compass, start.heading
    for time, signals in gaps.bridged(drive.motion):
        if not has_compass:
            signals = np.pad(signals[:, :6], ((0, 0), (0, 3)))
        if not signals[:, 6:].any():
            start = start._replace(heading=heading)
        if live:
            ends, *sensed = _live(time, signals, rate_hz, settings, start)
        else:
            ends, *sensed = _offline(time, signals, drive.motion.rate_hz, rate_hz, start)
        part = Journey(ends, *sensed, *_truth(drive.fixes, ends))  # type: ignore[call-arg]
        yield part if live else with_smoothed_speed(part, settings, start.speed)
        start, heading = Start(None), part.heading[-1]


def with_smoothed_speed(
    part: Journey, settings: FilterSettings, start_speed: float | None
) -> Journey:
    """Returns the part with its speed in hindsight."""
    forward, backward = sensed_by_filter(part), sensed_by_filter(part[::-1])
    backward = backward._replace(forward=-backward.forward)
    if start_speed:  # A short drive that starts in motion may have too few bends for its mounting.
        bends = abs(forward.rates[:, 2] @ forward.pull)
        forward, backward = (speed.in_doubt(own, bends, 1) for own in (forward, backward))
    found = speed.smoothed(forward, backward, start_speed, settings)
    own: Any = {"speed": found.mean, "weight": found.weight(settings), "from_stop": found.from_stop}
    return dataclasses.replace(part, **own)


def sensed_by_filter(part: Journey) -> speed.Sensed:
    means, car = part.phone[:, :6].mean(axis=2).reshape(-1, 2, 3), part.car.mean(axis=2)
    rough = speed.roughness(mounting.unrest(means[:, 0], means[:, 1]), part.phone[:, :3])
    each: Any = means, rough, car[:, 0], part.linear[:, 1, 1], car[:, 3:6], np.ones(len(part))
    return speed.Sensed(*each)


def stop_to_stop(stretch: Journey) -> list[Journey]:
    """Returns the journeys between consecutive stops, where a stop is three still seconds.

    Each includes the last two seconds of one stop and the first second of the next.
    """
    edges = np.flatnonzero(np.diff(np.r_[0, stretch.stopped, 0])).reshape(-1, 2)
    stops = [(first, end) for first, end in edges if end - first >= 3]
    found = (
        stretch[left - 2 : reached + 1] for (_, left), (reached, _) in itertools.pairwise(stops)
    )
    return [journey for journey in found if np.isfinite(journey.truth).all()]


def of_parts(parts: Iterable[Journey]) -> list[Journey]:
    """Returns the journeys from stop to stop that are 50 m or longer."""
    return [journey for part in parts for journey in stop_to_stop(part) if journey.distance >= 50]


def of_drives(drives: Iterable[Drive], rate_hz: int, live: bool = False) -> list[Journey]:
    return of_parts(part for drive in drives for part in stretches(drive, rate_hz, live))


def with_gps_heading(part: Journey, declination: float) -> Journey:
    """Returns the part with its heading anchored to the GPS's, to train without a compass."""
    votes = np.nan_to_num((part.truth @ [1, 1j]) * np.exp(-1j * (part.heading + declination)))
    offset = np.angle(gaussian_filter1d(votes, 60, mode="constant"))
    return dataclasses.replace(part, heading=part.heading + offset)


def declination(journeys: list[Journey]) -> float:
    """Returns the angle from the compass heading to the GPS heading, averaged over journeys."""
    votes = np.array([np.nansum((j.truth @ [1, 1j]) * np.exp(-1j * j.heading)) for j in journeys])
    return float(np.angle(np.sum(votes / (np.abs(votes) + 100))))


def _offline(
    time: Floats, signals: np.ndarray, own_hz: float, rate_hz: int, start: Start
) -> list[Floats]:
    fine = max(rate_hz, round(own_hz) // rate_hz * rate_hz)
    samples = resample(time, signals, own_hz, fine)
    count = len(samples) // fine
    phone = samples[: count * fine].reshape(count, rate_hz, -1, 9).mean(axis=2).swapaxes(1, 2)
    ends = time[0] - 0.5 / fine + np.arange(1, count + 1)
    placements = mounting.placements(phone[:, :3].mean(axis=2))
    parts = [_in_car(phone[own], has_stop=not start.speed) for own in placements]
    car, linear, heading = map(np.concatenate, zip(*parts, strict=True))
    if not signals[:, 6:].any():
        rates = car[:, 5].mean(axis=1, dtype=float)
        heading = (start.heading or 0) + rates.cumsum() - rates / 2
    elif start.heading is not None:
        heading = mounting.from_start(heading, start.heading)
    return [ends, phone, car, linear, heading, *np.zeros((3, count))]


def _live(
    time: Floats, signals: np.ndarray, rate_hz: int, settings: FilterSettings, start: Start
) -> list[Any]:
    period = min(time[1] - time[0], 1 / rate_hz)
    count = int(time[-1] - time[0] + period + 1e-6)
    edges = time[0] - period + np.arange(1, count * rate_hz + 1) / rate_hz
    samples = causal.means(time, signals, edges, 1 / rate_hz).astype(np.float32)
    phone = samples.reshape(count, rate_hz, 9).swapaxes(1, 2)
    angle = start.heading
    given: Any = np.array([0, 0] if angle is None else [np.cos(angle), np.sin(angle)])
    first = reckoning.first_state(start.speed, given, settings)
    car, linear, facing, *filtered = speed.scan(reckoning.step, first, phone, settings)
    heading = np.arctan2(facing[:, 1], facing[:, 0])
    return [edges[rate_hz - 1 :: rate_hz] + period / 2, phone, car, linear, heading, *filtered]


def _in_car(phone: Floats, has_stop: bool) -> tuple[Floats, Floats, Floats]:
    sensors = phone.reshape(len(phone), 3, 3, -1).astype(float)
    acc, gyro, _ = sensors.mean(axis=3).swapaxes(0, 1)
    sensors[:, 1] -= mounting.gyro_bias(acc, gyro, has_stop)[:, None]
    sensors = mounting.to_car(*sensors.mean(axis=3).swapaxes(0, 1)[:2]) @ sensors
    acc, gyro, mag = sensors.mean(axis=3).swapaxes(0, 1)
    turned = mounting.attitude(gyro)
    linear = np.stack([mounting.without_gravity(acc, turned, s) for s in GRAVITY_SECONDS], axis=1)
    return sensors.reshape(phone.shape).astype(np.float32), linear, mounting.heading(gyro, mag)


def _truth(fixes: Fixes | None, ends: Floats) -> tuple[Floats, Floats, np.ndarray]:
    if fixes is None:
        count = len(ends)
        return np.full((count, 2), np.nan), np.full(count, np.nan), np.zeros(count, bool)
    mean, variance = kalman.displacements(fixes.time, fixes.position, ends)
    mean[variance > _UNSEEN_M2] = np.nan
    for jump in fixes.time[jumps(fixes.time, fixes.position)]:
        mean[np.abs(ends - jump) < _JUMP_S] = np.nan
    metres = np.linalg.norm(mean, axis=1)
    if fixes.speed is None:
        return mean, variance, metres < _STOPPED
    reported = np.interp(ends - 0.5, fixes.time, fixes.speed)
    is_still = np.where(np.isnan(reported), metres < _STOPPED_UNREPORTED, reported < _STOPPED)
    return mean, variance, is_still & np.isfinite(metres)


def along_heading(journey: Journey, metres: float | Floats, declination: float) -> Floats:
    """Returns the displacements east and north of a car that follows the journey's heading."""
    angle = journey.heading + declination
    return np.c_[metres * np.cos(angle), metres * np.sin(angle)]
