"""Trains and adapts any backbone as a regressor of a mean and a variance."""

import dataclasses
import functools
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.errors import InputError, at_least
from metasense_jax.core.windows import Layout
from metasense_jax.datasets.targets import Measured
from metasense_jax.features.frontend import frames
from metasense_jax.losses import heteroscedastic
from metasense_jax.meta.tasks import Batch, quantile_strata, table_of_examples
from metasense_jax.methods.inputs import fit_normalisation, in_batches
from metasense_jax.models import backbone
from metasense_jax.models.backbone import Signals, Tree
from metasense_jax.models.dropout import with_dropout
from metasense_jax.training.adaptation import Adapting
from metasense_jax.training.devices import exact_jit, light_jit
from metasense_jax.training.learner import minibatch
from metasense_jax.training.run import QUIET, Metrics, Run

_STRATA = 4  # A task has equally many windows from each quarter of the target's values.
_LEAST_VARIANCE = 1e-3  # Of the target's variance in training.
_MOST_SHOTS = 1024  # Of more, evenly spaced ones are taken.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Regressor(Adapting):
    """Minimises the heteroscedastic loss of the standardised target. The fields are its options.

    Attributes:
        batch: windows in a task of the plain training.
        alpha: the squared error's share of the loss. The rest is the Gaussian likelihood's.
    """

    score_name = "error"

    layout: Layout
    network: nn.Module
    steps: int = 600
    weight_decay: float = 0.05
    tasks: int = 2
    batch: int = 32
    alpha: float = 0.5
    adapt_steps: int = 20
    inner_rate: float = 0.03
    meta_steps: int = 100
    meta_tasks: int = 2
    support_size: int = 4
    query_size: int = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        at_least(2, self, "batch")
        if not 0 <= self.alpha < 1:
            raise InputError("`alpha` must be from 0 to below 1, or no variance is learned.")

    def estimate(self, variables: Tree, signals: Signals) -> Float[Array, "batch 2"]:
        """Returns each window's mean and standard deviation, of the standardised target."""
        x = frames(self.layout, variables["normalisation"], signals)
        output = backbone.infer(self.network, variables["params"], variables["batch_stats"], x)
        mean, variance = _moments(output.logits)
        return jnp.stack([mean, jnp.sqrt(variance)], axis=1)

    def estimates(self, variables: Tree, signals: np.ndarray) -> Float[np.ndarray, "windows 2"]:
        """Returns the result of `estimate` for any number of windows, compiled."""
        return in_batches(
            functools.partial(_estimate, self, jax.device_put(variables)), signals, 64
        )

    def batch_loss(self, variables: Tree, batch: Batch, key: Array | None = None) -> Array:
        signals, targets = batch.examples
        with with_dropout(key):
            mean, deviation = self.estimate(variables, signals).T
        weights = batch.mask / jnp.maximum(batch.mask.sum(), 1)
        return heteroscedastic(mean, jnp.square(deviation), targets, weights, self.alpha)

    def task_loss(self, variables: Tree, task: Any) -> tuple[Array, tuple[Array, Tree]]:
        signals, targets, seed = task
        x, key = frames(self.layout, variables["normalisation"], signals), jax.random.key(seed)
        output = backbone.train(self.network, variables["params"], variables["batch_stats"], x, key)
        (mean, variance), weights = _moments(output.logits), jnp.full(len(x), 1 / len(x))
        loss = heteroscedastic(mean, variance, targets, weights, self.alpha)
        return loss, (jnp.abs(mean - targets).mean(), output.batch_stats)

    def train(self, data: Measured, seed: int, run: Run = QUIET) -> tuple[Tree, list[Metrics]]:
        """Returns the trained variables and the log. The data's values must be standardised."""
        windows, values = data.take(data.windows.in_time_order())
        signals, targets = windows.signals, values.astype(np.float32)

        def tasks_at(step: int) -> Any:
            rows, seeds = minibatch(seed, step, (self.tasks, self.batch), len(targets))
            return signals[rows], targets[rows], seeds

        start = _init(self, jax.random.key(seed), fit_normalisation(windows))
        variables, log = self.descend(start, tasks_at, run=run)
        if self.adaptation == "maml":
            strata = quantile_strata(jnp.asarray(targets), _STRATA)
            table = table_of_examples((signals, targets), jnp.asarray(windows.conditions), strata)
            variables, _ = self.meta_trained(variables, table, seed, run)
        return variables, log

    def fitted_to(self, variables: Tree, signals: np.ndarray, targets: np.ndarray) -> Tree:
        """Returns the variables after adapting to these shots, with their standardised targets."""
        if not (count := min(len(targets), _MOST_SHOTS)):
            return variables
        slots = np.arange(max(1 << (count - 1).bit_length(), 32))  # Few sizes, so few compilations.
        rows = slots % count * len(targets) // count
        examples = signals[rows], np.float32(targets[rows])
        return self.fitted(variables, Batch(examples, jnp.float32(slots < count)))


def _moments(outputs: Float[Array, "batch 2"]) -> tuple[Array, Array]:
    softplus = jnp.log(1 + jnp.exp(jnp.minimum(outputs[:, 1], 30)))  # A form that converts.
    return outputs[:, 0], softplus + _LEAST_VARIANCE


@light_jit
def _init(regressor: Regressor, key: Array, normalisation: Tree) -> Tree:
    example = frames(regressor.layout, normalisation, jnp.zeros((2, *regressor.layout.shape)))
    return {**backbone.init(regressor.network, key, example, 2), "normalisation": normalisation}


_estimate = exact_jit(Regressor.estimate)
