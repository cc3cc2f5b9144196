"""Teaches on a device: from a take to an example, and from examples to the step's `Knowledge`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax import cycles
from metasense_jax.core.channels import six_channels
from metasense_jax.core.ring_settings import RATE_HZ, Counting
from metasense_jax.core.settings import RotationSearch
from metasense_jax.core.windows import Layout
from metasense_jax.cycles.looping import either, rows_from
from metasense_jax.live.framing import Frame, GestureFramer
from metasense_jax.rotations import References, references_of

WINDOWS = 3  # The shots that are cut from a take of an activity.
TAKE_TICKS = 2048  # The longest take of an activity.
GESTURE_TAKE_S = 15.0
_REFERENCES = 3  # Of each class.


class Learned(NamedTuple):
    """What a take gives.

    Attributes:
        windows, mask: its shots, and 1 for each that is real.
        span: the seconds from its start at which the set or the motion begins and ends.
        ring, repetitions, seen: as in `cycles.Fitted`.
    """

    windows: Float[Array, "3 samples channels"]
    mask: Float[Array, " 3"]
    span: Float[Array, " 2"]
    ring: cycles.Ring | None = None
    repetitions: Array | float = 0.0
    seen: Array | float = 0.0


def of_activity(
    layout: Layout,
    settings: Counting | None,
    samples: Float[Array, "samples channels"],
    length: Array,
    repetitions: Array,
) -> Learned:
    """Returns windows that are spread over the take's set, and with `settings` its ring."""
    ratio, fitted = layout.rate_hz / RATE_HZ, None
    first, stop = jnp.zeros(()), length
    if settings:
        (ticks,) = six_channels(_ticks(samples, ratio), layout.channels)
        fitted = cycles.fit(ticks, jnp.floor(length / ratio + 1e-3), repetitions, settings)
        first, stop = fitted.start * ratio, fitted.stop * ratio
    count = jnp.clip(jnp.floor((stop - first + 0.5) / layout.samples), 1, WINDOWS)
    middles = first + (stop - first) * (np.arange(WINDOWS, dtype="f4") + 0.5) / count
    starts = jnp.clip(
        middles - layout.samples / 2 + 0.5, 0, jnp.maximum(length - layout.samples, 0)
    )
    windows = jnp.stack([rows_from(samples, start, layout.samples) for start in starts])
    mask = 1.0 * ((jnp.arange(WINDOWS) < count) & (length >= layout.samples))
    found = Learned(windows, mask, jnp.stack([first, stop]) / layout.rate_hz)
    if not fitted:
        return found
    return found._replace(ring=fitted.ring, repetitions=fitted.repetitions, seen=fitted.seen)


def of_gesture(
    framer: GestureFramer, samples: Float[Array, "samples channels"], length: Array
) -> Learned:
    """Returns the take's longest motion as its one shot."""

    def longer(best: Frame, new: Frame, ago: Array) -> Frame:
        is_longer = new.is_new & (new.began - new.ended > best.began - best.ended)
        return either(is_longer, Frame(new.is_new, new.began + ago, new.ended + ago), best)

    def next_sample(carried: tuple) -> tuple:
        i, state, best = carried
        state, new = framer.push(state, samples[i])
        return i + 1, state, longer(best, new, len(samples) - i - 1)

    start = 0, framer.start(), Frame(jnp.zeros((), bool), *jnp.zeros(2))
    _, state, best = jax.lax.while_loop(lambda own: own[0] < length, next_sample, start)
    best = longer(best, framer.motion(state), len(samples) - length)
    windows = jnp.pad(framer.window(samples, best)[None], ((0, WINDOWS - 1), (0, 0), (0, 0)))
    span = (len(samples) - jnp.stack(best[1:])) * best.is_new / framer.layout.rate_hz
    return Learned(windows, np.eye(WINDOWS, dtype="f4")[0] * best.is_new, span)


def references_among(
    layout: Layout,
    rule: RotationSearch,
    windows: Float[Array, "windows samples channels"],
    members: Float[Array, "classes windows"],
) -> tuple[References, ...]:
    """Returns each sensor's references: a few of each class's windows, of those that move most."""
    found, places = [], np.linspace(0, 1, _REFERENCES, dtype="f4")[:, None, None]
    for signals in six_channels(windows, layout.channels):
        motion = signals[..., :3] - signals[..., :3].mean(axis=1, keepdims=True)
        intensity = jnp.sqrt(jnp.square(motion).sum(axis=2)).mean(axis=1)
        usual = (members * intensity).sum(axis=1) / jnp.maximum(members.sum(axis=1), 1)
        lively = members * (intensity >= 0.5 * usual[:, None])
        ranks = lively @ np.tri(len(windows), k=-1, dtype="f4").T
        wanted = jnp.floor(places * (lively.sum(axis=1, keepdims=True) - 1) + 0.5)
        picks = (lively * (ranks == wanted)).swapaxes(0, 1).reshape(-1, len(windows))
        shots = (picks @ signals.reshape(len(windows), -1)).reshape(
            len(members), _REFERENCES, -1, 6
        )
        found.append(references_of(shots, rule.moving))
    return tuple(found)


def _ticks(samples: Array, ratio: float) -> Array:
    """Returns `TAKE_TICKS` means of so many samples each, as `Ticker` does."""
    if ratio == 1:
        return samples
    starts = np.arange(TAKE_TICKS)[:, None] * ratio
    rows = np.floor(starts + 1e-9) + np.arange(np.ceil(ratio) + (ratio % 1 > 0))
    weights = (np.minimum(rows + 1, starts + ratio) - np.maximum(rows, starts)).clip(0) / ratio
    taken = samples[rows.astype(np.int32).clip(max=len(samples) - 1)]
    return (weights[..., None].astype(np.float32) * taken).sum(axis=1)
