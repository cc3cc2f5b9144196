"""Chooses how few bits each constant of a file can be stored in."""

import numpy as np

from metasense_jax.export import flatbuffer
from metasense_jax.export.plan import Proof

KINDS = ("int8", "float16")
_MOST_CHANGE = 0.03  # In the mean log-probability, from narrowing one constant.


def quantize(content: bytes, kind: str, check: Proof) -> bytes:
    """Returns the file with each large constant as `kind`, unless that moves answers too far.

    Learned weights bear eight bits well. A Fourier basis does not, since its rounding leaks
    strong frequencies into weak ones; such a constant falls back to the next wider type.
    """

    def log_answers(content: bytes) -> np.ndarray:
        return np.log(check.answers(content) + 1e-4)

    exact = log_answers(content)
    types = {}
    for constant in flatbuffer.large_constants(content):
        for candidate in KINDS[KINDS.index(kind) :]:
            changed = log_answers(flatbuffer.with_narrow_constants(content, {constant: candidate}))
            if np.abs(changed - exact).mean() <= _MOST_CHANGE:
                types[constant] = candidate
                break
    return flatbuffer.with_narrow_constants(content, types) if types else content
