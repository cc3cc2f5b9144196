"""From labelled segments to bouts: stretches of one activity, of unknown motion, or of non-wear."""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np

from metasense_jax.core.bout import ACTIVITY, UNKNOWN, UNWORN, Bout
from metasense_jax.core.files import PathLike, write_table
from metasense_jax.core.predictions import ContextPredictions, Predictions
from metasense_jax.recognition import set_bouts
from metasense_jax.recognition.viterbi_path import cheapest_path, two_state_paths

_IMPOSSIBLE = 1e9  # The cost of a state that a window cannot be in.


def find_bouts(predictions: Predictions) -> list[Bout]:
    """Returns the likeliest sequence of bouts, in hindsight. No bout reaches across a gap.

    A model of gestures or words gives one bout for each that it knows, and none for the others.
    For a taught class with a cycle, a bout is a set that its ring found, so rest is no exercise.
    """
    if not predictions.counted:
        return _decoded(predictions)
    bouts = []
    for own in predictions.by_recording():
        plain = _decoded(set_bouts.without_counted(own))
        is_whole = own.are_gestures
        bouts += set_bouts.gestures(own, plain) if is_whole else set_bouts.around(plain, own.sets)
    return bouts


def _decoded(predictions: Predictions) -> list[Bout]:
    decoder = decoder_for(predictions)
    return decoder.push(predictions) + decoder.finish()


class Decoder(Protocol):
    def push(self, predictions: Predictions) -> list[Bout]:
        """Returns the bouts that these further predictions show to have ended."""

    def finish(self) -> list[Bout]:
        """Returns the remaining bouts. Whatever is pushed next starts anew."""


def decoder_for(predictions: Predictions) -> Decoder:
    if isinstance(predictions, ContextPredictions):
        return LabelDecoder()
    return GestureDecoder() if predictions.are_gestures else WindowDecoder()


class GestureDecoder:
    """Makes a bout of each gesture or word that is not unfamiliar."""

    def push(self, predictions: Predictions) -> list[Bout]:
        if not len(known := np.flatnonzero(~predictions.unfamiliar)):
            return []
        labels, confidence = predictions.labels.tolist(), predictions.confidence
        return [_bout(predictions, i, i, 0, confidence[i])._replace(label=labels[i]) for i in known]

    def finish(self) -> list[Bout]:
        return []


class WindowDecoder:
    """Joins windows along the Viterbi path through the classes, unknown motion and non-wear.

    The windows of one `push` are settled once `Decoding.lag` more pushes have come. So a recording
    that is pushed whole is decoded in hindsight, and a stream's single windows with a fixed lag.
    """

    def __init__(self) -> None:
        self._waiting: list[Predictions] = []
        self._open: list[Bout] = []  # The bout that the next windows may continue, if any.
        self._state = self._windows = 0  # That bout's state, and its number of windows.

    def push(self, predictions: Predictions) -> list[Bout]:
        self._waiting += [predictions] if len(predictions) else []
        return self._settle(len(self._waiting) - predictions.decoding.lag)

    def finish(self) -> list[Bout]:
        ended, self._open = self._settle(len(self._waiting)) + self._open, []
        return ended

    @property
    def unfinished(self) -> list[Bout]:
        """The bout that the next windows may continue, if there is one."""
        return list(self._open)

    def _settle(self, pushes: int) -> list[Bout]:
        """Returns the bouts that end once the windows of the oldest `pushes` are decided."""
        if pushes < 1:
            return []
        found, count = Predictions.concatenate(self._waiting), sum(map(len, self._waiting[:pushes]))
        del self._waiting[:pushes]
        chances, starts = state_probabilities(found), found.starts_anew()
        starts[0] = not self._open
        states = _decode(found, chances, starts, self._state)[:count]
        firsts = np.flatnonzero(starts[:count] | (np.diff(states, prepend=-1) != 0))
        sums = np.add.reduceat(chances[np.arange(count), states], firsts)
        for first, size, total in zip(firsts, np.diff(firsts, append=count), sums, strict=True):
            bout = _bout(found, first, first + size - 1, states[first], total / size)
            if not starts[first] and states[first] == self._state:
                begun = self._open.pop()
                total, size = total + begun.confidence * self._windows, size + self._windows
                bout = begun._replace(end_s=bout.end_s, confidence=float(total / size))
            self._open.append(bout)
            self._state, self._windows = int(states[first]), int(size)
        ended, self._open = self._open[:-1], self._open[-1:]
        return ended


