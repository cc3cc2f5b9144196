"""A user's own recordings of noise, as windows that can be mixed into speech."""

import numpy as np

from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike
from metasense_jax.core.resample import resample
from metasense_jax.core.windows import Layout
from metasense_jax.methods.noise import Noises, unit_power
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.read import read_pieces

_SHORTEST = 0.25  # Of a window. A recording that is at least so long is repeated to fill one.


def read_noises(path: PathLike, layout: Layout, most: int = 256) -> Noises:
    """Returns up to `most` windows, spread over all the sound at the path. Silence is left out."""
    if not layout.is_audio:
        raise InputError("`noise` is for models of sound, and this one is of motion.")
    kept: list[np.ndarray] = []
    step, count = 1, 0
    for piece in read_pieces(path, ReadOptions(channels=layout.channels), seconds=30):
        sound = resample(piece.time, piece.signals, piece.rate_hz, layout.rate_hz)[:, 0]
        windows = int(len(sound) / layout.samples) or int(len(sound) >= _SHORTEST * layout.samples)
        for window in np.resize(sound, (windows, layout.samples)):
            if window.std() > 1e-7:
                kept += [] if count % step else [window.copy()]
                count += 1
            if len(kept) > most:
                kept, step = kept[::2], 2 * step
    if not kept:
        raise InputError(
            f"`noise` {path} holds only silence, or recordings shorter than "
            f"{_SHORTEST * layout.seconds:g} s. Record the background for a few seconds."
        )
    return unit_power(np.array(kept))
