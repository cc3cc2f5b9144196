"""The names of the takes that a model's shots came from, by which a person finds them again."""

import dataclasses
import itertools

from metasense_jax.core.errors import InputError, collected_warnings
from metasense_jax.core.recording import Recording
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.sources import Data
from metasense_jax.personal.model import Model
from metasense_jax.personal.shots import load_shots


def take_names(model: Model) -> list[str]:
    """Returns the name of each recording that gave the model a window or a ring."""
    names = [name for part in _parts(model) for name in part.recordings.tolist()]
    names += [example.take for example in model.exercises.examples] if model.exercises else []
    return [name for name in dict.fromkeys(names) if name]


def named_apart(model: Model, data: Data) -> Data:
    """Returns the data, with a number after each recording's name that another take has already.

    Each day's folder is likely to have a `squat/1.csv`. A take that is given again keeps its name.
    """
    recordings = [data] if isinstance(data, Recording) else data
    if not (isinstance(recordings, list) and all(isinstance(r, Recording) for r in recordings)):
        return data
    taken = set(take_names(model))

    def free(recording: Recording) -> Recording:
        if recording.name not in taken:
            return recording
        own = takes_within(model, recording)
        numbered = (f"{recording.name} ({number})" for number in itertools.count(2))
        names = itertools.chain([recording.name], numbered)
        return dataclasses.replace(
            recording, name=next(name for name in names if name in own or name not in taken)
        )

    return list(map(free, recordings))


def takes_within(model: Model, recording: Recording) -> set[str]:
    """Returns the names of the takes that have a shot which this labelled recording holds too."""
    try:
        with collected_warnings():
            parts = load_shots(model, [recording], None)
    except InputError:  # It gives no shot, as the caller will learn when it comes to use it.
        return set()
    held = {signal.tobytes() for part in parts for signal in part.signals}
    return {
        str(name)
        for part in (model.shots, model.others)
        for name, signal in zip(part.recordings, part.signals, strict=True)
        if signal.tobytes() in held
    }


def _parts(model: Model) -> tuple[Windows, Windows, Windows]:
    return model.shots, model.others, model.guesses
