"""Fits a car tracker or one of its baselines to some journeys, and tracks others with it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from experiments.lib import car_rivals
from metasense_jax.systems.car import journeys, training
from metasense_jax.systems.car.journeys import Journey
from metasense_jax.systems.car.mounting import GRAVITY_SECONDS
from metasense_jax.systems.car.network import Tracker
from metasense_jax.systems.car.training import Known
from metasense_jax.training.run import Run

LONGEST_M = 2000  # Longer journeys are trained on, but not scored.
_SETTINGS: dict = {"sensor_fusion": (0, *GRAVITY_SECONDS), "constant_speed": np.arange(2, 15, 0.5)}


class JourneyViews(NamedTuple):
    """One journey, with the mounting and heading found in hindsight, and with those found live."""

    hindsight: Journey
    live: Journey


class CarMethod(NamedTuple):
    """A network, or without `tracker` the baseline of this name.

    Attributes:
        pretraining: the seeds of simulated drives on which a network in hindsight trains first.
    """

    name: str
    tracker: Tracker | None = None
    pretraining: range | None = None

    def track(
        self, seed: int, known: Known, test: list[JourneyViews], run: Run
    ) -> list[np.ndarray]:
        """Returns the displacement in each second of each test journey."""
        live, tracker, angle = self.name.endswith("_live"), self.tracker, known.declination
        if tracker is None:
            train = scored_journeys(known.hindsight, known.live)
            baseline = self._baseline([views[live] for views in train], angle)
            return [baseline(views[live]) for views in test]
        start = _pretrained(tracker, self.pretraining, seed) if self.pretraining else None
        variables, _ = training.fit(tracker, known, seed, run, start)
        return [tracker.track(variables, views[live], angle) for views in test]

    def _baseline(self, train: list[Journey], angle: float) -> Callable[[Journey], np.ndarray]:
        """Returns the baseline, with the network's heading and its own best setting on `train`.

        `true_speed` is no fair baseline: it reads the GPS, and shows what the heading alone costs.
        """
        name = self.name.removesuffix("_live")
        track: Callable[[Any, Journey], np.ndarray] = {
            "sensor_fusion": lambda seconds, j: car_rivals.fuse(j, seconds, angle),
            "constant_speed": lambda speed, j: journeys.along_heading(j, speed, angle),
            "kalman": lambda _, j: journeys.along_heading(j, j.speed, angle),
            "enav": lambda _, j: car_rivals.enav(j, angle),
            "stay": lambda _, j: 0 * j.truth,
            "true_speed": lambda _, j: journeys.along_heading(j, np.hypot(*j.truth.T), angle),
        }[name]
        settings = _SETTINGS.get(name, [0])
        best = min(settings, key=lambda own: sum(final_error(j, track(own, j)) for j in train))
        return functools.partial(track, best)


def scored_journeys(hindsight: list[Journey], live: list[Journey]) -> list[JourneyViews]:
    """Returns the journeys in these parts of drives that are short enough to be scored."""
    pairs = zip(journeys.of_parts(hindsight), journeys.of_parts(live), strict=True)
    return [JourneyViews(*pair) for pair in pairs if pair[0].distance <= LONGEST_M]


def final_error(journey: Journey, displacements: np.ndarray) -> float:
    """Returns the distance in metres between the tracked and the true end of a journey."""
    return float(np.linalg.norm(np.sum(displacements - journey.truth, axis=0)))


@functools.cache
def _pretrained(tracker: Tracker, drives: range, seed: int) -> Any:
    return training.pretrained(tracker, drives, 1, seed, Run(("simulated",), True))
