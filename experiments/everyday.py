"""The everyday protocol: shots from one occasion, and whole recordings of another.

    python -m experiments.everyday --out results/everyday

Each trial goes through the public calls, with one shot a class and the default settings. Beside
each stands the same model without the remedy. `docs/everyday.md` has the figures and the run time.
"""

import collections
import dataclasses
import functools
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from absl import flags

import metasense_jax as ms
from experiments.lib.launch import Figures, Settings, launch
from experiments.lib.recording_scores import area_under_curve, bout_f1, truth_of, without_labels
from metasense_jax.core import splits
from metasense_jax.core.orientations import signs
from metasense_jax.core.results import row
from metasense_jax.datasets import hapt, watch
from metasense_jax.datasets.archives import data_root
from metasense_jax.datasets.sources import folds_of
from metasense_jax.evaluation.jobs import Job
from metasense_jax.evaluation.tally import Tally
from metasense_jax.personal.shot_checks import check_shots
from metasense_jax.training.run import Run

Score = tuple[str, str, str, str, float]  # The trial, the method, the metric, the person, a value.


@dataclasses.dataclass(frozen=True)
class Trials:
    """Each trial takes a fold's number, and yields `Score`s."""

    data_dir: str | None
    method: str
    draws: int
    seed: int
    options: dict[str, Any]

    def worn_again(self, fold: int) -> Iterator[Score]:
        """`hapt`: shots from a person's first recording; the second as it is, and turned."""
        recordings = hapt.load(self.data_dir)
        model, targets = self._trained("hapt", ms.load_windows(recordings), fold)
        for person in targets.people:
            first, second = [r for r in recordings if r.user == person][:2]
            for draw, own in enumerate(self._adapted(model, ms.load_windows([first]))):
                yield "worn again", self.method, "doubted", person, bool(check_shots(own))
                yield from _windows("worn again", self.method, own, [second])
                found = ms.predict(own, without_labels([second]))
                for name, only in (("bout_f1", True), ("bout_f1_all_time", False)):
                    for method, bouts in (
                        (self.method, ms.find_bouts(found)),
                        ("runs of labels", _runs(found)),
                    ):
                        yield (
                            "bouts",
                            method,
                            name,
                            person,
                            bout_f1(bouts, second.intervals, labelled_only=only),
                        )
                for turn in signs(second.channels)[1:4]:
                    turned = dataclasses.replace(second, signals=second.signals * turn)
                    yield from _windows("turned", self.method, own, [turned], live=not draw)

    def other_arm(self, fold: int) -> Iterator[Score]:
        """`watch`: shots from one arm; each recording of the other, and motion of another set."""
        recordings, elsewhere = watch.load(), _other_motion(self.data_dir, fold)
        model, targets = self._trained("watch", ms.load_windows(recordings), fold)
        for person, arm in dict.fromkeys(zip(targets.users, targets.devices, strict=True)):
            mine = targets[(targets.users == person) & (targets.devices == arm)]
            other = [r for r in recordings if r.user == person and r.device != arm]
            for own in self._adapted(model, mine):
                yield "other arm", self.method, "doubted", person, bool(check_shots(own))
                yield from _windows("other arm", self.method, own, other)
            if elsewhere:
                flagged = ms.predict(own, elsewhere).unfamiliar.mean()
                yield "other motion", self.method, "untaught_flagged", person, flagged

    def untaught(self, fold: int, name: str) -> Iterator[Score]:
        """Every fourth class is kept from the sources and the shots. Shots are from the early
        half of a recording and taught queries from the late, since there is no other occasion."""
        windows = ms.load_windows(name, data_dir=self.data_dir)
        taught = [label for i, label in enumerate(windows.classes) if i % 4 != 2]
        model, targets = self._trained(name, windows.with_classes(taught), fold)
        trial, recordings = f"untaught, {name}", watch.load() if name == "watch" else []
        for condition in np.unique(targets.conditions):
            mine = targets[targets.conditions == condition]
            early, late = (
                mine[np.concatenate(half)]
                for half in list(zip(*splits.halves(mine), strict=True))[2:]
            )
            strange, person = mine[mine.labels < 0], str(mine.users[0])
            whole = [r for r in recordings if r.name in strange.recordings]
            for own in self._adapted(model, early):
                usual, odd = (
                    ms.predict(own, late),
                    ms.predict(own, without_labels(whole) or strange),
                )
                yield trial, self.method, "doubted", person, bool(check_shots(own))
                yield from (
                    (trial, self.method, m, person, v) for m, v in _metrics(own, usual, late.labels)
                )
                yield trial, self.method, "untaught_flagged", person, odd.unfamiliar.mean()
                auc = area_under_curve(usual.unfamiliar_score, odd.unfamiliar_score)
                yield trial, self.method, "auc", person, auc
                yield (
                    trial,
                    "low confidence",
                    "auc",
                    person,
                    area_under_curve(-usual.confidence, -odd.confidence),
                )

    def _trained(self, name: str, windows: ms.Windows, fold: int) -> tuple[ms.Model, ms.Windows]:
        split = folds_of(name, windows)[fold]
        sources = windows[split.sources & (windows.labels >= 0)]
        model = ms.train(
            sources, method=self.method, seed=self.seed, progress=False, **self.options
        )
        return model, windows[split.targets]

    def _adapted(self, model: ms.Model, pool: ms.Windows) -> Iterator[ms.Model]:
        random = np.random.default_rng([self.seed, len(pool)])
        for _ in range(self.draws):
            rows = [random.choice(np.flatnonzero(pool.labels == c)) for c in np.unique(pool.labels)]
            yield ms.adapt(model, pool[rows])


