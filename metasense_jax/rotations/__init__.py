"""Finds how a sensor is turned, by laying its windows on a person's shots.

`best_rotation` is the fit itself. `comparisons` and `gains` say how well any rotation lays a window
on the shots, and `follow` finds the rotation live. All take NumPy's arrays or JAX's, and
convert to TFLite. A rotation maps the sensor's present axes to those of the shots.
"""

from metasense_jax.core.settings import RotationSearch
from metasense_jax.rotations.following import Following, follow, not_yet_followed
from metasense_jax.rotations.procrustes import angle, best_rotation, turned
from metasense_jax.rotations.waveforms import References, comparisons, gains, references_of

__all__ = [
    "Following",
    "References",
    "RotationSearch",
    "angle",
    "best_rotation",
    "comparisons",
    "follow",
    "gains",
    "not_yet_followed",
    "references_of",
    "turned",
]
