"""Fits the Kalman filter's settings and the networks to drives with GPS."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from metasense_jax.models.backbone import Tree
from metasense_jax.systems.car import journeys
from metasense_jax.systems.car.drives import Drive, Floats
from metasense_jax.systems.car.journeys import Journey
from metasense_jax.systems.car.network import Tracker
from metasense_jax.systems.car.simulate import simulate
from metasense_jax.systems.car.speed import Settings, fit_settings
from metasense_jax.training.run import Metrics, Run


class Known(NamedTuple):
    """The drives' parts between gaps, as either mode sees them, and what was fitted to them."""

    hindsight: list[Journey]
    live: list[Journey]
    settings: Settings
    declination: float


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
    return known


def pretrained(tracker: Tracker, drives: Iterable[int], rate_hz: int, seed: int, run: Run) -> Tree:
    """Returns variables that are trained in hindsight on the simulated drives of these seeds."""
    parts = [part for i in drives for part in journeys.stretches(simulate(i), rate_hz)]
    return tracker.train(_examples(tracker, _smoothed(parts, _settings(parts))), 0.0, seed, run)[0]


def fit(
    tracker: Tracker, known: Known, seed: int, run: Run, start: Tree | None = None
) -> tuple[Tree, list[Metrics]]:
    """Returns a network's variables and its training log. `start` holds pre-trained variables."""
    parts, angle = known.live if tracker.live else known.hindsight, known.declination
    variables, log = tracker.train(_examples(tracker, parts), angle, seed, run, start)
    return variables, log


def _settings(parts: Sequence[Journey]) -> Settings:
    if not parts:
        return Settings()
    each = [
        (journeys.sensed_by_filter(part).roughness, np.hypot(*part.truth.T), part.stopped)
        for part in parts
    ]
    return fit_settings(*map(np.concatenate, zip(*each, strict=True)))


def _smoothed(parts: Sequence[Journey], settings: Settings) -> list[Journey]:
    return [journeys.with_smoothed_speed(p, settings, 0.0 if p.stopped[0] else None) for p in parts]


def _examples(tracker: Tracker, parts: Sequence[Journey]) -> list[Journey]:
    """Returns the journeys from stop to stop, and for a correction all other driving too."""
    found, size = journeys.of_parts(parts), tracker.seconds
    if not tracker.corrects:
        return found
    tiles = (part[i : i + size] for part in parts for i in range(0, len(part), size))
    return found + [tile for tile in tiles if np.isfinite(tile.truth).all() and tile.weight.any()]
