"""Speech in noise: how noise is mixed into clips, and how two noisy words are made comparable."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_BLOCK_S = 0.02


def add_noise(
    clips: Float[Array, "batch time"],
    noise: Float[Array, "batch time"],
    snr_db: Float[Array, " batch"],
    rate_hz: float,
    margin_s: float = 0.1,
) -> Float[Array, "batch time"]:
    """Returns the clips with noise of unit power mixed in, at a signal-to-noise ratio for each.

    clip + noise * sqrt(power of the clip) / 10^(snr_db / 20)

    Zeros that pad a clip do not count toward its power, and beyond `margin_s` they stay zeros.

    >>> clip = jnp.array([[0.0, 0, 0, 10, 0]])
    >>> add_noise(clip, jnp.ones((1, 5)), jnp.array([20.0]), 50, 0.02).round().tolist()
    [[0.0, 0.0, 1.0, 11.0, 1.0]]
    """
    chex.assert_rank(clips, 2)
    chex.assert_equal_shape([clips, noise])
    (batch, time), size = clips.shape, max(round(_BLOCK_S * rate_hz), 1)
    blocks = jnp.pad(1.0 * clips, ((0, 0), (0, -time % size))).reshape(batch, -1, size)
    energy, place = jnp.square(blocks).sum(axis=2), np.arange(blocks.shape[1])
    sounds = jnp.where(energy > 0, 1.0, 0.0)
    power = energy.sum(axis=1) / jnp.maximum(size * sounds.sum(axis=1), 1)
    is_near = np.abs(place[:, None] - place) <= round(margin_s / _BLOCK_S)
    gain = jnp.sqrt(power) * jnp.exp(-np.log(10) / 20 * snr_db)
    gains = gain[:, None] * jnp.minimum(sounds @ is_near.astype(np.float32), 1)
    return (
        clips + noise * (gains[..., None] * np.ones(size, np.float32)).reshape(batch, -1)[:, :time]
    )


def speech_and_noise(
    power: Float[Array, "frames bands"],
) -> tuple[Float[Array, "frames bands"], Float[Array, " bands"]]:
    """Returns the power that stands above the background, and the background's own.

    This is spectral subtraction (Boll 1979). The background is the mean of the quietest frames
    that are not padding. Both results are relative to the mean of the first.

    >>> speech, noise = speech_and_noise(jnp.array([1.0, 1, 1, 1, 601, 1])[:, None])
    >>> speech.ravel().round(2).tolist(), round(float(noise[0]), 3)
    ([0.0, 0.0, 0.0, 0.0, 6.0, 0.0], 0.01)
    """
    chex.assert_rank(power, 2)
    level = power.mean(axis=1) / (power.mean() + 1e-20)
    # A frame beside the padding holds some of it, and so is quieter than the background.
    padded = jnp.pad(level, 2, constant_values=1.0)
    is_whole = jnp.minimum(jnp.minimum(padded[:-4], padded[4:]), level) > 1e-9
    quietest = jnp.where(is_whole, level, 1e9).min()
    weights = jnp.where(is_whole & (level <= 2 * quietest), 1.0, 0.0)
    noise = weights @ power / jnp.maximum(weights.sum(), 1)
    speech = jax.nn.relu(power - noise)
    return speech / (speech.mean() + 1e-20), noise / (speech.mean() + 1e-20)


def masked_cepstra(
    speech: Float[Array, "frames bands"],
    mask: Float[Array, " bands"],
    count: int = 16,
    tilt: float = 0.6,
) -> Float[Array, "frames 2*count"]:
    """Returns cepstra of the speech above a masking level, and their slopes, at unit mean power.

    c[t, k] = (1 + k)^tilt * DCT(log(1 + speech[t] / mask))[k]

    Two words are compared under the louder of their backgrounds, which hides in both what it hides
    in one (Klatt 1976).

    >>> found = masked_cepstra(jnp.array([[0.0, 0], [3, 3]]), jnp.ones(2), 1)
    >>> np.asarray(found, float).round(2).tolist()
    [[0.0, 0.82], [0.82, 0.82]]
    """
    chex.assert_shape([speech, mask], [(None, len(mask)), (None,)])
    order, bands = np.arange(count), np.arange(len(mask))
    basis = np.cos(np.pi * np.outer(bands + 0.5, order) / len(mask)) * (1 + order) ** tilt
    basis[:, 0] /= np.sqrt(2)
    cepstra = jnp.log(1 + speech / mask) @ basis.astype(np.float32)
    slopes = np.gradient(np.eye(len(speech), dtype=np.float32), axis=0) @ cepstra
    both = jnp.concatenate([cepstra, slopes], axis=1)
    return both * jax.lax.rsqrt(jnp.square(both).sum(axis=1).mean() + 1e-6)
