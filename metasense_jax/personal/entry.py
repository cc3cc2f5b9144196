"""Train on some people, adapt to a new one, predict."""

import dataclasses
import itertools
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metasense_jax import registry
from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.files import PathLike
from metasense_jax.core.kind import AnyModel
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.overlaps import with_true_starts
from metasense_jax.datasets.sources import Data, load_windows
from metasense_jax.methods import episodes
from metasense_jax.models import backbone
from metasense_jax.models.backbone import Architecture
from metasense_jax.personal import storage
from metasense_jax.personal.doubts import doubts
from metasense_jax.personal.guessing import refined, thinned, without_guesses
from metasense_jax.personal.model import Model, personalise
from metasense_jax.personal.predict import as_given
from metasense_jax.personal.shots import gather, load
from metasense_jax.personal.source_training import train_base
from metasense_jax.readers.options import ReadOptions
from metasense_jax.training import folder
from metasense_jax.training.devices import configure
from metasense_jax.training.resume import fingerprint, resumable
from metasense_jax.training.run import Run

_MOST_OTHERS = 512  # Of one call; a longer recording is thinned evenly.


def train(
    data: Data,
    run: Run,
    *,
    source: Mapping[str, Any],
    method: registry.Choice,
    model: Architecture | None,
    options: Mapping[str, Any],
    seed: int,
    coverage: float,
    out: PathLike | None,
    overwrite: bool,
) -> Model:
    registry.option_names(method)
    sources = with_true_starts(load_windows(data, **source))
    built = registry.build(method, sources.layout, len(sources.classes), model, options)
    registry.check(built, model, sources)
    settings = {
        "method": registry.name_of(method),
        "model": model if isinstance(model, str | None) else repr(backbone.build(model, 2)),
        "seed": seed,
        **dataclasses.asdict(sources.layout),
        "the data": f"{len(sources)} windows with checksum {fingerprint(*sources.contents())}",
        **registry.settings(built),
    }
    with resumable(out, settings) as checkpoints:
        run = dataclasses.replace(run, checkpoints=checkpoints)
        base = train_base(sources, method, model, options, seed=seed, coverage=coverage, run=run)
        return _saved(personalise(base, sources[:0]), out, overwrite)


def adapt(
    checkpoint: AnyModel | PathLike,
    data: Data | None = None,
    *,
    out: PathLike | None = None,
    shots: int | None = None,
    unlabelled: Data | None = None,
    read: ReadOptions | None = None,
    overwrite: bool = False,
) -> Model:
    """Fits a model to one person. A personal model keeps its shots, and gains these.

    A warning names any shots that look doubtful.

    Args:
        data: a folder `<label>/<recording>`, a labelled file, `Recording`s, `Windows`, or arrays
            `(signals, labels)` of windows in the model's layout. Shots under the label
            "anything else" are of no class, and make windows like them unfamiliar.
        shots: take the first so many windows of each class; all by default.
        unlabelled: the person's recordings, as for `predict`. The surest of their windows are
            kept as `guesses`, and refine the model. Any labels in them are not read.
    """
    model = as_model(checkpoint)
    if data is None and unlabelled is None:
        raise InputError("Give shots as `data`, or recordings as `unlabelled`, or both.")
    if out is not None:
        folder.check_free(out, overwrite)
    guesses, is_guarded = model.guesses, model.trained.guard is not None
    if data is not None:
        new, others = load(model, data, read)
        if len(others) and not is_guarded:
            raise InputError('This model is from before shots of "anything else". Train it again.')
        every = gather(model, new, shots)
        others = Windows.concatenate([model.others, others[:: 1 + len(others) // _MOST_OTHERS]])
        model = personalise(
            model.trained, every, others.with_classes(()).with_classes(every.classes)
        )
        for doubt in doubts(model) if is_guarded and len(new) else ():
            warn(doubt)
    if unlabelled is not None:
        if not (is_guarded and model.trained.method.uses_shots):
            raise InputError(
                "`unlabelled` needs a model that this release trained, of a method that uses shots."
            )
        model.limits()  # Says so, if the method needs shots and has none.
        guesses = thinned(itertools.chain([guesses], as_given(model, unlabelled, read)))
    if len(guesses):  # Earlier guesses are made anew, in the light of the latest shots.
        model = refined(without_guesses(model), guesses)
    return _saved(model, out, overwrite)


def embed(
    checkpoint: AnyModel | PathLike, data: Data, *, read: ReadOptions | None = None
) -> NDArray[np.float32]:
    """One row for each window that `predict` would give: the method's embedding, which is the
    same for every person. A method without a network gives its statistics."""
    model = as_model(checkpoint)
    method, variables = model.trained.method, model.trained.variables
    pieces = [piece for piece in as_given(model, data, read, wearing="as_is") if len(piece)]
    rows = [episodes.embed(method, variables, piece.signals) for piece in pieces]
    return np.concatenate([own.reshape(len(own), -1) for own in rows] or [np.empty((0, 0), "f4")])


def restore(
    stored: folder.Stored, model: Architecture | None = None, method: registry.Choice | None = None
) -> Model:
    return Model(*storage.restore(stored, model, method))


def as_model(checkpoint: AnyModel | PathLike) -> Model:
    """A model that fits a person, as it is or from its folder."""
    if isinstance(checkpoint, Model):
        return checkpoint
    if isinstance(checkpoint, str | os.PathLike):
        configure()
        with folder.reading(checkpoint) as stored:
            if "shots" in stored.arrays:
                return restore(stored)
        method = stored.description["method"]
    elif not (method := getattr(checkpoint, "method", None)):
        raise InputError(
            f"`checkpoint` must be a Model or its folder, not a {type(checkpoint).__name__}."
        )
    raise InputError(
        f"A {method} model only predicts or tracks, and fits no person. "
        "Give one from `teach`, or from `train` with another `model`."
    )


def _saved(model: Model, out: PathLike | None, overwrite: bool) -> Model:
    if out is not None:
        model.save(out, overwrite=overwrite)
    return model
