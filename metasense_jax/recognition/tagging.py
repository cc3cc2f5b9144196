"""Several labels at once, for whole recordings: from a user's data to `ContextPredictions`."""

import dataclasses
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.clock import Clock
from metasense_jax.core.dead_sensors import warn_of_dead_sensors
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.predictions import ContextPredictions
from metasense_jax.core.settings import Decoding, Settings
from metasense_jax.core.windows import Layout, Windows, changes_owner, rank
from metasense_jax.datasets.rows import are_rows, load_rows
from metasense_jax.datasets.sources import Data, input_recordings, load_inputs
from metasense_jax.datasets.tagged import Tagged, runs, slide_each, usual_step
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition.pipeline import PredictOptions

Floats = NDArray[np.float64]
_STRAY_SHARE = 0.25


class Tags(NamedTuple):
    """For each window: every label's score and variance, and the open-set score or else NaN."""

    scores: np.ndarray
    variances: np.ndarray
    open_set: np.ndarray


@runtime_checkable
class Tagger(Protocol):
    """What a multi-label model and its exported file have in common.

    Attributes:
        step: the samples from one window's start to the next one's.
        chunk: how many consecutive windows the network sees at once.
    """

    @property
    def layout(self) -> Layout: ...
    @property
    def classes(self) -> tuple[str, ...]: ...
    @property
    def step(self) -> int: ...
    @property
    def chunk(self) -> int: ...
    @property
    def decoding(self) -> Decoding: ...

    def threshold(self, false_alarms: float | None = None) -> float:
        """Returns the open-set score above which a window is unfamiliar, or NaN if it has none."""

    def tag(self, signals: NDArray[np.float32]) -> Tags:
        """Returns the answers for windows that start `step` samples apart."""


class Spanned(NamedTuple):
    """A model's input, with the time that each window stands for.

    Attributes:
        runs: the indices of each run of consecutive windows.
        clock_s: what the clock of each window's recording read at time 0.
        clocks: the kind of each such clock, where it is known.
    """

    data: Tagged
    runs: list[NDArray[np.intp]]
    start_s: Floats
    end_s: Floats
    clock_s: Floats
    clocks: NDArray[np.object_] | None = None


def predict(
    model: Tagger, data: Data, options: PredictOptions, read: ReadOptions | None = None
) -> ContextPredictions:
    """Returns each window's label scores, variances and open-set score, in hindsight."""
    threshold, spanned = threshold_for(model, options), inputs_of(model, data, read)
    times = spanned.data.windows.recordings, spanned.start_s, spanned.end_s, spanned.clock_s
    found = predictions_of(model, tag_runs(model, spanned), threshold, *times)
    clocks = np.full(len(found), None) if spanned.clocks is None else spanned.clocks
    found = dataclasses.replace(found, clocks=clocks)
    if len(found) >= Settings.warning_windows and found.unfamiliar.mean() > Settings.warning_share:
        warn(
            f"{found.unfamiliar.mean():.0%} of the windows are unlike those that the model learned "
            "from. If they should be alike, check units and placement, or train on such data too."
        )
    return found


def threshold_for(model: Tagger, options: PredictOptions) -> float:
    """Returns the open-set threshold, after refusing the options of single-label models."""
    usual = vars(PredictOptions(false_alarms=options.false_alarms, progress=options.progress))
    if given := [f"`{name}`" for name, value in vars(options).items() if value != usual[name]]:
        raise InputError(f"A cruft model does not take {listing(given)}.")
    return model.threshold(options.false_alarms)


def tag_runs(model: Tagger, spanned: Spanned) -> Tags:
    parts = [model.tag(spanned.data.windows.signals[run]) for run in spanned.runs]
    back = np.argsort(np.concatenate(spanned.runs))
    return Tags(*(np.concatenate(own)[back] for own in zip(*parts, strict=True)))


def predictions_of(
    model: Tagger,
    tags: Tags,
    threshold: float,
    recordings: NDArray[np.str_],
    start_s: Floats,
    end_s: Floats,
    clock_s: Floats | float,
) -> ContextPredictions:
    scores, variances, open_set = (np.asarray(own, np.float64) for own in tags)
    return ContextPredictions(
        model.classes,
        recordings,
        start_s,
        end_s,
        scores,
        scores > 0.5,
        open_set > threshold,
        variances,
        unfamiliar_score=open_set - threshold,
        unix_s=Clock().readings(clock_s + start_s),
        decoding=model.decoding,
        has_open_set=not np.isnan(threshold),
    )


