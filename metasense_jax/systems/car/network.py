"""DeepSense as a regressor of each second's displacement."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.channels import GRAVITY
from metasense_jax.core.errors import unknown
from metasense_jax.features.spectra import interval_spectra
from metasense_jax.losses import displacement_loss
from metasense_jax.models.backbone import Tree
from metasense_jax.models.deepsense import (
    PAPER_TRUNK,
    VARIANTS,
    Carry,
    DeepSenseRegressor,
    Trunk,
    Variant,
)
from metasense_jax.systems.car.drives import Floats
from metasense_jax.systems.car.journeys import Journey
from metasense_jax.systems.car.reckoning import Estimate
from metasense_jax.training.learner import Learner
from metasense_jax.training.run import Metrics, Run

HEADS = ("displacement", "physics", "raw", "paper")
_SCALES = np.repeat([1.0, 10.0, 0.02], 3)[:, None].astype(np.float32)
_LEAST_VARIANCE = 1.0  # GPS errors last for many seconds, which the filter does not know.
_BINS = 5
_BLOCK = 128  # Spectra are computed in blocks of one length, which compile once.


class Inputs(NamedTuple):
    spectra: Float[Array, "*batch intervals bins channels 3"]
    heading: Float[Array, "*batch intervals"]
    forward: Float[Array, "*batch intervals"]  # Acceleration, in m/s^2.
    speed: Float[Array, "*batch intervals"]
    weight: Float[Array, "*batch intervals"]
    mask: Float[Array, "*batch intervals"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tracker(Learner):
    """Trains and runs the car's network.

    Attributes:
        head: `displacement` is along and across the compass's heading. `physics` corrects the
            acceleration and the rate of turn, and integrates them. `raw` maps the phone's own
            axes straight to east and north, from spectra in five bands. `paper` does so with the
            paper's layers and every bin, no help from the filter, and the GPS's own variance.
        live: take live journeys.
        filtered: let the head `displacement` correct the Kalman filter's speed. A network that does
            not gives the whole speed, and must start at rest.
        penalty, margin_degrees: lambda and theta of the loss.
        batch, seconds: the number of journeys in a task, and the most seconds used of each.
    """

    score_name = "error_m"

    steps: int = 400
    learning_rate: float = 5e-3
    weight_decay: float = 0.05
    tasks: int = 2
    head: str = "displacement"
    live: bool = False
    filtered: bool = True
    variant: Variant = "full"
    filters: int = 16
    hidden: int = 32
    penalty: float = 5.0
    margin_degrees: float = 15.0
    batch: int = 8
    seconds: int = 96

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, choices in (("head", HEADS), ("variant", ("full", *VARIANTS))):
            if getattr(self, name) not in choices:
                raise unknown(f"`{name}`", getattr(self, name), choices)

    @property
    def network(self) -> DeepSenseRegressor:
        sensors = ((0, 1, 2), (3, 4, 5), (6, 7, 8))
        if self.head == "paper":
            trunk = PAPER_TRUNK.clone(filters=self.filters, hidden=self.hidden)
            return DeepSenseRegressor(2, trunk.clone(sensors=sensors, variant=self.variant))
        trunk = Trunk(sensors, self.variant, self.filters, self.hidden)
        return DeepSenseRegressor(2, trunk.clone(gru_dropout=0.05, normalise_state=False))

    @property
    def corrects(self) -> bool:
        """Whether the network's output is a correction to the filter's speed."""
        return self.filtered and self.head == "displacement"

    @property
    def in_phone_axes(self) -> bool:
        """Whether the network must find the mounting and the heading by itself."""
        return self.head in ("raw", "paper")

    def for_live(self) -> Self:
        return dataclasses.replace(self, live=True, filtered=True, head="displacement")

    def inputs(self, journey: Journey, declination: float) -> Inputs:
        forward = journey.linear[:, 1, 0]
        gained = journey.speed if self.corrects else (forward.cumsum() - forward / 2).clip(-40, 40)
        given = (journey.phone if self.in_phone_axes else journey.car), journey.linear, gained
        padded = _padded(given, len(journey) + -len(journey) % _BLOCK)
        blocks = zip(*(x.reshape(-1, _BLOCK, *x.shape[1:]) for x in padded), strict=True)
        spectra = np.concatenate([describe(self.head, *block) for block in blocks])
        speed = journey.speed * self.corrects
        weight = journey.weight if self.corrects else np.sign(journey.from_stop)
        weight = np.ones(len(journey)) if self.head == "paper" else weight
        rest = journey.heading + declination, forward, speed, weight, np.ones(len(journey))
        return Inputs(spectra[: len(journey)], *np.array(rest, np.float32))

    def displacements(
        self, variables: Tree, x: Inputs, key: Array | None = None
    ) -> tuple[Array, Tree]:
        """Returns each interval's displacement east and north, and the batch statistics.

        With a `key`, this is a training pass.
        """
        (y, _), updated = self.network.apply(
            variables, x.spectra, jnp.ones_like(x.mask), x.mask, key is not None,
            mutable="batch_stats", rngs=None if key is None else {"dropout": key},
        )  # fmt: skip
        y *= x.weight[..., None]
        along, across, heading = x.speed + 15 * y[..., 0], 2 * y[..., 1], x.heading
        if self.in_phone_axes:
            return 15 * y, updated["batch_stats"]
        if self.head == "physics":
            change = x.forward + y[..., 0]
            speed = jax.lax.scan(
                lambda v, a: (jax.nn.leaky_relu(v + a, 0.1),) * 2, jnp.zeros(len(y)), change.T
            )[1].T
            along, across = x.weight * (speed - change / 2), 0 * across
            heading += 0.002 * y[..., 1].cumsum(axis=1)
        cos, sin = jnp.cos(heading), jnp.sin(heading)
        on_map = jnp.stack([along * cos - across * sin, along * sin + across * cos], axis=-1)
        return on_map, updated["batch_stats"]

    def step(self, variables: Tree, hidden: Any, estimate: Estimate) -> tuple[Any, Array]:
        """Returns the GRUs' new states and the displacement forward and left, for one second."""
        given = estimate.car[None], estimate.linear[None], estimate.speed[None]
        spectra = describe("displacement", *given)[None]
        carry = hidden and Carry(hidden, 0 * hidden[-1], jnp.zeros(1), 0)
        ones = jnp.ones((1, 1))
        after: Any
        y, after = self.network.apply(variables, spectra, ones, ones, False, carry)
        weight = estimate.weight * ramp(estimate.from_stop, _ramp_s(variables))
        correction = weight * y[0, 0] * np.array([15, 2])
        return after.hidden, correction + estimate.speed * np.array([1, 0])

    def task_loss(self, variables: Tree, task: tuple) -> tuple[Array, tuple[Array, Tree]]:
        x, truth, variance, seed = task
        predicted, batch_stats = self.displacements(variables, x, jax.random.key(seed))
        added = 1 - x.mask if self.head == "paper" else _LEAST_VARIANCE  # Padding has no variance.
        covariance = (variance + added)[..., None, None] * jnp.eye(2)
        loss = functools.partial(
            displacement_loss, penalty=self.penalty, margin_radians=np.radians(self.margin_degrees)
        )
        shares = x.mask / x.mask.sum()
        error = (shares * jnp.linalg.norm(predicted - truth, axis=-1)).sum()
        losses = jax.vmap(jax.vmap(loss))(predicted, truth, covariance)
        return (shares * losses).sum(), (error, batch_stats)

    def init(self, seed: int, x: Inputs) -> Tree:
        """Returns untrained variables for journeys with inputs like these."""
        init, mask = functools.partial(self.network.init, train=False), x.mask[None]
        return dict(jax.jit(init)(jax.random.key(seed), x.spectra[None], mask, mask))

    def train(
        self,
        journeys: Sequence[Journey],
        declination: float,
        seed: int,
        run: Run,
        start: Tree | None = None,
    ) -> tuple[Tree, list[Metrics]]:
        """Returns the trained variables and the training log.

        `start` holds pre-trained variables. Only the first `seconds` of a long journey are used.
        """
        each = [
            _padded((self.inputs(j, declination), j.truth, j.variance), self.seconds)
            for j in (journey[: self.seconds] for journey in journeys)
        ]
        table = jax.tree.map(lambda *leaves: np.stack(leaves), *each)

        def tasks_at(step: int) -> tuple:
            random = np.random.default_rng([seed, step])
            rows = random.integers(len(each), size=(self.tasks, self.batch))
            seeds = random.integers(2**31, size=self.tasks)
            return *jax.tree.map(lambda leaf: leaf[rows], table), seeds

        if start is None:
            start = self.init(seed, each[0][0])
        return self.descend(start, tasks_at, run=run)

    def track(self, variables: Tree, journey: Journey, declination: float) -> Floats:
        length = max(256, 1 << (len(journey) - 1).bit_length())
        weight = journey.weight * ramp(journey.from_stop, _ramp_s(variables))
        x = _padded(self.inputs(dataclasses.replace(journey, weight=weight), declination), length)
        found = _displacements(self, variables, jax.tree.map(lambda leaf: leaf[None], x))
        return np.asarray(found, float)[0, : len(journey)]


