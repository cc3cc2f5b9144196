"""Classifies whole gestures, from a camera or a watch, by their warping distances to examples."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import jax
import numpy as np
from jaxtyping import Array

from metasense_jax.core.channels import GRAVITY
from metasense_jax.core.errors import InputError
from metasense_jax.core.recording import Recording
from metasense_jax.core.skeleton import PARTS
from metasense_jax.meta.warping import warping_distance
from metasense_jax.systems import causal
from metasense_jax.systems.arm.body import Body, Floats
from metasense_jax.systems.arm.motion import as_left, facing_forward, in_world
from metasense_jax.systems.arm.tracker import follow

Views = list[Floats]  # One gesture's views, of equal weight. Each is (_STEPS, channels).
_STEPS, _BAND, _RIDGE = 24, 8, 0.1


def of_skeleton(joints: Floats) -> Views:
    """Returns the positions and velocities of joints (frames, 8, 3). A missing joint is NaN."""
    flat = np.nan_to_num(joints).reshape(len(joints), -1)
    positions = _stretched(flat, _busy(flat, 0.99))
    return [positions, np.gradient(positions, axis=0)]


def of_watch(watch: Recording, body: Body) -> Views:
    """Returns the views of a watch's recording: the tracked arm and the watch's own motion.

    They are mirrored to a left arm. The recording must begin with the arm hanging.
    """
    motion = as_left(facing_forward(in_world(watch, live=True), body.side, 0), body.side)
    track, turns = follow(motion, dataclasses.replace(body, side="left")), motion.rotation
    arm = causal.linear(track.time, track.joints[:, PARTS["left"]].reshape(-1, 9), motion.time)
    force = np.einsum("nji,nj->ni", turns, motion.acceleration + np.array([0, 0, GRAVITY]))
    rate = (turns.swapaxes(1, 2) @ np.gradient(turns, axis=0))[:, [2, 0, 1], [1, 2, 0]]
    span = _busy(turns.reshape(-1, 9), 0.995)
    views = [_stretched(x, span) for x in (arm, force, rate, motion.acceleration)]
    return [*views, np.gradient(views[0], axis=0)]


@dataclasses.dataclass(frozen=True, eq=False)
class Templates:
    """Kernel ridge regression with exp(-distance), on gestures that are centred and scaled."""

    classes: np.ndarray
    sizes: Floats
    shapes: Floats
    weights: Floats

    @classmethod
    def fit(cls, gestures: Sequence[Views], labels: Sequence[str | int]) -> Self:
        if not 0 < len(gestures) == len(labels):
            raise InputError(
                f"Give a label for each gesture, not {len(labels)} for {len(gestures)}."
            )
        classes, index = np.unique(labels, return_inverse=True)
        sizes = np.mean([[_size(view) for view in views] for views in gestures], axis=0)
        shapes = _shapes(gestures, sizes)
        # Warping is no metric, so an eigenvalue may be negative, and cancel a plain ridge.
        values, vectors = np.linalg.eigh(np.asarray(_kernel(shapes, shapes), float))
        inverse = vectors * (np.sign(values) / (np.abs(values) + _RIDGE)) @ vectors.T
        targets = np.eye(len(classes))[index] - 1 / len(classes)
        return cls(classes, sizes, shapes, inverse @ targets)

    def predict(self, gestures: Sequence[Views]) -> np.ndarray:
        scores = np.asarray(_kernel(_shapes(gestures, self.sizes), self.shapes)) @ self.weights
        return self.classes[scores.argmax(axis=1)]


@jax.jit
def _kernel(a: Array, b: Array) -> Array:
    to_each = jax.vmap(lambda x, y: warping_distance(x, y, _BAND), (None, 0))
    return jax.numpy.exp(-(jax.lax.map(lambda x: to_each(x, b), a) ** 0.5))


def _shapes(gestures: Sequence[Views], sizes: Floats) -> Floats:
    """Returns each gesture's views, centred, scaled and side by side.

    A view is scaled only halfway to the usual size, since its size is only partly informative.
    """

    def shape(view: Floats, usual: float) -> Floats:
        return (view - view.mean(axis=0)) / np.sqrt(_size(view) * usual * len(sizes))

    return np.array([np.hstack(list(map(shape, views, sizes))) for views in gestures], np.float32)


def _size(view: Floats) -> float:
    return float(np.sqrt(view.var(axis=0).sum() + 1e-12))


def _busy(series: Floats, share: float) -> Floats:
    """Returns the first and last sample of the middle `share` of all change."""
    done = np.r_[0, np.square(np.diff(series, axis=0)).sum(axis=1).cumsum()]
    return np.interp(done[-1] * np.array([1 - share, 1 + share]) / 2, done, np.arange(len(done)))


def _stretched(series: Floats, span: Floats) -> Floats:
    apart = np.abs(np.linspace(span[0], span[1], _STEPS)[:, None] - np.arange(len(series)))
    weights = (1 - apart / max(1, 1.2 * np.ptp(span) / _STEPS)).clip(0)
    return weights @ series / weights.sum(axis=1, keepdims=True)
