"""`activities`: motions that go on, compared with the shots by a pre-trained relation network."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.channels import axes, placements, six_channels
from metasense_jax.core.errors import InputError
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.features.likeness import RATE_HZ, SAMPLES
from metasense_jax.methods import pretrained
from metasense_jax.methods.method import Adapted
from metasense_jax.methods.taught import Taught, in_rows
from metasense_jax.models.backbone import Tree
from metasense_jax.models.encoder import Comparator, feature_vector, pairwise_distances

_MOST_PIECES = 3
_LOBES = 4  # Of the resampling kernel, to either side.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Activities(Taught):
    """Compares a window with each shot. A class's odds are the mean of its shots' odds.

    The relation network sees 2.56 s at 25 Hz. A shorter window is mirrored at its ends, and a
    longer one gives up to three pieces. Its weights are variables, and are stored with a model.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if "linacc_x" in self.layout.channels and not set(axes("acc")) <= set(self.layout.channels):
            raise InputError(
                "Teaching activities needs acceleration with gravity, and this has it removed. "
                "Record the raw accelerometer, or use `train` on several people's recordings."
            )

    def init(self, key: Array, sources: Windows) -> Tree:
        return super().init(key, sources) | pretrained.load("activities").variables

    def embed(
        self, variables: Tree, signals: Float[Array, "batch samples channels"]
    ) -> Float[Array, "batch features"]:
        """Returns the feature vectors of all devices and pieces. Compare rows by `distances`."""
        each = []
        for own in six_channels(signals, self.layout.channels):
            pieces = own.swapaxes(1, 2) @ resampling(self.layout).T
            vectors = jax.vmap(feature_vector)(pieces.swapaxes(1, 2).reshape(-1, SAMPLES, 6))
            each.append(vectors.reshape(len(signals), -1))
        return jnp.concatenate(each, axis=1)

    def distances(
        self, variables: Tree, a: Float[Array, "m features"], b: Float[Array, "n features"]
    ) -> Float[Array, "m n"]:
        """Returns the fourth root of the odds against each two rows being of one class."""
        return _as_distance(self._log_odds(variables, a, b))

    def answer(self, adapted: Adapted, embedding: Array) -> tuple[Array, Array]:
        odds = self._log_odds(adapted.variables, embedding, adapted.personal["embedding"])
        return class_odds(odds[..., 0], adapted.personal["targets"]), _as_distance(odds)

    def _log_odds(self, variables: Tree, a: Array, b: Array) -> Float[Array, "m n 2"]:
        """Returns the two log odds for each pair of windows, over the devices that are not zero.

        Each device adds its evidence of the class. The odds against being of that class at all are
        averaged, so that one device that does not fit is enough to reject it.
        """
        if (count := len(placements(self.layout.channels))) == 1:
            return self._of_one_device(variables, a, b)
        parts = list(zip(jnp.split(a, count, axis=1), jnp.split(b, count, axis=1), strict=True))
        odds = jnp.stack([self._of_one_device(variables, *own) for own in parts])
        is_there = jnp.stack([jnp.abs(own[:, -SAMPLES * 6 :]).max(axis=1) > 0 for own, _ in parts])
        which = (is_there[..., None] * odds[..., 0]).sum(axis=0)
        against = jnp.where(is_there[..., None], -odds[..., 1], -1e4)
        worst, present = against.max(axis=0), jnp.maximum(is_there.sum(axis=0), 1)[:, None]
        same = -worst - jnp.log(jnp.exp(against - worst).sum(axis=0) / present)
        return jnp.stack([which, jnp.where(worst > -1e3, same, -1e2)], axis=2)

    def _of_one_device(self, variables: Tree, a: Array, b: Array) -> Float[Array, "m n 2"]:
        """Returns the network's two log odds for each pair of windows.

        Each piece of a query takes its mean odds over a shot's pieces, and the logs are averaged.
        """
        count = _pieces(self.layout)
        shots = b.reshape(len(b) * count, -1)

        def rows(a: Array) -> Array:
            odds = compare(variables, all_pairwise_distances(a.reshape(len(a) * count, -1), shots))
            odds = odds.reshape(len(a), count, len(b), count, 2)
            best = odds.max(axis=3)
            return (best + jnp.log(jnp.exp(odds - best[:, :, :, None]).mean(axis=3))).mean(axis=1)

        return in_rows(rows, a, len(b) * count**2)


def _as_distance(log_odds: Float[Array, "m n 2"]) -> Float[Array, "m n"]:
    return jnp.exp(-log_odds[..., 1].clip(-100, 100) / 4)


all_pairwise_distances = jax.vmap(jax.vmap(pairwise_distances, (None, 0)), (0, None))


def compare(variables: Tree, signs: Float[Array, "*pairs signs"]) -> Float[Array, "*pairs 2"]:
    own = {name: variables[name] for name in ("params", "scales")}
    return jnp.asarray(Comparator().apply(own, signs))


def class_odds(
    odds: Float[Array, "batch shots"], targets: Float[Array, "shots classes"]
) -> Float[Array, "batch classes"]:
    """Returns log mean exp over each class's shots, less the best one's. Padding has no effect."""
    odds = odds + 1e4 * (targets.sum(axis=1) - 1)
    shares = targets / jnp.maximum(targets.sum(axis=0), 1)
    return jnp.log(jnp.exp(odds - odds.max(axis=1, keepdims=True)) @ shares + 1e-30)


def resampling(layout: Layout) -> Float[np.ndarray, "pieces*64 samples"]:
    """Returns the matrix from a window to its evenly spread pieces, by Lanczos's kernel."""
    step, last, count = layout.rate_hz / RATE_HZ, layout.samples - 1, _pieces(layout)
    spare = last - step * (SAMPLES - 1)
    starts = np.linspace(0, spare, count) if count > 1 else np.array([spare / 2])
    at = (starts[:, None] + step * np.arange(SAMPLES)).reshape(-1, 1)
    apart = (last - np.abs(last - at % max(2 * last, 1)) - np.arange(last + 1)) / max(step, 1)
    weights = np.sinc(apart) * np.sinc(apart / _LOBES) * (np.abs(apart) < _LOBES)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def _pieces(layout: Layout) -> int:
    return int(np.clip(round(layout.seconds * RATE_HZ / SAMPLES), 1, _MOST_PIECES))
