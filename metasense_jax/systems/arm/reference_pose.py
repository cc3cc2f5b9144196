"""Finds the reference pose, which gives the heading, and a watch on the inside of the wrist."""

import numpy as np

from metasense_jax.core.errors import InputError, warn
from metasense_jax.systems.arm.motion import SURE_CORRELATION, Motion

HELD_S, _HELD_DEGREES, _HELD_ACCELERATION = 0.5, 5, 1.0
# The same three limits, for a clip that was cut just before its move, and for a mere pause.
_STARTING, _BRIEF = (0.08, 5, 1.5), (0.06, 6, 2.0)
_LEAST_RAISED_S, _MOST_RAISED_S = 0.5, 20  # Later on, the heading may have drifted.
# A forearm's mean forward component below which the watch is turned, and below which it may be.
TURNED, DOUBTFUL = -0.3, -0.1


def reference_sample(motion: Motion, reference_s: float | None, name: str = "The watch") -> int:
    """Returns the index of the sample at which the arm hangs relaxed.

    By default that is the start of the first half second in which the forearm hangs still. If there
    is none, a start from rest serves, or else a brief pause, with a warning.
    """
    hangs = _hangs(motion)
    if reference_s is not None:
        sample = int(np.abs(motion.time - reference_s).argmin())
        if not (motion.time[0] - 0.1 <= reference_s <= motion.time[-1] and hangs[sample]):
            raise InputError(
                f"{name}: the arm does not hang at `reference_s` {reference_s:g}. Give a time at "
                "which it does."
            )
        return sample
    if (held := hangs & is_still(motion)).any():
        return int(held.argmax())
    hangs &= is_vertical(motion, 30)
    if hangs[0] and is_still(motion, *_STARTING)[0]:
        return 0
    remedy = (
        "Start the recording with the arm hanging for a second, or name such a moment with "
        "`reference_s`."
    )
    if not (brief := hangs & is_still(motion, *_BRIEF)).any():
        raise InputError(f"{name}: the arm never hangs still, so the heading is unknown. {remedy}")
    warn(
        f"{name}: the arm never hangs still for {HELD_S} s. The heading comes from a brief pause "
        f"at {motion.time[brief.argmax()]:.1f} s, and the track may be far off. {remedy}"
    )
    return int(brief.argmax())


def is_still(
    motion: Motion,
    seconds: float = HELD_S,
    degrees: float = _HELD_DEGREES,
    acceleration: float = _HELD_ACCELERATION,
) -> np.ndarray:
    """Returns a mask of the samples after which the device keeps still for `seconds`.

    It turns by at most `degrees`, and its acceleration is at most `acceleration` in the mean.
    """
    time, rotation = motion.time, motion.rotation
    still, starts = time + seconds <= time[-1] + 1e-9, np.arange(len(time))
    for share in (0.25, 0.5, 0.75, 1):
        ends = np.searchsorted(time, time + share * seconds - 1e-9).clip(max=len(time) - 1)
        trace = np.einsum("nij,nij->n", rotation, rotation[ends])
        still &= trace >= 1 + 2 * np.cos(np.radians(degrees))
    total = np.r_[0, np.linalg.norm(motion.acceleration, axis=1).cumsum()]
    return still & (total[ends + 1] - total[starts] <= acceleration * (ends + 1 - starts))


def turned_over(motion: Motion) -> Motion:
    """Returns the motion of the same watch, turned half round the forearm."""
    return motion._replace(rotation=motion.rotation * [1, -1, -1])


def forwardness(facing: Motion, reference: int) -> float:
    """Returns the mean forward component of the raised forearm, or 0 if it is hardly ever raised.

    A watch on the inside of the wrist turns the heading by half a circle. The forearm then seems
    to point backward, higher than a shoulder can extend, and the result is negative.
    """
    forearm, steps = facing.rotation[:, :, 0], np.gradient(facing.time)
    raised = np.flatnonzero((forearm[:, 2] > -0.4) & (forearm[:, 2] < 0.7))
    nearest = raised[np.argsort(np.abs(raised - reference), kind="stable")]
    counted = nearest[steps[nearest].cumsum() <= _MOST_RAISED_S]
    return float(forearm[counted, 0].mean()) if steps[counted].sum() >= _LEAST_RAISED_S else 0.0


def is_vertical(motion: Motion, degrees: float = 40) -> np.ndarray:
    """Returns a mask of the samples at which the watch's x axis points nearly up or down."""
    return np.abs(motion.rotation[:, 2, 0]) > np.cos(np.radians(degrees))


def _hangs(motion: Motion) -> np.ndarray:
    """Returns a mask of a vertical forearm, less one that the motion shows to be pointing up."""
    correlation = motion.swing_correlation()
    points_up = (abs(correlation) > SURE_CORRELATION) & (correlation * motion.rotation[:, 2, 0] > 0)
    return is_vertical(motion) & ~points_up
