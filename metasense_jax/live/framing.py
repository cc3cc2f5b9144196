"""Cuts a step's samples into windows, or into gestures. These are the step's `Segmenter`s."""

import dataclasses
import math
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from metasense_jax.core.channels import placements
from metasense_jax.core.settings import Spotting
from metasense_jax.core.windows import Layout
from metasense_jax.cycles.looping import either, rows_from


class Frame(NamedTuple):
    """A segment that began and ended so many samples ago, if there `is_new` one."""

    is_new: Bool[Array, ""]
    began: Float[Array, ""]
    ended: Float[Array, ""]


class Framer(Protocol):
    """A step ends at most one segment.

    Attributes:
        reach: the most samples by which a segment begins before the step that ends it.
    """

    @property
    def reach(self) -> int: ...

    def start(self) -> Any: ...

    def __call__(self, state: Any, samples: Array, ending: Array) -> tuple[Any, Frame]:
        """Returns the new state and the frame. The samples of an `ending` step are not used."""

    def window(self, recent: Float[Array, "recent channels"], frame: Frame) -> Array:
        """Returns the frame's samples in the model's shape. Ages count from the end of these."""


@dataclasses.dataclass(frozen=True)
class WindowFramer:
    """Cuts windows of one length, without overlap. Its state is the number of samples that wait.

    Attributes:
        delay: a window is given so many samples after its end, or at the end of the stretch.
    """

    layout: Layout
    delay: int = 0

    @property
    def reach(self) -> int:
        return self.layout.samples + self.delay

    def start(self) -> Array:
        return jnp.zeros(())

    def __call__(self, state: Array, samples: Array, ending: Array) -> tuple[Array, Frame]:
        waiting = state + len(samples) * (ending == 0)
        left = waiting - self.layout.samples
        is_due = left >= self.delay * (ending == 0)
        return jnp.where(is_due, left, waiting), Frame(is_due, waiting, left)

    def window(self, recent: Array, frame: Frame) -> Array:
        return rows_from(recent, len(recent) - frame.began, self.layout.samples)


class Spotted(NamedTuple):
    """The state of `GestureFramer`.

    Attributes:
        mean, origin: the running mean of the acceleration, now and just before the present motion.
        seen, first, last: the samples since the stretch began, and since the motion began and since
            it last moved.
        peak: the highest level of the present motion; 0 at rest.
    """

    mean: Float[Array, " channels"]
    origin: Float[Array, " channels"]
    seen: Float[Array, ""]
    first: Float[Array, ""]
    last: Float[Array, ""]
    peak: Float[Array, ""]


@dataclasses.dataclass(frozen=True)
class GestureFramer:
    """Cuts single motions between rests, by the rule that `Spotting` explains."""

    layout: Layout
    rule: Spotting

    @property
    def reach(self) -> int:
        rule = self.rule
        return sum(map(self._samples, (rule.longest_s, rule.hold_s, rule.margin_s))) + 1

    def start(self) -> Spotted:
        return Spotted(*jnp.zeros((2, len(self.layout.channels))), *jnp.zeros(4))

    def __call__(self, state: Spotted, samples: Array, ending: Array) -> tuple[Spotted, Frame]:
        def next_sample(carried: tuple[Spotted, Frame], sample: Array) -> tuple[Any, None]:
            (state, new), old = self.push(carried[0], sample), carried[1]
            return (state, either(new.is_new, new, Frame(old[0], old[1] + 1, old[2] + 1))), None

        nothing = Frame(jnp.zeros((), bool), *jnp.zeros(2))
        going_on = jax.lax.scan(next_sample, (state, nothing), samples)[0]
        return either(
            ending == 0, going_on, (state._replace(peak=jnp.zeros(())), self.motion(state))
        )

    def push(self, state: Spotted, sample: Float[Array, " channels"]) -> tuple[Spotted, Frame]:
        """Returns the state after one sample, and the motion that it ends."""
        rule, places = self.rule, placements(self.layout.channels).values()
        is_acc, is_gyro = (
            np.isin(range(len(sample)), [i for own in places for i in own[k]]) for k in range(2)
        )
        before = jnp.where(state.seen > 0, state.mean, sample * is_acc)
        level = _length((sample - before) * np.float32(is_acc + rule.lever * is_gyro))
        share = 1 - math.exp(-1 / (rule.memory_s * self.layout.rate_hz))
        moves = level > rule.moving
        begins = moves & (state.peak == 0)
        state = Spotted(
            mean=before + share * (sample * is_acc - before),
            origin=jnp.where(begins, before, state.origin),
            seen=jnp.minimum(state.seen + 1, 2 * self.reach),
            first=jnp.minimum(state.first * ~begins + 1, 2 * self.reach),
            last=jnp.minimum(state.last + 1, self.reach) * ~moves,
            peak=jnp.maximum(state.peak, level * moves),
        )
        is_away = _length(state.mean - state.origin) > rule.away
        rest = jnp.where(is_away, self._samples(rule.hold_s), self._samples(rule.rest_s))
        is_over, frame = ~moves & (state.last >= rest), self.motion(state)
        return state._replace(peak=state.peak * ~is_over), frame._replace(is_new=frame[0] & is_over)

    def motion(self, state: Spotted) -> Frame:
        """Returns the present motion, unless it is too faint, too short or too long."""
        rule, length, margin = (
            self.rule,
            state.first - state.last,
            self._samples(self.rule.margin_s),
        )
        fits = (self._samples(rule.shortest_s) <= length) & (
            length <= self._samples(rule.longest_s)
        )
        span = jnp.minimum(state.first + margin, state.seen), jnp.maximum(state.last - margin, 0)
        return Frame(fits & (state.peak >= rule.peak), *span)

    def window(self, recent: Array, frame: Frame) -> Array:
        """Returns the motion with its last sample held to fill a window, or sped up to fit one."""
        last, steps = frame.began - frame.ended - 1, np.arange(self.layout.samples, dtype="f4")
        at = jnp.minimum(steps * jnp.maximum(last / steps[-1], 1), last) + len(recent) - frame.began
        apart = jnp.abs(at[:, None] - np.arange(len(recent), dtype="f4"))
        near, far = 1 + apart**2 * (1.5 * apart - 2.5), (1 - apart) * (2 - apart) ** 2 / 2
        weights = jnp.where(apart < 1, near, far * (apart < 2))  # Catmull-Rom's spline.
        return weights @ recent / jnp.maximum(weights.sum(axis=1, keepdims=True), 0.5)

    def _samples(self, seconds: float) -> int:
        return round(seconds * self.layout.rate_hz)


def _length(vector: Array) -> Array:
    return jnp.sqrt(jnp.square(vector).sum())
