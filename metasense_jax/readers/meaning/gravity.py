"""Checks acceleration against physics: its steady part must be gravity, or be absent.

A body cannot keep accelerating one way, so what stays in the mean over two seconds is gravity. A
swinging arm turns the sensor meanwhile, and leaves as little as half of it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import GRAVITY
from metasense_jax.core.errors import InputError, warn

UNITS = {"m/s^2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000}
_BEYOND_ANY_BODY_G, _BEYOND_ANY_SENSOR_G = 50, 100_000
_LONGEST_GESTURE_S, _MOST_GESTURES = 10, 30
_SCALE_REMEDY = "Give the right `acc_unit`; or for raw counts, `counts_per_g` and any `acc_offset`."


class Steady(NamedTuple):
    """Medians over stretches of two seconds, in the file's own unit."""

    mean: float  # The size of the vector's mean.
    share: float  # That, as a share of the vector's mean size.
    size: float  # The vector's size.

    def plain_unit(self) -> str | None:
        """Returns the unit in which the steady part is clearly gravity, or None."""
        fits = (u for u, factor in UNITS.items() if 0.85 < self.mean * factor / GRAVITY < 1.15)
        return next(fits, None) if self.share > 0.9 else None


def blocks(values: NDArray[np.float32], size: float, most: int = 2000) -> NDArray[np.float64]:
    """Returns blocks of consecutive samples from all over a take: (blocks, size, channels)."""
    size = min(max(2, round(size)), len(values))
    count = len(values) // size
    starts = np.arange(0, count, -(-count // most)) * size
    return values[starts[:, None] + np.arange(size)].astype(np.float64)


def steady_part(takes: Sequence[NDArray[np.float32]], rate_hz: float) -> Steady:
    found = []
    for values in takes:
        own = blocks(values, 2 * rate_hz, most=300)
        own = np.ascontiguousarray(own.swapaxes(1, 2))  # Sums along a short last axis are slow.
        mean = np.linalg.norm(own.mean(axis=2), axis=-1)
        sizes = np.sqrt(np.einsum("bct,bct->bt", own, own))
        share = mean / np.maximum(sizes.mean(axis=1), 1e-12)
        found.append(np.column_stack([mean, share, np.median(sizes, axis=1)]))
    return Steady(*np.median(np.concatenate(found), axis=0).tolist())


def are_short(takes: Sequence[np.ndarray], rate_hz: float) -> bool:
    return max(map(len, takes)) < _LONGEST_GESTURE_S * rate_hz


def in_gestures(
    takes: Sequence[NDArray[np.float32]], turns: Sequence[np.ndarray] | None, rate_hz: float
) -> Steady | None:
    """Returns the steady part of short takes if it proves to be gravity, or else None.

    An arm that goes from hanging to raised reverses gravity, which then cancels in the mean. It
    still shows in two ways: as the mean in a frame that does not turn, and as a length that holds
    steady, at rest at either end or throughout. One of them suffices for 9.8. A size of 1 might be
    plain motion in m/s^2, and needs both.

    Args:
        turns: the rotation of each take in rad/s, if there is a gyroscope.
    """
    if not are_short(takes, rate_hz):
        return None
    takes = takes[:_MOST_GESTURES]
    sizes = [np.median([steady_length(take) or _size_at_rest(take, rate_hz) for take in takes])]
    if turns:
        pairs = zip(takes, turns, strict=False)
        sizes.append(np.median([_size_of_fixed_mean(a, omega / rate_hz) for a, omega in pairs]))
    for unit, factor in UNITS.items():
        fitting = [float(size) for size in sizes if 0.85 < size * factor / GRAVITY < 1.15]
        if len(fitting) > (unit != "m/s^2"):
            return Steady(fitting[0], 1.0, fitting[0])
    return None


def steady_length(take: NDArray[np.float32]) -> float:
    """Returns the length of a vector that turns right round and keeps its length, or else 0."""
    own = take[:: 1 + len(take) // 10_000].astype(float)
    lengths = np.linalg.norm(own, axis=1)
    turns = np.linalg.norm(own.mean(axis=0)) < 0.7 * lengths.mean()
    return float(lengths.mean()) if turns and lengths.std() < 0.1 * lengths.mean() else 0.0


def _size_at_rest(take: NDArray[np.float32], rate_hz: float) -> float:
    """Returns the size of the acceleration at the calmer end of a take, or 0 if neither is calm."""
    count = max(3, round(0.2 * rate_hz))
    end = min(take[:count], take[-count:], key=lambda own: own.var(axis=0).sum())
    size = float(np.linalg.norm(end.mean(axis=0)))
    return size if np.linalg.norm(end.std(axis=0)) < 0.15 * size else 0.0


def _size_of_fixed_mean(take: NDArray[np.float32], steps: np.ndarray) -> float:
    """Returns the size of the mean acceleration, with each sample turned back by the `steps`."""
    from scipy.spatial.transform import Rotation  # Slow to import, and seldom needed.

    turned, reach = Rotation.from_rotvec(steps.astype(float)).as_matrix(), 1
    while reach < len(turned):  # The running product, by doubling.
        turned[reach:], reach = turned[:-reach] @ turned[reach:], 2 * reach
    return float(np.linalg.norm(np.einsum("tij,tj->i", turned, take)) / len(take))


def unit_of(steady: Steady) -> str | None:
    """Returns the unit in which the steady part is gravity, even in vigorous motion; or None."""
    for unit, factor in UNITS.items():
        in_g, size_in_g = steady.mean * factor / GRAVITY, steady.size * factor / GRAVITY
        # Motion without gravity can look like 1 g, but hardly like 9.8 m/s^2.
        is_clear = unit == "m/s^2" or steady.share > 0.6 or 0.9 < size_in_g < 1.3
        if 0.45 < in_g < (2.5 if unit == "m/s^2" else 1.9) and steady.share > 0.4 and is_clear:
            return unit
    return None


def check_scale(file: str, steady: Steady, unit: str, is_confirmed: bool) -> None:
    """Raises `InputError` or warns if the steady part is not gravity in `unit`."""
    in_g = steady.mean * UNITS[unit] / GRAVITY
    problem = (
        f"{file}: acceleration is said to be in {unit}, but its steady part, {steady.mean:.3g}, is "
        f"not gravity in that unit. {_SCALE_REMEDY}"
    )
    if in_g > _BEYOND_ANY_BODY_G:
        raise InputError(problem)
    if in_g > 4 or steady.plain_unit() not in (None, unit):
        if not is_confirmed:
            raise InputError(
                f"{problem} Or confirm this one with `gravity='included'` or `gravity='removed'`."
            )
        warn(problem)
    elif steady.share > 0.9 and (0.35 < in_g < 0.7 or in_g > 1.4) and not is_confirmed:
        warn(f"{problem} If it is right, confirm with `gravity='included'`.")


def check_peak(file: str, takes: Sequence[NDArray[np.float32]], unit: str) -> None:
    """Raises `InputError` for an impossible value, such as a numeric header read as a sample.

    The medians of the other checks would miss it.
    """
    peak = max(max(values.max(), -values.min()) for values in takes)
    if peak * UNITS[unit] / GRAVITY > _BEYOND_ANY_SENSOR_G:
        raise InputError(f"{file}: {peak:.3g} {unit} is no acceleration. Mend or delete that row.")


def is_present(steady: Steady, unit: str) -> bool | None:
    """Returns whether the acceleration includes gravity, or None if that is not clear."""
    in_g = steady.mean * UNITS[unit] / GRAVITY
    if in_g > 0.35 and steady.share > 0.35:  # An arm that circles quickly averages much away.
        return True
    if in_g > 0.3 and 0.9 < steady.size * UNITS[unit] / GRAVITY < 1.3:  # It keeps its size, though.
        return True
    return False if in_g < 0.25 or (in_g < 0.5 and steady.share < 0.3) else None
