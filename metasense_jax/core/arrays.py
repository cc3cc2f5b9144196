"""What the pure library does to an array of NumPy's or of JAX's before it computes with it."""

from typing import Any, TypeVar

import numpy as np

A = TypeVar("A", bound=Any)


def floating(x: A) -> A:
    """Returns integers, booleans and float16 as float32, and any other array as it is.

    Sensors give raw counts, whose squares overflow, and whose type would round constants to zero.

    >>> (floating(np.array([300], np.int16)) ** 2).tolist()
    [90000.0]
    >>> (floating(np.array([300], np.float16)) ** 2).tolist()
    [90000.0]
    """
    return x.astype(np.float32) if x.dtype.kind in "biu" or x.dtype == np.float16 else x
