"""Runs the trials of `experiments.everyday`: another day, the other arm, and untaught classes."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import metasense_jax as ms
from experiments.lib.grouping import grouped
from experiments.lib.launch import Setup, quietly
from experiments.lib.recording_scores import area_under_curve, bout_f1, truth_of
from experiments.lib.rough_days import turned
from metasense_jax.core.orientations import signs
from metasense_jax.core.settings import updated
from metasense_jax.core.splits import halves
from metasense_jax.datasets import hapt, watch
from metasense_jax.datasets.archives import data_root
from metasense_jax.datasets.sources import folds_of
from metasense_jax.evaluation.tally import Tally
from metasense_jax.personal.shot_checks import check_shots

Score = tuple[str, str, str, dict[str, Any]]  # The trial, the method, the person and the metrics.


@dataclasses.dataclass(frozen=True)
class DailyUse:
    """Trains `method` with `options`, and adapts it to each test person `draws` times."""

    setup: Setup
    method: str
    options: dict[str, Any]
    draws: int
    _models: dict[tuple, ms.Model] = dataclasses.field(default_factory=dict)

    def report(self, names: Sequence[str], folds: int) -> None:
        """Reports the mean over people. The calibration error is of all their windows together."""
        trials = {
            "other_arm": self._other_arm,
            "untaught_watch": lambda fold: self._untaught(fold, "watch"),
            "worn_again": self._worn_again,
            "untaught_dsa": lambda fold: self._untaught(fold, "dsa"),
            "angles_watch": self._angles_watch,
            "angles_hapt": self._angles_hapt,
        }
        works = {(n, f): quietly(list, trials[n](f)) for f in range(folds) for n in names}
        key = [self.method, self.options, self.draws]
        scores = itertools.chain(*self.setup.run("{}, fold {}", works, lambda *_: key).values())
        by_row = grouped(
            ((trial, method, metric), (person, value))
            for trial, method, person, metrics in scores
            for metric, value in metrics.items()
        )
        for (trial, method, metric), values in by_row.items():
            means = np.array([np.mean(own, axis=0) for own in grouped(values).values()])
            if metric == "ece":
                _, right, confidence = means.mean(axis=0)
                means = np.abs(right - confidence).sum()
            self.setup.report.add(trial, method, {metric: means}, 1)

    def _worn_again(self, fold: int) -> Iterator[Score]:
        """Yields scores on a person's second recording of `hapt`, as it is and turned."""
        recordings = hapt.load(self.setup.data_dir)
        model, targets = self._trained("hapt", ms.load_windows(recordings), fold)
        for person in targets.people:
            first, second = [r for r in recordings if r.user == person][:2]
            for draw, own in enumerate(self._adapted(model, ms.load_windows([first]))):
                yield "worn again", self.method, person, {"doubted": bool(check_shots(own))}
                yield from self._on_recordings("worn again", own, [second])
                found = ms.predict(own, second)
                bouts = {self.method: ms.find_bouts(found), "runs of labels": _runs(found)}
                for metric, labelled_only in (("bout_f1", True), ("bout_f1_all_time", False)):
                    for method in bouts:
                        f1 = bout_f1(bouts[method], second.intervals, labelled_only=labelled_only)
                        yield "bouts", method, person, {metric: f1}
                for turn in signs(second.channels)[1:4]:
                    by_half = dataclasses.replace(second, signals=second.signals * turn)
                    yield from self._on_recordings("turned", own, [by_half], live=not draw)

    def _other_arm(self, fold: int) -> Iterator[Score]:
        """Yields scores on the arm of `watch` that gave no shots, and on motion of another set."""
        recordings, elsewhere = watch.load(), _other_motion(self.setup.data_dir, fold)
        model, targets = self._trained("watch", ms.load_windows(recordings), fold)
        for person, arm in dict.fromkeys(zip(targets.users, targets.devices, strict=True)):
            mine = targets[(targets.users == person) & (targets.devices == arm)]
            other = [r for r in recordings if r.user == person and r.device != arm]
            for own in self._adapted(model, mine):
                yield "other arm", self.method, person, {"doubted": bool(check_shots(own))}
                yield from self._on_recordings("other arm", own, other)
            if elsewhere:
                flagged = ms.predict(own, elsewhere).unfamiliar.mean()
                yield "other motion", self.method, person, {"untaught_flagged": flagged}

    def _angles_watch(self, fold: int) -> Iterator[Score]:
        """Yields scores on the late half of each exercise: all in one recording, and each alone."""
        model, targets = self._trained("watch", ms.load_windows(watch.load()), fold)
        for condition in np.unique(targets.conditions):
            mine, random = targets[targets.conditions == condition], self._random(condition)
            cells = list(halves(mine))
            own = next(self._adapted(model, mine[np.concatenate([cell.early for cell in cells])]))
            late = [mine[cells[i].late] for i in random.permutation(len(cells))]
            yield from self._angles("watch, a session", own, [_joined(late)], random, live=True)
            yield from self._angles(
                "watch, one exercise", own, [_joined([w]) for w in late], random
            )

    def _angles_hapt(self, fold: int) -> Iterator[Score]:
        recordings = hapt.load(self.setup.data_dir)
        model, targets = self._trained("hapt", ms.load_windows(recordings), fold)
        for person in targets.people:
            first, second = [r for r in recordings if r.user == person][:2]
            own, random = next(self._adapted(model, ms.load_windows([first]))), self._random(person)
            yield from self._angles("hapt", own, [second], random, live=True)

    def _angles(
        self,
        name: str,
        model: ms.Model,
        recordings: list[ms.Recording],
        random: np.random.Generator,
        live: bool = False,
    ) -> Iterator[Score]:
        """Yields the accuracy at each angle, also with a search for half-turns alone."""
        plain = updated(model.settings, {"wearing": {"any_angle": None}})
        older = dataclasses.replace(
            model, trained=dataclasses.replace(model.trained, settings=plain)
        )
        for degrees in (0, 30, 60, 90, 135):
            given = [turned(own, degrees, random) for own in recordings]
            ways = {self.method: ms.predict(model, given), "half-turns": ms.predict(older, given)}
            if live:
                ways["live"] = ms.Stream(model, name=given[0].name).push(given[0].signals).windows
            for way, found in ways.items():
                accuracy = _metrics(model, found, truth_of(found, given))["accuracy"]
                yield name, way, given[0].user, {f"accuracy_at_{degrees}": accuracy}

    def _random(self, key: object) -> np.random.Generator:
        return np.random.default_rng([self.setup.seed, *str(key).encode()])

    def _untaught(self, fold: int, name: str) -> Iterator[Score]:
        """Yields scores when every fourth class is kept from the sources and the shots.

        Shots are from the early half of a recording and taught queries from the late half, since
        there is no other occasion.
        """
        windows = ms.load_windows(name, data_dir=self.setup.data_dir)
        classes = [label for i, label in enumerate(windows.classes) if i % 4 != 2]
        model, targets = self._trained(name, windows.with_classes(classes), fold)
        trial, recordings = f"untaught, {name}", watch.load() if name == "watch" else []
        for condition in np.unique(targets.conditions):
            mine = targets[targets.conditions == condition]
            early = mine[np.concatenate([cell.early for cell in halves(mine)])]
            late = mine[np.concatenate([cell.late for cell in halves(mine)])]
            unknown, person = mine[mine.labels < 0], str(mine.users[0])
            whole = [r for r in recordings if r.name in unknown.recordings]
            for own in self._adapted(model, early):
                taught, untaught = ms.predict(own, late), ms.predict(own, whole or unknown)
                metrics = {"doubted": bool(check_shots(own)), **_metrics(own, taught, late.labels)}
                metrics["untaught_flagged"] = untaught.unfamiliar.mean()
                auc = area_under_curve(taught.unfamiliar_score, untaught.unfamiliar_score)
                yield trial, self.method, person, metrics | {"auc": auc}
                auc = area_under_curve(-taught.confidence, -untaught.confidence)
                yield trial, "low confidence", person, {"auc": auc}

    def _trained(
        self, name: str, windows: ms.Windows, fold: int
    ) -> tuple[ms.Model | None, ms.Windows]:
        """Returns a model of a fold's sources, or None for `teach`; and the fold's targets."""
        split, seed = folds_of(name, windows)[fold], self.setup.seed
        sources = windows[split.sources & (windows.labels >= 0)]
        if (key := (name, windows.classes, fold)) not in self._models and self.method != "teach":
            given = {"method": self.method, "seed": seed, "progress": False}
            self._models[key] = ms.train(sources, **given, **self.options)
        return self._models.get(key), windows[split.targets]

    def _adapted(self, model: ms.Model | None, pool: ms.Windows) -> Iterator[ms.Model]:
        random = np.random.default_rng([self.setup.seed, len(pool)])
        for _ in range(self.draws):
            rows = [random.choice(np.flatnonzero(pool.labels == c)) for c in np.unique(pool.labels)]
            yield ms.adapt(model, pool[rows]) if model else ms.teach(pool[rows], kind="activities")

    def _on_recordings(
        self, trial: str, model: ms.Model, recordings: list[ms.Recording], live: bool = False
    ) -> Iterator[Score]:
        """Yields the windows' scores with the orientation search, without it, and in a stream."""
        first = recordings[0]
        ways = {self.method: ms.predict(model, recordings)}
        ways["as_is"] = ms.predict(model, recordings, wearing="as_is")
        if live:
            ways["live"] = ms.Stream(model, name=first.name).push(first.signals).windows
        for way, found in ways.items():
            yield trial, way, first.user, _metrics(model, found, truth_of(found, recordings))


