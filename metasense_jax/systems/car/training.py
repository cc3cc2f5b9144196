"""Fits the Kalman filter's settings and the networks to drives with GPS."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from metasense_jax.models.backbone import Tree
from metasense_jax.systems.car import journeys
from metasense_jax.systems.car.aiding import Second
from metasense_jax.systems.car.drives import Drive, Fixes, Floats
from metasense_jax.systems.car.journeys import Journey
from metasense_jax.systems.car.network import Tracker, ramp, with_ramp
from metasense_jax.systems.car.outages import OutageLearner
from metasense_jax.systems.car.simulate import simulate
from metasense_jax.systems.car.speed import FilterSettings, fit_settings
from metasense_jax.systems.car.with_gps import Bridge, calibrated, inputs_of, ratios_of, seconds_of
from metasense_jax.training.run import Metrics, Run

_RAMPS_S = (0, 30, 90, 270, 810, 2430)
_NEVER_S = 1e9  # With so slow a ramp, the filter tracks alone.
_TIE = 0.03  # A share of the filter's error that counts as no loss.
_WORTH = 0.1  # The share of it that a quicker ramp must save over a slower one.


class Known(NamedTuple):
    """The drives' parts between gaps, as either mode sees them, and what was fitted to them."""

    hindsight: list[Journey]
    live: list[Journey]
    settings: FilterSettings
    declination: float
    fixes: tuple[Fixes, ...] = ()  # Those of each live part's drive.


def rate_for(drives: Sequence[Drive]) -> int:
    """Returns the rate at which a model reads these drives: the slowest one's, up to 50 Hz."""
    return int(np.clip(round(min(drive.motion.rate_hz for drive in drives)), 1, 50))


def prepare(drives: Sequence[Drive], rate_hz: int) -> Known:
    """Returns the drives that have GPS, filtered with settings that are fitted to them."""
    drives = [drive for drive in drives if drive.fixes is not None]
    each = [list(journeys.stretches(drive, rate_hz)) for drive in drives]
    settings = _settings([part for parts in each for part in parts])
    compassed = (p for d, parts in zip(drives, each, strict=True) if d.has_compass for p in parts)
    known = Known([], [], settings, journeys.declination(journeys.of_parts(compassed)))
    for drive, parts in zip(drives, each, strict=True):
        live = journeys.stretches(drive, rate_hz, True, settings)
        for views, own in ((known.hindsight, _smoothed(parts, settings)), (known.live, live)):
            views += (
                part if drive.has_compass else journeys.with_gps_heading(part, known.declination)
                for part in own
            )
        assert drive.fixes is not None
        known = known._replace(fixes=known.fixes + (drive.fixes,) * len(parts))
    return known


def pretrained(tracker: Tracker, drives: Iterable[int], rate_hz: int, seed: int, run: Run) -> Tree:
    """Returns variables that are trained in hindsight on the simulated drives of these seeds."""
    parts = [part for i in drives for part in journeys.stretches(simulate(i), rate_hz)]
    return tracker.train(_examples(tracker, _smoothed(parts, _settings(parts))), 0.0, seed, run)[0]


def fit(
    tracker: Tracker, known: Known, seed: int, run: Run, start: Tree | None = None
) -> tuple[Tree, list[Metrics]]:
    """Returns a network's variables and its training log. `start` holds pre-trained variables.

    From a few recordings, a network learns their drivers' habits as much as their physics. So a
    trial network is trained on the first two thirds of the time. The last third then decides how
    soon after a stop the final network may correct the filter, if at all.
    """
    parts, angle = known.live if tracker.live else known.hindsight, known.declination
    variables, log = tracker.train(_examples(tracker, parts), angle, seed, run, start)
    if not tracker.corrects:
        return variables, log
    early, late = _split(parts)
    if not (examples := _examples(tracker, early)):
        return with_ramp(variables, _NEVER_S), log
    trial, _ = tracker.train(examples, angle, seed, run.stage("trial"), start)
    tracks = [tracker.track(trial, part, angle) for part in late]
    return with_ramp(variables, best_ramp(late, tracks, angle, tracker.seconds)), log


