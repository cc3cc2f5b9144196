"""Trains CRUFT and its neural baselines on chunks of windows, and averages their predictions."""

import dataclasses
import functools
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError, at_least, unknown
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.datasets.tagged import Tagged, chunks, chunks_of
from metasense_jax.features.context_table import context_features
from metasense_jax.losses import heteroscedastic
from metasense_jax.meta.tasks import Batch, rarest_label, table_of_examples
from metasense_jax.methods.inputs import in_batches
from metasense_jax.models.backbone import Tree
from metasense_jax.models.cruft import BASELINES, Baseline, Cruft
from metasense_jax.training.adaptation import Adapting
from metasense_jax.training.learner import minibatch
from metasense_jax.training.run import QUIET, Metrics, Run

CHUNK, HOP, RAW_SAMPLES = 10, 5, 50
_BATCH = 128
_SIZES = ("support_size", "query_size")  # As options they count windows, and in a task chunks.
LIKELIHOODS = ("bernoulli", "gaussian")
Floats = NDArray[Any]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Context(Adapting):
    """Trains and runs CRUFT. The fields are its options.

    Attributes:
        step: samples from one window to the next.
        arms: `mlp`, `sequence` or both. Rows of features have no signals for the second.
        alpha: the squared error's share of the loss. At 1 the variance is not trained.
        baseline: one of `BASELINES` in CRUFT's place, with a weighted cross-entropy.
        batch: chunks in a task.
        feature_dropout: the dropout rate of the hand-crafted features.
        run_length: a training chunk is spliced from runs of this many windows. A run's windows are
            nearly alike, so with the paper's 10 an update sees only a dozen different examples.
        likelihood: `bernoulli` trains the scores by cross-entropy and the variances on their
            errors. Under the paper's `gaussian`, a hard window can be given a large variance
            instead of being learned.
        l2: lambda of equation 4, the factor of the squared weights in the loss. Unlike
            `weight_decay`, it passes through Adam's scaling.
        least_variance: a floor under the predicted variance, which the paper lacks.
    """

    score_name = "balanced_accuracy"

    layout: Layout
    labels: int
    step: int
    steps: int = 500
    learning_rate: float = 3e-3
    weight_decay: float = 0.05
    tasks: int = 2
    arms: tuple[str, ...] = ("mlp", "sequence")
    alpha: float = 0.3
    baseline: str | None = None
    batch: int = 6
    feature_dropout: float = 0.1
    run_length: int = 2
    likelihood: str = "bernoulli"
    l2: float = 0.0
    least_variance: float = Cruft.least_variance
    adapt_steps: int = 20
    inner_rate: float = 3e-3
    blend: float = 0.5
    support_size: int = 64
    query_size: int = 128

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "arms", tuple(self.arms) if self.layout.samples > 1 else ("mlp",))
        at_least(1, self, "step", "batch")
        at_least(0, self, "l2")
        at_least(1e-6, self, "least_variance")
        if not (0 <= self.alpha <= 1 and 0 <= self.feature_dropout < 1):
            raise InputError("`alpha` and `feature_dropout` must lie from 0 to 1.")
        for arm in self.arms or ("",):
            if arm not in ("mlp", "sequence"):
                raise unknown("`arms`", arm, ("mlp", "sequence"))
        if self.run_length not in (1, 2, 5, CHUNK):
            raise InputError(f"`run_length` must be 1, 2, 5 or {CHUNK}, not {self.run_length}.")
        if self.likelihood not in LIKELIHOODS:
            raise unknown("`likelihood`", self.likelihood, LIKELIHOODS)
        if self.baseline not in (None, *BASELINES):
            raise unknown("baseline", str(self.baseline), BASELINES)

    @property
    def network(self) -> nn.Module:
        if self.baseline:
            return Baseline(self.labels, self.baseline, self.feature_dropout)
        return Cruft(
            self.labels, self.arms, self.feature_dropout, least_variance=self.least_variance
        )

    def describe(self, signals: Float[Array, "batch samples channels"]) -> tuple[Array, Array]:
        """Returns the hand-crafted features, and the raw signals resampled to 50 samples.

        The raw signals are the motion sensors, or all channels if there are none.
        """
        features, n = context_features(self.layout, signals), self.layout.samples
        if n == 1:
            return features, jnp.zeros((len(signals), 1, 0))
        motion = [c for triad in self.layout.triads for c in triad] or range(signals.shape[2])
        centres = (np.arange(RAW_SAMPLES)[:, None] + 0.5) * n / RAW_SAMPLES
        distance = np.abs(np.arange(n) + 0.5 - centres)
        weights = np.maximum(0, 1 - distance / max(1, n / RAW_SAMPLES))
        weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        raw = jnp.stack([signals[..., c] for c in motion], axis=1) @ weights.T
        return features, raw.swapaxes(1, 2)

    def apply(
        self, variables: Tree, features: Array, raw: Array, mask: Array, key: Array | None = None
    ) -> tuple[Array, Array]:
        """Returns the means and variances for chunks of `describe`'s output.

        With a `key`, this is a training pass.
        """
        scale = variables["normalisation"]
        return self.network.apply(  # type: ignore[return-value]
            {"params": variables["params"]},
            *self._scaled(scale, features, raw),
            mask,
            key is not None,
            rngs=None if key is None else {"dropout": key},
        )

    def task_loss(self, variables: Tree, task: Any) -> tuple[Array, tuple[Array, Tree]]:
        features, raw, mask, tags, weights, seed = task
        mean, variance = self.apply(variables, features, raw, mask, jax.random.key(seed))
        loss = self._loss(mean, variance, tags, weights)
        if self.l2:
            matrices = [leaf for leaf in jax.tree.leaves(variables["params"]) if leaf.ndim > 1]
            loss += self.l2 * sum(jnp.square(matrix).sum() for matrix in matrices)
        return loss, ((weights * ((mean > 0.5) == (tags > 0))).sum() / weights.sum(), {})

    def batch_loss(self, variables: Tree, batch: Batch, key: Array | None = None) -> Array:
        """Returns the loss on one person's `labelled_chunks`, with each label's sides balanced.

        A label that never or always holds in them has no weight. A person's first minutes miss most
        of what they do later, so its absence there says little.
        """
        features, raw, mask, tags = batch.examples
        real = (mask * batch.mask[:, None])[..., None]
        sides = jnp.stack([tags == 1, tags == 0]) * real
        counts = sides.sum(axis=(1, 2), keepdims=True)
        weights = (sides / jnp.maximum(counts, 1)).sum(axis=0) * (counts.min(axis=0) > 0)
        mean, variance = self.apply(variables, features, raw, mask, key)
        return self._loss(mean, variance, tags, weights / self.labels)

    def inner_loop(self) -> dict[str, Any]:
        """Returns the arguments for Adam with dropout. MAML takes its steps at first order."""
        adam = optax.adam(self.inner_rate)
        return {"optimiser": adam, "key": jax.random.key(0), "first_order": True}

    def labelled_chunks(self, data: Tagged) -> tuple[tuple, NDArray[np.intp]]:
        """Returns the chunks that have labels, in time order, and each one's first window.

        They are the features, the raw signals, the mask and the tags, as `batch_loss` takes them.
        """
        features, raw = self.described(data.windows)
        rows = self._chunks(data.windows, CHUNK, CHUNK)
        rows = rows[(np.isfinite(data.tags[rows]).any(axis=2) & (rows >= 0)).any(axis=1)]
        rows = rows[np.argsort(np.argsort(data.windows.in_time_order())[rows[:, 0]])]
        # A run's last chunk overlaps the one before it, and no window is to count twice.
        is_first = np.isin(np.arange(rows.size), np.unique(rows, return_index=True)[1])
        counts = is_first.reshape(rows.shape) & (rows >= 0)
        tags = np.where(counts[..., None], data.tags[rows], np.float32(np.nan))
        return (features[rows], raw[rows], np.float32(rows >= 0), tags), rows[:, 0]

    def train(self, data: Tagged, seed: int, run: Run = QUIET) -> tuple[Tree, list[Metrics]]:
        """Returns the trained variables and the training log.

        Runs of windows are drawn in proportion to their weight, so that rare labels come up often.
        """
        features, raw = self.described(data.windows)
        raw_samples = raw.reshape(len(raw) * raw.shape[1], -1)
        rounding = 5e-4 if self.layout.samples > 1 else 0.0
        normalisation = {"features": moments(features, rounding), "raw": moments(raw_samples)}
        rows = self._chunks(data.windows, self.run_length, 1)
        of_padding = np.zeros(self.labels, np.float32)  # Its index in `rows` is -1.
        weights = np.vstack([label_weights(data.tags, data.windows.users), of_padding])
        totals = weights.sum(axis=1)[rows].sum(axis=1, dtype=np.float64)
        count = self.batch * CHUNK // rows.shape[1]

        def tasks_at(step: int) -> Any:
            chosen, seeds = minibatch(seed, step, (self.tasks, count), len(rows), totals)
            own = rows[chosen]
            shares = weights[own] / (count * totals[chosen, None, None]).astype(np.float32)
            if self.has_chunks:
                own = own.reshape(self.tasks, self.batch, CHUNK)
                shares = shares.reshape(*own.shape, -1)
            return features[own], raw[own], np.float32(own >= 0), data.tags[own], shares, seeds

        def init(key: Array, features: Array, raw: Array) -> Any:
            x = self._scaled(normalisation, features, raw)
            return self.network.init(key, *x, jnp.ones((1, 1)), False)

        variables = jax.jit(init)(jax.random.key(seed), features[None, :1], raw[None, :1])
        variables = {**variables, "normalisation": normalisation, "batch_stats": {}}
        variables, log = self.descend(variables, tasks_at, run=run)
        if self.adaptation != "maml":
            return variables, log
        examples, firsts = self.labelled_chunks(data)
        conditions = np.unique(data.windows.conditions[firsts], return_inverse=True)[1]
        sizes = {name: -(-getattr(self, name) // len(examples[2][0])) for name in _SIZES}
        strata = None
        if "multi_condition" in self.task_kinds:  # Each label is then taken from another person.
            strata = rarest_label(jnp.asarray(examples[3] == 1).any(axis=1))
            sizes = {name: -(-size // (int(strata.max()) + 1)) for name, size in sizes.items()}
        table = table_of_examples(examples, conditions, strata)
        return dataclasses.replace(self, **sizes).meta_trained(variables, table, seed, run)[0], log

    def predict(self, variables: Tree, windows: Windows) -> tuple[Floats, Floats]:
        """Returns each window's scores and variances, averaged over the chunks that hold it."""
        rows = self._chunks(windows, CHUNK, HOP)
        return self._averaged(jax.device_put(variables), *self.described(windows), rows)

    def predict_run(self, variables: Tree, signals: Floats) -> tuple[Floats, Floats, Floats]:
        """Returns the same for consecutive windows, and their standardised features.

        A single chunk is computed in one small batch, which keeps a stream quick.
        """
        features, raw = self._described(signals, CHUNK if len(signals) <= CHUNK else _BATCH)
        run = np.arange(len(signals))
        rows = chunks_of(run, CHUNK, HOP) if self.has_chunks else run[:, None]
        scale = jax.device_get(variables["normalisation"]["features"])
        return *self._averaged(variables, features, raw, rows), standardised(features, scale)

    def _loss(self, mean: Array, variance: Array, tags: Array, weights: Array) -> Array:
        entropy = -(weights * jnp.log(jnp.where(tags > 0, mean, 1 - mean) + 1e-7)).sum()
        if self.baseline:
            return entropy
        if self.likelihood == "gaussian":
            return heteroscedastic(mean, variance, tags, weights, self.alpha)
        fixed = jax.lax.stop_gradient(mean)
        return entropy + heteroscedastic(fixed, variance, tags, weights, self.alpha)

    def _averaged(
        self, variables: Tree, features: Floats, raw: Floats, rows: NDArray[np.intp]
    ) -> tuple[Floats, Floats]:

        def of_chunks(own: np.ndarray) -> Array:
            return _apply(self, variables, features[own], raw[own], np.float32(own >= 0))

        both = in_batches(of_chunks, rows, 1 if len(rows) == 1 else 160 // rows.shape[1])
        sums, real = np.zeros((len(features), 2, self.labels)), rows >= 0
        np.add.at(sums, rows[real], both[real])
        sums /= np.bincount(rows[real])[:, None, None]
        return sums[:, 0], sums[:, 1]

    def described(self, windows: Windows) -> tuple[Floats, Floats]:
        return self._described(windows.signals, _BATCH)

    def _described(self, signals: Floats, batch: int) -> tuple[Floats, Floats]:
        features, raw = (functools.partial(_described, self.layout, part) for part in (0, 1))
        return in_batches(features, signals, batch), in_batches(raw, signals, batch)

    @property
    def has_chunks(self) -> bool:
        return not self.baseline and "sequence" in self.arms

    def _chunks(self, windows: Windows, size: int, hop: int) -> NDArray[np.intp]:
        if not self.has_chunks:
            return np.arange(len(windows))[:, None]
        return chunks(windows, self.step / self.layout.rate_hz, size, hop)

    def _scaled(self, normalisation: Tree, features: Array, raw: Array) -> tuple[Array, Array]:
        scale = normalisation["raw"]
        signals = (raw - scale["mean"]) / scale["std"]
        return standardised(features, normalisation["features"]), signals


def label_weights(tags: Floats, users: np.ndarray) -> Floats:
    """Returns weights that balance each label's positives and negatives. Unreported tags get 0.

    Among the positives or the negatives, a person's share grows as the square root of their number
    of windows, so that no one person dominates.
    """
    sides = np.stack([tags == 1, tags == 0]).astype(np.float32)
    for user in np.unique(users):
        own = users == user
        sides[:, own] /= np.sqrt(sides[:, own].sum(axis=1, keepdims=True) + 30)
    return (sides / np.maximum(sides.sum(axis=1, keepdims=True), 1e-9)).sum(axis=0)


def moments(values: Floats, least_share: float = 0.0) -> Tree:
    """Returns the mean and standard deviation of the finite values in each column.

    A column counts as constant, and is not scaled up, if it varies by under `least_share` of its
    mean. A computed feature's rounding errors would otherwise pass for information.
    """
    known = np.ma.masked_invalid(values.astype(np.float64))
    mean, std = known.mean(axis=0).filled(0), known.std(axis=0).filled(1)
    varies = std > np.maximum(1e-6, least_share * np.abs(mean))
    return {"mean": np.float32(mean), "std": np.float32(np.where(varies, std, 1))}


def standardised(features: Any, scale: Tree) -> Any:
    """Returns standardised features, clipped to 5 deviations. A missing one takes the mean."""
    z = (features - scale["mean"]) / scale["std"]
    xp = z.__array_namespace__()
    return xp.clip(xp.where(features == features, z, 0), -5, 5)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _described(layout: Layout, part: int, signals: Array) -> Array:
    return Context(layout=layout, labels=1, step=1).describe(signals)[part]


@functools.partial(jax.jit, static_argnums=0)
def _apply(context: Context, variables: Tree, features: Array, raw: Array, mask: Array) -> Array:
    return jnp.stack(context.apply(variables, features, raw, mask), axis=2)
