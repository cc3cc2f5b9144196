"""Bridges lost samples, and tells when a stretch has ended. It is `LostSamples`, for the step."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.channels import placements
from metasense_jax.core.windows import Layout
from metasense_jax.recognition.lost_samples import LONGEST_HOLE_S

_LARGEST = 1e9  # A sample beyond this is lost, since NaN or infinity would stay in the state.


class Arrival(NamedTuple):
    """Attributes:
    credit: the stretch ends once so many further samples are lost. Outside one, it is 0.
    ending: 0 while a stretch goes on, and then the number of steps since its end.
    """

    last: Float[Array, " channels"]
    credit: Float[Array, ""]
    ending: Float[Array, ""]


def before_any(layout: Layout) -> Arrival:
    return Arrival(jnp.zeros(len(layout.channels)), jnp.zeros(()), jnp.zeros(()))


def arrive(
    layout: Layout,
    end_steps: int,
    state: Arrival,
    samples: Float[Array, "samples channels"],
    valid: Float[Array, "samples channels"],
) -> tuple[Arrival, Float[Array, "samples channels"]]:
    """Returns the new state, and the samples with each lost value replaced by the one before it.

    A stretch ends when too many samples are lost, or at once if `valid` is negative. Its end takes
    `end_steps` steps, whose samples are not used.
    """
    is_there, held = (valid > 0) & (jnp.abs(samples) < _LARGEST), [state.last]
    for sample, own in zip(samples, is_there, strict=True):
        held.append(jnp.where(own, sample, held[-1]))
    needed = [acc[0] for acc, _ in placements(layout.channels).values()]
    counts = np.isin(range(len(layout.channels)), needed) | (not needed)
    spare = np.arange(len(samples), dtype="f4") + round(LONGEST_HOLE_S * layout.rate_hz) + 2
    credit = jnp.maximum(state.credit, (is_there * (spare[:, None] * counts)).max()) - len(samples)
    credit = jnp.maximum(credit, 0) * (valid.min() >= 0)
    ending = jnp.where(state.credit + state.ending > 0, state.ending, end_steps)  # None has begun.
    is_ending = (credit == 0) | ((ending > 0) & (ending < end_steps))
    ending = jnp.minimum(ending + 1, end_steps) * is_ending
    return Arrival(held[-1], credit, ending), jnp.stack(held[1:])
