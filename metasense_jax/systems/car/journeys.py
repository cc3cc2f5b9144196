"""Cuts drives into intervals of one second, and into journeys from stop to stop."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np

from metasense_jax.core.recording import unbroken
from metasense_jax.core.resample import resample
from metasense_jax.systems import causal
from metasense_jax.systems.car import kalman, mounting, reckoning
from metasense_jax.systems.car.drives import Drive, Fixes, Floats
from metasense_jax.systems.car.mounting import GRAVITY_SECONDS

_STOPPED = 0.3  # m/s. A receiver at rest seldom reports exactly zero.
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
        speed: m/s by a Kalman filter, in a live journey. In an offline journey it is 0.
        truth, variance: the displacement east and north by GPS; NaN where there is none.
    """

    time: Floats
    phone: Floats
    car: Floats
    linear: Floats
    heading: Floats
    speed: Floats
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


def stretches(drive: Drive, rate_hz: int, live: bool = False) -> Iterator[Journey]:
    """Yields the parts of a drive that lie between the gaps of its motion sensors.

    Args:
        live: estimate each interval's frame and heading from past samples only.
    """
    motion = drive.motion
    for rows in unbroken(motion.time, 1 / motion.rate_hz):
        time, signals = motion.time[rows], motion.signals[rows]
        if time[-1] - time[0] >= 10:
            if live:
                ends, *sensed = _live(time, signals, rate_hz)
            else:
                ends, *sensed = _offline(time, signals, motion.rate_hz, rate_hz)
            yield Journey(ends, *sensed, *_truth(drive.fixes, ends))  # type: ignore[call-arg]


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


def of_drives(drives: Iterable[Drive], rate_hz: int, live: bool = False) -> list[Journey]:
    """Returns the drives' journeys that are 50 m or longer."""
    parts = (part for drive in drives for part in stretches(drive, rate_hz, live))
    every = (journey for part in parts for journey in stop_to_stop(part))
    return [journey for journey in every if journey.distance >= 50]


def declination(journeys: list[Journey]) -> float:
    """Returns the angle from the compass heading to the GPS heading, averaged over journeys."""
    votes = np.array([np.nansum((j.truth @ [1, 1j]) * np.exp(-1j * j.heading)) for j in journeys])
    return float(np.angle(np.sum(votes / (np.abs(votes) + 100))))


def _offline(time: Floats, signals: np.ndarray, own_hz: float, rate_hz: int) -> list[Floats]:
    fine = max(rate_hz, round(own_hz) // rate_hz * rate_hz)
    samples = resample(time, signals, own_hz, fine)
    count = len(samples) // fine
    phone = samples[: count * fine].reshape(count, rate_hz, -1, 9).mean(axis=2).swapaxes(1, 2)
    ends = time[0] - 0.5 / fine + np.arange(1, count + 1)
    parts = [_in_car(phone[own]) for own in mounting.placements(phone[:, :3].mean(axis=2))]
    return [ends, phone, *map(np.concatenate, zip(*parts, strict=True)), np.zeros(count)]


def _live(time: Floats, signals: np.ndarray, rate_hz: int) -> list[Any]:
    period = min(time[1] - time[0], 1 / rate_hz)
    count = int(time[-1] - time[0] + period + 1e-6)
    edges = time[0] - period + np.arange(1, count * rate_hz + 1) / rate_hz
    samples = causal.means(time, signals, edges, 1 / rate_hz).astype(np.float32)
    phone = samples.reshape(count, rate_hz, 9).swapaxes(1, 2)
    car, linear, facing, speed = reckoning.through(phone)
    heading = np.arctan2(facing[:, 1], facing[:, 0])
    return [edges[rate_hz - 1 :: rate_hz] + period / 2, phone, car, linear, heading, speed]


def _in_car(phone: Floats) -> tuple[Floats, Floats, Floats]:
    sensors = phone.reshape(len(phone), 3, 3, -1).astype(float)
    sensors[:, 1] -= mounting.gyro_bias(*sensors.mean(axis=3).swapaxes(0, 1)[:2])[:, None]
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
    speed = np.linalg.norm(mean, axis=1)
    if fixes.speed is not None:
        speed = np.interp(ends - 0.5, fixes.time, fixes.speed) + 0 * speed
    return mean, variance, speed < _STOPPED


def along_heading(journey: Journey, speed: float | Floats, declination: float) -> Floats:
    """Returns the displacements east and north of a car that follows the journey's heading."""
    angle = journey.heading + declination
    return np.c_[speed * np.cos(angle), speed * np.sin(angle)]
