"""Fits the learned tracker to recordings whose joints are known."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.meta.tasks import Batch, table_of_examples
from metasense_jax.models.arm_tracker import PEAK_TICKS, Memory, Ticks, pose_loss
from metasense_jax.models.backbone import Tree
from metasense_jax.systems.arm.network import advance
from metasense_jax.training.adaptation import Adapting
from metasense_jax.training.learner import minibatch
from metasense_jax.training.run import QUIET, Metrics, Run

PIECE_TICKS = 2 * PEAK_TICKS


class Pieces(NamedTuple):
    """Stretches of `Ticks`, with the true directions that `pose_loss` takes.

    Attributes:
        known: 1 for a tick whose truth counts.
    """

    rotation: Float[Array | np.ndarray, "pieces ticks 3 3"]
    acceleration: Float[Array | np.ndarray, "pieces ticks 3"]
    truth: Float[Array | np.ndarray, "pieces ticks 3 3"]
    known: Float[Array | np.ndarray, "pieces ticks"]


class Filmed(NamedTuple):
    """One recording of a watch, with the joints that a camera saw."""

    person: str
    pieces: Pieces


def joined(parts: Sequence[Pieces]) -> Pieces:
    return Pieces(*map(np.concatenate, zip(*parts, strict=True)))


@dataclasses.dataclass(frozen=True, kw_only=True)
class ArmAdapting(Adapting):
    """Trains the tracker further on several people, and adapts it to one.

    Attributes:
        batch: pieces in a task of the plain training.
    """

    score_name = "elbow_m"

    steps: int = 100
    learning_rate: float = 5e-4
    tasks: int = 2
    batch: int = 16
    adapt_steps: int = 30
    inner_rate: float = 0.03
    meta_steps: int = 100
    meta_rate: float = 5e-4
    meta_tasks: int = 2
    support_size: int = 8

    def batch_loss(self, variables: Tree, batch: Batch, key: Array | None = None) -> Array:
        return self._loss_and_error(variables, batch)[0]

    def task_loss(self, variables: Tree, task: Pieces) -> tuple[Array, tuple[Array, Tree]]:
        loss, error = self._loss_and_error(variables, Batch(task, jnp.ones(len(task.known))))
        return loss, (error, {})

    def train(
        self, params: Tree, filmed: Sequence[Filmed], seed: int, run: Run = QUIET
    ) -> tuple[Tree, list[Metrics]]:
        """Returns the weights after MAML on these people, or else after plain training on them."""
        pieces, start = (
            joined([own.pieces for own in filmed]),
            {"params": params, "batch_stats": {}},
        )

        def tasks_at(step: int) -> Any:
            rows, _ = minibatch(seed, step, (self.tasks, self.batch), len(pieces.known))
            return Pieces(*(x[rows] for x in pieces))

        if self.adaptation == "maml":
            people = [own.person for own in filmed for _ in own.pieces.known]
            table = table_of_examples(pieces, np.unique(people, return_inverse=True)[1])
            variables, log = self.meta_trained(start, table, seed, run)
        else:
            variables, log = self.descend(start, tasks_at, run=run)
        return variables["params"] | {"margin": params["margin"]}, log

    def _loss_and_error(self, variables: Tree, batch: Batch) -> tuple[Array, Array]:
        def of_piece(piece: Pieces, weights: Array) -> Any:
            _, pose = advance(variables["params"], Memory(), Ticks(*piece[:2]))
            return pose_loss(pose, jnp.asarray(piece.truth), weights)

        weights = batch.examples.known * batch.mask[:, None]
        loss, error = jax.vmap(of_piece)(batch.examples, weights / jnp.maximum(weights.sum(), 1))
        return loss.sum(), error.sum()