def middles(start_s: Floats, layout: Layout, step_s: float) -> tuple[Floats, Floats]:
    """Returns the start and end of each window's middle step, so that the windows tile the time."""
    start_s = start_s + (layout.seconds - step_s) / 2
    return start_s, start_s + step_s


def inputs_of(model: Tagger, data: Data, read: ReadOptions | None) -> Spanned:
    """Returns the data's windows. Those of a plain array start the model's own step apart."""
    layout, step_s = model.layout, model.step / model.layout.rate_hz
    read = dataclasses.replace(read or ReadOptions(), several_labels=True)
    if layout.samples == 1:
        longest_s = 1 / read.input_rate_hz if read.input_rate_hz else layout.seconds
        return _of_rows(load_rows(data, read, layout), longest_s)
    if are_rows(data, read):
        raise InputError(
            "This model takes signals, not rows of features. Give it recordings, or train on the "
            "rows with `rows_are_windows=True`."
        )
    if recordings := input_recordings(data, layout, read):
        parts = list(slide_each(recordings, layout, model.step))
        warn_of_dead_sensors([recording for recording, _ in parts])
        windows = Windows.concatenate(own for _, own in parts)
        clocks = np.concatenate([np.full(len(own), r.clock) for r, own in parts])
        clock_s = np.concatenate([np.full(len(w), r.clock_s + r.clock.origin_s) for r, w in parts])
        firsts = np.cumsum([0, *(len(own) for _, own in parts)])
        found = [run + firsts[i] for i, (_, own) in enumerate(parts) for run in runs(own, step_s)]
        spans = middles(windows.start_s, layout, step_s)
        return Spanned(Tagged.of(windows), found, *spans, clock_s, clocks)
    windows = load_inputs(data, layout, read)
    if not isinstance(data, Windows):
        windows = dataclasses.replace(
            windows, start_s=windows.start_s * model.step / layout.samples
        )
    spans = middles(windows.start_s, layout, min(usual_step(windows) or step_s, layout.seconds))
    return Spanned(Tagged.of(windows), runs(windows, step_s), *spans, np.zeros(len(windows)))


def _of_rows(data: Tagged, longest_s: float) -> Spanned:
    """Returns rows that each last until the next one starts, unless a gap follows.

    A gap is judged by the rows' usual step, or by `longest_s` if that is shorter.
    """
    windows, seconds = data.windows, min(data.windows.layout.seconds, longest_s)
    if windows.layout.seconds >= 1.5 * seconds:
        warn(
            f"The rows are {windows.layout.seconds:g} s apart, but each is taken to last "
            f"{seconds:g} s, so gaps part their bouts. If they last longer, give `input_rate_hz`."
        )
    end_s, which = windows.start_s + seconds, rank(windows.recordings)[1]
    for run in (found := runs(windows, seconds)):
        end_s[run[:-1]] = windows.start_s[run[1:]]
    repeated = _repeated(windows, np.concatenate(found))
    end_s[repeated] = windows.start_s[repeated]
    firsts = np.full(which.max() + 1, np.inf)
    np.minimum.at(firsts, which, windows.start_s)
    clock_s = firsts[which]
    return Spanned(
        data, [np.arange(len(windows))], windows.start_s - clock_s, end_s - clock_s, clock_s
    )


def _repeated(windows: Windows, order: NDArray[np.intp]) -> NDArray[np.intp]:
    """Returns the stray rows that start when the next one in `order` does, after a warning.

    Where many do, the table holds several recordings without names, and none is a stray.
    """
    ordered = dataclasses.replace(windows, signals=windows.signals[:, :0])[order]
    rows = order[:-1][(np.diff(ordered.start_s) == 0) & ~changes_owner(ordered)]
    if len(rows):
        warn(
            f"{len(rows)} of {len(order)} rows repeat the time of another. Delete them; or, if "
            "they are of other people or recordings, add a column `user` or `recording`."
        )
    return rows if len(rows) <= _STRAY_SHARE * len(order) else rows[:0]
