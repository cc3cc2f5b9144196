"""The stream of a model with rings, or of a live file: windows, repetitions and sets together."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from metasense_jax.core.clock import Clock
from metasense_jax.core.ring_settings import FormLimits
from metasense_jax.core.windows import Layout
from metasense_jax.core.workout import ExerciseSet, Repetition
from metasense_jax.recognition.counting.found import Found
from metasense_jax.recognition.counting.live_bouts import ActivityBouts, GestureBouts
from metasense_jax.recognition.counting.live_counter import LiveCounter
from metasense_jax.recognition.set_bouts import credited
from metasense_jax.recognition.streaming import Update, check_gap, checked_samples, joined


class Moment(NamedTuple):
    """What has ended by the time that a stretch has so many `samples`.

    Attributes:
        plain: the windows, and the bouts that they give by themselves.
        events: of each decoder of rings. The first gives the sets, and the last the bouts.
    """

    samples: int
    plain: Update
    events: Sequence[list[Found]]


class Stages(Protocol):
    """Answers the windows and runs the rings.

    Attributes:
        labels: each ring's class.
        form, inside: as in `Counting`.
        bouts: joins the sets with the windows' bouts, if the rings decide those too.
    """

    layout: Layout
    labels: list[str]
    form: FormLimits
    inside: float
    bouts: ActivityBouts | GestureBouts | None

    def push(self, signals: np.ndarray) -> Iterator[Moment]:
        """Yields at least one moment. No window's depends on the sizes of the pushes."""

    def finish(self, gap_s: float) -> Moment:
        """Returns what the end of the stretch shows. The next begins so much later."""


class CountingStream:
    """Gives the events of its stages their names and times, and joins them with the windows."""

    def __init__(
        self, stages: Stages, limits: FormLimits | None, name: str, clock_s: float
    ) -> None:
        self._stages, self._clock_s, self._start_s = stages, clock_s, 0.0
        self._counters = [LiveCounter(stages.labels, limits or stages.form, name) for _ in range(2)]

    def push(self, samples: ArrayLike) -> Update:
        updates = []
        for moment in self._stages.push(checked_samples(samples, self._stages.layout)):
            counted = [c.push(own) for c, own in zip(self._counters, moment.events, strict=False)]
            updates.append(self._update(moment, counted))
        return joined(updates)

    def finish(self, gap_s: float = 0.0) -> Update:
        check_gap(gap_s)
        moment, bouts = self._stages.finish(gap_s), self._stages.bouts
        next_s, each = self._now_s(moment) + gap_s, zip(self._counters, moment.events, strict=False)
        update = self._update(moment, [counter.finish(own, next_s) for counter, own in each])
        update.bouts.extend(bouts.finish() if bouts else ())
        self._start_s = next_s
        return update

    def _now_s(self, moment: Moment) -> float:
        return self._start_s + moment.samples / self._stages.layout.rate_hz

    def _update(
        self, moment: Moment, counted: list[tuple[list[Repetition], list[ExerciseSet]]]
    ) -> Update:
        (windows, bouts), now_s = moment.plain, self._now_s(moment)
        sets = [list(map(self._dated, own)) for _, own in counted]
        for counter in self._counters:
            counter.forget(now_s)
        if joiner := self._stages.bouts:
            windows = credited(windows, self._counters[0].present_set, self._stages.inside)
            settled_s = min(now_s, self._counters[len(counted) - 1].open_since)
            bouts = joiner.push([windows] * bool(len(windows)), sets[-1], settled_s)
        update = Update(windows, bouts)
        update.repetitions, update.sets = counted[0][0], sets[0]
        return update

    def _dated(self, one: ExerciseSet) -> ExerciseSet:
        return one._replace(unix_s=float(Clock().readings(self._clock_s + one.start_s)))