def ramp(from_stop: Any, seconds: Any) -> Any:
    """Returns the share of the correction that applies, which is half so many seconds from a stop.

    Near a stop the filter integrates from a known speed, and a network seldom does better.
    """
    return from_stop**2 / (from_stop**2 + seconds**2 + 1e-9)


def with_ramp(variables: Tree, seconds: float) -> Tree:
    return {**variables, "ramp": {"seconds": np.array([seconds], np.float32)}}


def _ramp_s(variables: Tree) -> Any:
    return variables["ramp"]["seconds"][0] if "ramp" in variables else 0.0


@functools.partial(jax.jit, static_argnums=0)
def describe(head: str, samples: Array, linear: Array, gained: Array) -> Array:
    """Returns each interval's spectra, which are the network's input.

    Above 0 Hz there is only vibration, which is weak and spans decades, so it is compressed. In the
    car's frame the magnetometer has already given the heading, so its channels are replaced by
    three hints about the speed from the other two sensors. The head `paper` has neither change.
    """
    scaled = samples * _SCALES
    if head == "paper":
        return interval_spectra(scaled[None], samples.shape[-1])[0]
    if head != "raw":
        turn, (forward, pull, _) = samples[:, 5].mean(axis=1), linear[:, 1].T
        hints = jnp.stack([forward, gained / 10, pull * turn / (turn**2 + 1e-3) / 10], axis=1)
        level = scaled[:, :6] - GRAVITY * np.eye(6)[:, 2:3]
        scaled = jnp.hstack([level, jnp.broadcast_to(hints[..., None], scaled[:, 6:].shape)])
    spectra = interval_spectra(scaled[None], _BINS)[0]
    return jnp.hstack([spectra[:, :1], jnp.arcsinh(50 * spectra[:, 1:])])


@functools.partial(jax.jit, static_argnums=0)
def _displacements(tracker: Tracker, variables: Tree, x: Inputs) -> Array:
    return tracker.displacements(variables, x)[0]


def _padded(tree: tuple, length: int) -> tuple:
    def pad(leaf: np.ndarray) -> np.ndarray:
        widths = [(0, length - len(leaf))] + [(0, 0)] * (leaf.ndim - 1)
        return np.pad(leaf.astype(np.float32), widths)

    return jax.tree.map(pad, tree)