def _windows(
    trial: str, method: str, model: ms.Model, recordings: Sequence[ms.Recording], live: bool = False
) -> Iterator[Score]:
    plain = without_labels(recordings)
    ways = {method: ms.predict(model, plain), "as_is": ms.predict(model, plain, wearing="as_is")}
    if live:
        ways["live"] = ms.Stream(model, name=plain[0].name).push(plain[0].signals).windows
    for way, found in ways.items():
        for metric, value in _metrics(model, found, truth_of(found, recordings)):
            yield trial, way, metric, recordings[0].user, value


def _metrics(model: ms.Model, found: ms.Predictions, truth: np.ndarray) -> list[tuple[str, Any]]:
    known = truth >= 0
    tally = Tally.of(found.probabilities[known], truth[known], model.limits().label_set)
    return [
        ("accuracy", tally.accuracy),
        ("taught_flagged", found.unfamiliar[known].mean()),
        ("coverage", tally.coverage),
        ("ece", tally.bins / tally.windows),
    ]


def _runs(found: ms.Predictions) -> list[ms.Bout]:
    """The simplest rival: each run of equal labels is a bout."""
    edges = np.flatnonzero(np.diff(found.probabilities.argmax(axis=1), prepend=-1, append=-1))
    return [
        ms.Bout("", found.start_s[a], found.end_s[b - 1], found.labels[a], 1, "activity", np.nan)
        for a, b in itertools.pairwise(edges)
    ]


def _other_motion(data_dir: str | None, fold: int) -> list[ms.Recording]:
    """The wrist recordings of two people of `wisdm2019`, other ones for each fold."""
    path = data_root(data_dir) / "motion" / "wisdm2019.parquet"
    wrists = [r for r in ms.read_recordings(path) if r.device == "wrist"] if path.exists() else []
    people = sorted({r.user for r in wrists})[2 * fold + 2 : 2 * fold + 4]
    return without_labels([r for r in wrists if r.user in people])


def _rows(scores: Sequence[Score]) -> list[dict[str, Any]]:
    """Means for each person first. The calibration error is of all people's windows together."""
    values: dict[tuple, dict[str, list]] = collections.defaultdict(
        lambda: collections.defaultdict(list)
    )
    for trial, method, metric, person, value in scores:
        values[trial, method, metric][person].append(value)
    rows = []
    for (trial, method, metric), people in values.items():
        means = np.array([np.mean(own, axis=0) for own in people.values()])
        if metric == "ece":
            _, right, confidence = means.mean(axis=0)
            means = np.abs(right - confidence).sum()
        rows.append(row(trial, method, metric, means, 1))
    return rows


def _quietly(trial: Callable[[int], Iterator[Score]], fold: int, run: Run) -> list[Score]:
    with warnings.catch_warnings(action="ignore", category=ms.InputWarning):
        return list(trial(fold))


def experiment(settings: Settings, method: str, names: Sequence[str]) -> tuple[ms.Results, Figures]:
    options = {"steps": 40} if settings.preset == "quick" and method == "fusion" else {}
    trials = Trials(settings.data_dir, method, settings.pick(1, 3, 10), settings.seed, options)
    every: dict[str, Callable[[int], Iterator[Score]]] = {
        "other_arm": trials.other_arm,
        "untaught_watch": functools.partial(trials.untaught, name="watch"),
        "worn_again": trials.worn_again,
        "untaught_dsa": functools.partial(trials.untaught, name="dsa"),
    }
    if strange := set(names) - set(every):
        raise ms.InputError(f"Unknown `trials` {sorted(strange)}. Choose from {list(every)}.")
    chosen = names or list(every)[: settings.pick(2, 4, 4)]
    key = [method, trials.draws, settings.seed, options]
    jobs = [
        Job(f"{name}, fold {fold}", key, functools.partial(_quietly, every[name], fold))
        for name in chosen
        for fold in range(settings.pick(1, 5, 5))
    ]
    scores = [score for own in settings.jobs.results(jobs) for score in own]
    notes = [
        "Intervals are over people. The wearing and the bouts are found in hindsight, but in the "
        "rows named live. as_is is the same model without the search."
    ]
    return ms.Results(
        {"method": method, "trials": chosen, "draws": trials.draws}, _rows(scores), notes
    ), []


if __name__ == "__main__":
    METHOD = flags.DEFINE_string("method", "fusion", "The method to train.")
    TRIALS = flags.DEFINE_list(
        "trials", [], "Any of other_arm, untaught_watch, worn_again and untaught_dsa. Default: all."
    )
    launch("everyday", "Daily use", lambda s: experiment(s, METHOD.value, TRIALS.value))
