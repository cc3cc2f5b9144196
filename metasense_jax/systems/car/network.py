"""Trains and runs the car's network on journeys."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from metasense_jax.core.errors import unknown
from metasense_jax.losses import journey_loss
from metasense_jax.models.backbone import Tree
from metasense_jax.models.car import HEADS, CarInputs, car_displacements, car_network, car_spectra
from metasense_jax.models.deepsense import (
    VARIANTS,
    Carry,
    DeepSenseRegressor,
    Variant,
)
from metasense_jax.systems.car.drives import Floats
from metasense_jax.systems.car.journeys import Journey
from metasense_jax.systems.car.reckoning import Estimate
from metasense_jax.training.learner import Learner, minibatch
from metasense_jax.training.run import Metrics, Run

_LEAST_VARIANCE = 1.0  # GPS errors last for many seconds, which the filter does not know.
_BLOCK = 128  # Spectra are computed in blocks of one length, which compile once.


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
        return car_network(self.head, self.variant, self.filters, self.hidden)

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

    def inputs(self, journey: Journey, declination: float) -> CarInputs:
        forward = journey.linear[:, 1, 0]
        gained = journey.speed if self.corrects else (forward.cumsum() - forward / 2).clip(-40, 40)
        given = (journey.phone if self.in_phone_axes else journey.car), journey.linear, gained
        padded = _padded(given, len(journey) + -len(journey) % _BLOCK)
        blocks = zip(*(x.reshape(-1, _BLOCK, *x.shape[1:]) for x in padded), strict=True)
        spectra = np.concatenate([car_spectra(self.head, *block) for block in blocks])
        speed = journey.speed * self.corrects
        weight = journey.weight if self.corrects else np.sign(journey.from_stop)
        weight = np.ones(len(journey)) if self.head == "paper" else weight
        rest = journey.heading + declination, forward, speed, weight, np.ones(len(journey))
        return CarInputs(spectra[: len(journey)], *np.array(rest, np.float32))

    def displacements(
        self, variables: Tree, x: CarInputs, key: Array | None = None
    ) -> tuple[Array, Tree]:
        """Returns each interval's displacement east and north, and the batch statistics.

        With a `key`, this is a training pass.
        """
        (y, _), updated = self.network.apply(
            variables, x.spectra, jnp.ones_like(x.mask), x.mask, key is not None,
            mutable="batch_stats", rngs=None if key is None else {"dropout": key},
        )  # fmt: skip
        return car_displacements(self.head, y, x), updated["batch_stats"]

    def step(self, variables: Tree, hidden: Any, estimate: Estimate) -> tuple[Any, Array]:
        """Returns the GRUs' new states and the displacement forward and left, for one second."""
        given = estimate.car[None], estimate.linear[None], estimate.speed[None]
        spectra = car_spectra("displacement", *given)[None]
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
        shares = x.mask / x.mask.sum()
        error = (shares * jnp.linalg.norm(predicted - truth, axis=-1)).sum()
        margin = np.radians(self.margin_degrees)
        loss = journey_loss(predicted, truth, covariance, shares, self.penalty, margin)
        return loss, (error, batch_stats)

    def init(self, seed: int, x: CarInputs) -> Tree:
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
            rows, seeds = minibatch(seed, step, (self.tasks, self.batch), len(each))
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
def _displacements(tracker: Tracker, variables: Tree, x: CarInputs) -> Array:
    return tracker.displacements(variables, x)[0]


def _padded(tree: tuple, length: int) -> tuple:
    def pad(leaf: np.ndarray) -> np.ndarray:
        widths = [(0, length - len(leaf))] + [(0, 0)] * (leaf.ndim - 1)
        return np.pad(leaf.astype(np.float32), widths)

    return jax.tree.map(pad, tree)