class LabelDecoder:
    """Joins multi-label windows along a Viterbi path for each label, and one for unknown motion.

    The bouts of different labels may overlap, and come in the order of their starts. No label
    holds during unknown motion. Windows are settled as `WindowDecoder` settles them.
    """

    def __init__(self) -> None:
        self._waiting: list[ContextPredictions] = []
        self._states: np.ndarray | None = (
            None  # Of the last settled window, if the next follows it.
        )
        self._open: dict[int, tuple[int, Bout, int]] = {}  # By state: first window, bout, windows.
        self._settled = 0

    def push(self, predictions: Predictions) -> list[Bout]:
        assert isinstance(predictions, ContextPredictions)
        self._waiting += [predictions.in_time_order()] if len(predictions) else []
        return _in_order(self._settle(len(self._waiting) - predictions.decoding.lag))

    def finish(self) -> list[Bout]:
        ended = self._settle(len(self._waiting)) + list(self._open.values())
        self._states, self._open = None, {}
        return _in_order(ended)

    def _settle(self, pushes: int) -> list[tuple[int, Bout, int]]:
        if pushes < 1:
            return []
        found, count = Predictions.concatenate(self._waiting), sum(map(len, self._waiting[:pushes]))
        del self._waiting[:pushes]
        rule, starts = found.decoding, found.starts_anew()
        unknown = (1 + np.tanh(rule.steepness * found.unfamiliar_score / 2)) / 2
        chances, starts[0] = (
            np.nan_to_num(np.c_[found.probabilities, unknown]),
            self._states is None,
        )
        odds = np.log(chances + rule.floor) - np.log(1 - chances + rule.floor)
        before = np.zeros(odds.shape[1], bool) if self._states is None else self._states
        states = two_state_paths(before, odds, rule.change * ~starts)[:count]
        self._states, ended = states[-1].copy(), []
        states[:, :-1] &= ~states[:, -1:]
        for state, holds in enumerate(states.T):
            firsts = np.flatnonzero(starts[:count] | np.diff(holds, prepend=~holds[0]))
            sums = np.add.reduceat(chances[:count, state], firsts)
            for first, size, total in zip(firsts, np.diff(firsts, append=count), sums, strict=True):
                if state in self._open and (starts[first] or not holds[first]):
                    ended.append(self._open.pop(state))
                if holds[first]:
                    bout = _bout(found, first, first + size - 1, state, 0)
                    number, begun, windows = self._open.get(state, (self._settled + first, bout, 0))
                    mean = float((total + begun.confidence * windows) / (size + windows))
                    bout = begun._replace(end_s=bout.end_s, confidence=mean)
                    self._open[state] = number, bout, size + windows
        self._settled += count
        return ended


def _in_order(numbered: list[tuple[int, Bout, int]]) -> list[Bout]:
    return [bout for _, bout, _ in sorted(numbered, key=lambda own: (own[0], own[1].label))]


def state_probabilities(predictions: Predictions) -> np.ndarray:
    """Returns each window's probability of each class, then of unknown motion, then of non-wear."""
    odds = predictions.decoding.steepness * predictions.unfamiliar_score[:, None]
    unknown, worn = (1 + np.tanh(odds / 2)) / 2, predictions.worn[:, None]
    known = np.nan_to_num(predictions.probabilities) * (1 - unknown)
    return np.c_[known * worn, unknown * worn, ~worn]


def write_events(path: PathLike, bouts: Iterable[Bout]) -> None:
    bouts = list(bouts)
    columns: dict[str, Any] = {name: [b[i] for b in bouts] for i, name in enumerate(Bout._fields)}
    start = np.array(columns.pop("unix_s"))
    if np.isfinite(start).any():
        end = start + np.subtract(columns["end_s"], columns["start_s"])
        columns |= {"start_time": map(_dated, start), "end_time": map(_dated, end)}
    write_table(path, columns, 6)


def _decode(found: Predictions, chances: np.ndarray, starts: np.ndarray, before: int) -> np.ndarray:
    """Returns each window's state. Non-wear is taken as certain, and a change at a gap is free."""
    rule, states = found.decoding, np.arange(chances.shape[1])
    is_possible = (states == states[-1]) != found.worn[:, None]
    costs = np.where(is_possible, -np.log(chances + rule.floor), _IMPOSSIBLE)
    return cheapest_path(_IMPOSSIBLE * (states != before), costs, rule.change * ~starts)[0]


def _bout(found: Predictions, first: int, last: int, state: int, confidence: float) -> Bout:
    kinds = [*((name, ACTIVITY) for name in found.classes), ("", UNKNOWN), ("", UNWORN)]
    (label, kind), span = kinds[state], (float(found.start_s[first]), float(found.end_s[last]))
    recording, unix_s = str(found.recordings[first]), float(found.unix_s[first])
    return Bout(recording, *span, label, float(confidence), kind, unix_s)


def _dated(unix_s: float) -> str:
    return "" if np.isnan(unix_s) else str(np.datetime64(round(1000 * unix_s), "ms"))
