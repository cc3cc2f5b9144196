"""DeepSense as a regressor of a car's displacement in each second (Yao et al. 2017, 4.2)."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.channels import GRAVITY
from metasense_jax.features.spectra import interval_spectra
from metasense_jax.models.deepsense import PAPER_TRUNK, DeepSenseRegressor, Trunk, Variant

HEADS = ("displacement", "physics", "raw", "paper")
_SCALES = np.repeat([1.0, 10.0, 0.02], 3)[:, None].astype(np.float32)
_BINS = 5


class CarInputs(NamedTuple):
    """Journeys, with an entry for each second. `weight` is the share of the output that applies."""

    spectra: Float[Array, "*batch intervals bins channels 3"]
    heading: Float[Array, "*batch intervals"]
    forward: Float[Array, "*batch intervals"]  # Acceleration, in m/s^2.
    speed: Float[Array, "*batch intervals"]
    weight: Float[Array, "*batch intervals"]
    mask: Float[Array, "*batch intervals"]


def car_network(
    head: str = "displacement", variant: Variant = "full", filters: int = 16, hidden: int = 32
) -> DeepSenseRegressor:
    """Returns the network that maps `car_spectra` to two numbers for each second.

    >>> car_network().outputs
    2
    """
    sensors = ((0, 1, 2), (3, 4, 5), (6, 7, 8))
    if head == "paper":
        trunk = PAPER_TRUNK.clone(filters=filters, hidden=hidden, sensors=sensors, variant=variant)
        return DeepSenseRegressor(2, trunk)
    trunk = Trunk(sensors, variant, filters, hidden)
    return DeepSenseRegressor(2, trunk.clone(gru_dropout=0.05, normalise_state=False))


def car_displacements(
    head: str, y: Float[Array, "batch intervals 2"], x: CarInputs
) -> Float[Array, "batch intervals 2"]:
    """Returns the metres east and north in each second, given the network's output `y`.

    With `displacement`, it is along and across the heading, on top of the given speed. With
    `physics`, it corrects the acceleration and the rate of turn. Otherwise it is east and north.

    >>> zero, one = jnp.zeros((1, 1)), jnp.ones((1, 1))
    >>> x = CarInputs(None, heading=zero, forward=zero, speed=10 * one, weight=one, mask=one)
    >>> car_displacements("displacement", jnp.ones((1, 1, 2)), x).tolist()
    [[[25.0, 2.0]]]
    """
    y *= x.weight[..., None]
    if head in ("raw", "paper"):
        return 15 * y
    along, across, heading = x.speed + 15 * y[..., 0], 2 * y[..., 1], x.heading
    if head == "physics":
        change = x.forward + y[..., 0]
        speed = jax.lax.scan(
            lambda v, a: (jax.nn.leaky_relu(v + a, 0.1),) * 2, jnp.zeros(len(y)), change.T
        )[1].T
        along, across = x.weight * (speed - change / 2), 0 * across
        heading += 0.002 * y[..., 1].cumsum(axis=1)
    cos, sin = jnp.cos(heading), jnp.sin(heading)
    return jnp.stack([along * cos - across * sin, along * sin + across * cos], axis=-1)


@functools.partial(jax.jit, static_argnums=0)
def car_spectra(head: str, samples: Array, linear: Array, gained: Array) -> Array:
    """Returns each interval's spectra, which are the network's input.

    Above 0 Hz there is only vibration, which is weak and spans decades, so it is compressed. In the
    car's frame the magnetometer has already given the heading, so its channels are replaced by
    three hints about the speed from the other two sensors. The head `paper` has neither change.

    Args:
        samples: acceleration, rate of turn and magnetic field, (intervals, 9, samples).
        linear: the mean acceleration without gravity, in three estimates: (intervals, 3, 3).
        gained: the speed that it adds up to.

    >>> car_spectra("raw", jnp.ones((4, 9, 50)), jnp.ones((4, 3, 3)), jnp.ones(4)).shape
    (4, 5, 9, 3)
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
