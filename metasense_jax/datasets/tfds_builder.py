"""Exports windows as a tensorflow-datasets data set."""

import re
from collections.abc import Iterator
from typing import Any

from metasense_jax.core.errors import InputError, require
from metasense_jax.core.files import PathLike
from metasense_jax.datasets.sources import Data, load_windows


def tfds_builder(
    data: Data,
    *,
    name: str | None = None,
    data_dir: PathLike | None = None,
    tfds_dir: PathLike | None = None,
) -> Any:
    """Returns a tensorflow-datasets builder with an example for each window, in the split `train`.

    Its features are `signal`, `label`, `user`, `device`, `recording` and `start_s`. Its metadata
    has `rate_hz` and `channels`, so that `tfds:NAME` reads it back without flags.

    Args:
        data, data_dir: as for `load_windows`.
        name: by default `metasense_` and the public data set's name.
        tfds_dir: where it is prepared; by default, tensorflow-datasets' own folder.
    """
    tfds = require("tensorflow_datasets", "tfds")
    title = name or f"metasense_{data if isinstance(data, str) else ''}"
    if not re.fullmatch(r"[a-z][a-z0-9_]*[a-z0-9]", title):
        raise InputError("Give the builder a name of small letters, digits and underscores.")
    windows = load_windows(data, data_dir=data_dir)
    layout, features = windows.layout, tfds.features

    def examples() -> Iterator[tuple[int, dict[str, Any]]]:
        texts = {"user": windows.users, "device": windows.devices, "recording": windows.recordings}
        for i in range(len(windows)):
            values = {"label": windows.labels[i], "start_s": windows.start_s[i]}
            values |= {name: str(column[i]) for name, column in texts.items()}
            yield i, {"signal": windows.signals[i], **values}

    with tfds.core.registered.skip_registration():  # The files are enough to read it back.

        class Builder(tfds.core.GeneratorBasedBuilder):  # type: ignore[name-defined]
            name = title
            VERSION = tfds.core.Version("1.0.0")

            def _info(self) -> Any:
                columns = {
                    "signal": features.Tensor(shape=layout.shape, dtype=windows.signals.dtype),
                    "label": features.ClassLabel(names=windows.classes),
                    "start_s": windows.start_s.dtype.type,
                    **{text: features.Text() for text in ("user", "device", "recording")},
                }
                sampling = {"rate_hz": layout.rate_hz, "channels": layout.channels}
                return tfds.core.DatasetInfo(
                    builder=self,
                    description=f"{windows}, cut by metasense_jax. Credit the data's publisher.",
                    features=features.FeaturesDict(columns),
                    supervised_keys=("signal", "label"),
                    metadata=tfds.core.MetadataDict(**sampling, window_samples=layout.samples),
                )

            def _split_generators(self, dl_manager: Any) -> dict[str, Any]:
                return {"train": self._generate_examples()}

            _generate_examples = staticmethod(examples)

    return Builder(data_dir=tfds_dir)
