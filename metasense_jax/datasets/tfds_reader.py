"""Reads `tfds:NAME`, a prepared tensorflow-datasets data set, as recordings."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from metasense_jax.core.channels import AUDIO, axes
from metasense_jax.core.cutting import loudest
from metasense_jax.core.errors import InputError, listing, require
from metasense_jax.core.files import PathLike, natural_key
from metasense_jax.core.recording import Interval, Recording
from metasense_jax.readers.options import ReadOptions

PREFIX = "tfds:"
Example = dict[str, Any]  # By path, such as `features/accel_x`. Class labels are their names.


def builder_of(name: str, data_dir: PathLike | None) -> Any:
    tfds = require("tensorflow_datasets", "tfds")
    try:
        return tfds.builder(name, data_dir=data_dir)
    except (tfds.core.DatasetNotFoundError, ValueError) as error:
        raise InputError(
            f"tensorflow-datasets has no set {name!r} ({str(error).splitlines()[0]}). Check the "
            "name, and give its folder with `data_dir`."
        ) from error


def is_meant(data: object) -> bool:
    """Returns whether `data` is `tfds:NAME` or a builder."""
    is_named = isinstance(data, str) and data.startswith(PREFIX)
    return is_named or hasattr(type(data), "download_and_prepare")


def read(
    data: Any, data_dir: PathLike | None, options: ReadOptions
) -> tuple[list[Recording], float | None]:
    """Returns the recordings of all splits, and their length in seconds if they are windows.

    The data set's own splits are ignored, since the library splits by person.
    """
    is_named = isinstance(data, str)
    name = data.removeprefix(PREFIX) if is_named else data.name
    builder = builder_of(name, data_dir) if is_named else data
    if not builder.is_prepared():
        if not is_named:
            raise InputError(
                f"The builder {name} is not prepared. Call its download_and_prepare()."
            )
        raise InputError(
            f"{PREFIX}{name} is not prepared in {builder.data_dir}. Run `metasense download "
            f"{PREFIX}{name}`, or name the folder that holds it with `data_dir`."
        )
    has_preset = builder.name in _PRESETS and not options.tfds_signal
    convert = _PRESETS[builder.name] if has_preset else _by_flags(builder, options)
    try:
        recordings = [convert(example, i) for i, example in enumerate(_examples(builder))]
    except KeyError as error:
        features = listing(_flat(builder.info.features), 30)
        raise InputError(f"{PREFIX}{name} has no feature {error}. It has: {features}.") from None
    recordings.sort(key=lambda recording: (natural_key(recording.name), recording.time[0]))
    are_windows = has_preset or "window_samples" in (builder.info.metadata or {})
    return recordings, recordings[0].duration_s if are_windows else None


def _by_flags(builder: Any, options: ReadOptions) -> Callable[[Example, int], Recording]:
    features, metadata = _flat(builder.info.features), builder.info.metadata or {}
    paths = list(options.tfds_signal or ["signal"])
    label, user = options.tfds_label or "label", options.tfds_user or "user"
    if missing := [path for path in (*paths, label, user) if path not in features]:
        raise InputError(
            f"{PREFIX}{builder.name} has no feature {missing[0]!r}. Name its features with "
            f"`tfds_signal`, `tfds_label` and `tfds_user`. It has: {listing(features, 30)}."
        )
    sample_rate = getattr(features[paths[0]], "sample_rate", None)
    if not (rate_hz := options.input_rate_hz or metadata.get("rate_hz") or sample_rate):
        raise InputError(f"{PREFIX}{builder.name} does not tell its rate. Give `input_rate_hz`.")
    is_audio = type(features[paths[0]]).__name__ == "Audio"
    named = list(options.columns) or metadata.get("channels") or [AUDIO] * is_audio
    device = options.tfds_device or "device"

    def convert(example: Example, index: int) -> Recording:
        try:
            signals = np.column_stack([np.asarray(example[path], np.float32) for path in paths])
        except (TypeError, ValueError) as error:
            raise InputError(f"`tfds_signal` must name numbers of one length: {error}") from error
        if is_audio and example[paths[0]].dtype.kind == "i":
            signals /= 2**15
        channels = named or [f"channel_{i}" for i in range(signals.shape[1])]
        if signals.shape[1:] != (len(channels),):
            raise InputError(
                f"`columns` has {len(channels)} names for a signal of {signals.shape}."
            )
        time = float(example.get("start_s", 0)) + np.arange(len(signals)) / rate_hz
        own = example[device] if options.tfds_device else example.get(device, "")
        name = str(example.get("recording", index))
        return _recording(time, signals, channels, name, example[user], example[label], own)

    return convert


def _gesture(example: Example, index: int) -> Recording:
    """Returns a gesture as one window of 5.12 s. Its last value is held to the end."""
    stamps = example["features/time_event"]
    stamps = (stamps - stamps[0]).astype(np.int64) * 1e-9
    time = np.arange(64) / 12.5
    signals = [np.interp(time, stamps, example[f"features/accel_{axis}"]) for axis in "xyz"]
    user, label = example["participant"], example["gesture"]
    name = f"{user}/{label}/{example['attempt']}"
    return _recording(time, np.column_stack(signals), axes("acc"), name, user, label)


def _digit(example: Example, index: int) -> Recording:
    """Returns a spoken digit, whose speaker is in the file's name, as in `7_name_32.wav`."""
    name = example["audio/filename"]
    sound = loudest(example["audio"].astype(np.float32)[:, None] / 2**15, 8000)
    time = np.arange(len(sound)) / 8000
    return _recording(time, sound, [AUDIO], name, name.split("_")[1], example["label"])


_PRESETS = {"smartwatch_gestures": _gesture, "spoken_digit": _digit}


def _recording(
    time: np.ndarray,
    signals: np.ndarray,
    channels: Any,
    name: str,
    user: Any,
    label: Any,
    device: Any = "",
) -> Recording:
    whole = (Interval(-math.inf, math.inf, str(label)),)
    return Recording(
        time, signals, channels, name, str(user), str(device), whole, format="tensorflow-datasets"
    )


def _examples(builder: Any) -> Iterator[Example]:
    tfds = require("tensorflow_datasets", "tfds")
    features = _flat(builder.info.features)
    if builder.info.file_format in (None, tfds.core.FileFormat.TFRECORD):
        require("tensorflow", "tfds")
        examples = tfds.as_numpy(builder.as_dataset(split="all"))
    else:
        examples = builder.as_data_source(split="all")
    for example in map(_flat, examples):
        for path, value in example.items():
            if isinstance(value, bytes):
                example[path] = value.decode(errors="replace")
            elif isinstance(features.get(path), tfds.features.ClassLabel):
                example[path] = features[path].int2str(int(value)) if value >= 0 else ""
        yield example


def _flat(tree: Any, prefix: str = "") -> dict[str, Any]:
    """Returns nested features or values as a flat dictionary, keyed by their paths."""
    if not (isinstance(tree, Mapping) or hasattr(tree, "keys")):
        return {prefix.removesuffix("/"): tree}
    names = list(tree.keys())
    return {p: leaf for name in names for p, leaf in _flat(tree[name], f"{prefix}{name}/").items()}
