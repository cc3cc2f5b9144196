"""A model's live step, and its teaching on a device, as the signatures of a file."""

import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct
from jax.flatten_util import ravel_pytree

from metasense_jax.core.ring_settings import RATE_HZ, Counting
from metasense_jax.cycles import Ring
from metasense_jax.cycles.learning import example
from metasense_jax.export.plan import Signature, floats
from metasense_jax.export.runner import ANYTHING_ELSE
from metasense_jax.export.signatures import convertible
from metasense_jax.live import lessons
from metasense_jax.live.framing import GestureFramer
from metasense_jax.live.knowledge import Knowledge, rings_of
from metasense_jax.live.whole_step import LiveStep
from metasense_jax.personal.model import Model
from metasense_jax.personal.person import Slots, fit_person, slots_of


def stepping(step: LiveStep, known: Knowledge, adapts: bool = False) -> Signature:
    """Returns `step`, whose state is one flat array.

    Args:
        adapts: the state also has room for other knowledge than this, after a 1 that says so.
    """
    zeros, as_state = ravel_pytree(step.start(known))
    own, as_knowledge = ravel_pytree(known)

    def flat(samples: Array, valid: Array, state: Array) -> dict[str, Array]:
        stream, learned = state[: len(zeros)], state[len(zeros) :]
        now = known
        if adapts:
            now = jax.tree.map(
                functools.partial(_unless, learned[0]), known, as_knowledge(learned[1:])
            )
        after, outputs = step(now, as_state(stream), samples, valid)
        return outputs | {"state": jnp.concatenate([ravel_pytree(after)[0], learned])}

    piece = floats(step.samples, len(step.layout.channels))
    state = floats(len(zeros) + adapts * (1 + len(own)))
    return Signature(flat, {"samples": piece, "valid": piece, "state": state})


