"""What the general calls do for CRUFT, whose windows have several labels."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from metasense_jax.core.cutting import choose_layout
from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.files import PathLike
from metasense_jax.core.kind import Kind
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.sources import (
    Data,
    input_recordings,
    load_inputs,
    load_windows,
    source_recordings,
)
from metasense_jax.datasets.tagged import Tagged, slide
from metasense_jax.readers.options import ReadOptions
from metasense_jax.systems.context import tflite
from metasense_jax.systems.context.model import (
    METHOD,
    ContextModel,
    ContextPredictions,
    learner_for,
    predict_context,
    train_context,
)
from metasense_jax.training.folder import Stored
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
        raise InputError("cruft takes motion and other slow sensors. For sound, drop `model`.")
    if window_seconds is None and 16 <= _PAPER_SECONDS * layout.rate_hz <= 512:
        layout = dataclasses.replace(layout, samples=round(_PAPER_SECONDS * layout.rate_hz))
    return Tagged.of(slide(recordings, layout, layout.samples // 2)), layout.samples // 2


def train(
    source_data: Data,
    run: Run,
    *,
    source: Mapping[str, Any],
    method: str,
    model: object,
    options: Mapping[str, Any],
    seed: int,
    coverage: float,
    out: PathLike | None,
    overwrite: bool,
) -> ContextModel:
    if method != METHOD or model not in (None, METHOD):
        raise InputError("cruft is a network and a method in one. Give `model='cruft'` alone.")
    data, step = tagged(source_data, **source)
    own = dict(options)
    rehearse = own.pop("validation_folds", 1) > 0
    learner = learner_for(data, step, own)
    settings = {**vars(learner), "seed": seed, "the data": fingerprint(*data.windows.contents())}
    with resumable(out, settings) as checkpoints:
        trained = train_context(
            learner, data, seed, rehearse, dataclasses.replace(run, checkpoints=checkpoints)
        )
        if out is not None:
            trained.save(out, overwrite=overwrite)
    return trained


def predict(
    model: ContextModel,
    data: Data,
    *,
    read: ReadOptions | None,
    progress: bool = False,
    **others: Any,
) -> ContextPredictions:
    if given := [f"`{name}`" for name, value in others.items() if value]:
        raise InputError(f"A cruft model does not take {listing(given)}.")
    read = dataclasses.replace(read or ReadOptions(), several_labels=True)
    recordings = input_recordings(data, model.layout, read)
    if recordings is None:
        windows = load_inputs(data, model.layout, read)
        if not isinstance(data, Windows):  # Plain arrays are taken to be the model's step apart.
            windows = dataclasses.replace(
                windows, start_s=windows.start_s * model.learner.step / model.layout.samples
            )
        return predict_context(model, windows)
    return predict_context(model, slide(recordings, model.layout, model.learner.step))


def restore(stored: Stored, **code: Any) -> ContextModel:
    model = ContextModel(stored)
    _ = model.learner, stored.arrays["variables"]  # Damage shows now.
    return model


KIND = Kind(train, restore, predict, tflite.plan)
