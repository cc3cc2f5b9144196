"""Dynamic time warping, with the cropping and resampling before it. It all converts to TFLite."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.arrays import floating
from metasense_jax.features.pairwise import squared_distances

_BLOCKED = 1e30  # A cost that no path pays. Infinity would make gradients NaN.


def warping_distance(
    a: Float[Array, "n channels"], b: Float[Array, "m channels"], band: int | None = None
) -> Float[Array, ""]:
    """Returns the mean squared difference under the best time alignment (Sakoe and Chiba 1978).

    With c[i, j] = |a[i] - b[j]|^2, it is g[n, m] / (n + m) of their symmetric form

        g[i, j] = min(g[i-1, j] + c[i, j], g[i-1, j-1] + 2 c[i, j], g[i, j-1] + c[i, j]),

    in which every path has the same total weight. One `scan` runs over the anti-diagonals.

    Args:
        band: how far, in steps, an alignment may stray from the straight one.

    >>> early, late = jnp.array([[0.0], [1], [0], [0]]), jnp.array([[0.0], [0], [1], [0]])
    >>> float(warping_distance(early, late)), float(warping_distance(early, late, band=0))
    (0.0, 0.5)
    """
    chex.assert_rank([a, b], 2)
    chex.assert_equal_shape_suffix([a, b], 1)
    n, m = len(a), len(b)
    cost = jax.nn.relu(squared_distances(a, b))
    if band is not None:
        offset = np.arange(m) - np.arange(n)[:, None]
        cost += _BLOCKED * ((offset < min(m - n, 0) - band) | (offset > max(m - n, 0) + band))
    return _sweep(cost, 2, keep=False)[-1] / (n + m)


def warping_path(cost: Float[Array, "n m"]) -> tuple[np.ndarray, np.ndarray]:
    """Returns the rows and the columns of the alignment with the least sum of `cost`.

    The recursion is that of `warping_distance`, with every step's cost counted once. Of equal
    steps it takes the diagonal one. The path's length depends on the costs, so it cannot be traced.

    >>> [own.tolist() for own in warping_path(jnp.array([[0.0, 0, 1], [1, 1, 0]]))]
    [[0, 0, 1], [0, 1, 2]]
    """
    chex.assert_rank(cost, 2)
    totals, path = (
        np.asarray(_sweep(floating(cost), 1, keep=True)),
        [(len(cost) - 1, cost.shape[1] - 1)],
    )
    while path[-1] != (0, 0):
        i, j = path[-1]
        before = [own for own in ((i - 1, j - 1), (i - 1, j), (i, j - 1)) if min(own) >= 0]
        path.append(min(before, key=lambda own: totals[sum(own), own[0]]))
    rows, columns = np.array(path[::-1]).T
    return rows, columns


def span_of_change(change: Float[Array, " steps"], share: float) -> Float[Array, " 2"]:
    """Returns the start and the end, in samples, of the middle `share` of the total change.

    With C the running sum of `change`, taken as linear between samples, these are the times t at
    which C(t) / C(end) is (1 - share) / 2 and (1 + share) / 2. All of `change` must be above 0.

    >>> span_of_change(jnp.array([1e-9, 1, 1, 1, 1, 1e-9]), 0.75).tolist()
    [1.5, 4.5]
    """
    chex.assert_rank(change, 1)
    change = floating(change)
    steps = jnp.arange(len(change), dtype=change.dtype)
    before = jnp.clip(steps[:, None] - steps, 0, 1) @ change  # `cumsum` does not convert.
    levels = np.array([[1 - share], [1 + share]], change.dtype) / 2 * change.sum()
    return jnp.clip((levels - before) / change, 0, 1).sum(axis=1)


def stretch(
    signals: Float[Array, "samples channels"], span: Float[Array, " 2"], steps: int
) -> Float[Array, "steps channels"]:
    """Returns the samples within `span`, resampled to `steps` evenly spaced points.

    Each point is a mean under a triangular window that reaches 1.5 steps to either side, which
    prevents aliasing. The window reaches at least one sample, where it is linear interpolation.

    >>> stretch(jnp.arange(6.0)[:, None], jnp.array([1.0, 2.0]), 3).ravel().tolist()
    [1.0, 1.5, 2.0]
    """
    chex.assert_rank(signals, 2)
    chex.assert_shape(span, (2,))
    span = floating(span)
    step = (span[1] - span[0]) / (steps - 1)
    apart = jnp.abs((span[0] + step * np.arange(steps))[:, None] - np.arange(len(signals)))
    weights = jax.nn.relu(1 - apart / jnp.maximum(1.5 * step, 1))
    return weights @ signals / weights.sum(axis=1, keepdims=True)


def _sweep(cost: Float[Array, "n m"], diagonal: int, keep: bool) -> Array:
    """Returns g on the last anti-diagonal, by row; or with `keep`, on every one.

    Args:
        diagonal: whether a diagonal step's cost counts 1 or 2 times.
    """
    n, m = cost.shape
    # Reshaping to rows that are one shorter turns the anti-diagonals into columns.
    padded = jnp.concatenate([cost, jnp.full((n, n), _BLOCKED)], axis=1)
    diagonals = padded.reshape(-1)[:-n].reshape(n, n + m - 1).T

    def advance(
        carry: tuple[Array, Array], cost: Array
    ) -> tuple[tuple[Array, Array], Array | None]:
        corner, last = carry  # g[i-1, j-1] and g[i, j-1], for each i.
        above = jnp.concatenate([jnp.full(1, _BLOCKED), last[:-1]])
        own = cost + jnp.minimum(
            corner + cost if diagonal == 2 else corner, jnp.minimum(above, last)
        )
        return (above, own), own if keep else None

    corner = jnp.asarray(_BLOCKED * (np.arange(n) > 0), cost.dtype)
    start = corner, jnp.full(n, _BLOCKED, cost.dtype)
    (_, last), every = jax.lax.scan(advance, start, diagonals)
    return last if every is None else every
