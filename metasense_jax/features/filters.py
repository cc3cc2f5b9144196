"""A bank of random filters over time and channels, and the energies of their responses."""

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_MOST_CHANNELS = 4  # The most channels that one filter mixes.
_FLOOR = 1e-4  # The floor of a response, in standard deviations of the training data.


def random_filters(
    key: Array, count: int, taps: int, channels: int
) -> Float[Array, "taps channels count"]:
    """Returns random filters of zero mean and unit length, each mixing one to four channels.

    >>> filters = random_filters(jax.random.key(0), count=5, taps=9, channels=6)
    >>> filters.shape, bool(abs(filters.sum(axis=0)).max() < 1e-6)
    ((9, 6, 5), True)
    """
    weight_key, rank_key, count_key = jax.random.split(key, 3)
    weights = jax.random.normal(weight_key, (taps, channels, count))
    ranks = jax.random.uniform(rank_key, (channels, count)).argsort(axis=0)
    is_used = ranks <= jax.random.randint(count_key, (count,), 0, _MOST_CHANNELS)
    weights = (weights - weights.mean(axis=0)) * is_used
    return weights / jnp.sqrt(jnp.square(weights).sum(axis=(0, 1)))


def filter_energies(
    x: Float[Array, "batch time channels"],
    filters: Float[Array, "taps channels count"],
    dilation: int = 1,
) -> Float[Array, "batch features"]:
    """Returns the logs of each response's mean positive part, mean negative part and mean square.

    y[t] = sum_i (x[t + i * dilation] - mean(x)) @ filters[i]

    >>> rise = jnp.array([-1.0, 1]).reshape(2, 1, 1)
    >>> jnp.exp(filter_energies(jnp.array([[[0.0], [4], [2]]]), rise)).round().tolist()
    [[2.0, 1.0, 10.0]]
    """
    chex.assert_shape(x, (None, None, filters.shape[1]))
    steps = x.shape[1] - (len(filters) - 1) * dilation
    chex.assert_scalar_positive(steps, custom_message="The filters are longer than the window.")
    x = x - x.mean(axis=1, keepdims=True)  # Gravity would cancel only up to rounding.
    taps = [x[:, i * dilation : i * dilation + steps] for i in range(len(filters))]
    y = jnp.concatenate(taps, axis=-1) @ filters.reshape(-1, filters.shape[-1])
    parts = jax.nn.relu(y), jax.nn.relu(-y), jnp.square(y)
    floors = _FLOOR, _FLOOR, _FLOOR / 1000
    return jnp.hstack([jnp.log(p.mean(axis=1) + f) for p, f in zip(parts, floors, strict=True)])
