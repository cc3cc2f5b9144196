"""`score`: how well a model does on labelled recordings."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from metasense_jax.api.count import count
from metasense_jax.api.kinds import kind_of, opened
from metasense_jax.core.any_model import AnyModel
from metasense_jax.core.errors import InputError, collected_warnings, listing
from metasense_jax.core.files import PathLike
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.recording import Recording
from metasense_jax.core.scorecard import Scorecard
from metasense_jax.datasets.sources import Data, input_recordings, with_labels
from metasense_jax.evaluation.comparing import Mistake, Stint
from metasense_jax.evaluation.model_scores import bouts_of, scored
from metasense_jax.export.file_model import FileModel, is_file, open_file
from metasense_jax.export.live_file import LiveFile
from metasense_jax.personal.model import Model
from metasense_jax.personal.ring_teaching import TaughtTake, with_counts
from metasense_jax.personal.shots import spelling
from metasense_jax.personal.take_names import take_names, takes_within
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition.pipeline import PredictOptions


def score(
    checkpoint: AnyModel | PathLike,
    data: Data,
    out: PathLike | None = None,
    *,
    repetitions: Mapping[str, int] | None = None,
    false_alarms: float | None = None,
    wearing: str | None = None,
    read: ReadOptions | None = None,
    progress: bool = True,
) -> Scorecard:
    """Returns how well the model's answers agree with the data's labels.

    Windows get their accuracy, their F1 by class and a confusion matrix. Recordings also get the
    sets that were found, and the errors of their counts. The model never sees the labels. CRUFT
    gets its balanced accuracy alone, and a regression its mean absolute error.

    Args:
        checkpoint: a model, its folder, or the exported file of a classifier.
        data: labelled, as for `adapt`. It should be of another occasion than the shots.
        out: a folder for `results.json` and `report.html`, which shows the worst mistakes.
        repetitions: how many each set of a label holds, where the labels give no count.
        false_alarms, wearing: as for `predict`.
    """
    model: Any = open_file(checkpoint) if is_file(checkpoint) else opened(checkpoint)
    if out is not None:
        from metasense_jax.evaluation import score_report  # Matplotlib is slow to import.

        score_report.check_score_folder(out)
    given = {"repetitions": repetitions, "false_alarms": false_alarms, "wearing": wearing}
    if isinstance(model, Model | FileModel):
        options = PredictOptions(false_alarms=false_alarms, wearing=wearing, progress=progress)
        card, mistakes = _of_classifier(model, data, options, read, repetitions)
    elif isinstance(model, LiveFile):
        raise InputError("A live file cannot be scored. Give `checkpoint` the model's folder.")
    elif is_file(checkpoint):
        raise InputError("This file gives no single labels. Give `checkpoint` the model's folder.")
    elif extra := [name for name, value in given.items() if value is not None]:
        raise InputError(f"`{extra[0]}` does not apply to a {model.method} model. Leave it out.")
    else:
        card, mistakes = Scorecard(**vars(kind_of(model.method).score(model, data, read))), []
    paths = {"checkpoint": checkpoint, "data": data}
    card.config.update({n: str(p) for n, p in paths.items() if isinstance(p, str | os.PathLike)})
    card.config.update({n: given[n] for n in ("false_alarms", "wearing") if given[n] is not None})
    if out is not None:
        score_report.write_scores(out, card, mistakes)
    return card


def _of_classifier(
    model: Model | FileModel,
    data: Data,
    options: PredictOptions,
    read: ReadOptions | None,
    repetitions: Mapping[str, int] | None,
) -> tuple[Scorecard, list[Mistake]]:
    read = dataclasses.replace(read or ReadOptions(), goes_on=True)  # As `predict` reads.
    data = with_labels(data, model.layout, read)
    recordings = input_recordings(data, model.layout, read) or []
    counts = _true_counts(model.classes, recordings, repetitions)
    sets_of, notes = bouts_of, []
    if isinstance(model, Model) and model.repetitions:
        sets_of = functools.partial(_sets_of, model, options)
    elif not model.settings.are_gestures and (counts or any(r.repetitions for r in recordings)):
        notes.append("This model does not count, so its sets are bouts and no count is scored.")
    if isinstance(model, Model) and (names := set(take_names(model))):
        seen = [own.name for own in recordings if own.name in names and takes_within(model, own)]
        said = f"The model was taught from {listing(seen, 5)}, so these scores are too good."
        notes += [f"{said} Score recordings of another occasion."] * bool(seen)
    card, mistakes = scored(model, model.method, data, options, read, sets_of, counts)
    return dataclasses.replace(card, notes=card.notes + notes), mistakes


def _true_counts(
    classes: tuple[str, ...], recordings: Sequence[Recording], repetitions: Mapping[str, int] | None
) -> dict[str, int]:
    """Returns the counts by class, after the checks that `teach` makes of them."""
    if repetitions and not recordings:
        raise InputError("`repetitions` are those of whole sets. Give recordings as `data`.")
    labels = {spelling(own.label, classes) for each in recordings for own in each.intervals}
    takes = with_counts(
        [TaughtTake(label, "", np.empty((0, 6), "f4")) for label in labels], repetitions
    )
    return {take.label: take.repetitions for take in takes if take.repetitions}


def _sets_of(
    model: Model, options: PredictOptions, recording: Recording, found: Predictions
) -> list[Stint]:
    """Returns the sets that `count` logs; or for gestures, the events that `predict` writes."""
    with collected_warnings():  # The windows have raised them already.
        if model.settings.are_gestures:
            return bouts_of(
                recording, kind_of(model.method).predict(model, recording, options, None)
            )
        sets = count(model, recording, wearing=options.wearing, progress=options.progress).sets
    rows = zip(
        sets["start_s"], sets["end_s"], sets["label"], sets["repetitions"].fillna(-1), strict=True
    )
    logged = [Stint(*own[:3], None if own[3] < 0 else int(own[3])) for own in rows]
    # `count` leaves out those of the sources' classes that the person gave no shots of.
    taught = model.shots.present_classes
    return logged + [own for own in bouts_of(recording, found) if own.label not in taught]
