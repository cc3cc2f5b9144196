"""The calls for one person's model: train on some people, adapt to a new one, embed."""

import dataclasses
import itertools
import os

import numpy as np
from numpy.typing import NDArray

from metasense_jax import registry
from metasense_jax.core import defaults
from metasense_jax.core.any_model import AnyModel
from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.files import PathLike
from metasense_jax.core.holes import bridged
from metasense_jax.core.skeleton import SKELETON_CHANNELS, arms_in
from metasense_jax.core.windows import Layout
from metasense_jax.datasets.sources import (
    Data,
    dataset_named,
    input_recordings,
    is_table,
    with_labels,
)
from metasense_jax.methods import episodes
from metasense_jax.methods.noise import Noises, coloured_noises, thinned
from metasense_jax.models import backbone
from metasense_jax.personal import ring_teaching, storage
from metasense_jax.personal.model import Model, personalise
from metasense_jax.personal.own_noise import read_noises
from metasense_jax.personal.self_training import self_train
from metasense_jax.personal.shot_checks import check_shots
from metasense_jax.personal.shots import load_shots, with_shots
from metasense_jax.personal.source_training import train_base
from metasense_jax.personal.take_names import named_apart
from metasense_jax.personal.trained import default_settings
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition.batch import oriented_windows
from metasense_jax.recognition.pipeline import SEGMENTERS
from metasense_jax.recognition.stopped_sensors import StoppedSensors
from metasense_jax.recognition.training_segments import load_sources
from metasense_jax.training import folder
from metasense_jax.training.devices import configure
from metasense_jax.training.request import TrainOptions
from metasense_jax.training.resume import fingerprint, resumable

_OF_GESTURES = ("templates", "armtroi")


def train(data: Data, options: TrainOptions) -> Model:
    """Returns a model of the source people, which it saves if there is an `out`."""
    method, model, own, seed, coverage = options[:5]
    registry.option_names(method)
    source, read = dict(options.source), options.source.get("read") or ReadOptions()
    if method == "templates" and is_table(data) and not dataset_named(data) and not read.channels:
        source["read"] = dataclasses.replace(read, channels=SKELETON_CHANNELS)
    sources, segmenter = load_sources(data, options.segmenter, source, method in _OF_GESTURES)
    if options.is_default and method == defaults.METHOD and segmenter == "words":
        method = "words"
    noises = _noises(sources.layout, segmenter, options.noise)
    if options.tree:
        options.tree.check(sources.classes)
    built = registry.build(method, sources.layout, len(sources.classes), model, own)
    registry.check(built, model, sources)
    recipe = {
        "method": registry.name_of(method),
        "model": model if isinstance(model, str | None) else repr(backbone.build(model, 2)),
        "seed": seed,
        **dataclasses.asdict(sources.layout),
        "the data": f"{len(sources)} windows with checksum {fingerprint(*sources.contents())}",
        **registry.settings(built),
        **({} if noises is None else {"the noise": f"checksum {fingerprint(noises)}"}),
    }
    settings = default_settings(built) if segmenter == "windows" else SEGMENTERS[segmenter].defaults
    arms = arms_in(sources.signals) if segmenter == "skeleton" else ()
    settings = dataclasses.replace(settings, tree=options.tree, arms=arms)
    with resumable(options.out, recipe) as checkpoints:
        run = dataclasses.replace(options.run, checkpoints=checkpoints)
        base = train_base(
            sources, method, model, own,
            seed=seed, coverage=coverage, run=run, settings=settings, noises=noises,
        )  # fmt: skip
        return folder.saved(personalise(base, sources[:0]), options.out, options.overwrite)


def _noises(layout: Layout, segmenter: str, path: PathLike | None) -> Noises | None:
    """Returns what is mixed into the sources: synthetic noise for words, and the user's own."""
    own = [] if path is None else [read_noises(path, layout)]
    if segmenter != "words":
        return own[0] if own else None
    synthetic = coloured_noises(layout)
    # However much a user has recorded, the synthetic noises keep about a third of the share.
    repeats = 1 + sum(map(len, own)) // (2 * len(synthetic) + 1)
    return np.concatenate([np.repeat(synthetic, repeats, axis=0), *own])


