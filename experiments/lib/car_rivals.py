"""Baseline trackers without a network. Each returns displacements east and north, (intervals, 2).

All get the journey's mounting and heading, and so are live if the journey is.
"""

import numpy as np

from metasense_jax.systems.car import mounting
from metasense_jax.systems.car.drives import Floats
from metasense_jax.systems.car.journeys import Journey, along_heading


def fuse(journey: Journey, gravity_seconds: float, declination: float) -> Floats:
    """Returns the displacements by the paper's sensor fusion.

    It removes gravity, rotates the acceleration to the map, and integrates it twice.
    """
    if gravity_seconds:
        linear = journey.linear[:, mounting.GRAVITY_SECONDS.index(int(gravity_seconds))]
    else:
        acc, gyro, _ = np.split(journey.car.mean(axis=2), 3, axis=1)
        linear = mounting.without_gravity(acc, mounting.attitude(gyro), 0)
    acceleration = (linear[:, 0] + 1j * linear[:, 1]) * np.exp(1j * (journey.heading + declination))
    velocity = acceleration.cumsum() - acceleration / 2
    return np.c_[velocity.real, velocity.imag]


def enav(journey: Journey, declination: float) -> Floats:
    """Returns the displacements by eNav without GPS, before map matching.

    It is rebuilt from the description in the DeepSense paper.

    The acceleration's principal component, which leaves gravity out, is integrated twice. Turns
    are left out of the search for that component, and a speed below zero is zero.
    """
    acc, gyro, _ = np.split(journey.car.mean(axis=2), 3, axis=1)
    acc = acc - acc.mean(axis=0)
    rates = np.abs(gyro[:, 2])
    axis = np.linalg.svd(acc[rates <= max(0.05, np.median(rates))], full_matrices=False)[2][0]
    forward = acc @ axis * np.sign(axis[0])
    return along_heading(journey, (forward.cumsum() - forward / 2).clip(0), declination)