@dataclasses.dataclass(frozen=True)
class Teachable:
    """Adds up to `max_shots` windows and `max_rings` rings to the model's own.

    Attributes:
        counting: the settings under which a take gets its ring, if there is room for any.
    """

    model: Model
    step: LiveStep
    false_alarms: float | None
    max_shots: int
    max_rings: int
    counting: Counting

    def signatures(self) -> dict[str, Signature]:
        shots, rings = self.max_shots, self.max_rings
        inputs = {"windows": floats(shots, *self.model.layout.shape), "mask": floats(shots)}
        inputs["labels"] = ShapeDtypeStruct((shots,), np.int32)
        if rings:
            inputs |= {"rings": floats(rings, self.ring_size), "ring_mask": floats(rings)}
            inputs["ring_labels"] = ShapeDtypeStruct((rings,), np.int32)
        known = jax.jit(self._knowledge)(
            **{n: np.zeros(x.shape, x.dtype) for n, x in inputs.items()}
        )
        zeros = ravel_pytree(self.step.start(known))[0]

        def adapt(**given: Array) -> dict[str, Array]:
            learned = jnp.concatenate([jnp.ones(1), ravel_pytree(self._knowledge(**given))[0]])
            return {"state": jnp.pad(learned, (len(zeros), 0))}

        take = {"samples": floats(self.take_samples, len(self.model.layout.channels))}
        return {
            "step": stepping(self.step, known, adapts=True),
            "learn": Signature(self._learn, take | {"length": floats(1), "repetitions": floats(1)}),
            "adapt": Signature(adapt, inputs),
        }

    @property
    def take_samples(self) -> int:
        is_gesture = self.model.settings.are_gestures
        seconds = lessons.GESTURE_TAKE_S if is_gesture else lessons.TAKE_TICKS / RATE_HZ
        return math.ceil(seconds * self.model.layout.rate_hz - 1e-6)

    @property
    def ring_size(self) -> int:
        return len(_any_ring()[0])

    def _learn(self, samples: Array, length: Array, repetitions: Array) -> dict[str, Array]:
        length = jnp.clip(length[0], 0, len(samples))
        if isinstance(framer := self.step.framer, GestureFramer):
            found = lessons.of_gesture(framer, samples, length)
        else:
            counting = self.counting if self.max_rings else None
            found = lessons.of_activity(
                self.model.layout, counting, samples, length, repetitions[0]
            )
        ring = ravel_pytree(found.ring)[0] if found.ring else jnp.zeros(self.ring_size)
        counts = {n: getattr(found, n) + 0 * repetitions for n in ("repetitions", "seen")}
        return found._asdict() | counts | {"ring": ring}

    def _knowledge(self, windows: Array, labels: Array, mask: Array, **rings: Array) -> Knowledge:
        model, classes, rule = self.model, self.step.classes, self.step.rule
        size = len(model.shots) + len(model.guesses) + len(model.others)
        own = slots_of(
            model.shots, model.guesses, model.others, size + 1, classes - len(model.classes)
        )
        new = (
            jnp.where(mask[:, None, None] > 0, windows, 0),
            jax.nn.one_hot(labels, classes) * (mask[:, None] > 0),
            jnp.zeros(len(mask)),
            1.0 * ((labels == ANYTHING_ELSE) & (mask > 0)),
        )
        signals, targets, is_guess, is_other = (
            jnp.concatenate([b, a[:size]]) for a, b in zip(own[:4], new, strict=True)
        )
        slots = Slots(signals, targets, is_guess, is_other, own.is_named, len(signals))
        trained = convertible(model.trained, slots)
        person = fit_person(trained, slots, bool(self.false_alarms), self.false_alarms)
        references: tuple = ()
        if rule:  # As in `Model.references`, the sources stand in for a class without shots.
            sources = model.trained.examples.with_classes(model.classes)
            stand_in = np.eye(classes + 1, dtype="f4")[:, sources.labels] * (sources.labels >= 0)
            members = jnp.c_[slots.given, is_other].T
            members = jnp.c_[members, stand_in * (members.sum(axis=1, keepdims=True) == 0)]
            every = jnp.concatenate([signals, sources.signals])
            references = lessons.references_among(model.layout, rule, every, members)
        return Knowledge(person, self._rings(**rings), references)

    def _rings(self, **given: Array) -> Ring | None:
        """Returns the model's rings and the given ones. An empty place has a label of -1."""
        exercises, classes, parts = self.model.exercises, self.step.classes, []
        if exercises and exercises.counts:
            spare = [""] * (classes - len(self.model.classes))
            parts.append(rings_of(exercises, (*self.model.classes, *spare)))
        if given:
            usual, as_ring = _any_ring()
            is_real, labels = given["ring_mask"] > 0, given["ring_labels"]
            rings = jax.vmap(as_ring)(jnp.where(is_real[:, None], given["rings"], usual))
            labels = jnp.where(labels == ANYTHING_ELSE, classes, labels).astype(jnp.float32)
            rings = rings._replace(label=jnp.where(is_real, labels, -1))
            parts.append(jax.tree.map(lambda own: own[:, None], rings))
        return jax.tree.map(lambda *own: jnp.concatenate(own), *parts) if parts else None


def _unless(is_learned: Array, own: Array, learned: Array) -> Array:
    """Returns the model's own array, or else the learned one, which until then is zeros.

    This runs at every step, and a browser is slow to select or to broadcast. So it is a sum, in
    which empty slots that are all alike have one row.
    """
    values = np.asarray(own)
    values = values[:1] if values.ndim and (values == values[:1]).all() else values
    return values * (1 - is_learned) + learned


@functools.cache
def _any_ring() -> tuple[np.ndarray, Callable[[Array], Ring]]:
    """Returns the values of a ring with which an empty place stays finite, and their inverse."""
    with jax.ensure_compile_time_eval():
        values, as_ring = ravel_pytree(example()[0])
        return np.asarray(values), as_ring
