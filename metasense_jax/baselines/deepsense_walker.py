"""`deepsense_walker`: DeepSense for identifying who is walking, however the device is worn."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array

from metasense_jax.baselines.augmented import Augmented
from metasense_jax.core.errors import InputError
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.features.walker import in_walker_frame
from metasense_jax.losses import balanced_weights
from metasense_jax.methods.inputs import in_batches
from metasense_jax.models.backbone import Tree
from metasense_jax.models.deepsense import DeepSense
from metasense_jax.training.devices import exact_jit


@dataclasses.dataclass(frozen=True, kw_only=True)
class Walker(Augmented):
    """DeepSense on windows rotated into the walker's frame. Each window must contain steps.

    Training uses no random rotation, which would change nothing, and no time warping, since pace
    helps to identify a person. Steps repeat, so it shifts each window circularly by a random amount
    instead.

    Attributes:
        smoothing: the share of each target that is spread over all classes. Without it, the
            network leans on whichever trait is steadiest within one recording.
    """

    steps: int = 400
    rotation_degrees: float = 0.0
    gain_spread: float = 0.05
    warp_spread: float = 0.0
    smoothing: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.smoothing < 1:
            raise InputError(f"`smoothing` must lie from 0 to below 1, not {self.smoothing}.")
        vertical = gravity_of(self.layout)[2]
        if isinstance(self.network, DeepSense):
            object.__setattr__(self, "network", self.network.for_gait(self.layout, vertical))

    def init(self, key: Array, sources: Windows) -> Tree:
        return super().init(key, as_walker(sources))

    def in_own_frame(self, signals: Array) -> Array:
        """Returns the signals in the walker's frame.

        The normalisation and the open-set score are computed in that frame.
        """
        return _turned(self.layout, signals)

    def frames(self, variables: Tree, signals: Array) -> Array:
        return super().frames(variables, self.in_own_frame(signals))

    def training_frames(self, key: Array, variables: Tree, signals: Array) -> Array:
        count, samples = signals.shape[:2]
        starts = jax.random.randint(jax.random.fold_in(key, 2), (count,), 0, samples)
        rolled = jax.vmap(functools.partial(jnp.roll, axis=0))(signals, starts)
        return super().training_frames(key, variables, rolled)

    def objective(self, logits: Array, targets: Array) -> Array:
        evenly = -balanced_weights(targets) @ jax.nn.log_softmax(logits).mean(axis=1)
        return (1 - self.smoothing) * super().objective(logits, targets) + self.smoothing * evenly


def gravity_of(layout: Layout) -> list[int]:
    """Returns the accelerometer's channels."""
    for triad in layout.triads:
        if layout.channels[triad[0]] == "acc_x" and layout.samples >= 8:
            return triad
    raise InputError(
        "The walker's frame needs the channels acc_x, acc_y and acc_z, with gravity, in windows "
        "of 8 samples or more. Name them with `channels`, or give `method='deepsense'`."
    )


def as_walker(windows: Windows) -> Windows:
    """Returns the windows, each rotated into its walker's frame."""
    turn = functools.partial(_turned, windows.layout)
    return dataclasses.replace(windows, signals=in_batches(turn, windows.signals))


@exact_jit
def _turned(layout: Layout, signals: Array) -> Array:
    given = layout.triads, gravity_of(layout), layout.rate_hz
    return jax.vmap(lambda window: in_walker_frame(window, *given))(signals)
