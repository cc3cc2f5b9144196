"""Train on some people, adapt to a new one, predict."""

import dataclasses
import os
from pathlib import Path
from typing import Any

from metasense_jax import defaults
from metasense_jax.api import context
from metasense_jax.context.model import ContextModel
from metasense_jax.datasets.sources import Data, load_inputs, load_shots, load_windows
from metasense_jax.errors import InputError, check_seed
from metasense_jax.files import PathLike, check_table_path
from metasense_jax.meta import registry
from metasense_jax.models import backbone
from metasense_jax.models.backbone import Architecture
from metasense_jax.personal import storage
from metasense_jax.personal.model import Model, personalise
from metasense_jax.personal.predictions import COLUMNS, Predictions, predict_windows
from metasense_jax.personal.shots import gather
from metasense_jax.personal.train import train_base
from metasense_jax.recordings.options import ReadOptions
from metasense_jax.training import folder
from metasense_jax.training.devices import configure
from metasense_jax.training.resume import fingerprint, resumable
from metasense_jax.training.run import Run


def train(
    data: Data,
    *,
    out: PathLike | None = None,
    method: str | None = None,
    model: Architecture | None = None,
    seed: int = 0,
    coverage: float = defaults.COVERAGE,
    window_seconds: float | None = None,
    rate_hz: float | None = None,
    data_dir: PathLike | None = None,
    read: ReadOptions | None = None,
    overwrite: bool = False,
    checkpoint_seconds: float = defaults.CHECKPOINT_SECONDS,
    logdir: PathLike | None = None,
    progress: bool = True,
    **options: Any,
) -> Any:
    """Learns from several people how to fit the next one.

    It gives a `Model`; or for `cruft`, whose windows have several labels, a `ContextModel`.

    Args:
        data, window_seconds, rate_hz, data_dir, read: as for `load_windows`.
        out: a folder to save the model in. A model there is replaced only with `overwrite`.
        method: `fusion` by default. The models `sae`, `cruft` and `armtroi` bring their own.
        model: the backbone: a name, a Flax module that returns logits, or a function from the
            number of classes to such a module.
        coverage: how often a label set should hold the true label.
        checkpoint_seconds: how often training is saved beside `out`. The same call resumes it.
        logdir: a folder for TensorBoard's logs.
        **options: the method's own, such as `steps=100`; `docs/methods.md` lists them.
    """
    configure()
    check_seed(seed)
    method = method or defaults.method_for(model)
    if out is not None:
        folder.check_free(out, overwrite)
    run = Run((method,), progress, None, checkpoint_seconds, Path(logdir) if logdir else None)
    if "cruft" in (method, model):
        if method != "cruft" or model not in (None, "cruft"):
            raise InputError("cruft is a network and a method in one. Give --model cruft alone.")
        tagged = context.tagged(data, window_seconds, rate_hz, data_dir, read)
        return context.train(*tagged, options, seed, run, out, overwrite)
    registry.option_names(method)
    sources = load_windows(
        data, window_seconds=window_seconds, rate_hz=rate_hz, data_dir=data_dir, read=read
    )
    built = registry.build(method, sources.layout, len(sources.classes), model, options)
    settings = {
        "method": method,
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
    checkpoint: Model | PathLike,
    data: Data,
    *,
    out: PathLike | None = None,
    shots: int | None = None,
    read: ReadOptions | None = None,
    overwrite: bool = False,
) -> Model:
    """Fits a model to one person. A personal model keeps its shots, and gains these.

    Args:
        data: a folder `<label>/<recording>`, a labelled file, `Recording`s, `Windows`, or arrays
            `(signals, labels)` of windows in the model's layout.
        shots: take the first so many windows of each class; all by default.
    """
    model = as_model(checkpoint)
    if out is not None:
        folder.check_free(out, overwrite)
    every = gather(model, load_shots(data, model.layout, read), shots)
    return _saved(personalise(model._base, every), out, overwrite)


def predict(
    checkpoint: Model | ContextModel | PathLike,
    data: Data,
    *,
    out: PathLike | None = None,
    coverage: float | None = None,
    smooth_seconds: float = 0.0,
    plot: PathLike | None = None,
    read: ReadOptions | None = None,
) -> Predictions:
    """Labels each window, with a calibrated confidence and a set of plausible labels.

    Args:
        data: a file or folder, `Recording`s, `Windows`, or an array in the model's units and at
            its rate: (samples, channels) or (windows, samples, channels).
        out: a CSV file to write. Only an earlier file of predictions is replaced.
        coverage: of the label sets; by default, the one that the model was trained with.
        smooth_seconds: average the probabilities over so long; 0 leaves each window on its own.
        plot: a .png, .svg or .pdf file for a timeline.
    """
    model = as_any_model(checkpoint)
    if isinstance(model, ContextModel):
        if coverage is not None or smooth_seconds:
            raise InputError("A cruft model takes neither --coverage nor --smooth_seconds.")
    elif model._base.method.needs_shots and not len(model.shots):
        raise InputError(f"The method {model.method!r} learns from shots alone. Adapt it first.")
    if out is not None:
        check_table_path(out, COLUMNS[-1])
    if plot is not None:
        from metasense_jax.reports import style, timeline  # Matplotlib is slow to import.

        style.check_plot_path(plot)
    predictions = (
        context.predict(model, data, read)
        if isinstance(model, ContextModel)
        else predict_windows(model, load_inputs(data, model.layout, read), coverage, smooth_seconds)
    )
    if out is not None:
        predictions.to_csv(out)
    if plot is not None:
        style.save(timeline.timeline(predictions), plot)
    return predictions


def load(path: PathLike, *, model: Architecture | None = None) -> Any:
    """Opens a model folder, as the `Model` or `ContextModel` that was saved. No code in it is run.

    Args:
        model: the Flax module that it was trained with, if that was your own.
    """
    configure()
    with folder.reading(path) as stored:
        if stored.description["method"] == "deepsense_car":
            raise InputError(f"{path} tracks cars. Give it to `metasense track-car`.")
        if stored.description["method"] != "cruft":
            return storage.restore(stored, model)
        context_model = ContextModel(stored)
        _ = context_model._learner, stored.arrays["variables"]  # Damage shows now.
        return context_model


def as_model(checkpoint: Model | PathLike) -> Model:
    if isinstance(model := as_any_model(checkpoint), ContextModel):
        raise InputError("A cruft model only predicts and exports. Train another --model for this.")
    return model


def as_any_model(checkpoint: Model | ContextModel | PathLike) -> Model | ContextModel:
    if not isinstance(checkpoint, Model | ContextModel | str | os.PathLike):
        raise InputError(
            f"checkpoint must be a Model or its folder, not a {type(checkpoint).__name__}."
        )
    return checkpoint if isinstance(checkpoint, Model | ContextModel) else load(checkpoint)


def _saved(model: Model, out: PathLike | None, overwrite: bool) -> Model:
    if out is not None:
        model.save(out, overwrite=overwrite)
    return model
