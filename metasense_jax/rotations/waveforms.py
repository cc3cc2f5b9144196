"""How well a rotation lays a window on a person's shots, at its best lag.

The distance between a window x under the rotation R and a shot y has two terms:

    d = |R x - y|^2 / (|x|^2 + |y|^2) of the motion + posture * |R mean(x) - mean(y)|^2 / g^2

Both are linear in R. So one matrix product gives the distance under hundreds of rotations.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from metasense_jax.core.channels import GRAVITY
from metasense_jax.core.orientations import MATRICES
from metasense_jax.core.settings import RotationSearch
from metasense_jax.rotations.procrustes import QUADRATIC_FORMS, Either, sign

POINTS, _REACH = 32, 12  # A window's steps, and by how many it may be shifted.
SHIFTS = np.array([np.eye(POINTS, k=lag) for lag in range(-_REACH, _REACH + 1)], np.float32)
OVERLAPS = SHIFTS.sum(axis=2)
WORTH = OVERLAPS.mean(axis=1) ** 0.3  # A short overlap matches by chance more easily.
_GAINS = np.array([1, 1, 1, 3, 3, 3], np.float32)  # A rotation of 1 rad/s counts as 3 m/s^2.
_IS_ACC = np.array([1, 1, 1, 0, 0, 0], np.float32)
NOISE, NO_MATCH = 0.1 * POINTS, 100.0


def _grid(count: int) -> Float[np.ndarray, "count 3 3"]:
    """Returns evenly spread rotations, by the super-Fibonacci spiral (Alexa 2022)."""
    steps = np.arange(count)[:, None] + 0.5
    radii = np.sqrt(np.c_[steps, count - steps] / count)
    pairs = radii * np.exp(2j * np.pi * steps / [2**0.5, 1.533751168755204])
    quaternions = pairs.view(np.float64)
    outer = (quaternions[:, :, None] * quaternions[:, None]).reshape(count, 16)
    return np.float32(outer @ QUADRATIC_FORMS.T).reshape(count, 3, 3)


# The half-turns and mirror images come first. No rotation is over 27 degrees from all of the rest.
CANDIDATES = np.concatenate([MATRICES, _grid(500)])


class References(NamedTuple):
    """A few shots of each class, as they are compared.

    Attributes:
        motion, posture: each shot without its mean acceleration, and that mean in g.
        counts: 1 for a shot that moves, and 0 for one that can show no rotation.
    """

    motion: Float[Either, "classes shots 32 6"]
    posture: Float[Either, "classes shots 3"]
    counts: Float[Either, "classes shots"]


def references_of(shots: Float[Either, "classes shots samples 6"], moving: float) -> References:
    """Returns the references of these windows of acceleration and rotation.

    Args:
        moving: the least mean distance of a window's acceleration from its mean, in m/s^2.

    >>> references_of(np.ones((2, 1, 128, 6)), 0.35).counts.tolist()
    [[0.0], [0.0]]
    """
    motion, posture = _described(shots)
    return References(motion, posture, 1.0 * moves(motion, moving))


def comparisons(
    references: References, rule: RotationSearch, window: Float[Either, "samples 6"]
) -> Float[Either, "classes pairs 19"]:
    """Returns the distance to each shot at each lag as a linear form, which `gains` takes.

    Its entries are the moments of acceleration, those of rotation, and the constant. A window
    whose gyroscope never changes is compared without it.

    >>> wave = np.sin(np.arange(64)[:, None] / np.arange(3, 9))
    >>> comparisons(references_of(wave[None, None], 0.35), RotationSearch(), wave).shape
    (1, 25, 19)
    """
    xp, (classes, shots) = window.__array_namespace__(), references.counts.shape
    used = xp.maximum(_IS_ACC, xp.abs(window[1:, 3:] - window[:-1, 3:]).max() > 1e-5)
    motion, posture = _described(window)
    shifted, own = SHIFTS @ (motion * used), references.motion.reshape(-1, POINTS, 6) * used
    powers = (own * own).sum(axis=2) @ OVERLAPS.T + (shifted * shifted).sum(axis=(1, 2))
    scales = (2 * WORTH / (powers + NOISE))[..., None]

    def moments(axes: slice) -> Either:
        rows, columns = (x[..., axes].swapaxes(1, 2).reshape(-1, POINTS) for x in (own, shifted))
        products = (rows @ columns.T).reshape(len(own), 3, -1, 3)
        return scales * products.swapaxes(1, 2).reshape(len(own), -1, 9)

    postures = references.posture.reshape(-1, 3)
    upright = 2 * rule.posture * (postures[:, :, None] * posture).reshape(-1, 1, 9)
    counts = references.counts.reshape(-1) * moves(motion, rule.moving)
    constant = rule.posture * ((postures * postures).sum(axis=1) + (posture * posture).sum())
    constant = (1 + constant + NO_MATCH * (1 - counts))[:, None, None] + 0 * scales
    forms = xp.concatenate([moments(slice(3)) + upright, moments(slice(3, 6)), constant], axis=2)
    return forms.reshape(classes, shots * len(SHIFTS), 19)


def gains(
    forms: Float[Either, "classes pairs 19"],
    rule: RotationSearch,
    rotations: Float[Either, "rotations 3 3"],
) -> tuple[Float[Either, "rotations classes"], Float[Either, "rotations 3 3"]]:
    """Returns each class's gain under each rotation, and the moments of the best match.

    A gain is 1 at a distance of 0, and falls to 0 at `rule.match`. `best_rotation` of such moments,
    summed over windows, refines a rotation.

    >>> wave, rule = np.sin(np.arange(64)[:, None] / np.arange(3, 9)), RotationSearch()
    >>> forms = comparisons(references_of(wave[None, None], 0.35), rule, wave)
    >>> gains(forms, rule, CANDIDATES[:2])[0].round(1).tolist()
    [[1.0], [0.0]]
    """
    xp, flat, signs = forms.__array_namespace__(), rotations.reshape(-1, 9), sign(rotations)
    terms = xp.concatenate([flat, flat * signs[:, None], -xp.ones_like(flat[:, :1])], axis=1)
    nearness = terms @ forms.reshape(-1, 19).T
    best = xp.take(forms.reshape(-1, 19), nearness.argmax(axis=1), axis=0, mode="clip")
    each = nearness.reshape(len(flat), len(forms), -1).max(axis=2)
    return xp.maximum(1 + each / rule.match, 0), (best[:, :9] + best[:, 9:18]).reshape(-1, 3, 3)


def steady(
    now: Float[Either, "rotations classes"], before: Either, rule: RotationSearch
) -> Float[Either, "rotations classes"]:
    """Returns the best class's gain, as far as one of the two windows before had it too.

    Some rotation lays almost any one window on some shot. Only a taught motion goes on doing so.
    """
    kept = now.__array_namespace__().minimum(now, before + rule.jump)
    return kept * (kept >= kept.max(axis=-1, keepdims=True))


def support(totals: Float[Either, "rotations classes"]) -> Float[Either, " rotations"]:
    """Returns the sum of the roots of the classes' total gains.

    So many classes outweigh one long one, such as a walk that happens to match an exercise.
    """
    return (totals.__array_namespace__().sqrt(totals + 1) - 1).sum(axis=-1)


def snapped(rotation: Float[Either, "3 3"], rule: RotationSearch) -> Float[Either, "3 3"]:
    """Returns no turn or a half-turn if the rotation is that close to one, or else the rotation."""
    xp, plain = rotation.__array_namespace__(), MATRICES[:4].reshape(4, 9)
    is_near = (plain * rotation.reshape(9)).sum(axis=1) > 1 + 2 * xp.cos(rule.least_angle)
    return xp.where(is_near.any(), (is_near[:, None] * plain).sum(axis=0).reshape(3, 3), rotation)


def moves(motion: Float[Either, "*batch 32 6"], least: float) -> Bool[Either, " *batch"]:
    xp, acceleration = motion.__array_namespace__(), motion[..., :3]
    return xp.sqrt((acceleration * acceleration).sum(axis=-1)).mean(axis=-1) > least


def _described(windows: Float[Either, "*batch samples 6"]) -> tuple[Either, Either]:
    """Returns each window's motion, smoothed and in 32 steps, and its mean acceleration in g."""
    count = windows.shape[-2]
    apart = np.abs((np.arange(count) + 0.5) * POINTS / count - 0.5 - np.arange(POINTS)[:, None])
    weights = np.maximum(1 - apart / max(2, POINTS / count), 0)
    steps = np.float32(weights / weights.sum(axis=1, keepdims=True)) @ windows
    mean = steps.mean(axis=-2, keepdims=True) * _IS_ACC
    return (steps - mean) * _GAINS, mean[..., 0, :3] / GRAVITY
