"""`FewShotClassifier`: the library as a scikit-learn estimator."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from metasense_jax.core import defaults
from metasense_jax.core.errors import InputError
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.sources import load_inputs
from metasense_jax.personal import entry
from metasense_jax.personal.model import Model
from metasense_jax.training.devices import configure
from metasense_jax.training.request import TrainOptions


class FewShotClassifier(ClassifierMixin, BaseEstimator):
    """`fit` learns from several people, and `adapt` fits one more from a few windows.

    `X` is (windows, samples, channels). Labels come back in the type that they were given in.

    Args:
        method, model, seed, coverage, steps: as for `train`.
        rate_hz: the windows' sampling rate.
        channels: their names, such as `acc_x`, by which a method knows the axes of a sensor.
        options: the method's other options.

    Attributes:
        classes_: the labels, sorted, in the order of `predict_proba`'s columns.
        model_: the `Model`, to save or export.
    """

    def __init__(
        self,
        method: Any = defaults.METHOD,
        rate_hz: float | None = None,
        *,
        channels: Sequence[str] | None = None,
        model: Any = None,
        steps: int | None = None,
        seed: int = 0,
        coverage: float = defaults.COVERAGE,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.method, self.rate_hz, self.channels, self.model = method, rate_hz, channels, model
        self.steps, self.seed, self.coverage, self.options = steps, seed, coverage, options

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Returns itself, trained. `groups` names each window's person, to calibrate on."""
        if self.rate_hz is None:
            raise InputError("Arrays do not tell their sampling rate. Give `rate_hz`.")
        configure()
        users = "" if groups is None else groups
        windows = Windows.from_arrays(X, y, users, rate_hz=self.rate_hz, channels=self.channels)
        options = {**(self.options or {}), **({"steps": self.steps} if self.steps else {})}
        asked = TrainOptions(self.method, self.model, options, self.seed, self.coverage)
        self._unadapted = entry.train(windows, asked)
        self._source_labels = _by_name(windows, y)
        return self._use(self._unadapted, self._source_labels)

    def adapt(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Returns itself, fitted to one person's shots in place of any earlier person's."""
        check_is_fitted(self)
        shots = load_inputs((X, y), self.model_.layout, None)
        return self._use(
            entry.adapt(self._unadapted, shots), _by_name(shots, y) | self._source_labels
        )

    def predict_proba(self, X: ArrayLike) -> NDArray[np.float64]:
        check_is_fitted(self)
        self.model_.limits()  # It raises if the method still needs shots.
        signals = load_inputs((X,), self.model_.layout, None).signals
        return self.model_.read(signals)[0][:, self._columns]

    def predict(self, X: ArrayLike) -> np.ndarray:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        return dataclasses.replace(
            tags,
            input_tags=dataclasses.replace(tags.input_tags, two_d_array=False, three_d_array=True),
        )

    def _use(self, model: Model, labels: Mapping[str, Any]) -> Self:
        values = np.array([labels[name] for name in model.classes])
        self._columns = np.argsort(values, kind="stable")
        self.model_, self.classes_ = model, values[self._columns]
        return self


def _by_name(windows: Windows, y: ArrayLike) -> dict[str, Any]:
    """Returns each class's label as it was given."""
    given = np.asarray(y)
    return {name: given[np.argmax(windows.labels == i)] for i, name in enumerate(windows.classes)}
