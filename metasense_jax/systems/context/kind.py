"""What the general calls do for CRUFT, whose windows have several labels."""

import dataclasses
from typing import Any

from metasense_jax.core.cutting import choose_layout
from metasense_jax.core.dead_sensors import warn_of_dead_sensors
from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.files import PathLike
from metasense_jax.core.results import Results, row
from metasense_jax.datasets import extrasensory
from metasense_jax.datasets.rows import are_rows, load_rows
from metasense_jax.datasets.sources import (
    Data,
    folds_of,
    load_windows,
    source_recordings,
    with_labels,
)
from metasense_jax.datasets.tagged import Tagged, slide, warn_of_absent_labels
from metasense_jax.evaluation.protocol import Design, StudyProtocol
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition import tagging
from metasense_jax.systems.context import tflite
from metasense_jax.systems.context.model import METHOD, ContextModel, learner_for, train_context
from metasense_jax.systems.context.scoring import balanced_accuracies, counts
from metasense_jax.systems.context.trainer import Context
from metasense_jax.systems.kind import Kind, check_one_person, refuse_further
from metasense_jax.training.folder import Stored, saved
from metasense_jax.training.request import TrainOptions
from metasense_jax.training.resume import fingerprint, resumable

_PAPER_SECONDS = 3.0
_SLOWEST_SIGNAL_HZ = 1.0


def tagged(
    data: Data,
    window_seconds: float | None,
    rate_hz: float | None,
    data_dir: PathLike | None,
    read: ReadOptions | None,
) -> tuple[Tagged, int]:
    """Returns the labelled windows, and the samples between their starts: half of a window."""
    read = dataclasses.replace(read or ReadOptions(), several_labels=True)
    if are_rows(data, read):
        if window_seconds or rate_hz:
            raise InputError("Each row is a window already. Drop `window_seconds` and `rate_hz`.")
        return load_rows(data, read, data_dir=data_dir), 1
    recordings = source_recordings(data, data_dir, read)
    if recordings is None:
        windows = load_windows(
            data, window_seconds=window_seconds, rate_hz=rate_hz, data_dir=data_dir, read=read
        )
        return Tagged.of(windows), windows.layout.samples
    warn_of_dead_sensors(recordings)
    layout = choose_layout(recordings, window_seconds, rate_hz)
    if layout.is_audio:
        raise InputError("cruft takes motion and other slow sensors. For sound, drop `model`.")
    if window_seconds is None and not layout.triads and layout.rate_hz < _SLOWEST_SIGNAL_HZ:
        warn(
            f"The rows are {1 / layout.rate_hz:.3g} s apart, and {layout.samples} of them are "
            "taken for one window. If each holds features, give `rows_are_windows=True`."
        )
    if window_seconds is None and 16 <= _PAPER_SECONDS * layout.rate_hz <= 512:
        layout = dataclasses.replace(layout, samples=round(_PAPER_SECONDS * layout.rate_hz))
    found = Tagged.of(slide(recordings, layout, layout.samples // 2))
    warn_of_absent_labels(found, (name for own in recordings for name in own.label_columns))
    return found, layout.samples // 2


class ContextKind(Kind[ContextModel]):
    refusal = "That does not apply to a cruft model. Give one from `teach`, or another `model`."
    export = staticmethod(tflite.plan)
    predict = staticmethod(tagging.predict)

    def train(self, data: Data, options: TrainOptions) -> ContextModel:
        if options.method != METHOD or options.model not in (None, METHOD):
            raise InputError("cruft is a network and a method in one. Give `model='cruft'` alone.")
        (sources, step), own, seed = (
            tagged(data, **options.source),
            {**options.options},
            options.seed,
        )
        validate = own.pop("validation_folds", 1) > 0
        learner = learner_for(sources, step, own)
        recipe = {
            **vars(learner),
            "seed": seed,
            "the data": fingerprint(*sources.windows.contents(), sources.tags),
        }
        with resumable(options.out, recipe) as checkpoints:
            run = dataclasses.replace(options.run, checkpoints=checkpoints)
            model = train_context(learner, sources, seed, validate, run)
            return saved(model, options.out, options.overwrite)

    def adapt(
        self, model: ContextModel, data: Data | None, read: ReadOptions | None, **others: Any
    ) -> ContextModel:
        refuse_further(METHOD, **others)
        assert data is not None
        read = dataclasses.replace(read or ReadOptions(), several_labels=True)
        if model.layout.samples > 1 and not are_rows(data, read):
            data = with_labels(data, model.layout, read)
        found = tagging.inputs_of(model, data, read).data
        check_one_person(found.windows.people)
        return model.adapted(found)

    def restore(self, stored: Stored, model: object, method: object) -> ContextModel:
        restored = ContextModel(stored)
        _ = restored.learner, stored.arrays["variables"]  # Damage shows now.
        _ = restored.decoding, restored.threshold()
        if not restored.detector and "latitude" in restored.layout.channels:
            warn("This model learned from a wrong count of GPS updates. `train` it again.")
        return restored

    def option_names(self, choice: object) -> list[str]:
        fields = (field.name for field in dataclasses.fields(Context))
        return [name for name in fields if name not in ("layout", "labels", "step")]

    def protocol(self, data: Data, design: Design) -> StudyProtocol:
        from metasense_jax.systems.context.tagged_study import TaggedStudy  # It is slow to import.

        found, step = tagged(data, **design.source)
        if extrasensory.is_named(data):
            folds = extrasensory.official(found.windows, design.source["data_dir"])
        else:
            folds = folds_of(data, found.windows)
        return TaggedStudy(found, step, folds, design)

    def score(self, model: ContextModel, data: Data, read: ReadOptions | None) -> Results:
        """Returns the balanced accuracy, as a mean over the labels that both hold and do not."""
        spanned = tagging.inputs_of(model, data, read)
        truth = spanned.data
        shared = [name for name in truth.names if name in model.classes]
        tags = truth.tags[:, list(map(truth.names.index, shared))]
        scores = tagging.tag_runs(model, spanned).scores
        found = balanced_accuracies(counts(tags, scores[:, list(map(model.classes.index, shared))]))
        if not len(found):
            raise InputError("None of the model's labels holds in some windows and not in others.")
        return Results({"labels": len(found)}, [row("", METHOD, "balanced_accuracy", found.mean())])


KIND = ContextKind()
