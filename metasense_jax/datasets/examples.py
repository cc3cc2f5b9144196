"""Turns a `tf.data.Dataset`, or any iterator of examples, into a tuple of arrays."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.recording import Recording
from metasense_jax.readers.options import ReadOptions

_FORMS = (
    "An example is a tuple (signal, label, user), with the device as a fourth part if there is "
    "one, or a dictionary with those keys. Its signal has the shape (samples, channels)."
)
_ENDLESS = -1  # The cardinality of a `tf.data.Dataset` after `repeat()`.


def are_examples(data: object) -> bool:
    """Returns whether `data` is a data set, an iterator or a list of examples."""
    is_listed = isinstance(data, list) and data and isinstance(data[0], Mapping | tuple)
    return bool(is_listed) or isinstance(data, Iterator) or hasattr(type(data), "as_numpy_iterator")


def gathered(data: Any, read: ReadOptions) -> tuple[np.ndarray, ...] | list[Recording]:
    """Returns (signals, labels, users, devices) in the order of the examples, which is time's.

    Batches of examples are taken apart. An iterator of `Recording`s gives a list of them.
    """
    if hasattr(data, "as_numpy_iterator"):
        if int(data.cardinality()) == _ENDLESS:
            raise InputError("The data set repeats without end. Give it from before `repeat`.")
        data = data.as_numpy_iterator()
    if not (examples := list(data)):
        raise InputError("There are no examples in the data. An iterator can be read only once.")
    if all(isinstance(example, Recording) for example in examples):
        return examples
    rows = [row for i, example in enumerate(examples) for row in _rows(i, example, read)]
    if len(shapes := {row[0].shape for row in rows}) > 1:
        raise InputError(
            f"The examples' signals have different shapes: {listing(sorted(shapes), 4)}. Cut them "
            "to one length, or give each as a Recording."
        )
    signals, *names = zip(*rows, strict=True)
    return np.stack(signals), *map(np.array, names)


def _rows(number: int, example: Any, read: ReadOptions) -> Iterable[tuple]:
    """Returns (signal, label, user, device) for one example, or for each in a batch."""
    if isinstance(example, Mapping):
        wanted = [*(read.tfds_signal or ["signal"]), read.tfds_label or "label"]
        wanted += [read.tfds_user or "user", *filter(None, [read.tfds_device])]
        if missing := [key for key in wanted if key not in example]:
            raise InputError(
                f"Example {number} has no {missing[0]!r}; it has {listing(example)}. Name its keys "
                "with `tfds_signal`, `tfds_label` and `tfds_user`, in `read`."
            )
        parts = [np.asarray(example[key]) for key in read.tfds_signal or ["signal"]]
        names = [example[key] for key in wanted[len(parts) :][:2]]
        example = parts, *names, example.get(read.tfds_device or "device", "")
    elif isinstance(example, tuple | list) and len(example) in (3, 4):
        example = [np.asarray(example[0])], *example[1:], *[""] * (4 - len(example))
    else:
        raise InputError(f"Example {number} is {type(example).__name__} {example!r:.60}. {_FORMS}")
    parts, *names = example
    batch = np.ndim(names[1])  # The user tells whether there is an axis of examples.
    parts = [own[..., None] if own.ndim == 1 + batch else own for own in parts]
    if batch > 1 or np.ndim(names[0]) != batch or {own.ndim for own in parts} != {2 + batch}:
        raise InputError(
            f"Example {number} has a signal of shape {parts[0].shape} and a label of shape "
            f"{np.shape(names[0])}. {_FORMS} Its label is one name or number, and not one-hot."
        )
    signals = np.concatenate(parts, axis=-1)
    signals = signals if batch else signals[None]
    texts = [map(_text, np.broadcast_to(np.asarray(own), len(signals)).tolist()) for own in names]
    return zip(signals, *texts, strict=True)


def _text(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
