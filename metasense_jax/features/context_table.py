"""CRUFT's hand-crafted features (tables II and III). A channel's name decides its features."""

import chex
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.channels import STATES, squash
from metasense_jax.core.windows import Layout
from metasense_jax.features.motion_table import magnitude_features, sensor_features

SENSOR_FEATURES = 26  # Of each three-axis sensor. They come first.
_METRES_A_DEGREE = 111_195


def context_features(
    layout: Layout, signals: Float[Array, "batch time channels"]
) -> Float[Array, "batch features"]:
    """Returns CRUFT's feature vector for each window (Ge and Agu 2020, tables II and III).

    A three-axis sensor gives `sensor_features`, latitude and longitude give the extent of the
    movement, and a phone state gives a one-hot code. A window of a single row is taken to hold
    features already, and is returned as it is.

    >>> layout = Layout(("ring_mode",), samples=2, rate_hz=1)
    >>> context_features(layout, jnp.ones((1, 2, 1))).tolist()
    [[0.0, 1.0, 0.0]]
    """
    chex.assert_shape(signals, (None, None, len(layout.channels)))
    if layout.samples == 1:
        return signals[:, 0]
    sensors = (jnp.stack([signals[..., c] for c in triad], -1) for triad in layout.triads)
    parts = [sensor_features(sensor, layout.rate_hz) for sensor in sensors]
    in_triads = {c for triad in layout.triads for c in triad}
    others = (c for c in range(len(layout.channels)) if c not in in_triads)
    rest = {squash(layout.channels[c]): signals[..., c] for c in others}
    if {"latitude", "longitude"} <= set(rest):
        parts.append(location(rest.pop("latitude"), rest.pop("longitude")))
    for name, x in rest.items():
        now = x[:, layout.samples // 2, None]
        if name in STATES:
            parts.append(jnp.abs(now - np.arange(STATES[name])) < 0.5)
        elif name == "hour":
            parts.append(time_of_day(now))
        elif name in ("altitude", "speed"):
            parts += [x.min(axis=1), x.max(axis=1)]
        elif name in ("horizontalaccuracy", "verticalaccuracy"):
            parts.append(x.min(axis=1))
        else:
            of_magnitude = magnitude_features(jnp.abs(x), layout.rate_hz)
            parts.append(of_magnitude.at[:, 0].set(x.mean(axis=1)))
    return jnp.column_stack(parts).astype(jnp.float32)


def location(
    latitude: Float[Array, "batch time"], longitude: Float[Array, "batch time"]
) -> Float[Array, "batch 5"]:
    """Returns the number of GPS updates, each coordinate's log range, the diameter and its log."""
    # Fixes are compared as they stand. Scaled first, a fused multiply-add tells equal ones apart.
    moved = sum(jnp.abs(x[:, 1:] - x[:, :-1]) for x in (latitude, longitude))
    first = longitude[:, :1]
    around = jnp.where(
        longitude - first > 180, 180.0, jnp.where(first - longitude > 180, -180.0, 0)
    )
    degrees = latitude - latitude[:, :1], (longitude - around) - (first + around)  # The short way.
    shrinking = jnp.cos(np.pi / 180 * latitude[:, :1])  # Meridians meet at the poles.
    north, east = _METRES_A_DEGREE * degrees[0], _METRES_A_DEGREE * shrinking * degrees[1]
    # The widest extent over 32 directions is within 0.2% of the longest distance.
    angles = np.linspace(0, np.pi, 32, endpoint=False, dtype=np.float32)
    extent = east[..., None] * np.cos(angles) + north[..., None] * np.sin(angles)
    diameter = (extent.max(axis=1) - extent.min(axis=1)).max(axis=1)
    ranges = [jnp.log(x.max(axis=1) - x.min(axis=1) + 1e-6) for x in degrees]
    updates = jnp.where(moved > 0, 1.0, 0).sum(axis=1)
    return jnp.column_stack([updates, *ranges, diameter, jnp.log(diameter + 0.1)])


def time_of_day(hour: Float[Array, "batch 1"]) -> Array:
    """Returns whether the hour lies in each of the periods 0-6, 3-9, ... 18-24 and 21-3."""
    since = hour - np.arange(0, 24, 3, dtype=np.float32)
    return jnp.where(since < 0, since + 24, since) < 6
