"""`filterbank`: ridge regression on a window's statistics, spectra and random filters' energies."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from metasense_jax.baselines.without_shots import WithoutShots
from metasense_jax.core.errors import InputError, at_least
from metasense_jax.core.windows import Windows
from metasense_jax.features.filters import filter_energies, random_filters
from metasense_jax.features.frontend import describe, frames, unscaled_frames
from metasense_jax.methods.inputs import fit_normalisation, in_batches
from metasense_jax.methods.method import Adapted, Method
from metasense_jax.models.backbone import Logits, Signals, Tree
from metasense_jax.models.sae import Sae
from metasense_jax.training.devices import exact_jit

_TAPS, _DILATIONS = 9, (1, 2, 4, 8)
_SHARES = (0.2, 0.2, 0.6)  # The weights of the statistics, the spectra and the energies.
_GAIN = 10.0  # Turns scores, which lie about 1 apart, into logits.
_ROWS = 4096  # Windows whose features are held at once.


@dataclasses.dataclass(frozen=True, kw_only=True)
class FilterBank(WithoutShots, Method):
    """A classifier of the source classes, fitted in one linear solve. It does not adapt.

    Like ROCKET (Dempster et al. 2020) it learns no filter. Instead of counting the values above a
    threshold, it pools by log energy, which is smooth and resolves a still posture as finely as a
    run.

    Attributes:
        filters: the number of random filters for each dilation that fits the window.
        ridge: the penalty on the squared weights, against the mean squared error.
    """

    validation_folds: int = 1
    filters: int = 192
    ridge: float = 1e-6

    def __post_init__(self) -> None:
        super().__post_init__()
        at_least(1, self, "filters")
        if not self.ridge > 0:
            raise InputError(f"`ridge` must be above 0, not {self.ridge}.")

    def init(self, key: Array, sources: Windows) -> Tree:
        example = jax.eval_shape(lambda x: unscaled_frames(self.layout, x), sources.signals[:1])
        _, time, channels = example.shape
        dilations = [d for d in _DILATIONS if (_TAPS - 1) * d < time]
        if not dilations:
            raise InputError(
                f"filterbank needs windows of {_TAPS} steps or more. Raise `window_seconds`."
            )
        keys = jax.random.split(key, len(dilations))
        filters = np.stack([random_filters(k, self.filters, _TAPS, channels) for k in keys])
        variables = {"normalisation": fit_normalisation(sources), "filters": filters}
        return variables | self._regression(variables, sources)

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        variables = adapted.variables
        features = jnp.hstack(self.features(variables, signals))
        return _GAIN * ((features - variables["mean"]) @ variables["kernel"] + variables["bias"])

    def features(self, variables: Tree, signals: Array) -> list[Array]:
        """Returns three blocks: statistics, the autoencoder's spectra and the filters' energies."""
        x = frames(self.layout, variables["normalisation"], signals)
        banks = zip(variables["filters"], _DILATIONS, strict=False)
        return [
            describe(self.layout, variables["normalisation"], signals, with_upright=True),
            Sae(self.classes).features(x),
            jnp.hstack([filter_energies(x, *bank) for bank in banks]),
        ]

    def _regression(self, variables: Tree, sources: Windows) -> Tree:
        """Returns the ridge regression's weights.

        It accumulates sums, so its memory does not grow with the number of windows.
        """
        blocks = jax.eval_shape(self.features, variables, sources.signals[:1])
        sizes = np.array([block.shape[1] for block in blocks])
        width = sizes.sum()
        sums, products = 0.0, 0.0
        for start in range(0, len(sources), _ROWS):
            part = sources[start : start + _ROWS]
            x = in_batches(lambda batch: _features(self, variables, batch), part.signals, 32)
            both = np.hstack([x, np.eye(self.classes)[part.labels]])
            sums, products = sums + both.sum(axis=0), products + both.T @ both
        mean = np.divide(sums, len(sources))
        covariance = products / len(sources) - np.outer(mean, mean)
        own, crossed = covariance[:width, :width], covariance[:width, width:]
        # Penalising by variance is the same as standardising each feature and weighing its block.
        penalty = self.ridge * (np.diag(own) + 1e-6) * np.repeat(sizes / _SHARES, sizes)
        kernel = np.linalg.solve(own + np.diag(penalty), crossed)
        found = {"mean": mean[:width], "kernel": kernel, "bias": mean[width:]}
        return jax.tree.map(np.float32, found)


@exact_jit
def _features(method: FilterBank, variables: Tree, signals: Array) -> Array:
    return jnp.hstack(method.features(variables, signals))
