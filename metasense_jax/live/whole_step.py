"""`LiveStep`: from a few samples to what is happening, and to all that has just ended."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.core.ring_settings import RATE_HZ
from metasense_jax.core.settings import RotationSearch
from metasense_jax.core.windows import Layout
from metasense_jax.cycles.looping import either, when
from metasense_jax.cycles.steering import Steering, not_yet_steered, steer
from metasense_jax.live import joining, tallying
from metasense_jax.live.answering import Answer, answered, no_answer
from metasense_jax.live.arrival import Arrival, arrive, before_any
from metasense_jax.live.framing import Framer, GestureFramer, WindowFramer
from metasense_jax.live.knowledge import Knowledge
from metasense_jax.live.tallying import RunningCount, Tallying
from metasense_jax.live.ticking import Leftover, Ticked, Ticking
from metasense_jax.personal.trained import Trained

_SPAN = "label", "began_s", "ended_s"
# The entries of each output that tells of an event. All are zero in a step without one.
EVENT_FIELDS = {
    "repetition": ("number", *_SPAN, "tempo", "range", "likeness", "form", "example"),
    "set": ("repetitions", *_SPAN, "confidence", "example"),
    "bout": ("found", *_SPAN, "confidence"),
    "gesture": ("found", *_SPAN, "confidence"),
    "window": ("found", "began_s", "ended_s"),
}


class Present(NamedTuple):
    """The present class, counted from 1 so that zeros mean none."""

    number: Array
    confidence: Array
    is_known: Array


class Segments(NamedTuple):
    """The state of the stages that cut, label and join windows or gestures."""

    recent: Float[Array, "samples channels"]
    framer: Any
    present: Present
    joined: joining.Joined | None


class StepState(NamedTuple):
    """All that the step remembers. The end of a stretch clears the last three parts."""

    arrival: Arrival
    wearing: tuple[Steering, ...]
    leftover: Leftover | None
    tally: RunningCount | None
    segments: Segments | None


@dataclasses.dataclass(frozen=True)
class LiveStep:
    """With the `Knowledge` bound, a call is `step(state, samples, valid) -> (state, outputs)`.

    `docs/live.md` describes the outputs.

    Attributes:
        samples: how many one step takes. They may fill at most one window.
    """

    trained: Trained
    layout: Layout
    classes: int
    samples: int
    tallying: Tallying
    rule: RotationSearch | None

    @property
    def framer(self) -> Framer:
        if self.trained.settings.are_gestures:
            return GestureFramer(self.layout, self.trained.settings.spotting)
        # A window waits for a step, so that it and the search for the wearing slow different ones.
        return WindowFramer(self.layout, self.samples if self.rule else 0)

    def end_steps(self, has_windows: bool) -> int:
        """Returns how many steps it takes to report all that is open at the end of a stretch."""
        joins = has_windows and not self.trained.settings.are_gestures
        return max(tallying.END_STEPS, (self.trained.settings.decoding.lag + 2) * joins)

    def start(self, known: Knowledge) -> StepState:
        """Returns the state before the first sample, which is zeros."""
        ticks, segments = round(self.layout.seconds * RATE_HZ), None
        if known.person:
            recent = jnp.zeros((self.framer.reach + self.samples, len(self.layout.channels)))
            joined = joining.nothing_joined(self.trained.settings.decoding, self.classes)
            joined_or_not = None if self.trained.settings.are_gestures else joined
            segments = Segments(recent, self.framer.start(), Present(*jnp.zeros(3)), joined_or_not)
        return StepState(
            before_any(self.layout),
            tuple(not_yet_steered(len(own.counts), ticks) for own in known.references),
            Ticking(self.layout, self.samples).start() if known.rings or known.references else None,
            known.rings and tallying.no_tally(known.rings),
            segments,
        )

    def __call__(
        self,
        known: Knowledge,
        state: StepState,
        samples: Float[Array, "samples channels"],
        valid: Float[Array, "samples channels"],
    ) -> tuple[StepState, dict[str, Array]]:
        end_steps = self.end_steps(has_windows=bool(known.person))
        arrival, samples = arrive(self.layout, end_steps, state.arrival, samples, valid)
        (_, wearing, leftover, tally, segments), ending = state, arrival.ending
        count = _zero(ending)
        outputs = {n: jnp.full(len(EVENT_FIELDS[n]), count) for n in ("repetition", "set")}
        present = Present(*jnp.zeros(3))
        if known.rings or known.references:
            leftover, ticked = Ticking(self.layout, self.samples)(leftover, samples)
            wearing, ticked = self._steered(known, wearing, ticked, ending)
        if known.rings and tally:
            tally, outputs = self.tallying(known.rings, tally, ticked, ending)
            count = tally.repetitions
        if segments:
            segments, more = self._segmented(known, segments, samples, ending, wearing, count)
            outputs, present = outputs | more, segments.present
        if known.rings and tally:
            confidence = self.tallying.confidence(known.rings, tally)
            present = either(count > 0, Present(tally.label + 1, confidence, jnp.ones(())), present)
        outputs |= {"label": present.number - 1, "confidence": present.confidence}
        outputs |= {"unknown": 1 - present.is_known, "count": count}
        rest = jax.tree.map(lambda own: own * (ending < end_steps), (leftover, tally, segments))
        return StepState(arrival, wearing, *rest), jax.tree.map(jnp.atleast_1d, outputs)

    def _steered(
        self, known: Knowledge, wearing: tuple[Steering, ...], ticked: Ticked, ending: Array
    ) -> tuple[tuple[Steering, ...], Ticked]:
        """Returns each sensor's new state, and the ticks in the axes of the shots."""
        if not (known.references and self.rule):
            return wearing, ticked
        given = zip(known.references, wearing, ticked.ticks.swapaxes(0, 1), strict=True)
        count = ticked.count * (ending == 0)
        states, ticks = zip(*(steer(r, self.rule, s, x, count) for r, s, x in given), strict=True)
        return states, ticked._replace(ticks=jnp.stack(ticks, axis=1))

    def _segmented(
        self,
        known: Knowledge,
        state: Segments,
        samples: Array,
        ending: Array,
        wearing: tuple[Steering, ...],
        count: Array,
    ) -> tuple[Segments, dict[str, Array]]:
        """Returns the new state, and the outputs of any window, bout or gesture that has ended."""
        person, zero = known.person, _zero(ending)
        assert person
        recent = jnp.where(ending > 0, state.recent, jnp.r_[state.recent[self.samples :], samples])
        framer, frame = self.framer(state.framer, samples, ending)
        rotations = [own.turn + jnp.eye(3) for own in wearing]

        def label(_: Answer) -> Answer:
            window = self.framer.window(recent, frame)
            return answered(self.trained, person, self.layout.channels, window, rotations)

        answer = when(frame.is_new, label, no_answer(self.classes))
        best, confidence = answer.probabilities.argmax(), answer.probabilities.max()
        span_s = [(age + ending * self.samples) / self.layout.rate_hz for age in frame[1:]]
        outputs = answer._asdict() | {"window": jnp.stack([1, *span_s]) * frame.is_new}
        outputs |= {"rotation": jnp.stack(rotations)} if rotations else {"wearing": zero}
        is_known, joined = frame.is_new & (answer.unfamiliar <= 0), state.joined
        if joined:
            # Only its ring may claim a counted class, since a rest can look like a slow exercise.
            counted = known.rings.label[:, 0] if known.rings else -jnp.ones(1)
            is_timed = 1 - ((counted[:, None] == jnp.arange(self.classes)) * 1.0).max(axis=0)
            is_known &= is_timed[best] > 0
            rule = self.trained.settings.decoding
            chances = joining.chances_of(rule, answer, is_timed * (count < 2))
            joined, bout = joining.join(rule, joined, chances, frame, self.samples, ending)
            span_s = [age / self.layout.rate_hz for age in (bout.began, bout.ended)]
            event = jnp.stack([1, bout.state, *span_s, bout.total / jnp.maximum(bout.windows, 1)])
            outputs["bout"] = event * ((bout.windows > 0) & (bout.state < self.classes))
        else:
            outputs["gesture"] = jnp.stack([1, best, *span_s, confidence]) * is_known
        present = either(
            frame.is_new, Present(best + 1.0, confidence, is_known * 1.0), state.present
        )
        return Segments(recent, framer, present, joined), outputs


def _zero(ending: Array) -> Array:
    """Returns a 0 that is computed, since LiteRT logs each constant output at every step."""
    return jnp.minimum(ending, 0)
