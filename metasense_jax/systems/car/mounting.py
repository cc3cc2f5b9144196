"""How the phone sits in the car and where the car points, from the motion sensors alone.

Everything here takes one mean of each sensor a second. The car's frame is x forward, y left, z up.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from metasense_jax.core.channels import GRAVITY
from metasense_jax.systems.car.drives import Floats

GRAVITY_SECONDS = (10, 30, 100)
MOVED_DEGREES = 25
_COMPASS_S = 600  # The gyroscope holds a heading for about so long.
_CALM = 0.15  # Both sensors change by less in a second at rest.
_LAGS = (4, 8, 16, 32)


def placements(acc: Floats) -> list[slice]:
    """Returns the stretches in which the phone was not moved: gravity keeps its direction."""
    down = median_filter(acc, size=(15, 1), mode="nearest")
    down /= np.linalg.norm(down, axis=1, keepdims=True).clip(1e-9)
    starts, total = [0], down[0]
    for i, direction in enumerate(down):
        if direction @ total < np.cos(np.radians(MOVED_DEGREES)) * np.linalg.norm(total):
            starts.append(i)
            total = direction
        total = total + direction
    return list(map(slice, starts, [*starts[1:], len(acc)]))


def unrest(acc: Floats, gyro: Floats) -> Floats:
    """Returns how much both sensors have lately changed in a second, as `reckoning` finds it."""
    both = np.hstack([acc, 20 * gyro])
    return lfilter(
        [0.6], [1, -0.4], np.abs(np.diff(both, axis=0, prepend=0)).sum(axis=1).clip(0, 1)
    )


def gyro_bias(acc: Floats, gyro: Floats, has_stop: bool = True) -> Floats:
    """Returns the gyroscope's bias: its median where both sensors are calmest, at stops.

    Unless the drive is known to have a stop, the bias is 0 if they are never calm.
    """
    both = np.hstack([acc, 20 * gyro])
    change = gaussian_filter1d(np.abs(np.diff(both, axis=0, prepend=both[:1])).sum(axis=1), 2)
    calmest = np.quantile(change, 0.05 if has_stop else 0.01)
    return np.median(gyro[change <= calmest], axis=0) * (has_stop or calmest < _CALM)


def to_car(acc: Floats, gyro: Floats) -> Floats:
    """Returns the rotation from the phone's frame to the car's.

    Up is the mean acceleration, and left is the direction of the centripetal acceleration in a left
    turn.
    """
    up = acc.mean(axis=0) / max(np.linalg.norm(acc.mean(axis=0)), 1e-9)
    left = (gyro @ up).clip(-0.3, 0.3) @ (acc - acc.mean(axis=0)).clip(-4, 4) + [1e-9, 2e-9, 3e-9]
    left -= (left @ up) * up
    left /= np.linalg.norm(left)
    return np.stack([np.cross(left, up), left, up])


def heading(gyro: Floats, mag: Floats) -> Floats:
    """Returns the heading in radians anticlockwise from magnetic east.

    The sensors must be in the car's frame.

    The gyroscope gives the heading up to a constant. A car's own magnetism can be ten times the
    Earth's, but it turns with the car, so the constant is fitted to the *changes* of the field.
    A change of the wrong size for its turn, as under a bridge, counts for little. A field of
    zeros is missing, and counts for nothing.
    """
    yaw = gyro[:, 2].cumsum() - gyro[:, 2] / 2
    field, facing = mag[:, 0] + 1j * mag[:, 1], 1j * np.exp(-1j * yaw)
    votes = 1e-3 * field * facing.conj() / np.abs(field).clip(1e-9)  # For a drive with no turn.
    for lag in (lag for lag in _LAGS if lag < len(yaw)):
        change, turn = field[lag:] - field[:-lag], facing[lag:] - facing[:-lag]
        turn *= (field[lag:] != 0) & (field[:-lag] != 0)
        vote = change * turn.conj()
        size = np.abs(change) / np.abs(turn).clip(1e-3) + 1e-9
        usual = np.quantile(size, 0.5, weights=np.abs(turn) ** 4 + 1e-12, method="inverted_cdf")
        trust = np.abs(turn) ** 2 * np.exp(-2 * np.log(size / usual) ** 2)
        votes[lag:] += trust * vote / np.abs(vote).clip(1e-9)
    return yaw - np.angle(gaussian_filter1d(votes, _COMPASS_S, mode="constant", truncate=20))


def from_start(compass: Floats, start: float) -> Floats:
    """Returns a heading that begins at `start`, and joins the compass's over some minutes."""
    error = np.angle(np.exp(1j * (start - compass[0])))
    return compass + error * np.exp(-((np.arange(len(compass)) / _COMPASS_S) ** 4))


def attitude(gyro: Floats) -> Floats:
    """Returns the rotation to the first second's frame, in the middle of each second."""
    halves, now, middles = Rotation.from_rotvec(gyro / 2).as_matrix(), np.eye(3), []
    for half in halves:
        middles.append(now @ half)
        now = middles[-1] @ half
    return np.array(middles)


def without_gravity(acc: Floats, turned: Floats, seconds: float) -> Floats:
    """Returns the acceleration without gravity.

    Gravity is estimated as the mean over about `seconds`, in the frame that the gyroscope holds
    fixed. With 0 seconds it is taken from the start.
    """
    force = np.einsum("nij,nj->ni", turned, acc)
    if seconds:
        gravity = gaussian_filter1d(force, seconds, axis=0)
        gravity *= GRAVITY / np.linalg.norm(gravity, axis=1, keepdims=True).clip(1e-9)
    else:
        gravity = force[:2].mean(axis=0)
    return np.einsum("nji,nj->ni", turned, force - gravity)
