"""Supervised training for DeepSense and ArmTroi: `src` with data augmentation."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from metasense_jax.baselines.src import SourceOnly
from metasense_jax.core.errors import InputError, at_least, unknown
from metasense_jax.core.skeleton import JOINTS, PARTS
from metasense_jax.features import augment
from metasense_jax.models.backbone import Tree

# Which body part each joint belongs to: (joints, parts).
_MEMBERS = np.array(
    [np.isin(range(len(JOINTS)), range(j.start, j.stop)) for j in PARTS.values()], np.float32
).T
MISSING = ("none", "sometimes", "evenly", "dropout")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Augmented(SourceOnly):
    """`deepsense`: each window is rotated, scaled and warped on its own, and gets Gaussian noise.

    Attributes:
        noise: the noise's standard deviation, as a share of each channel's.
    """

    default_model = "deepsense"

    steps: int = 500
    learning_rate: float = 5e-3
    tasks: int = 2
    support_shots: int = 2
    rotation_degrees: float = 15.0
    gain_spread: float = 0.1
    warp_spread: float = 0.1
    noise: float = 0.02

    def __post_init__(self) -> None:
        super().__post_init__()
        at_least(0, self, "noise")

    def training_frames(self, key: Array, variables: Tree, signals: Array) -> Array:
        turn_key, gain_key, warp_key, noise_key = jax.random.split(jax.random.fold_in(key, 1), 4)
        signals = jax.vmap(
            lambda k, s: augment.rotate(k, s, self.layout.triads, self.rotation_degrees)
        )(jax.random.split(turn_key, len(signals)), signals)
        signals = augment.vary_gain(gain_key, signals, self.gain_spread)
        x = self.frames(variables, augment.warp_time(warp_key, signals, self.warp_spread))
        return x + self.noise * jax.random.normal(noise_key, x.shape)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Gestures(Augmented):
    """`armtroi`: classifies skeletons from which the torso or an arm may be missing.

    Fill a missing part with any constant. That is detected, and the part enters as zeros.

    Attributes:
        build: the standard deviation of a random offset of each joint, since bodies differ.
        size_spread: the standard deviation of the log of the whole skeleton's size.
        shift_spread: that of a shift in time, as a share of the window.
        parts: the body parts that the network sees. One network for each choice is the paper's
            MULT.
        missing: how training loses parts: `none`; `sometimes`; `evenly` over all combinations; or
            sensor `dropout`, which scales up what is left. The paper loses none, and has none of
            the other augmentation either.
    """

    default_model = "armtroi"

    learning_rate: float = 1e-2
    support_shots: int = 0
    query_shots: int = 1
    gain_spread: float = 0.2
    warp_spread: float = 0.15
    noise: float = 0.1
    build: float = 0.3
    size_spread: float = 0.08
    shift_spread: float = 0.05
    parts: tuple[str, ...] = tuple(PARTS)
    missing: str = "sometimes"

    def __post_init__(self) -> None:
        super().__post_init__()
        at_least(0, self, "build", "size_spread", "shift_spread")
        if len(self.layout.channels) != 3 * len(JOINTS):
            raise InputError(
                "The method armtroi takes skeletons of eight joints; see docs/arm_gestures.md."
            )
        if self.missing not in MISSING:
            raise unknown("`missing`", self.missing, MISSING)
        for part in self.parts or ("",):
            if part not in PARTS:
                raise unknown("`parts`", part, PARTS)

    def frames(self, variables: Tree, signals: Array) -> Array:
        """Returns the joint positions relative to their mean over the sources, on one scale."""
        scale, channels = variables["normalisation"], signals.shape[-1]
        mean, std = scale["mean"][:channels], scale["std"][:channels]
        return _only(self._present(signals), signals - mean) / jnp.where(std == 1, 0, std).mean()

    def training_frames(self, key: Array, variables: Tree, signals: Array) -> Array:
        size_key, build_key, shift_key, part_key = jax.random.split(jax.random.fold_in(key, 2), 4)
        size = jnp.exp(self.size_spread * jax.random.normal(size_key, (len(signals), 1, 1)))
        last = signals.shape[1] - 1
        shift = self.shift_spread * last * jax.random.normal(shift_key, size.shape)
        shift = jnp.rint(shift).astype(int)
        rows = jnp.clip(jnp.arange(last + 1)[:, None] + shift, 0, last)
        x = super().training_frames(key, variables, size * jnp.take_along_axis(signals, rows, 1))
        x += self.build * jax.random.normal(build_key, x[:, :1].shape)
        x = _only(self._present(signals), x)
        choices = np.array(list(itertools.product((1, 0), repeat=len(PARTS)))[:-1], np.float32)
        lost = len(PARTS) - choices.sum(axis=1)
        odds = {"none": 0.0, "evenly": 1.0}.get(self.missing, 0.25) ** lost
        kept = jax.random.choice(part_key, choices, (len(x),), p=odds / odds.sum())
        return _only(kept / (0.8 if self.missing == "dropout" else 1), x)

    def _present(self, signals: Array) -> Array:
        spreads = []
        for joints in PARTS.values():
            own = signals[..., 3 * joints.start : 3 * joints.stop]
            spreads.append(own.max(axis=(1, 2)) - own.min(axis=(1, 2)))
        allowed = np.isin(list(PARTS), self.parts).astype(np.float32)
        return (jnp.stack(spreads, axis=1) > 0) * allowed


def _only(parts: Array, x: Array) -> Array:
    return x * (parts @ np.repeat(_MEMBERS, 3, axis=0).T)[:, None]
