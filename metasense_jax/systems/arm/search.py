"""Finds the upper arm's direction from a wrist's motion, by one of three Viterbi searches."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from metasense_jax.core.errors import at_least, unknown
from metasense_jax.systems.arm import viterbi
from metasense_jax.systems.arm.body import Body, Floats
from metasense_jax.systems.arm.clouds import reachable, sphere
from metasense_jax.systems.arm.prior import Prior

SEARCHES = ("hierarchical", "reorganised", "exact")
_POSTERIOR_SLOTS = 32


class Observed(NamedTuple):
    """What the watch observed in each frame, as of a left arm.

    Attributes:
        watch: the watch's orientation in the trunk's frame, (frames, 3, 3).
        bend: the elbow's second difference in metres that ends at each frame; NaN if unknown.
        pull: an emission for the upper arm: each frame's von Mises-Fisher mean times its
            concentration, as the learned tracker can give it.
    """

    watch: Floats
    bend: Floats
    pull: Floats | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Search:
    """The settings of a search through the point clouds.

    Attributes:
        points: the number of points on the whole sphere. A cloud is the reachable subset.
        regions: the number of regions in the hierarchical search's first round (the paper: 10 x
            10).
        widen: the second round covers this many times the area of the chosen region.
        denser: the second round has this many times the density of `points`.
        noise_m: the standard deviation of a measured `Observed.bend`.
        prior_weight: the weight of each frame's prior. Frames are far from independent, so it is
            below 1.
    """

    kind: str = "hierarchical"
    points: int = 1000
    regions: int = 100
    widen: float = 5.0
    denser: int = 2
    noise_m: float = 0.04
    prior_weight: float = 0.7

    def __post_init__(self) -> None:
        if self.kind not in SEARCHES:
            raise unknown("`search`", self.kind, SEARCHES)
        at_least(4, self, "regions")
        at_least(self.regions, self, "points")
        at_least(1, self, "widen", "denser")

    def path(self, body: Body, prior: Prior, observed: Observed) -> Floats:
        """Returns the upper arm's direction in each frame."""
        points = self.points * (self.denser if self.kind == "hierarchical" else 1)
        given = _padded(body, observed, points)
        slots = 0 if self.kind == "hierarchical" else -(-int(given[0].sum(1).max()) // 64) * 64
        found = _path(self, min(slots, points), body.upper_arm, prior, *given)
        return np.asarray(found, float)[: len(observed.watch)]

    def spread(self, body: Body, prior: Prior, observed: Observed, path: Floats) -> Floats:
        """Returns the posterior root-mean-square error of each elbow on `path`, in metres."""
        given = _padded(body, observed, self.points)
        points, odds = jax.device_get(_posterior(self, body.upper_arm, prior, *given))
        away = points[: len(path)] - body.upper_arm * path[:, None]
        within = 2 * _rounding(body.upper_arm, self.regions)
        return np.sqrt((odds[: len(path)] * np.square(away).sum(axis=-1)).sum(axis=1) + within)


class _Chain(NamedTuple):
    """The inputs that all rounds of one search share."""

    search: Search
    radius: Array
    prior: Prior
    forearm: Float[Array, "frames 3"]
    bend: Float[Array, "frames 3"]
    pull: Float[Array, "frames 3"]

    def frames(self, upper: Array, mask: Array, density: int) -> viterbi.Frames:
        prior = self.search.prior_weight * self.prior.log_density(upper, self.forearm)
        prior += (upper * self.pull[:, None]).sum(axis=-1)
        variance = self.search.noise_m**2 + 6 * _rounding(self.radius, density)
        return viterbi.Frames(
            self.radius * upper,
            jnp.where(mask, prior - prior.max(axis=1, keepdims=True), viterbi.MASKED),
            jnp.nan_to_num(self.bend),
            jnp.isfinite(self.bend).all(axis=1) / (2 * variance),
        )

    def regions(self, mask: Bool[Array, "frames points"]) -> viterbi.Frames:
        """Returns frames with one point for each region: the centroid of its reachable points."""
        grid, count = sphere(mask.shape[1]), self.search.regions
        members = np.eye(count)[(grid @ sphere(count).T).argmax(axis=1)]
        by_region = (members[:, :, None] * grid[:, None]).reshape(len(grid), -1)
        sums = (mask @ by_region).reshape(-1, count, 3)
        lengths = jnp.linalg.norm(sums, axis=-1, keepdims=True)
        return self.frames(sums / jnp.maximum(lengths, 1e-6), lengths[..., 0] > 0, count)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _path(
    search: Search, slots: int, radius: Array, prior: Prior, mask: Array, *seen: Array
) -> Float[Array, "frames 3"]:
    chain, grid = _Chain(search, radius, prior, *seen), sphere(mask.shape[1])
    if search.kind == "hierarchical":
        size = min(len(grid), round(search.widen * len(grid) / search.regions))
        nearby = np.argsort(-sphere(search.regions) @ grid.T, axis=1)[:, :size]
        rows = jnp.asarray(nearby)[viterbi.reorganised(chain.regions(mask))]
    else:
        rows = jnp.argsort(~mask, axis=1)[:, :slots]
    upper = jnp.asarray(grid)[rows]
    frames = chain.frames(upper, jnp.take_along_axis(mask, rows, axis=1), len(grid))
    path = (viterbi.exact if search.kind == "exact" else viterbi.reorganised)(frames)
    return upper[jnp.arange(len(path)), path]


@functools.partial(jax.jit, static_argnums=0)
def _posterior(
    search: Search, radius: Array, prior: Prior, mask: Array, *seen: Array
) -> tuple[Array, Array]:
    """Returns the likeliest regions of each frame, and their posterior probabilities.

    Only those are kept, since the cost grows with the cube of their number.
    """
    frames = _Chain(search, radius, prior, *seen).regions(mask)
    priors, rows = jax.lax.top_k(frames.prior, min(_POSTERIOR_SLOTS, search.regions))
    points = jnp.take_along_axis(frames.points, rows[..., None], axis=1)
    return points, viterbi.posterior(frames._replace(points=points, prior=priors))


def _rounding(radius: float | Array, points: int) -> float | Array:
    """Returns the variance, along one axis, of rounding to a grid of `points` on the sphere."""
    return 4 * np.pi * radius**2 / points / 12


def _padded(body: Body, observed: Observed, points: int) -> tuple[np.ndarray, ...]:
    """Returns the search's inputs, padded to one of a few lengths to keep compilations few.

    The padding has no effect on the real frames.
    """
    count = len(observed.watch)
    step = max(16, 1 << max(0, count.bit_length() - 2))
    spare = ((0, -count % step), (0, 0))
    pull = np.zeros((count, 3)) if observed.pull is None else observed.pull
    return (
        np.pad(reachable(body, observed.watch, points), spare, "edge"),
        np.pad(observed.watch[:, :, 0], spare, "edge").astype(np.float32),
        np.pad(observed.bend, spare, constant_values=np.nan).astype(np.float32),
        np.pad(pull, spare).astype(np.float32),
    )
