"""Labels one window under its sensors' rotations. It is `Pipeline.answer`, for the step."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.channels import SENSOR_UNITS, axes, placements
from metasense_jax.core.orientations import MATRICES, NAMES, ROTATED
from metasense_jax.methods import episodes
from metasense_jax.personal.person import Person, answer
from metasense_jax.personal.trained import Trained
from metasense_jax.rotations.procrustes import sign

WEARINGS = (*NAMES.tolist(), ROTATED)


class Answer(NamedTuple):
    """Attributes:
    in_set: 1 for each class of the label set.
    unfamiliar: the open-set score less its threshold.
    wearing: the place in `WEARINGS` of the first sensor's that is turned.
    """

    probabilities: Float[Array, " classes"]
    in_set: Float[Array, " classes"]
    unfamiliar: Float[Array, ""]
    wearing: Float[Array, ""]


def no_answer(classes: int) -> Answer:
    return Answer(*jnp.zeros((2, classes)), *jnp.zeros(2))


def answered(
    trained: Trained,
    person: Person,
    channels: Sequence[str],
    window: Float[Array, "samples channels"],
    rotations: Sequence[Float[Array, "3 3"]],
) -> Answer:
    """Returns the answer for a window. Without any `rotations`, it is taken as it is."""
    wearing = jnp.zeros(())
    for name, rotation in reversed(list(zip(placements(channels), rotations, strict=False))):
        window = _turned(channels, name, rotation, window)
        is_named = (MATRICES * rotation).sum(axis=(1, 2)) > 3 - 1e-5
        own = len(NAMES) - (is_named * np.arange(len(NAMES), 0, -1, dtype="f4")).sum()
        wearing = jnp.where(own > 0, own, wearing)
    adapted = episodes.joined(trained.variables, person.personal)
    found, scores = answer(trained, adapted, person, window[None])
    is_half_turn = (wearing > 0) & (wearing < len(NAMES))
    limit = jnp.where(is_half_turn, person.limits.mirrored, person.limits.unfamiliar)
    in_set = found[0] >= jnp.minimum(person.limits.label_set, found.max())
    excess = jnp.full((), -100.0) if scores is None else scores[0] - limit
    return Answer(found[0], in_set * 1.0, excess, wearing)


def _turned(channels: Sequence[str], device: str, rotation: Array, window: Array) -> Array:
    """Returns the window with every vector of one device under its rotation."""
    for kind in SENSOR_UNITS:
        if set(names := axes(f"{device}.{kind}".lstrip("."))) <= set(channels):
            pick = np.eye(len(channels), dtype="f4")[[channels.index(name) for name in names]]
            own = rotation * sign(rotation) if kind == "gyro" else rotation
            window = window * (1 - pick.sum(axis=0)) + window @ pick.T @ own.T @ pick
    return window
