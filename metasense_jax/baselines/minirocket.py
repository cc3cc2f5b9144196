"""The `minirocket` baseline: aeon's MiniRocket and a ridge classifier, on the shots alone."""

import dataclasses
import functools
import warnings
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array

from metasense_jax.core.errors import InputError, require
from metasense_jax.features.frontend import frames
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods.method import Adapted, Method
from metasense_jax.models.backbone import Logits, Signals, Tree

_TRANSFORMS = "aeon.transformations.collection.convolution_based"
_ABSENT = -30.0  # The logit of a class without shots.


@dataclasses.dataclass(frozen=True, kw_only=True)
class MiniRocket(Method):
    """MiniRocket, fitted to the shots.

    The personal state is the shots themselves: the seeded fit is repeated from them, so that no
    pickle is stored.
    """

    needs_shots = True
    learns_new_classes = True
    traceable = False
    exportable = False

    validation_folds: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require(_TRANSFORMS, "bench")
        if self.layout.samples < 9:
            raise InputError(
                "minirocket needs windows of 9 samples or more. Raise `window_seconds`."
            )

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        real = np.asarray(support.targets).any(axis=1)
        series = self._series(variables, support.signals)[real]
        return Adapted(variables, {"series": series, "targets": np.asarray(support.targets)[real]})

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        series, targets = (np.asarray(adapted.personal[name]) for name in ("series", "targets"))
        labels = targets.argmax(axis=1)
        logits = np.full((len(signals), targets.shape[1]), _ABSENT, np.float32)
        if len(present := np.unique(labels)) > 1:
            classify = _fit(series.tobytes(), series.shape, tuple(labels))
            scores = classify(self._series(adapted.variables, signals))
            logits[:, present] = scores if len(present) > 2 else np.c_[-scores, scores]
        else:
            logits[:, present] = 0
        return jax.device_put(logits)

    def _series(self, variables: Tree, signals: Array) -> np.ndarray:
        x = _frames(self.layout, variables["normalisation"], signals)
        return np.ascontiguousarray(np.swapaxes(np.asarray(x), 1, 2))


_frames = jax.jit(frames, static_argnums=0)


@functools.lru_cache(maxsize=1)
def _fit(
    series: bytes, shape: tuple[int, ...], labels: tuple[int, ...]
) -> Callable[[np.ndarray], np.ndarray]:
    """Returns a scoring function, built like aeon's own classifier with its 10,000 kernels."""
    from sklearn.linear_model import RidgeClassifierCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    threads = require("numba", "bench").config.NUMBA_NUM_THREADS  # aeon's -1 ignores affinity.
    transform = require(_TRANSFORMS, "bench").MiniRocket(random_state=0, n_jobs=threads)
    classifier = RidgeClassifierCV(np.logspace(-3, 3, 10))
    ridge = make_pipeline(StandardScaler(with_mean=False), classifier)
    shots = np.frombuffer(series, np.float32).reshape(shape).copy()
    with warnings.catch_warnings(action="ignore"):  # One shot a class looks like regression to it.
        ridge.fit(transform.fit_transform(shots), labels)
    return lambda x: ridge.decision_function(transform.transform(x))