def _metrics(model: ms.Model, found: ms.Predictions, truth: np.ndarray) -> dict[str, Any]:
    known = truth >= 0
    tally = Tally.of(found.probabilities[known], truth[known], model.limits().label_set)
    return {
        "accuracy": tally.accuracy,
        "taught_flagged": found.unfamiliar[known].mean(),
        "coverage": tally.coverage,
        "ece": tally.bins / tally.windows,
    }


def _joined(parts: list[ms.Windows]) -> ms.Recording:
    """Returns one labelled recording of these exercises' windows, one exercise after another."""
    layout, signals = parts[0].layout, np.concatenate([own.signals for own in parts])
    edges = np.cumsum([0, *map(len, parts)]) * layout.seconds
    labels = [own.present_classes[0] for own in parts]
    intervals = tuple(map(ms.Interval, edges, edges[1:], labels))
    time = np.arange(len(signals) * layout.samples) / layout.rate_hz
    named = layout.channels, labels[0], str(parts[0].users[0])
    return ms.Recording(time, np.concatenate(signals), *named, intervals=intervals)


def _runs(found: ms.Predictions) -> list[ms.Bout]:
    """Returns a bout for each run of equal labels, which is the simplest baseline."""
    edges = np.flatnonzero(np.diff(found.probabilities.argmax(axis=1), prepend=-1, append=-1))
    return [
        ms.Bout("", found.start_s[a], found.end_s[b - 1], found.labels[a], 1, "activity", np.nan)
        for a, b in itertools.pairwise(edges)
    ]


def _other_motion(data_dir: str | None, fold: int) -> list[ms.Recording]:
    """Returns the wrist recordings of two people of `wisdm2019`, different ones for each fold."""
    path = data_root(data_dir) / "motion" / "wisdm2019.parquet"
    wrists = [r for r in ms.read_recordings(path) if r.device == "wrist"] if path.exists() else []
    people = sorted({r.user for r in wrists})[2 * fold + 2 : 2 * fold + 4]
    return [r for r in wrists if r.user in people]
