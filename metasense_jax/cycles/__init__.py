"""Repeated motion as a ring of phases, which is a cyclic hidden Markov model.

`learn` makes a ring from a take and its phases, and `align` finds the phases of other samples.
`fit` alternates between the two, and so finds the ring of a take without being told its phases.
`step` follows many rings at once, live, and reports repetitions and sets.

All take samples at 25 Hz, with six channels: acceleration in m/s^2, then rotation in rad/s.
"""

from metasense_jax.core.ring_settings import (
    PHASES,
    RATE_HZ,
    RingCosts,
    RingDecoding,
    RingFeatures,
)
from metasense_jax.cycles.learning import learn
from metasense_jax.cycles.live import AnyAngle, LiveState, finish, start, step
from metasense_jax.cycles.paths import Path, align, cheapest_path
from metasense_jax.cycles.rings import Ring, stacked
from metasense_jax.cycles.take_fitting import FittedRing, fit
from metasense_jax.cycles.tokens import Events

__all__ = [
    "PHASES",
    "RATE_HZ",
    "AnyAngle",
    "Events",
    "FittedRing",
    "LiveState",
    "Path",
    "Ring",
    "RingCosts",
    "RingDecoding",
    "RingFeatures",
    "align",
    "cheapest_path",
    "finish",
    "fit",
    "learn",
    "stacked",
    "start",
    "step",
]
