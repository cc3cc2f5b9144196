"""Live tracking that follows the GPS, learns from it, and carries on when it is lost."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.errors import warn
from metasense_jax.meta.tasks import Batch
from metasense_jax.models.backbone import Tree
from metasense_jax.models.outage import Coasting, at_last_fix
from metasense_jax.systems.car import aiding, kalman, speed
from metasense_jax.systems.car.aiding import Aiding, Second
from metasense_jax.systems.car.drives import Fixes, Floats
from metasense_jax.systems.car.journeys import Journey
from metasense_jax.systems.car.outages import HORIZON_S, OutageLearner, outage_of
from metasense_jax.systems.car.reckoning import Estimate, times
from metasense_jax.training.devices import exact_jit

ELLIPSE = float(np.sqrt(-2 * np.log(1 - 0.9)))  # So many deviations hold 90% of a plane's Gaussian.
PAST_S = 600  # The network adapts to so much of the drive, in which it hides the GPS by turns.
_STARTS = np.linspace(0, PAST_S - 21, 24).astype(int).tolist()
_DRIFT = 0.3  # Before the GPS has shown the heading, the error is this share of the way.


class Bridging(NamedTuple):
    """The state between seconds. It starts as zeros.

    Attributes:
        past: the last `PAST_S` seconds, and `anchor` the last one that had a fix.
        change: what the adaptation to this outage has added to the weights.
        reckoned: the position by the sensors alone, and the metres driven, for use before any fix.
    """

    aiding: Aiding
    past: Second
    anchor: Second
    change: Tree
    coasting: Coasting
    reckoned: Array


class Position(NamedTuple):
    """Metres east and north. `from_gps` is 1 once the position rests on a fix, however old."""

    mean: Float[Array, "*seconds 2"]
    covariance: Float[Array, "*seconds 2 2"]
    from_gps: Float[Array, "*seconds"]


class Bridge(NamedTuple):
    """The trained network for outages. Its `variables` also hold the `scale` of its deviations."""

    learner: OutageLearner
    variables: Tree

    def first_state(self) -> Bridging:
        past = Second(*(speed.zeros(PAST_S, *x.shape) for x in Second()))
        coasting = jax.device_get(at_last_fix(jnp.zeros(()), self.learner.hidden))
        change = jax.tree.map(np.zeros_like, self.variables["params"])
        return Bridging(Aiding(), past, Second(), change, coasting, speed.zeros(3))

    def step(
        self, state: Bridging, estimate: Estimate, fix: Float[Array, " 5"]
    ) -> tuple[Bridging, Position]:
        """Returns the new state and the position, one second on. The inputs are as for `follow`."""
        after, now = aiding.follow(state.aiding, estimate, fix)
        params, has_fix = self.variables["params"], now.has_fix

        def adapt(_: tuple[Array, Tree]) -> tuple[Array, Tree]:
            fitted = self.learner.adapted(self.variables, support_of(state.past))["params"]
            return jnp.zeros(()), jax.tree.map(jnp.subtract, fitted, params)

        # This loop runs once, in an outage's first second. TFLite converts no other condition.
        begins = state.aiding.last.has_fix * (1 - has_fix)
        change = jax.lax.while_loop(lambda own: own[0] > 0, adapt, (begins, state.change))[1]
        own = {"params": jax.tree.map(jnp.add, params, change)}
        moved: Any = self.learner.network.apply(
            own, state.anchor.context, now.sensed[None], state.coasting
        )
        anchor, coasting = jax.tree.map(
            lambda fixed, lost: has_fix * fixed + (1 - has_fix) * lost,
            (now, at_last_fix(now.context[0], self.learner.hidden)),
            (state.anchor, jax.tree.map(lambda x: x[0], moved)),
        )
        reckoned = state.reckoned + estimate.speed * jnp.append(estimate.facing, 1)
        past = Second(
            *(jnp.concatenate([x[1:], new[None]]) for x, new in zip(state.past, now, strict=True))
        )
        state = Bridging(after, past, anchor, change, coasting, reckoned)
        return state, self._position(state, has_fix)

    def track(
        self, parts: Sequence[Journey], inputs: Sequence[tuple[Estimate, Floats]]
    ) -> Position:
        """Returns the position in each second. After a gap, it may be anywhere within reach."""
        found, start, variance, end_s = [], np.zeros(2), 0.0, parts[0].time[0] - 1
        for part, own in zip(parts, inputs, strict=True):
            step = functools.partial(_block, self.learner, self.variables)
            mean, covariance, from_gps = speed.in_blocks(step, self.first_state(), own)
            variance += (20 * (part.time[0] - 1 - end_s)) ** 2
            mean = mean + np.outer(1 - from_gps, start)
            covariance = covariance + np.multiply.outer((1 - from_gps) * variance, np.eye(2))
            found.append((mean, covariance, from_gps))
            start, variance, end_s = mean[-1], np.trace(covariance[-1]), part.time[-1]
        return Position(*map(np.concatenate, zip(*found, strict=True)))  # type: ignore[arg-type]

    def _position(self, state: Bridging, has_fix: Array) -> Position:
        anchor, way, is_known = state.anchor, state.coasting, state.anchor.has_fix
        turned = {n: times(getattr(way, n), anchor.facing) for n in ("along", "across")}
        coasted = jnp.square(self.variables["scale"]) * way._replace(**turned).covariance()
        unsure = (
            is_known * (1 - anchor.knows_heading) * jnp.sqrt(way.position @ way.position + 1e-6)
        )
        round_error = kalman.FIX_M + _DRIFT * (unsure + (1 - is_known) * state.reckoned[2])
        mean = anchor.position + times(way.position, anchor.facing)
        return Position(
            is_known * mean + (1 - is_known) * state.reckoned[:2],
            is_known * (1 - has_fix) * coasted + jnp.square(round_error) * np.eye(2),
            is_known,
        )


def doubt_of_the_start(
    position: Floats, fixes: Floats, knows_origin: bool, guessed_heading: bool
) -> Floats:
    """Returns the covariance to add to each row, for what `Bridge.step` takes to be known.

    Without an origin, the rows before the first fix are placed backward from that fix. With a
    guessed heading, the car may have gone any way until the GPS shows it moving.
    """
    rows, has_fix = np.arange(len(position)), fixes[:, 4] > 0
    is_placed = np.maximum.accumulate(has_fix)
    shows_heading = np.maximum.accumulate(np.hypot(*fixes[:, 2:4].T) > aiding.SURE_SPEED)
    known = position[np.maximum.accumulate(rows * has_fix)] * is_placed[:, None]
    if not knows_origin:
        known[~is_placed] = position[has_fix.argmax()]
    share = np.where(guessed_heading & ~shows_heading, 1, _DRIFT * ~(is_placed | knows_origin))
    return np.multiply.outer(np.square(share * np.hypot(*(position - known).T)), np.eye(2))


def support_of(past: Second) -> Batch:
    """Returns outages that start throughout the past, and that end now at the latest."""
    padded = [jnp.concatenate([x, jnp.zeros((HORIZON_S, *x.shape[1:]))]) for x in past]
    last = Second(*(jnp.stack([x[i] for i in _STARTS]) for x in padded))
    later = Second(*(jnp.stack([x[i + 1 : i + 1 + HORIZON_S] for i in _STARTS]) for x in padded))
    return Batch(outage_of(last, later), last.knows_heading)


def inputs_of(
    part: Journey, displacements: Floats, declination: float, fixes: Fixes
) -> tuple[Estimate, Floats]:
    """Returns the inputs of each `step` in a live part, given the live tracker's displacements."""
    facing = np.c_[np.cos(part.heading + declination), np.sin(part.heading + declination)]
    forward = (displacements * facing).sum(axis=1)
    each: Any = part.car, part.linear, facing, forward, part.weight, part.from_stop
    return Estimate(*each), kalman.live_fixes(fixes.time, fixes.position, part.time)


