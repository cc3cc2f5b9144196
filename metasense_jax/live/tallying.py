"""Runs the rings on a step's ticks, and turns their events into repetitions, sets and a count."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax import cycles
from metasense_jax.core.ring_settings import RATE_HZ, FormLimits, RingDecoding
from metasense_jax.cycles.looping import either
from metasense_jax.cycles.tokens import OLDEST, patience_of
from metasense_jax.live.ticking import Ticked

END_STEPS = 2  # The first lets a set end in any phase, and the second reports it.


class RunningCount(NamedTuple):
    """The rings' state, and the set that is under way.

    Attributes:
        repetitions, label: the number and the class of its latest repetition; 0 if there is none.
    """

    rings: cycles.LiveState
    repetitions: Float[Array, ""]
    label: Float[Array, ""]


def no_tally(rings: cycles.Ring) -> RunningCount:
    return RunningCount(cycles.start(rings), *jnp.zeros(2))


@dataclasses.dataclass(frozen=True)
class Tallying:
    """Counts with rings whose `label` is a class. A label of `classes` means "anything else"."""

    decoding: RingDecoding
    form: FormLimits
    classes: int

    def __call__(
        self, rings: cycles.Ring, state: RunningCount, ticked: Ticked, ending: Array
    ) -> tuple[RunningCount, dict[str, Array]]:
        """Returns the new state, and the outputs `repetition` and `set`."""
        after, (lap, done) = self._follow(rings, state.rings, ticked, ending)
        labels, usual_s = jnp.asarray(rings.label[:, 0]), jnp.asarray(rings.ticks[:, 0]) / RATE_HZ
        of_lap, of_set = (own.ring.astype(jnp.int32) for own in (lap, done))

        began_s = lap.began / RATE_HZ + ticked.late_s
        ended_s = began_s - usual_s[of_lap] / jnp.maximum(lap.tempo, 1e-3)
        measures = lap.tempo, lap.range, lap.likeness
        is_lap = (lap.number > 0) & (labels[of_lap] < self.classes) & (ending == 0)
        repetition = lap.number, labels[of_lap], began_s, ended_s, *measures, self._form(*measures)

        span_s = (age / RATE_HZ + ticked.late_s for age in (done.began, done.ended))
        is_set = (done.repetitions > 0) & (labels[of_set] < self.classes)
        is_set &= done.confidence >= self.decoding.least_confidence
        whole = done.repetitions, labels[of_set], *span_s, done.confidence

        is_overdue = after.search.reported > patience_of(rings.ticks, self.decoding).max()
        is_over = (is_set & (labels[of_set] == state.label)) | is_overdue
        waiting = state.repetitions * ~is_over, state.label
        present = either(is_lap, (lap.number, labels[of_lap]), waiting)
        return RunningCount(after, *present), {
            "repetition": jnp.where(is_lap, jnp.stack([*repetition, lap.ring]), 0),
            "set": jnp.where(is_set, jnp.stack([*whole, done.ring]), 0),
        }

    def confidence(self, rings: cycles.Ring, state: RunningCount) -> Array:
        """Returns that of the set under way. It is 0 until the set has earned its price."""
        pending = state.rings.search.pending
        label = jnp.asarray(rings.label[:, 0])[pending.ring.astype(jnp.int32)]
        return pending.confidence * ((pending.repetitions > 0) & (label == state.label))

    def _follow(
        self, rings: cycles.Ring, state: cycles.LiveState, ticked: Ticked, ending: Array
    ) -> tuple[cycles.LiveState, cycles.Events]:
        """Returns the state after the ticks, and their last repetition and set, aged to their end.

        Two sets are always further apart than a step is long, and so are all but the very quickest
        repetitions. The ticks at a stretch's end lack evidence, and do what `cycles.finish` does.
        """
        off_rest = self.decoding.costs.off_rest * (ending == 0)
        costs = dataclasses.replace(self.decoding.costs, off_rest=off_rest)  # type: ignore[arg-type]
        decoding = dataclasses.replace(self.decoding, costs=costs)
        idle = jnp.where(ending >= END_STEPS, OLDEST, state.search.idle)
        state = state._replace(search=state.search._replace(idle=idle))

        def tick(state: cycles.LiveState, own: Array) -> tuple[cycles.LiveState, cycles.Events]:
            valid = jnp.abs(own).reshape(-1, 2, 3).max(axis=2) * (ending == 0)
            state, events = cycles.step(rings, decoding, state, own[None], valid[None])
            return state, jax.tree.map(lambda each: each[0], events)

        def next_tick(carried: tuple) -> tuple:
            i, state, (lap, done) = carried
            state, (new_lap, new_set) = tick(state, ticked.ticks[i])
            lap = lap._replace(began=lap.began + 1)
            done = done._replace(began=done.began + 1, ended=done.ended + 1)
            lap = either(new_lap.number > 0, new_lap, lap)
            return i + 1, state, cycles.Events(lap, either(new_set.repetitions > 0, new_set, done))

        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(tick, state, ticked.ticks[0])[1])
        carried = 0, state, nothing
        if not isinstance(ticked.count, int):
            return jax.lax.while_loop(lambda own: own[0] < ticked.count, next_tick, carried)[1:]
        for _ in range(ticked.count):  # Unrolled, ticks share what needs no samples.
            carried = next_tick(carried)
        return carried[1:]

    def _form(self, tempo: Array, extent: Array, likeness: Array) -> Array:
        """Returns the place in `FORMS` of what `FormLimits.form_of` gives."""
        limits = np.array([-self.form.fast, self.form.slow, self.form.shallow, self.form.different])
        faults = jnp.stack([-tempo, tempo, extent, likeness]) < limits.astype(np.float32)
        return (5 - (faults * np.arange(4, 0, -1, dtype="f4")).max()) * (faults * 1.0).max()
