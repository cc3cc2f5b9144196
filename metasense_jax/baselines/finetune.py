"""The baselines that adapt by ordinary training on the shots (Gong et al. 2019, section 4.1.2)."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from metasense_jax.baselines.src import SourceOnly
from metasense_jax.core.errors import at_least
from metasense_jax.core.windows import Windows
from metasense_jax.losses import balanced_weights, cross_entropy, without_absent
from metasense_jax.meta import maml
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods.method import Adapted, Method
from metasense_jax.models import backbone
from metasense_jax.models.backbone import Logits, Signals, Tree
from metasense_jax.training.loop import Validate
from metasense_jax.training.run import Metrics, Run

_GOLDEN = (5**0.5 - 1) / 2  # Its multiples, modulo 1, spread evenly however many there are.
_MEMORY_BYTES = 8 << 20


@dataclasses.dataclass(frozen=True, kw_only=True)
class FineTune(SourceOnly):
    """Trains as `src` does, and then takes `adapt_steps` of Adam on batches of the shots.

    Attributes:
        inner_rate: Adam's learning rate on the shots.
        adapt_batch: windows in each of those batches, drawn evenly over the classes.
    """

    uses_shots = True
    continuous = (*SourceOnly.continuous, "inner_rate")
    only_for_adapting = ("adapt_steps", "inner_rate", "adapt_batch")
    renormalises: ClassVar[bool] = True  # Whether batch statistics follow the new data.

    adapt_steps: int = 40
    inner_rate: float = 3e-3
    adapt_batch: int = 24

    def __post_init__(self) -> None:
        super().__post_init__()
        at_least(0, self, "adapt_steps", "inner_rate")
        at_least(2, self, "adapt_batch")

    def tuned(self, params: Tree) -> Tree:
        """Returns the layers that adapt."""
        return params

    def pool(self, variables: Tree, support: Shots) -> tuple[Shots, Float[Array, " windows"]]:
        """Returns the windows to train on, and each one's share of a batch."""
        return support, balanced_weights(support.targets)

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        (signals, targets), shares = self.pool(variables, support)
        x, has_shots = self.frames(variables, signals), jnp.minimum(support.targets.sum(), 1)
        ends = _cumulative(shares)

        def run(fast: Tree, x: Array, weights: Array) -> backbone.Output:
            given = self.network, {**variables["params"], **fast}, variables["batch_stats"], x
            if self.renormalises:
                return backbone.measure(*given, weights * has_shots)
            return backbone.infer(*given)

        def loss(fast: Tree, start: Array) -> Array:
            places = (jnp.arange(self.adapt_batch) + start) / self.adapt_batch * ends[-1]
            rows = (ends[:-1] <= places[:, None]).sum(axis=1)
            logits = run(fast, x[rows], jnp.full(len(rows), 1 / len(rows))).logits
            return has_shots * cross_entropy(without_absent(logits, targets), targets[rows])

        starts = np.float32((np.arange(self.adapt_steps) * _GOLDEN + 0.5) % 1)
        fast = maml.adapt(
            loss, self.tuned(variables["params"]), starts, steps=self.adapt_steps,
            optimiser=optax.adam(self.inner_rate), batch_per_step=True, first_order=True,
        )  # fmt: skip
        return Adapted(variables, {"params": fast, "batch_stats": run(fast, x, shares).batch_stats})

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        variables, personal = adapted
        params = {**variables["params"], **personal["params"]}
        x = self.frames(variables, signals)
        return backbone.infer(self.network, params, personal.get("batch_stats", {}), x).logits


@dataclasses.dataclass(frozen=True, kw_only=True)
class TargetOnly(FineTune):
    """`tgt`: trains from random weights on the shots alone.

    The sources give only the normalisation.
    """

    needs_shots = True
    continuous, only_for_adapting = FineTune.continuous, FineTune.only_for_adapting

    inner_rate: float = 1e-2

    def train(
        self, key: Array, sources: Windows, validate: Validate, run: Run
    ) -> tuple[Tree, list[Metrics]]:
        return Method.train(self, key, sources, validate, run)


@dataclasses.dataclass(frozen=True, kw_only=True)
class TransferConvolutional(FineTune):
    """`trc` (Rokni et al. 2018): the convolutions stay frozen, and the dense layers adapt."""

    renormalises = False
    continuous, only_for_adapting = FineTune.continuous, FineTune.only_for_adapting

    inner_rate: float = 1e-2

    def tuned(self, params: Tree) -> Tree:
        dense = {n: p for n, p in params.items() if n.lower().startswith(("dense", "head"))}
        return dense or params


@dataclasses.dataclass(frozen=True, kw_only=True)
class SourceAndTarget(FineTune):
    """`src_tgt`: continues from `src`, on batches that are half shots and half source windows.

    The paper trains anew for each person. The variables here keep up to `memory` source windows
    of each class, so that adapting takes a moment and needs nothing but the model.
    """

    exportable = False  # A file for a phone must not hold other people's recordings.
    keeps_fixed = ("memory",)
    continuous, only_for_adapting = FineTune.continuous, FineTune.only_for_adapting

    memory: int = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        at_least(1, self, "memory")

    def init(self, key: Array, sources: Windows) -> Tree:
        each = min(self.memory, 1 + _MEMORY_BYTES // (sources.signals[0].nbytes * self.classes))
        random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        by_class = (np.flatnonzero(sources.labels == label) for label in range(self.classes))
        rows = np.concatenate([np.resize(random.permutation(own), each) for own in by_class])
        targets = np.eye(self.classes, dtype=np.float32)[sources.labels[rows]]
        memory = {"signals": sources.signals[rows], "targets": targets}
        return {**super().init(key, sources), "memory": memory}

    def pool(self, variables: Tree, support: Shots) -> tuple[Shots, Float[Array, " windows"]]:
        parts = support, Shots(**variables["memory"])
        shares = jnp.concatenate([balanced_weights(part.targets) for part in parts])
        return Shots(*map(jnp.concatenate, zip(*parts, strict=True))), shares / shares.sum()


def _cumulative(shares: Float[Array, " n"]) -> Float[Array, " n"]:
    """Returns the cumulative sum, computed in a form that converts to TFLite."""
    rows = jnp.arange(len(shares))
    return ((rows <= rows[:, None]) * shares).sum(axis=1)