def seconds_of(inputs: tuple[Estimate, Floats]) -> Second:
    """Returns a part's seconds as the network reads them."""
    return speed.in_blocks(_followed, Aiding(), inputs)


def calibrated(learner: OutageLearner, variables: Tree, ratios: Floats) -> Bridge:
    """Returns the bridge whose ellipses hold 90% of the held-out errors with these `ratios`."""
    if not len(ratios):
        warn(
            "The drives are too short to hold out a minute with GPS, so the ellipses of `use_gps` "
            "are not calibrated. Train on more driving before you rely on them."
        )
    scale = np.quantile(ratios, 0.9) / ELLIPSE if len(ratios) else 2.0
    return Bridge(learner, {**variables, "scale": np.float32(scale)})


def ratios_of(
    learner: OutageLearner, variables: Tree, parts: Sequence[Second], most: int = 150
) -> Floats:
    """Returns each error in predicted deviations, in outages that are spread over these parts.

    They start in motion, as in a tunnel. A parked car's are easy, and would shrink the scale.
    """
    moving = (part.has_fix * part.context[:, 0] > aiding.SURE_SPEED for part in parts)
    starts = [
        (i, t) for i, own in enumerate(moving) for t in np.flatnonzero(own[:-HORIZON_S])[::30]
    ]
    found = [np.empty(0)]
    for i, t in starts[:: len(starts) // most + 1]:
        rows = np.arange(t + 1 - PAST_S, t + 1 + HORIZON_S)
        own = Second(*(x[rows.clip(0)] for x in parts[i]))
        own = own._replace(has_fix=own.has_fix * (rows >= 0))
        found.append(np.asarray(_ratios(learner, variables, own))[own.has_fix[PAST_S:] > 0])
    return np.concatenate(found)


@exact_jit
def _ratios(learner: OutageLearner, variables: Tree, seconds: Second) -> Array:
    past, later = (Second(*(x[own] for x in seconds)) for own in np.s_[:PAST_S, PAST_S:])
    outage = outage_of(Second(*(x[-1] for x in past)), later)
    params = learner.adapted(variables, support_of(past))["params"]
    found: Any = learner.network.apply({"params": params}, outage.context, outage.sensed)
    errors = (found.position - outage.truth)[..., None]
    return jnp.sqrt((errors * jnp.linalg.solve(found.covariance(), errors)).sum(axis=(1, 2)))


@exact_jit
def _block(learner: OutageLearner, variables: Tree, state: Bridging, inputs: Any) -> Any:
    return jax.lax.scan(lambda now, own: Bridge(learner, variables).step(now, *own), state, inputs)


@functools.partial(exact_jit, static_argnums=())
def _followed(state: Aiding, inputs: Any) -> tuple[Aiding, Second]:
    return jax.lax.scan(lambda now, own: aiding.follow(now, *own), state, inputs)
