"""The pre-trained relation network, and the feature vectors and distances that it works on.

The network sees only the distances between two windows, and never the motions themselves. That is
why it generalises to motions that it was not trained on.
"""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.features.likeness import SAMPLES, Window, overlap, profile, resemblance

_WAVEFORM = SAMPLES * 6
_INTENSITY = ("acc unrest", "gyro unrest")  # These groups give each window's own intensity.


def feature_vector(window: Window) -> Float[Array, " features"]:
    """Returns a window's feature vector: its `profile`, followed by its raw samples."""
    return jnp.concatenate([*profile(window).values(), window.ravel()])


def pairwise_distances(
    a: Float[Array, " features"], b: Float[Array, " features"]
) -> Float[Array, " distances"]:
    """Returns the log distances between two feature vectors, and each window's intensity.

    On a log scale, one close match counts for much, and one very large difference for little.
    """
    names, members = _groups()
    (p, x), (q, y) = ((row[:-_WAVEFORM], row[-_WAVEFORM:].reshape(SAMPLES, 6)) for row in (a, b))
    intensity = np.eye(len(names), dtype=np.float32)[:, np.isin(names, _INTENSITY)]
    apart = [jnp.square(p - q) @ members + 1e-3, overlap(x, y) + 0.02]
    apart.append(jax.nn.relu(1 - resemblance(x, y)) + 0.02)
    return jnp.concatenate([jnp.log(jnp.concatenate(apart)), p @ intensity, q @ intensity])


class Comparator(nn.Module):
    """The relation network, which maps the pairwise distances of a query and a shot to two logits.

    The first says that the shot's class is the best of those taught. The second says that the query
    is of that class at all. The variable collection `scales` standardises the input.
    """

    width: int = 64

    @nn.compact
    def __call__(self, distances: Float[Array, "*pairs distances"]) -> Float[Array, "*pairs 2"]:
        x = distances.reshape(-1, distances.shape[-1]) - self.get_variable("scales", "mean")
        x /= self.get_variable("scales", "deviation")
        hidden = nn.relu(nn.Dense(self.width, name="first")(x))
        hidden = nn.relu(nn.Dense(self.width // 2, name="second")(hidden))
        direct, last = (
            nn.Dense(2, kernel_init=nn.initializers.zeros, name=name) for name in ("direct", "last")
        )
        return (direct(x) + last(hidden)).reshape(*distances.shape[:-1], 2)


@functools.cache
def _groups() -> tuple[np.ndarray, np.ndarray]:
    """Returns the group of each number in a profile, and a matrix that averages within groups."""
    shapes = jax.eval_shape(profile, jax.ShapeDtypeStruct((SAMPLES, 6), np.float32))
    names = np.repeat(list(shapes), [shape.size for shape in shapes.values()])
    members = names[:, None] == np.array(list(shapes))
    return names, (members / members.sum(axis=0)).astype(np.float32)
