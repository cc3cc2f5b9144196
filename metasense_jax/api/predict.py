"""`predict`, for every kind of model. With an exported file it runs without JAX."""

import dataclasses
from collections.abc import Callable
from typing import Any

from metasense_jax.core.any_model import AnyModel
from metasense_jax.core.errors import InputError
from metasense_jax.core.estimates import HEADER
from metasense_jax.core.files import PathLike, check_distinct, check_replaceable, check_table_path
from metasense_jax.core.predictions import COLUMNS, Predictions
from metasense_jax.core.semantic_tree import Groups
from metasense_jax.core.settings import Unworn
from metasense_jax.datasets.sources import Data
from metasense_jax.export.file_model import is_file, open_file
from metasense_jax.export.live_file import LiveFile
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition import batch, estimating, tagging
from metasense_jax.recognition.bouts import find_bouts, write_events
from metasense_jax.recognition.pipeline import PredictOptions


def predict(
    checkpoint: AnyModel | PathLike,
    data: Data,
    *,
    out: PathLike | None = None,
    events: PathLike | None = None,
    details: bool = False,
    coverage: float | None = None,
    false_alarms: float | None = None,
    wearing: str | None = None,
    unworn: Unworn | None = None,
    smooth_seconds: float = 0.0,
    tree: PathLike | Groups | None = None,
    plot: PathLike | None = None,
    read: ReadOptions | None = None,
    progress: bool = True,
) -> Predictions:
    """Returns each window's label, with a calibrated confidence and a set of plausible labels.

    Any labels in the data have no effect on the answers. A regression model returns `Estimates`.

    Args:
        checkpoint: a model, its folder, or its `.tflite` file. A live file has no hindsight.
        data: a file or folder, `Recording`s, `Windows`, or an array in the model's units and at
            its rate: (samples, channels) or (windows, samples, channels).
        out: a CSV file for the windows. Only an earlier file of predictions is replaced.
        events: a CSV file for the bouts, which `find_bouts` also gives.
        details: add the columns `unfamiliar`, `worn`, `wearing` and `unix_s` to `out`; and
            `aleatoric` and `epistemic`, if the model was trained with `uncertainty`.
        coverage: of the label sets; by default, the one that the model was trained with.
        false_alarms: the share of taught windows that may be called unfamiliar; 0.05 by default.
        wearing: `search` finds how the device is turned, and `as_is` does not. The default is to
            search in recordings, but not in windows, nor with a model of format 1. A model of
            release 0.2 tries only half-turns and mirror images, unless you give `any_angle`.
        unworn: when a still device counts as unworn; by default, after an hour.
        smooth_seconds: average the probabilities over so long; 0 leaves each window on its own.
        tree: a semantic tree, as a TOML file or a dictionary from each group to its members. An
            unsure label then gives way to a broader group. By default it is the model's, if any.
        plot: a .png, .svg or .pdf file for a timeline.
    """
    model, answer = _opened(checkpoint)
    check_distinct(out=out, events=events, plot=plot)
    is_regression = isinstance(model, estimating.Estimator)
    if is_regression and (events is not None or plot is not None):
        raise InputError("A regression model has no bouts for `events` or `plot`. Give `out`.")
    if out is not None:
        check_table_path(out, HEADER if is_regression else COLUMNS[-1])
    if events is not None:
        check_replaceable(events, "confidence,kind", argument="events", within=200)
    if plot is not None:
        from metasense_jax.reports import style, timeline  # Matplotlib is slow to import.

        style.check_plot_path(plot)
    options = PredictOptions(coverage, false_alarms, wearing, unworn, smooth_seconds or 0, progress)
    predictions = answer(model, data, dataclasses.replace(options, tree=tree), read)
    bouts = find_bouts(predictions) if events is not None or plot is not None else []
    if out is not None:
        predictions.to_csv(out, details=details)
    if events is not None:
        write_events(events, bouts)
    if plot is not None:
        style.save(timeline.timeline(predictions, bouts), plot)
    return predictions


def _opened(checkpoint: AnyModel | PathLike) -> tuple[Any, Callable[..., Any]]:
    if is_file(checkpoint):
        file = open_file(checkpoint)
        if isinstance(file, LiveFile):
            return file, LiveFile.predict
        if isinstance(file, estimating.Estimator):
            return file, estimating.predict
        return file, tagging.predict if isinstance(file, tagging.Tagger) else batch.predict
    from metasense_jax.api.kinds import kind_of, opened

    model = opened(checkpoint)
    return model, kind_of(model.method).predict
