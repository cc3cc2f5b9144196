"""Learns a ring from one take, which may begin and end with rest or with a reach for the button.

`cycles.fit` finds the same ring in one function, for exported files. That takes seconds longer to
compile than `learn` and `align`, which counting needs anyway. So change the two together.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from metasense_jax import cycles
from metasense_jax.core.ring_settings import PHASES, Counting
from metasense_jax.cycles.take_fitting import FURTHEST, LATE, MISCOUNT, ROUNDS, UNSEEN, midway
from metasense_jax.recognition.counting import turns
from metasense_jax.recognition.counting.periods import Proposal, proposals
from metasense_jax.recognition.counting.ticks import Ticks

_STILL = 0.02  # The power of a device that takes no part in a motion, in (m/s^2)^2.


class Fit(NamedTuple):
    """A ring, and how well it describes its take.

    Attributes:
        explained: the share of the features' power that it explains, in the ticks that it covers.
        covered: the share of the take's ticks that it covers.
        travelled: the turns that it makes in the take.
        from_rest: for single motions, the ring of one that follows a rest.
    """

    ring: cycles.Ring
    explained: float
    covered: float
    travelled: float
    from_rest: cycles.Ring | None = None

    def score(self, count: int | None) -> float:
        miss = max(abs(self.travelled - count) - 0.5, 0) / count if count else 0
        return self.explained * self.covered * np.exp(-MISCOUNT * miss)


def of_repeats(ticks: Ticks, count: int | None, settings: Counting) -> Fit | None:
    """Returns the best fit by Viterbi training from a few periods, or None if nothing repeats."""
    tried = proposals(ticks, count)
    tried += [Proposal(0, len(ticks) / count, 0, len(ticks))] if count else []
    fits = [fit for own in tried if (fit := _trained(ticks, own, settings))]
    return max(fits, key=lambda fit: fit.score(count), default=None)


def of_spans(ticks: Ticks, spans: Sequence[tuple[int, int]], settings: Counting) -> Fit:
    """Returns the fit in which each of these spans is one turn, at an even pace.

    Its `ring` also learns from the last span made again at once, as it would be in a set. One span
    shows nothing of how the range varies, so that ring then takes a shallow motion as its own.
    """
    (first, last), phases = spans[-1], np.full(len(ticks), np.nan)
    for start, stop in spans:
        phases[start:stop] = np.arange(stop - start) / (stop - start)
    period, again = float(np.median(np.diff(spans))), np.r_[:last, first:last]
    from_rest, explained = turns.learn(ticks, phases, period, settings.features)
    ring = turns.learn(ticks[again], phases[again], period, settings.features)[0]
    if len(spans) == 1:
        ring = ring._replace(shallowest=_scalar(settings.least_posture))
    return Fit(ring, explained, np.isfinite(phases).mean(), len(spans), from_rest)


def for_devices(
    fit: Fit, ticks: np.ndarray, lead: int, settings: Counting
) -> tuple[cycles.Ring, cycles.Ring]:
    """Returns the take's two rings, with an axis for the devices. The fit is that of the `lead`.

    Another device learns from the same phases, and gets no vectors if it has no part in the cycle.
    """
    pairs = [_calibrated(fit, ticks[:, lead], settings)] * ticks.shape[1]
    for device in set(range(len(pairs))) - {lead}:
        (ring, from_rest), whole = pairs[lead], turns.within(len(ticks), 0, len(ticks), 0.1)
        found = turns.align(from_rest, _lenient(settings), ticks[:, lead], whole)
        own, explained = turns.relearn(
            ticks[:, device], found, float(ring.ticks), settings.features
        )
        takes_part = explained > settings.trusted and own.level > _STILL
        own = own._replace(vectors=own.vectors * takes_part, shallowest=ring.shallowest)
        pairs[device] = own, own
    first, second = (cycles.stacked(own) for own in zip(*pairs, strict=True))
    return first, second


def _calibrated(fit: Fit, ticks: Ticks, settings: Counting) -> tuple[cycles.Ring, cycles.Ring]:
    """Returns the ring, under which the take's median tempo and range are 1, and that from rest."""
    ring, found = fit.ring, turns.align(fit.from_rest or fit.ring, _lenient(settings), ticks)
    if each := found.repetitions(settings.sets.counted_at):
        length, spread = np.median([(own.length, found.measures(own)[0]) for own in each], axis=0)
        ring = ring._replace(ticks=_scalar(length), extent=_scalar(spread + 1e-3))
    return ring, fit.from_rest or ring


def _trained(ticks: Ticks, proposal: Proposal, settings: Counting) -> Fit | None:
    """Returns the fit that grows from the proposal's middle turn. Its rest is where it stops."""
    _, period, start, stop = proposal
    phases = (np.arange(len(ticks)) - (start + stop) / 2) / period
    phases = np.where(np.abs(phases) <= 0.5, phases, np.nan)
    ring = turns.learn(ticks, phases, period, settings.features)[0]
    for costs in [_lenient(settings), *[settings.teaching] * (ROUNDS - 1)]:
        if not (found := turns.align(ring, costs, ticks)).runs:
            return None
        at = np.array([found.runs[0].start, found.runs[-1].stop - 1])
        ends = found.turns[at] - LATE * (np.abs(at - [0, len(ticks)]) > LATE * period)
        found = found._replace(turns=found.turns - midway(ends))
        period = max(found.moving.sum() / max(found.travelled, 1), PHASES / 4)
        ring, explained = turns.relearn(ticks, found, period, settings.features)
    if shift := _to_turning_point(ring):
        found = found._replace(turns=found.turns - shift)
        ring, explained = turns.relearn(ticks, found, period, settings.features)
    return Fit(ring, explained, found.moving.mean(), found.travelled + UNSEEN)


def _to_turning_point(ring: cycles.Ring) -> float:
    """Returns the turns from the ring's start to the nearest end of its swing, if that is clear.

    A limb rests where it turns back, which is surer than where a path happens to enter the ring.
    """
    harmonics = np.fft.rfft(ring.postures, axis=1)[:, 1:]
    first = np.square(harmonics[:, 0]).sum()
    is_clear = abs(first) > 0.5 * np.square(np.abs(harmonics)).sum()
    shift = float(-np.angle(first) / (4 * np.pi))
    return shift if is_clear and abs(shift) < FURTHEST else 0.0


def _scalar(value: float) -> Any:
    return np.float32(value)


def _lenient(settings: Counting) -> cycles.RingCosts:
    return dataclasses.replace(settings.teaching, power=1.0)
