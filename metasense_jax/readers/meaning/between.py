"""A stream's values between its samples, for channels that a plain spline would get wrong."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import squash
from metasense_jax.core.resample import held, interpolate
from metasense_jax.readers.meaning.streams import SensorStream
from metasense_jax.readers.meaning.synonyms import quaternion_stem


def values_at(
    stream: SensorStream, time: NDArray[np.float64], stepwise: Collection[str]
) -> NDArray[np.float32]:
    """Returns the stream's values at other times.

    A quaternion q and -q are one rotation, and the longitudes 180 and -180 are one meridian, so
    neither change is bridged through zero. Each keeps the form of the sample before it.

    Args:
        stepwise: the squashed names of channels that keep their last value, such as codes.
    """
    roles = [column.role for column in stream.columns]
    found = interpolate(stream.time, stream.values, time)
    for stem in set(map(quaternion_stem, roles)) - {None}:
        at = [i for i, role in enumerate(roles) if quaternion_stem(role) == stem]
        q = stream.values[:, at]
        signs = np.cumprod(np.r_[1, np.where((q[1:] * q[:-1]).sum(axis=1) < 0, -1, 1)])[:, None]
        found[:, at] = interpolate(stream.time, q * signs, time) * held(stream.time, signs, time)
    for i, role in enumerate(roles):
        own = stream.values[:, i]
        if squash(role) in stepwise:
            found[:, i] = held(stream.time, own, time)
        elif role == "longitude" and np.ptp(own) > 180:
            smooth = interpolate(stream.time, np.unwrap(own, period=360)[:, None], time)[:, 0]
            found[:, i] = (smooth + 180) % 360 - 180
    return found
