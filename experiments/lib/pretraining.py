"""Draws episodes for pre-training, and trains the relation network on them.

An episode is one person and position with eight classes. Its shots come from the early half of
each class's windows, and its queries from the late half.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.spatial.transform import Rotation

from experiments.lib.grouping import grouped
from metasense_jax.core.errors import InputError
from metasense_jax.core.splits import Cell, halves
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.features.likeness import RATE_HZ, SAMPLES
from metasense_jax.methods.activities import all_pairwise_distances, class_odds, compare, resampling
from metasense_jax.models.backbone import Tree
from metasense_jax.models.encoder import Comparator, feature_vector
from metasense_jax.training.learner import Learner
from metasense_jax.training.run import Run

CLASSES, SHOTS = 8, 4
LONG = 96  # Samples in a corpus's windows, which leaves room to play them faster.
_LABELS = np.repeat(np.eye(CLASSES, dtype=np.float32), SHOTS, axis=0)
_FLOOR = 0.01  # Bounds the loss of windows that nothing can classify, such as rest before a fall.
Distances = Float[np.ndarray, "episodes 32 32 distances"]


def draw_episodes(name: str, corpus: Windows, count: int, seed: int) -> Distances:
    """Returns the pairwise distances between the queries and the shots of `count` episodes.

    They do not depend on the weights, so they are computed once, ahead of training.
    """
    usable = (cell for cell in halves(corpus) if len(cell.early) and len(cell.late))
    by_condition = grouped((cell.condition, cell) for cell in usable)
    conditions = [cells for cells in by_condition.values() if len(cells) > 1]
    if not conditions:
        raise InputError(f"{name} needs a person with 8 s or more of each of two classes.")
    random = np.random.default_rng(seed)
    chosen = (conditions[i] for i in random.integers(len(conditions), size=count))
    return np.stack([_pairwise_distances(_episode(corpus.signals, own, random)) for own in chosen])


def _episode(
    signals: np.ndarray, cells: list[Cell], random: np.random.Generator
) -> Float[np.ndarray, "2 32 64 6"]:
    """Returns shots and queries, as another person with another device might have made them.

    Up to two classes, or as many as are lacking, are copies of others at another pace, intensity
    and tilt. The device also slips a little between the shots and the queries.
    """
    distinct = min(len(cells), CLASSES - int(random.integers(3)))
    chosen = np.resize(random.permutation(len(cells))[:distinct], CLASSES)
    rows = [[random.choice(half, SHOTS) for half in cells[i][2:]] for i in chosen]
    shape = CLASSES, 2, SHOTS
    change = np.where(np.arange(CLASSES) < distinct, random.choice([0, 0.5]), 1)[:, None, None]

    def factor(whole: float, by_class: float, by_window: float) -> np.ndarray:
        logs = whole * random.normal() + by_class * change * random.normal(size=change.shape)
        return np.exp(logs + by_window * random.normal(size=shape))[..., None]

    speed = factor(0.12, 0.2, 0.02).clip(0.6, 1.49)
    start = (LONG - 1 - (SAMPLES - 1) * speed) * random.random(speed.shape)
    at = start + speed * np.arange(SAMPLES)
    left, share = at.astype(int), (at % 1)[..., None]
    before, after = (signals[np.array(rows)[..., None], left + i] for i in (0, 1))
    x = before + share * (after - before)
    has_gyro = x[..., 3:].any() and random.random() < 0.8
    x[..., 3:] *= speed[..., None]
    gravity = x.mean(axis=-2, keepdims=True) * np.repeat([1, 0], 3)
    x = gravity + (x - gravity) * factor(0.2, 0.25, 0.04)[..., None]

    tilts = 0.3 * change * random.normal(size=(CLASSES, 1, 3))
    tilts = tilts + random.exponential(0.04) * random.normal(size=(CLASSES, 2, 3))
    turns = Rotation.random(rng=random) * Rotation.from_rotvec(tilts.reshape(-1, 3))
    x = (x.reshape(len(turns), -1, 3) @ turns.as_matrix().swapaxes(1, 2)).reshape(x.shape)
    x += 10 ** random.uniform(-2.5, -1.3) * np.repeat([1, 0.3], 3) * random.normal(size=x.shape)
    x *= np.repeat([random.choice([-1, 1]), has_gyro], 3)  # The other limb is a mirror image.
    return (_degradation(random) @ x).swapaxes(0, 1).reshape(2, -1, SAMPLES, 6).astype(np.float32)


def _degradation(random: np.random.Generator) -> Float[np.ndarray, "64 64"]:
    """Returns a matrix that now and then imitates a slow device or a short window."""
    rate_hz = random.uniform(10, 20) if random.random() < 0.12 else RATE_HZ
    seconds = random.uniform(1, 2.5) if random.random() < 0.08 else SAMPLES / RATE_HZ
    layout = Layout((), round(seconds * rate_hz), rate_hz)
    at = np.minimum(np.arange(layout.samples) * RATE_HZ / rate_hz, SAMPLES - 1)
    return resampling(layout) @ np.maximum(0, 1 - np.abs(at[:, None] - np.arange(SAMPLES)))


@jax.jit
def _pairwise_distances(signals: Array) -> Array:
    shots, queries = jax.vmap(jax.vmap(feature_vector))(signals)
    return all_pairwise_distances(queries, shots).astype(jnp.float16)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pretraining(Learner):
    """Trains the relation network to classify each query from one shot a class and from four.

    Each query is also scored as if its own class had no shot. The network must then reject the
    likeliest of the other classes.
    """

    learning_rate: float = 6e-3
    weight_decay: float = 0.05

    def task_loss(self, variables: Tree, task: Array) -> tuple[Array, tuple[Array, Tree]]:
        odds = compare(variables, task)
        best, same = (odds[..., i].reshape(-1, CLASSES, SHOTS).transpose(2, 0, 1) for i in (0, 1))

        def log_loss(probabilities: Array) -> Array:
            return -jnp.log(probabilities + _FLOOR).mean()

        one, four = (
            (jax.nn.softmax(logits) * _LABELS).sum(axis=-1)
            for logits in (best, class_odds(odds[..., 0], jnp.asarray(_LABELS)))
        )
        taught, untaught = (same * _LABELS).sum(axis=-1), (same - 1e4 * _LABELS).max(axis=-1)
        rejection = log_loss(jax.nn.sigmoid(jnp.stack([taught, -untaught])))
        accuracy = (best.argmax(axis=-1) == _LABELS.argmax(axis=1)).mean()
        return log_loss(one) + 0.3 * log_loss(four) + rejection, (accuracy, {})

    def learn(self, parts: list[Distances], seed: int, run: Run) -> Tree:
        """Returns the network's variables after training on the episodes of all `parts`."""
        every = np.concatenate(parts)
        rows = every[:, 0].reshape(-1, every.shape[-1]).astype(np.float64)
        mean, deviation = np.float32(rows.mean(axis=0)), np.float32(rows.std(axis=0) + 0.05)
        scales, key = {"mean": mean, "deviation": deviation}, jax.random.key(seed)
        _, params = Comparator().apply({"scales": scales}, rows[:1], rngs=key, mutable="params")
        order = np.random.default_rng(seed).integers(len(every), size=(self.steps + 1, self.tasks))
        variables = {"scales": scales, **params, "batch_stats": {}}
        variables, _ = self.descend(variables, lambda step: every[order[step]], run=run)
        return {name: variables[name] for name in ("params", "scales")}
