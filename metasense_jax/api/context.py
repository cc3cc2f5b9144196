"""What `train` and `predict` do for CRUFT, whose windows have several labels."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from metasense_jax.context.model import (
    ContextModel,
    ContextPredictions,
    learner_for,
    predict_context,
    train_context,
)
from metasense_jax.datasets.cutting import choose_layout
from metasense_jax.datasets.sources import (
    Data,
    input_recordings,
    load_inputs,
    load_windows,
    source_recordings,
)
from metasense_jax.datasets.tagged import Tagged, slide
from metasense_jax.datasets.windows import Windows
from metasense_jax.errors import InputError
from metasense_jax.files import PathLike
from metasense_jax.recordings.options import ReadOptions
from metasense_jax.training.resume import fingerprint, resumable
from metasense_jax.training.run import Run

_PAPER_SECONDS = 3.0


def tagged(
    data: Data,
    window_seconds: float | None,
    rate_hz: float | None,
    data_dir: PathLike | None,
    read: ReadOptions | None,
) -> tuple[Tagged, int]:
    """Recordings are cut into windows that overlap by half. The step comes second, in samples."""
    read = dataclasses.replace(read or ReadOptions(), several_labels=True)
    recordings = source_recordings(data, data_dir, read)
    if recordings is None:
        windows = load_windows(
            data, window_seconds=window_seconds, rate_hz=rate_hz, data_dir=data_dir, read=read
        )
        return Tagged.of(windows), windows.layout.samples
    layout = choose_layout(recordings, window_seconds, rate_hz)
    if layout.is_audio:
        raise InputError("cruft takes motion and other slow sensors. For sound, drop --model.")
    if window_seconds is None and 16 <= _PAPER_SECONDS * layout.rate_hz <= 512:
        layout = dataclasses.replace(layout, samples=round(_PAPER_SECONDS * layout.rate_hz))
    return Tagged.of(slide(recordings, layout, layout.samples // 2)), layout.samples // 2


def train(
    data: Tagged,
    step: int,
    options: Mapping[str, Any],
    seed: int,
    run: Run,
    out: PathLike | None,
    overwrite: bool,
) -> ContextModel:
    own = dict(options)
    rehearse = own.pop("validation_folds", 1) > 0
    learner = learner_for(data, step, own)
    settings = {**vars(learner), "seed": seed, "the data": fingerprint(*data.windows.contents())}
    with resumable(out, settings) as checkpoints:
        model = train_context(
            learner, data, seed, rehearse, dataclasses.replace(run, checkpoints=checkpoints)
        )
        if out is not None:
            model.save(out, overwrite=overwrite)
    return model


def predict(model: ContextModel, data: Data, read: ReadOptions | None) -> ContextPredictions:
    read = dataclasses.replace(read or ReadOptions(), several_labels=True)
    recordings = input_recordings(data, model.layout, read)
    if recordings is None:
        windows = load_inputs(data, model.layout, read)
        if not isinstance(data, Windows):  # Plain arrays are taken to be the model's step apart.
            windows = dataclasses.replace(
                windows, start_s=windows.start_s * model._learner.step / model.layout.samples
            )
        return predict_context(model, windows)
    return predict_context(model, slide(recordings, model.layout, model._learner.step))
