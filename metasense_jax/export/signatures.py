"""A model as the pure JAX functions that become a file's signatures."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct
from jax.flatten_util import ravel_pytree

from metasense_jax.export.plan import Signature, floats
from metasense_jax.export.runner import ANYTHING_ELSE
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods import episodes
from metasense_jax.personal.model import Model
from metasense_jax.personal.person import Person, Slots, answer, entropy_parts, fit_person, slots_of
from metasense_jax.personal.trained import Trained


def plain(model: Model, false_alarms: float | None) -> dict[str, Signature]:
    """Returns `predict`, with the person as constants; and with `false_alarms`, `recognise` too."""
    slots = slots_of(model.shots, model.guesses, model.others)
    person = fit_person(model.trained, slots, bool(false_alarms), false_alarms, model.personal)
    read = functools.partial(_read, model.trained, jax.device_put(person))
    inputs = {"window": floats(1, *model.layout.shape)}
    return {own: Signature(functools.partial(read, own), inputs) for own in _readers(false_alarms)}


def adaptable(
    model: Model, max_shots: int, false_alarms: float | None, spare: int = 0
) -> dict[str, Signature]:
    """Returns the same with the person as an input: one flat `state`, which comes out of `adapt`.

    Args:
        spare: classes after the model's own. One is as good as absent until it has a shot.
    """
    own = slots_of(model.shots, model.guesses, model.others, max_shots, spare)

    def fit(signals: Array, targets: Array, is_guess: Array, is_other: Array) -> Person:
        slots = Slots(signals, targets, is_guess, is_other, own.is_named, max_shots)
        trained = convertible(model.trained, slots)
        return fit_person(trained, slots, bool(false_alarms), false_alarms)

    def outputs(person: Person) -> dict[str, Array]:
        threshold = jnp.reshape(person.limits.label_set, 1)
        return {"state": ravel_pytree(person)[0], "threshold": threshold}

    first = jax.jit(fit)(*own[:4])
    (state, unflatten), initial = ravel_pytree(first), outputs(first)

    def adapt(windows: Array, labels: Array, mask: Array) -> dict[str, Array]:
        signals = jnp.where(mask[:, None, None] > 0, windows, 0)
        targets = jax.nn.one_hot(labels, len(own.is_named)) * (mask[:, None] > 0)
        is_other = 1.0 * ((labels == ANYTHING_ELSE) & (mask > 0))
        return outputs(fit(signals, targets, jnp.zeros(max_shots), is_other))

    def reader(name: str) -> Signature:
        def read(window: Array, state: Array) -> dict[str, Array]:
            return _read(model.trained, unflatten(state), name, window)

        inputs = {"window": floats(1, *model.layout.shape), "state": floats(len(state))}
        return Signature(read, inputs)

    shots = {
        "windows": floats(max_shots, *model.layout.shape),
        "labels": ShapeDtypeStruct((max_shots,), np.int32),
        "mask": floats(max_shots),
    }
    return {name: reader(name) for name in _readers(false_alarms)} | {
        "adapt": Signature(adapt, shots),
        "initial_state": Signature(lambda: initial, {}),
        # Java cannot call a signature without inputs.
        "start": Signature(lambda unused: initial, {"unused": floats(1)}),
    }


def convertible(trained: Trained, slots: Slots) -> Trained:
    """Returns the model with any weights that adaptation changes multiplied by a computed 1.

    The converter miscompiles `W - rate * gradient` for a constant W, and does not say so. Weights
    that depend on an input are safe. A method may keep its adapted weights under any name, so every
    array counts that has the shape of one of the person's, and its name too if it is no matrix.
    """
    variables, support = jax.device_put(trained.variables), Shots(slots.signals, slots.targets)
    fit = functools.partial(episodes.personal, trained.method)
    personal, one = jax.eval_shape(fit, variables, support), jnp.minimum(slots.targets[0, 0] + 1, 1)
    whole = {*personal.get(episodes.CHANGED, ()), *({"params"} & set(personal))}
    own = {_outline(*leaf) for leaf in jax.tree.leaves_with_path(personal)}

    def guarded(path: tuple, array: Array) -> Array:
        is_stepped = _outline(path, array) in own and path[0].key != "batch_stats"
        return array * one.astype(array.dtype) if is_stepped or path[0].key in whole else array

    return dataclasses.replace(trained, variables=jax.tree.map_with_path(guarded, variables))


def _outline(path: tuple, array: Array) -> tuple:
    return array.shape, path[-1] if array.ndim < 2 else None


def _read(trained: Trained, person: Person, name: str, window: Array) -> dict[str, Array]:
    adapted = episodes.joined(trained.variables, person.personal)
    if name == "predict":
        probabilities, _ = answer(trained, adapted, person._replace(open_set=None), window)
        return {
            "probabilities": probabilities,
            **_parts(trained, adapted, person, window, probabilities),
        }
    probabilities, score = answer(trained, adapted, person, window)
    limits = jnp.stack(person.limits[1:])
    parts = _parts(trained, adapted, person, window, probabilities)
    return {"probabilities": probabilities, "unfamiliar": score, "limits": limits, **parts}


def _parts(trained: Trained, *arguments: Any) -> dict[str, Array]:
    return (
        {"entropy_parts": entropy_parts(trained, *arguments)} if trained.method.has_members else {}
    )


def _readers(false_alarms: float | None) -> list[str]:
    return ["predict", "recognise"] if false_alarms else ["predict"]
