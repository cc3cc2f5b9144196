"""Which model labels whom: one for all, or one for each person. A worker opens it for itself."""

import dataclasses
import functools
import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike, located
from metasense_jax.export.file_model import is_file
from metasense_jax.recognition.recogniser import Recogniser
from metasense_jax.systems.health.entry import recogniser_of

if TYPE_CHECKING:
    from metasense_jax.personal.model import Model

OneModel: TypeAlias = "Model | PathLike"
Checkpoints: TypeAlias = "OneModel | Mapping[str, OneModel]"


@dataclasses.dataclass(frozen=True)
class ModelSource:
    """A model or its path, with a checksum by which a rerun sees that it has changed."""

    checkpoint: OneModel
    checksum: str
    is_personal: bool = False

    def opened(self) -> Recogniser:
        is_folder = isinstance(self.checkpoint, str) and not is_file(self.checkpoint)
        # An exported file's interpreter must not be shared between threads.
        model = _last_opened(self) if is_folder else recogniser_of(self.checkpoint)
        if model.settings.are_gestures:
            raise InputError(
                "`checkpoint` must be a model of activities. One of gestures or words says nothing "
                "of the time between them."
            )
        return model


class ModelChoice:
    """Gives each person their `ModelSource`. `shared` is the one for all, if there is one."""

    def __init__(self, checkpoint: Checkpoints) -> None:
        self._checkpoint, self.shared = checkpoint, None
        if not isinstance(checkpoint, Mapping) and "{user}" not in _path(checkpoint):
            self.shared = _source(checkpoint, is_personal=False)

    def of(self, user: str) -> ModelSource:
        """Returns the person's model, or raises `InputError` if they have none."""
        if self.shared:
            return self.shared
        if not isinstance(self._checkpoint, Mapping):
            return _source(_path(self._checkpoint).replace("{user}", user), is_personal=True)
        by_name = {str(name): model for name, model in self._checkpoint.items()}
        if user not in by_name:
            raise InputError(f"`checkpoint` has no model for {user!r}.")
        return _source(by_name[user], is_personal=True)


@functools.lru_cache(maxsize=1)
def _last_opened(source: ModelSource) -> Recogniser:
    return recogniser_of(source.checkpoint)


def _path(checkpoint: object) -> str:
    return os.fspath(checkpoint) if isinstance(checkpoint, str | os.PathLike) else ""


def _source(checkpoint: OneModel, is_personal: bool) -> ModelSource:
    if not (path := _path(checkpoint)):
        return ModelSource(checkpoint, _checksum_in_memory(checkpoint), is_personal)
    place = located(path)
    try:  # A folder's description holds the checksums of its arrays.
        content = (place if is_file(path) else place / "model.json").read_bytes()
    except OSError as error:
        recogniser_of(path)  # It says what is wrong, or puts back what a kill had moved aside.
        raise InputError(f"Cannot read {path}: {error}. Try again.") from error
    whole = str(place.absolute() if isinstance(place, Path) else place)
    return ModelSource(whole, hashlib.sha256(content).hexdigest(), is_personal)


def _checksum_in_memory(checkpoint: OneModel) -> str:
    import jax  # It is slow to import.

    from metasense_jax.personal import entry, storage

    model = entry.as_model(checkpoint)
    parts = model.shots, model.trained, model.personal, model.others, model.guesses
    stored = storage.store(*parts, model.exercises)
    digest = hashlib.sha256(json.dumps(stored.description, default=str).encode())
    for leaf in jax.tree.leaves(stored.arrays):
        digest.update(np.asarray(leaf).tobytes())
    return digest.hexdigest()
