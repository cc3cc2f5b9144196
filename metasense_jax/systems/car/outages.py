"""Trains and adapts the network that carries a car through outages of its GPS."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.losses import journey_loss
from metasense_jax.meta.tasks import Batch, table_of_examples
from metasense_jax.models.backbone import Tree
from metasense_jax.models.outage import Coasting, OutageNetwork
from metasense_jax.systems.car.aiding import Second
from metasense_jax.systems.car.reckoning import CONJUGATE, times
from metasense_jax.training.adaptation import Adapting
from metasense_jax.training.learner import minibatch
from metasense_jax.training.run import QUIET, Run

HORIZON_S = 60
_STRIDE_S = 3  # Between the starts of training examples.
_CONDITION_S = 1200  # A task is drawn from so long a stretch of one drive.


class Outage(NamedTuple):
    """A stretch whose GPS is hidden from the network, and serves as the truth.

    Attributes:
        truth: the positions from the last fix, in its frame. They count where `seen` is 1.
    """

    context: Float[Array, "*outages known"]
    sensed: Float[Array, "*outages seconds channels"]
    truth: Float[Array, "*outages seconds 2"]
    seen: Float[Array, "*outages seconds"]


def outage_of(last: Second, later: Second) -> Outage:
    """Returns the outage of the `later` seconds, which follow the fix `last`."""
    truth = times(
        later.position - last.position[..., None, :], CONJUGATE * last.facing[..., None, :]
    )
    seen = later.has_fix * last.has_fix[..., None]
    return Outage(last.context, later.sensed, truth * seen[..., None], seen)


def outages_in(parts: Sequence[Second], stride_s: int = _STRIDE_S) -> tuple[Outage, np.ndarray]:
    """Returns the outages that start at a fix of these parts of drives, and their conditions."""
    whole = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    firsts = np.cumsum([0, *(len(part.has_fix) for part in parts)])
    starts = np.concatenate(
        [np.arange(a, b - HORIZON_S, stride_s) for a, b in itertools.pairwise(firsts)]
    )
    starts = starts[
        (whole.has_fix[starts] * whole.knows_heading[starts] * whole.has_fix[starts + HORIZON_S])
        > 0
    ]
    part = np.searchsorted(firsts, starts, side="right") - 1
    stretches = firsts[part] + (starts - firsts[part]) // _CONDITION_S
    rows = starts, starts[:, None] + np.arange(1, HORIZON_S + 1)
    found = outage_of(*(Second(*(x[own] for x in whole)) for own in rows))
    return jax.device_get(found), np.unique(stretches, return_inverse=True)[1]


@dataclasses.dataclass(frozen=True, kw_only=True)
class OutageLearner(Adapting):
    """Minimises DeepSense's loss of the way from the last fix, under the predicted covariance.

    Attributes:
        batch: outages in a task of the plain training.
        penalty, margin_degrees: lambda and theta of the loss.
    """

    score_name = "error_m"

    steps: int = 400
    learning_rate: float = 1e-2
    weight_decay: float = 1.0
    tasks: int = 2
    adaptation: str = "maml"
    adapt_steps: int = 8
    inner_rate: float = 0.02
    meta_steps: int = 100
    meta_rate: float = 3e-3
    meta_tasks: int = 2
    batch: int = 32
    hidden: int = 16
    penalty: float = 5.0
    margin_degrees: float = 15.0

    @property
    def network(self) -> OutageNetwork:
        return OutageNetwork(self.hidden)

    def coast(self, variables: Tree, outages: Outage) -> Coasting:
        """Returns the car's state after each second of each outage."""
        return jax.vmap(self.network.apply, (None, 0, 0))(
            {"params": variables["params"]}, *outages[:2]
        )  # type: ignore[return-value]

    def batch_loss(self, variables: Tree, batch: Batch, key: Array | None = None) -> Array:
        return self._loss(self.coast(variables, batch.examples), batch)

    def task_loss(self, variables: Tree, task: Outage) -> tuple[Array, tuple[Array, Tree]]:
        found = self.coast(variables, task)
        error = jnp.linalg.norm(found.position[:, -1] - task.truth[:, -1], axis=1).mean()
        return self._loss(found, Batch(task, jnp.ones(len(task.seen)))), (error, {})

    def train(self, parts: Sequence[Second], seed: int, run: Run = QUIET) -> Tree | None:
        """Returns the trained variables, or None if the parts lack a minute of driving with GPS."""
        outages, conditions = outages_in(parts)
        if not len(conditions):
            return None

        def tasks_at(step: int) -> Any:
            rows, _ = minibatch(seed, step, (self.tasks, self.batch), len(conditions))
            return Outage(*(x[rows] for x in outages))

        start = jax.jit(self.network.init)(
            jax.random.key(seed), outages.context[0], outages.sensed[0]
        )
        variables, _ = self.descend({**start, "batch_stats": {}}, tasks_at, run=run)
        if self.adaptation == "maml":
            return self.meta_trained(variables, table_of_examples(outages, conditions), seed, run)[
                0
            ]
        return variables

    def _loss(self, found: Coasting, batch: Batch) -> Array:
        weights = batch.examples.seen * batch.mask[:, None]
        return journey_loss(
            found.position, batch.examples.truth, found.covariance(),
            weights / jnp.maximum(weights.sum(), 1), self.penalty, np.radians(self.margin_degrees),
        )  # fmt: skip
