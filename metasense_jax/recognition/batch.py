"""A model's answers for whole recordings, in hindsight, and for windows that are already cut."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np
from tqdm.auto import tqdm

from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.semantic_tree import ROOT
from metasense_jax.core.settings import Settings
from metasense_jax.core.unanswered import SPARSE, in_words
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.sources import Data, load_inputs
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition.ahead import one_ahead, single_threaded_blas
from metasense_jax.recognition.pipeline import Pipeline, PredictOptions
from metasense_jax.recognition.recogniser import Recogniser
from metasense_jax.recognition.recordings import (
    Parts,
    Segmented,
    from_recordings,
    from_windows,
    recordings_of,
)
from metasense_jax.recognition.smoothing import smooth
from metasense_jax.uncertainty.confidence import label_sets

_NOTABLE_S = 5.0


def predict(
    model: Recogniser,
    data: Data | Parts,
    options: PredictOptions,
    read: ReadOptions | None = None,
    *,
    one_person: bool = False,
    find_sets: Callable[[Predictions, Segmented], Predictions] | None = None,
) -> Predictions:
    """Returns the answers for every segment of the data.

    Args:
        one_person: refuse data that names several users.
        find_sets: adds a recording's sets to its predictions. Windows that are given have none.
    """
    limits, seconds = model.limits(options.coverage, options.false_alarms), options.smooth_seconds
    if seconds and model.settings.are_gestures:
        warn("`smooth_seconds` has no effect on a model of gestures or words: each stands alone.")
        seconds = 0
    recordings, people = [], set[str]()
    hidden = None if options.progress else True
    with single_threaded_blas(), tqdm(unit=" windows", disable=hidden, leave=False, delay=1) as bar:
        for pipeline, recording in _pipelines(model, data, options, read, bool(find_sets)):
            answers, places = [], []
            for piece in one_ahead(recording.pieces):
                people.update(piece.windows.people if one_person else ())
                if len(people) > 1:
                    names = listing(sorted(people))
                    raise InputError(f"The data is of several people ({names}). Give one's.")
                answers.append(pipeline.answer(piece, limits))
                hollow = piece.windows.signals[:, :0].copy()  # Smoothing needs no samples.
                places.append(dataclasses.replace(piece.windows, signals=hollow))
                bar.update(len(piece.windows))
            found = Predictions.concatenate(answers)
            found = dataclasses.replace(found, unanswered=tuple(recording.unanswered))
            _warn_of_sparse_samples(found)
            if seconds and len(found):
                chances = smooth(found.probabilities, Windows.concatenate(places), seconds)
                in_set = label_sets(chances, limits.label_set)
                found = dataclasses.replace(found, probabilities=chances, in_set=in_set)
            if pipeline.non_wear:
                found = dataclasses.replace(found, worn=pipeline.non_wear.in_hindsight())
            recordings.append(
                find_sets(found, recording) if find_sets and recording.clock else found
            )
    found = Predictions.concatenate(recordings)
    if not (found.are_gestures or found.sets):  # Most of a workout is of no class, and rightly so.
        _warn_if_mostly_unfamiliar(found, model.settings)
    named = found.labels[~found.unfamiliar] if found.tree else ()
    if found.tree and len(named) > 2 and np.mean(named == ROOT) > model.settings.warning_share:
        warn(
            f"Most labels are {ROOT!r}, since no group reaches the tree's sure of "
            f"{found.tree.sure:g}. Lower that, or train on more people."
        )
    return found


def oriented_windows(
    model: Recogniser, data: Data, read: ReadOptions | None, wearing: str | None = None
) -> Iterator[Windows]:
    """Yields the segments that `predict` would label, turned to the wearing of the shots."""
    for pipeline, recording in _pipelines(model, data, PredictOptions(wearing=wearing), read):
        for windows, _ in recording.pieces:
            yield dataclasses.replace(windows, signals=pipeline.oriented(windows.signals)[0])


def _pipelines(
    model: Recogniser,
    data: Data | Parts,
    options: PredictOptions,
    read: ReadOptions | None,
    keeps_ticks: bool = False,
) -> Iterator[tuple[Pipeline, Segmented]]:
    """Yields a new pipeline for each recording, with the pieces that it is to take."""
    recordings = recordings_of(data, model.layout, read)
    settings = options.settings_for(model, is_recording=recordings is not None)
    if recordings is None:
        assert not isinstance(data, Parts)
        segmented = from_windows(load_inputs(data, model.layout, read), settings)
    else:
        segmented = from_recordings(recordings, model.layout, settings, keeps_ticks)
    for own in segmented:
        yield Pipeline(model, settings, own.clock_s, own.clock, remembers=True), own


def _warn_of_sparse_samples(found: Predictions) -> None:
    """Warns of samples that got no answer, unless the whole recording is known to be too short."""
    sparse = [span for span in found.unanswered if span.cause == SPARSE]
    if len(found) and sum(span.end_s - span.start_s for span in sparse) > _NOTABLE_S:
        warn(
            f"There is no answer for {in_words(sparse)}. Too many samples were lost there. "
            "`Predictions.unanswered` lists every such span."
        )


def _warn_if_mostly_unfamiliar(found: Predictions, settings: Settings) -> None:
    names, which = np.unique(found.recordings, return_inverse=True)
    worn = np.bincount(which, found.worn)
    shares = np.bincount(which, found.unfamiliar & found.worn) / np.maximum(worn, 1)
    rows = np.flatnonzero((shares > settings.warning_share) & (worn >= settings.warning_windows))
    if named := [f"{names[i] or 'the input'} ({shares[i]:.0%})" for i in rows]:
        warn(
            f"Many windows are unlike anything that the model has seen: {listing(named, 5)}. If "
            "they should be of its classes, check units and placement with `inspect`, or adapt "
            "with shots of such data."
        )
