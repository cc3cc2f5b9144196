"""Train on some people, adapt to a new one, predict."""

import dataclasses
import os
from pathlib import Path
from typing import Any

from metasense_jax import defaults
from metasense_jax.datasets.sources import Data, load_inputs, load_shots, load_windows
from metasense_jax.errors import InputError
from metasense_jax.files import PathLike, check_writable
from metasense_jax.meta import registry
from metasense_jax.models import backbone
from metasense_jax.models.backbone import Architecture
from metasense_jax.personal import folder
from metasense_jax.personal.model import Model, personalise
from metasense_jax.personal.predictions import COLUMNS, Predictions, predict_windows
from metasense_jax.personal.shots import gather
from metasense_jax.personal.train import train_base
from metasense_jax.recordings.options import ReadOptions
from metasense_jax.training.devices import configure
from metasense_jax.training.resume import fingerprint, resumable
from metasense_jax.training.run import Run


def train(
    data: Data,
    *,
    out: PathLike | None = None,
    method: str = defaults.METHOD,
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
) -> Model:
    """Learns from several people how to fit the next one.

    Args:
        data, window_seconds, rate_hz, data_dir, read: as for `load_windows`.
        out: a folder to save the model in. A model there is replaced only with `overwrite`.
        model: the backbone: a name, a Flax module that returns logits, or a function from the
            number of classes to such a module.
        coverage: how often a label set should hold the true label.
        checkpoint_seconds: how often training is saved beside `out`. The same call resumes it.
        logdir: a folder for TensorBoard's logs.
        **options: the method's own, such as `steps=100`; `docs/methods.md` lists them.
    """
    configure()
    registry.option_names(method)
    if out is not None:
        folder.check_free(out, overwrite)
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
        run = Run(
            (method,), progress, checkpoints, checkpoint_seconds, (logdir and Path(logdir)) or None
        )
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
    checkpoint: Model | PathLike,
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
    model = as_model(checkpoint)
    if model._base.method.needs_shots and not len(model.shots):
        raise InputError(f"The method {model.method!r} learns from shots alone. Adapt it first.")
    if out is not None:
        _check_predictions_path(out)
    if plot is not None:
        from metasense_jax.reports import style, timeline  # Matplotlib is slow to import.

        style.check_plot_path(plot)
    predictions = predict_windows(
        model, load_inputs(data, model.layout, read), coverage, smooth_seconds
    )
    if out is not None:
        predictions.to_csv(out)
    if plot is not None:
        style.save(timeline.timeline(predictions), plot)
    return predictions


def load(path: PathLike, *, model: Architecture | None = None) -> Model:
    """Opens a model folder. No code in it is run.

    Args:
        model: the Flax module that it was trained with, if that was your own.
    """
    configure()
    return folder.load(path, model)


def as_model(checkpoint: Model | PathLike) -> Model:
    if not isinstance(checkpoint, Model | str | os.PathLike):
        raise InputError(
            f"checkpoint must be a Model or its folder, not a {type(checkpoint).__name__}."
        )
    return checkpoint if isinstance(checkpoint, Model) else load(checkpoint)


def _saved(model: Model, out: PathLike | None, overwrite: bool) -> Model:
    if out is not None:
        model.save(out, overwrite=overwrite)
    return model


def _check_predictions_path(out: PathLike) -> None:
    check_writable(out, folder=False)
    path = Path(out).expanduser()
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if COLUMNS[-1].encode() not in file.read(200):  # It may well be a recording.
                raise InputError(
                    f"{out} exists, and does not hold predictions. Choose another --out."
                )