def fit_bridge(
    learner: OutageLearner, known: Known, live: tuple[Tracker, Tree], seed: int, run: Run
) -> Bridge | None:
    """Returns the network for outages, or None if no drive has a minute of driving with GPS.

    Its ellipses are scaled by cross-validation: a trial network is trained on each half of the
    drives, or of the time if there is one drive, and adapted and tested on the other half.
    """
    (tracker, variables), angle = live, known.declination
    parts = [
        seconds_of(inputs_of(part, tracker.track(variables, part, angle), angle, fixes))
        for part, fixes in zip(known.live, known.fixes, strict=True)
    ]
    if (trained := learner.train(parts, seed, run)) is None:
        return None
    halves, ratios = _halves(parts, known.fixes), [np.empty(0)]
    for i, (own, others) in enumerate((halves, halves[::-1]), 1):
        if (trial := learner.train(own, seed, run.stage(f"trial {i}"))) is not None:
            ratios.append(ratios_of(learner, trial, others))
    return calibrated(learner, trained, np.concatenate(ratios))


def best_ramp(
    parts: Sequence[Journey], tracks: Sequence[Floats], declination: float, seconds: int
) -> float:
    """Returns the slowest ramp with about the least error, of those that do the filter no harm.

    A ramp must pass, by one standard error, both on short journeys and on all pieces of `seconds`.

    Args:
        tracks: the displacements in each held-out part, with the whole of the correction.
    """

    def errors(ramp_s: float) -> list[Floats]:
        missed = []  # The parts, with what the track misses of each second in place of the truth.
        for part, track in zip(parts, tracks, strict=True):
            filtered = journeys.along_heading(part, part.speed, declination)
            found = filtered + ramp(part.from_stop, ramp_s)[:, None] * (track - filtered)
            missed.append(dataclasses.replace(part, truth=part.truth - found))
        short = [j for part in missed for j in journeys.stop_to_stop(part) if len(j) < 3 * seconds]
        sets = (own for own in (short, _pieces(missed, seconds)) if own)
        return [np.array([np.hypot(*j.truth.sum(axis=0)) for j in own]) for own in sets]

    alone, scores = errors(_NEVER_S), {_NEVER_S: 0.0}
    for ramp_s in _RAMPS_S:
        losses = [
            (own - a) / (a.mean() + 1e-9) for own, a in zip(errors(ramp_s), alone, strict=True)
        ]
        if all(loss.mean() + loss.std() / len(loss) ** 0.5 < _TIE for loss in losses):
            scores[ramp_s] = sum(loss.mean() for loss in losses)
    return max(own for own, score in scores.items() if score < min(scores.values()) + _WORTH)


def _split(parts: Sequence[Journey]) -> tuple[list[Journey], list[Journey]]:
    """Returns the first two thirds of the time, and the rest."""
    starts = np.cumsum([0, *map(len, parts)])
    cuts = (2 * starts[-1] // 3 - starts[:-1]).clip(0)
    pairs = [(part[:cut], part[cut:]) for part, cut in zip(parts, cuts, strict=True)]
    return [a for a, _ in pairs if len(a)], [b for _, b in pairs if len(b)]


def _halves(parts: Sequence[Second], fixes: Sequence[Fixes]) -> tuple[list[Second], list[Second]]:
    """Returns the parts of every other drive by length, and the rest; or one drive's two halves."""
    drives = sorted({id(own): own for own in fixes}.values(), key=lambda own: len(own.time))
    if len(drives) == 1:
        cuts: Any = [[np.array_split(x, 2) for x in part] for part in parts]
        early, late = ([Second(*(x[i] for x in own)) for own in cuts] for i in (0, 1))
        return early, late
    is_even = [any(own is drive for drive in drives[::2]) for own in fixes]
    pairs = list(zip(parts, is_even, strict=True))
    return [part for part, even in pairs if even], [part for part, even in pairs if not even]


def _settings(parts: Sequence[Journey]) -> FilterSettings:
    if not parts:
        return FilterSettings()
    each = [
        (journeys.sensed_by_filter(part).roughness, np.hypot(*part.truth.T), part.stopped)
        for part in parts
    ]
    return fit_settings(*map(np.concatenate, zip(*each, strict=True)))


def _smoothed(parts: Sequence[Journey], settings: FilterSettings) -> list[Journey]:
    return [journeys.with_smoothed_speed(p, settings, 0.0 if p.stopped[0] else None) for p in parts]


def _examples(tracker: Tracker, parts: Sequence[Journey]) -> list[Journey]:
    """Returns the journeys from stop to stop, and for a correction all other driving too."""
    return journeys.of_parts(parts) + (_pieces(parts, tracker.seconds) if tracker.corrects else [])


def _pieces(parts: Sequence[Journey], seconds: int) -> list[Journey]:
    """Returns the parts cut to this length, without the pieces that lack GPS or motion."""
    every = (part[i : i + seconds] for part in parts for i in range(0, len(part), seconds))
    return [piece for piece in every if np.isfinite(piece.truth).all() and piece.from_stop.any()]