def with_noise(model: Model, path: PathLike) -> Model:
    """Returns the model after adapting anew, with the sound at `path` among its noises."""
    own, variables = thinned(read_noises(path, model.layout)), model.trained.variables
    if not model.trained.method.uses_shots:
        raise InputError(f"The method {model.method!r} uses no shots. Give `noise` to `train`.")
    noises = thinned(np.concatenate([variables.get("noise", own[:0]), own]))
    trained = dataclasses.replace(model.trained, variables={**variables, "noise": noises})
    fitted = personalise(trained, model.shots, model.others, model.guesses)
    return dataclasses.replace(fitted, exercises=model.exercises)


def adapt(
    model: Model,
    data: Data | None,
    *,
    shots: int | None = None,
    unlabelled: Data | None = None,
    read: ReadOptions | None = None,
    keep_source_classes: bool = True,
    repetitions: ring_teaching.Counts | None = None,
) -> Model:
    """Returns the model after it has gained shots, and learned from unlabelled recordings."""
    exercises = model.exercises
    if data is not None:
        data = named_apart(model, with_labels(data, model.layout, read))
        if recordings := input_recordings(data, model.layout, read):
            data = [bridged(own, model.settings.longest_hole_s)[0] for own in recordings]
        exercises = ring_teaching.exercises_after(model, data, repetitions, read)
    elif repetitions is not None:
        raise InputError("`repetitions` are those of takes. Give the takes again as `data`.")
    model = with_windows(model, data, shots, unlabelled, read, keep_source_classes)
    exercises = exercises and exercises.of_classes(model.shots.present_classes)
    return dataclasses.replace(model, exercises=exercises)


def with_windows(
    model: Model,
    data: Data | None,
    shots: int | None,
    unlabelled: Data | None = None,
    read: ReadOptions | None = None,
    keep_source_classes: bool = True,
) -> Model:
    """Returns the model as `adapt` does, but without its rings."""
    pool = [model.guesses] if len(model.guesses) else []  # They are labelled anew.
    if data is not None or not keep_source_classes:
        nothing = model.shots[:0].with_classes(())
        new, others = (nothing, nothing) if data is None else load_shots(model, data, read)
        StoppedSensors(model.layout).lacking(new, model.settings.are_gestures)  # It warns.
        model = with_shots(model, new, others, shots, keep_source_classes)
        for message in check_shots(model) if len(new) else ():
            warn(message)
    elif pool:
        model = personalise(model.trained, model.shots, model.others)
    if unlabelled is not None:
        model.limits()  # It raises if the method needs shots and has none.
        return self_train(model, itertools.chain(pool, oriented_windows(model, unlabelled, read)))
    return self_train(model, pool) if pool else model


def embed(
    checkpoint: AnyModel | PathLike, data: Data, *, read: ReadOptions | None = None
) -> NDArray[np.float32]:
    """Returns the method's embedding of each window that `predict` would give, one row each.

    It is the same for every person. A method without a network gives its statistics.
    """
    model = as_model(checkpoint)
    method, variables = model.trained.method, model.trained.variables
    pieces = [own for own in oriented_windows(model, data, read, wearing="as_is") if len(own)]
    rows = [episodes.embed(method, variables, piece.signals) for piece in pieces]
    return np.concatenate([own.reshape(len(own), -1) for own in rows] or [np.empty((0, 0), "f4")])


def as_model(checkpoint: AnyModel | PathLike) -> Model:
    """Returns a `Model` as it is or from its folder, and refuses any other kind of model."""
    if isinstance(checkpoint, Model):
        return checkpoint
    if isinstance(checkpoint, str | os.PathLike):
        configure()
        with folder.reading(checkpoint) as stored:
            if "personal" in stored.arrays:
                return Model(*storage.restore(stored, None, None))
        method = stored.description["method"]
    elif not (method := getattr(checkpoint, "method", None)):
        raise InputError(
            f"`checkpoint` must be a Model or its folder, not a {type(checkpoint).__name__}."
        )
    raise InputError(
        f"A {method} model is no classifier of single labels, which this needs. "
        "Give one from `teach`, or from `train` with another `model`."
    )
