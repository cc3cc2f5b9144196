"""The places of a board's state within its one flat array."""

from typing import Any, NamedTuple

import numpy as np

from metasense_jax.core.ring_settings import PHASES
from metasense_jax.cycles.filtering import RHYTHM_LAGS

STATES = 2 * PHASES  # Of a ring: the moving ones, and then the paused ones.
FILTERS = 20  # Those of `filtering.motion`, and then those of `filtering.rhythm`.
PENDING = 7  # So many of the `Scalars` describe the pending set.


class Scalars(NamedTuple):
    """The single numbers of the state, which begin with the pending set.

    Attributes:
        patience: the ticks without a further repetition after which that set is over.
        settled, idle: as in `Trellis`.
        unreported: the ticks since the one after the last report.
        running, running_label: as in `RunningCount`.
    """

    repetitions: Any = 0
    label: Any = 0
    began: Any = 0
    ended: Any = 0
    confidence: Any = 0
    ring: Any = 0
    patience: Any = 0
    settled: Any = 0
    idle: Any = 0
    unreported: Any = 0
    running: Any = 0
    running_label: Any = 0


class Places(NamedTuple):
    """The index of each entry. Rings are the last axis of the paths, so a row has one of each.

    Attributes:
        scores: the negatives of `Trellis.totals`, so that the best path has the greatest.
        tokens: age, turn_age, before, turns, likeness, high and the negative of low.
        blanks: rows of zeros, of the pending count and of minus infinity, with which tokens start.
        filters: each ring's two memories, and the last rise of the second.
        rivals: the negatives of `Trellis.rivals`.
        life: the ticks for which the stretch goes on without a further sample.
    """

    scores: np.ndarray
    tokens: np.ndarray
    blanks: np.ndarray
    filters: np.ndarray
    history: np.ndarray
    correlations: np.ndarray
    sample: np.ndarray
    rivals: np.ndarray
    scalars: np.ndarray
    life: np.ndarray

    @classmethod
    def of(cls, rings: int, channels: int) -> "Places":
        shapes: list[tuple] = [(STATES, rings), (7, STATES, rings), (3, rings), (rings, 3, FILTERS)]
        shapes += [(RHYTHM_LAGS[0], 3), RHYTHM_LAGS.shape, (channels,), (rings + 1,)]
        shapes += [(len(Scalars._fields),), ()]
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
        parts = np.split(np.arange(ends[-1]), ends[:-1])
        return cls(*(own.reshape(shape) for own, shape in zip(parts, shapes, strict=True)))
