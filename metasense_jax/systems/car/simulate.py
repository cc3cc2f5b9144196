"""A simulated car on a grid of hilly streets, with a phone that records at 50 Hz."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from metasense_jax.core.channels import GRAVITY
from metasense_jax.core.recording import Recording
from metasense_jax.systems import causal
from metasense_jax.systems.car.drives import CHANNELS, Drive, Fixes, Floats

RATE_HZ = 50
BLOCK_M = 150
ORIGIN = (45.0, 0.0)
_EARTH_FIELD = np.array([0.0, 21.0, -46.0])


def simulate(seed: int, blocks: int = 60) -> Drive:
    """Returns a simulated drive. The mounting, biases, wheels and road surface differ by seed."""
    random = np.random.default_rng(seed)

    def wander(count: int, samples: float, axes: int) -> Floats:
        """Returns smooth noise of unit variance."""
        knots = random.normal(size=(int(count / samples * 4) + 2, axes))
        knots = gaussian_filter1d(knots, 2, axis=0) * 2.66
        at = np.arange(count) / samples * 4
        return causal.linear(np.arange(len(knots), dtype=float), knots, at)

    turns = random.choice([0, 1, -1], blocks, p=[0.5, 0.25, 0.25])
    bearing = np.repeat(np.pi / 2 * (random.integers(4) + turns.cumsum()), BLOCK_M)
    corners = np.c_[np.cos(bearing), np.sin(bearing)].cumsum(axis=0)
    path = gaussian_filter1d(corners, 6, axis=0, mode="nearest")
    bearing = np.unwrap(np.arctan2(*np.gradient(path, axis=0).T[::-1]))
    metres = np.r_[0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum()]
    cruise = random.uniform(9, 17) + 2.5 * wander(len(path), 400, 1)[:, 0]
    limit = np.minimum(cruise.clip(4), np.sqrt(2 / np.abs(np.gradient(bearing, metres)).clip(1e-6)))
    along = _progress(random, metres, limit)

    count, step = len(along), 1 / RATE_HZ
    speed, yaw = np.gradient(along, step), np.interp(along, metres, bearing)
    slopes = causal.linear(metres, wander(len(path), 150, 2), along) * [0.02, 0.01]
    yaw, slopes = gaussian_filter1d(yaw, 5), gaussian_filter1d(slopes, 15, axis=0)
    car = Rotation.from_euler("ZYX", np.c_[yaw, slopes])
    velocity = speed[:, None] * car.apply([1, 0, 0])
    force = np.gradient(velocity, step, axis=0) + np.array([0, 0, GRAVITY])
    gyro = np.pad((car[:-1].inv() * car[1:]).as_rotvec() * RATE_HZ, ((0, 1), (0, 0)))
    surface = random.uniform(0.6, 1.6)
    rough = surface * np.exp(0.25 * np.interp(along, metres, wander(len(path), 100, 1)[:, 0]))
    wheel = np.sin(along / random.uniform(0.29, 0.35))[:, None] * [0.3, 0.2, 1]
    bumps = random.normal(size=(count, 3)) * [0.4, 0.4, 1]
    shaking = (0.02 * rough * speed)[:, None] * (bumps + wheel)
    nearby_steel = causal.linear(metres, 3 * wander(len(path), 30, 3), along)
    field = car.inv().apply(_EARTH_FIELD + nearby_steel)
    clean = [car.inv().apply(force) + shaking, gyro + 0.02 * shaking, field]
    mounting = Rotation.random(rng=random)
    signals = np.hstack([mounting.apply(sensor) for sensor in clean])
    by_sensor = [[0.1, 3e-3, 15], [0.02, 2e-4, 0.5], [0.04, 2e-3, 0.6]]
    bias, drift, noise = np.repeat(by_sensor, 3, axis=1)
    signals += bias * random.normal(size=9) + drift * wander(count, 100 * RATE_HZ, 9)
    signals += noise * random.normal(size=signals.shape)

    time, fixes = np.arange(count) * step, slice(None, None, RATE_HZ)
    position = causal.linear(metres, path, along[fixes])
    position += 1.5 * wander(len(position), 20, 2) + 0.5 * random.normal(size=position.shape)
    measured = np.abs(speed[fixes] + 0.05 * random.normal(size=len(position)))
    motion = Recording(time, signals, CHANNELS, f"simulated {seed}")
    return Drive(motion, Fixes(time[fixes], position, measured, ORIGIN))


def streets(blocks: int = 40) -> list[Floats]:
    """Returns the grid's lines, in metres."""
    places = BLOCK_M * np.arange(-blocks, blocks + 1.0)
    lines = [np.array([[place, places[0]], [place, places[-1]]]) for place in places]
    return lines + [line[:, ::-1] for line in lines]


def _progress(random: np.random.Generator, metres: Floats, limit: Floats) -> Floats:
    """Returns the distance driven at each sample, with stops and limited speed and acceleration."""
    stops = np.r_[0, random.uniform(80, 1500, len(metres) // 80).cumsum()].astype(int)
    stops = stops[stops < len(metres) - 1]
    parts = []
    for first, last in zip(stops, [*stops[1:], len(metres) - 1], strict=True):
        s, square = metres[first : last + 1], limit[first : last + 1] ** 2
        square[[0, -1]] = 0
        gain, brake = 2 * random.uniform(0.8, 2), 2 * random.uniform(1, 2.5)
        square = np.minimum.accumulate(square - gain * s) + gain * s
        square = np.minimum.accumulate((square + brake * s)[::-1])[::-1] - brake * s
        speed = np.sqrt(square.clip(0))
        time = np.r_[0, (2 * np.diff(s) / (speed[1:] + speed[:-1]).clip(0.1)).cumsum()]
        at = np.arange(-random.uniform(6, 15), time[-1], 1 / RATE_HZ)
        parts.append(np.interp(at, time, speed))
    speed = gaussian_filter1d(np.concatenate([*parts, np.zeros(8 * RATE_HZ)]), 25)
    return speed.cumsum() / RATE_HZ
