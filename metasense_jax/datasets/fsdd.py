"""The Free Spoken Digit Dataset (Jackson and contributors): 6 speakers, 10 digits."""

import io

import numpy as np

from metasense_jax.core.channels import AUDIO
from metasense_jax.core.cutting import loudest
from metasense_jax.core.files import PathLike
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.archives import members

RATE_HZ = 8000


def load(data_dir: PathLike | None = None) -> Windows:
    """Returns a window of 1 s for each clip: its loudest second, or the clip centred in silence."""
    import soundfile

    with members("fsdd", data_dir, r"(\d)_([^/_]+)_(\d+)\.wav") as files:
        clips = np.empty((len(files), RATE_HZ, 1), np.float32)
        for clip, file in zip(clips, files, strict=True):
            try:
                sound, rate = soundfile.read(io.BytesIO(file.read()), always_2d=True)
            except soundfile.SoundFileError:
                raise ValueError(f"{file.name} is not a whole WAV file") from None
            if rate != RATE_HZ:
                raise ValueError(f"{file.name} is at {rate} Hz, not {RATE_HZ}")
            clip[:] = loudest(sound.mean(axis=1, keepdims=True), RATE_HZ)
    digits, speakers, _ = zip(*(file.groups for file in files), strict=True)
    names = ["_".join(file.groups) for file in files]
    return Windows.from_arrays(
        clips, digits, speakers, rate_hz=RATE_HZ, channels=[AUDIO], recordings=names, start_s=0
    )
