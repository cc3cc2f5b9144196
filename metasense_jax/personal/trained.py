"""`Trained`: what a model has before any person's shots."""

import dataclasses
from typing import Any

from metasense_jax.core.errors import InputError
from metasense_jax.core.settings import Settings
from metasense_jax.core.shot_limit import ShotLimit
from metasense_jax.core.windows import Windows
from metasense_jax.methods.method import Method
from metasense_jax.methods.taught import Taught
from metasense_jax.models.backbone import Tree
from metasense_jax.open_set.scorer import Scorer
from metasense_jax.open_set.thresholds import Thresholds
from metasense_jax.recognition.pipeline import SEGMENTERS
from metasense_jax.training.run import Metrics
from metasense_jax.uncertainty.calibration import Calibration

# A trained method runs no network for each pair of windows, so it can afford more shots.
_TRAINED_LIMIT = ShotLimit(each=80, together=800, others=128)


@dataclasses.dataclass(frozen=True)
class Trained:
    """What training on the sources gives. It is the same for every person."""

    name: str
    architecture: str | None  # None for a user's own module, which cannot be stored.
    method: Method
    variables: Tree
    calibration: Calibration
    coverage: float
    scorer: Scorer[Any]
    settings: Settings
    examples: Windows  # A few source windows, on which an export checks itself.
    training: dict[str, Any]  # The seed, the counts, and accuracy on held-out source people.
    log: tuple[Metrics, ...]

    def thresholds_for(self, purpose: str) -> Thresholds:
        """Returns the open-set thresholds, or raises if the model has none for this `purpose`."""
        if self.scorer.thresholds is None:
            raise InputError(f"This model is too old for {purpose}. Train it again.")
        return self.scorer.thresholds


def default_settings(method: Method) -> Settings:
    """Returns the settings of a new model: those of the method's segmenter, and a shot limit."""
    usual = SEGMENTERS["gestures" if method.spots else "windows"].defaults
    limit = ShotLimit() if isinstance(method, Taught) else _TRAINED_LIMIT
    return dataclasses.replace(usual, shot_limit=limit)
