"""CRUFT against its baselines and ablations, split by person (Ge and Agu 2020, section IV).

    python -m experiments.context --preset standard --out results/context

Needs `hapt`, `dsa` and `extrasensory`, or those given with --datasets. `docs/cruft.md` has the run
time and scores.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from absl import flags
from sklearn.metrics import roc_auc_score

from experiments.lib.bars import bars
from experiments.lib.choosing import chosen, methods_flag
from experiments.lib.context_rivals import CLASSICAL, classical_scores
from experiments.lib.curves import curves
from experiments.lib.launch import Figures, Settings, launch
from metasense_jax.core.errors import unknown
from metasense_jax.core.results import Results, Row, row
from metasense_jax.core.splits import Split, by_person
from metasense_jax.core.windows import Layout
from metasense_jax.datasets import dsa, extrasensory, hapt
from metasense_jax.datasets.tagged import Tagged, slide
from metasense_jax.evaluation.jobs import Job
from metasense_jax.models.cruft import BASELINES
from metasense_jax.systems.context.scoring import balanced_accuracies, counts, without_doubtful
from metasense_jax.systems.context.trainer import Context
from metasense_jax.training.run import Run

DATASETS = ("hapt", "dsa", "extrasensory")
DROPPED = (0.0, 0.1, 0.2, 0.3, 0.4)
ABLATIONS: dict[str, dict[str, Any]] = {
    "cruft_no_mlp": {"arms": ("sequence",)},
    "cruft_no_sequence": {"arms": ("mlp",)},
    "cruft_no_uncertainty": {"alpha": 1.0},
}
PAPER_TRAINING = {"run_length": 10, "likelihood": "gaussian"}
# The MLP arm under each loss, for labels that are noisy on some inputs only.
UNDER_NOISE: dict[str, dict[str, Any]] = {
    "noisy_arms_bernoulli": {"likelihood": "bernoulli"},
    "noisy_arms_gaussian": {"likelihood": "gaussian"},
    "noisy_arms_no_uncertainty": {"likelihood": "gaussian", "alpha": 1.0},
}
DEFAULTS = {name: getattr(Context, name) for name in PAPER_TRAINING}
# With so few people, both networks need a strong pull to zero. Chosen on training people.
IN_THE_WILD = {"steps": 300, "batch": 32, "feature_dropout": 0.5, "weight_decay": 5.0}


@functools.lru_cache(maxsize=1)
def load(dataset: str, data_dir: str | None, seconds: float, ratio: float) -> tuple[Tagged, int]:
    """The windows, and the step between them in samples."""
    if dataset == "extrasensory":
        return extrasensory.load(data_dir), 1
    if dataset == "dsa":  # Where every second segment is left out, the others count as neighbours.
        windows = dsa.load(data_dir)
        step = round(np.diff(np.unique(windows.start_s)).min() * windows.layout.rate_hz)
        activities = Tagged.of(windows)
        places = np.float32(windows.devices[:, None] == np.array(dsa.POSITIONS))
        return Tagged(
            windows, activities.names + dsa.POSITIONS, np.hstack([activities.tags, places])
        ), step
    recordings = hapt.load(data_dir, transitions=True)
    layout = Layout(recordings[0].channels, round(50 * seconds), 50.0)
    step = round(ratio * layout.samples)
    return Tagged.of(slide(recordings, layout, step)), step


@dataclasses.dataclass(frozen=True)
class Trial:
    """One method on one fold.

    Attributes:
        flipped: the share of the training labels' values that are turned over, each on its own.
        swapped: the share of training windows from the wearers' arms that trade labels.
    """

    dataset: str
    name: str
    options: dict[str, Any]
    seconds: float = 3.0
    ratio: float = 0.5
    flipped: float = 0.0
    swapped: float = 0.0

    @property
    def standard_folds(self) -> int:
        """The sweeps take the first of three folds."""
        is_sweep = self.flipped or "window" in self.name
        return 5 if self.dataset == "extrasensory" else 1 if is_sweep else 3

    def run(self, settings: Settings, fold: int, run: Run) -> dict[str, Any]:
        data, step = load(self.dataset, settings.data_dir, self.seconds, self.ratio)
        train, test = (data.take(side) for side in folds(self.dataset, data, settings)[fold])
        if self.flipped:
            flips = np.random.default_rng(settings.seed).random(train.tags.shape) < self.flipped
            train = train._replace(tags=np.where(flips, 1 - train.tags, train.tags))
        if self.swapped:
            train = swapped(train, self.swapped, settings.seed)
        learner = Context(
            layout=data.windows.layout, labels=len(data.names), step=step, **self.options
        )
        if self.name in CLASSICAL:
            return {
                "": counts(
                    test.tags,
                    classical_scores(self.name, learner, train, test.windows, settings.seed),
                )
            }
        scores, variances = learner.predict(
            learner.train(train, settings.seed, run)[0], test.windows
        )
        found: dict[str, Any] = {"": counts(test.tags, scores)}
        if self.swapped:
            doubts = {"variance": variances, "score": scores * (1 - scores)}
            found["auc"] = {
                kind: roc_auc_score(on_arms(test), doubt.mean(axis=1))
                for kind, doubt in doubts.items()
            }
        if self.name == "cruft":
            for kind, doubt in {"variance": variances, "margin": -np.abs(scores - 0.5)}.items():
                for share in DROPPED:
                    found[f"{kind} {share}"] = counts(
                        without_doubtful(test.tags, scores, doubt, share), scores
                    )
        return found


def on_arms(data: Tagged) -> np.ndarray:
    return np.char.find(data.windows.devices, "arm") >= 0


def swapped(data: Tagged, share: float, seed: int) -> Tagged:
    """Each label stays as common as it was."""
    random, tags = np.random.default_rng(seed), data.tags.copy()
    rows = np.flatnonzero(on_arms(data) & (random.random(len(tags)) < share))
    tags[rows] = tags[random.permutation(rows)]
    return data._replace(tags=tags)


def folds(dataset: str, data: Tagged, settings: Settings) -> list[Split]:
    if dataset == "extrasensory":
        return extrasensory.official(data.windows, settings.data_dir)
    return by_person(data.windows, settings.pick(3, 3, 5))


def trials(dataset: str, settings: Settings, paper_training: bool = False) -> list[Trial]:
    size: dict[str, Any] = settings.pick(
        {"steps": 40}, {}, {"steps": 10_000, "batch": 64, "learning_rate": 1e-3}
    )
    size |= IN_THE_WILD if dataset == "extrasensory" else {}
    size |= PAPER_TRAINING if paper_training else {}
    baselines = BASELINES[:1] if dataset == "extrasensory" else BASELINES
    options = {"cruft": {}, **{name: {"baseline": name} for name in baselines}, **ABLATIONS}
    if dataset == "extrasensory":  # It has no signals, so CRUFT is its MLP arm.
        del options["cruft_no_mlp"], options["cruft_no_sequence"]
    found = [Trial(dataset, name, size | own) for name, own in options.items()]
    if settings.preset == "quick":
        return found[:2]
    found += [Trial(dataset, name, {}) for name in CLASSICAL]
    if dataset == "dsa":
        found += [
            Trial(dataset, name, size | own | {"arms": ("mlp",)}, swapped=0.5)
            for name, own in UNDER_NOISE.items()
        ]
    if dataset != "hapt":
        return found
    for share in (0.1, 0.2):
        for name in ("cruft", "cruft_no_uncertainty"):
            found.append(
                Trial(
                    dataset,
                    f"{name}_flipped_{share:.0%}".rstrip("%"),
                    size | options[name],
                    flipped=share,
                )
            )
    grid = [(s, r) for s in (1, 2, 3, 4, 5) for r in (0.3, 0.5, 0.7)]
    few = [(1, 0.5), (3, 0.5), (5, 0.5), (3, 0.3), (3, 0.7)]
    for seconds, ratio in settings.pick([], few, grid):
        found.append(Trial(dataset, f"cruft_window_{seconds}s_step_{ratio}", size, seconds, ratio))
    return found


def experiment(
    settings: Settings, datasets: list[str], names: Sequence[str] = (), paper_training: bool = False
) -> tuple[Results, Figures]:
    datasets = datasets or list(DATASETS[: settings.pick(1, None, None)])
    if strange := [name for name in datasets if name not in DATASETS]:
        raise unknown("--datasets", strange[0], DATASETS)
    every = [trial for dataset in datasets for trial in trials(dataset, settings, paper_training)]
    plan = [
        (trial, fold)
        for trial in chosen(every, names)
        for fold in range(settings.pick(1, trial.standard_folds, 5))
    ]
    jobs = [
        Job(
            f"{t.dataset}, {t.name}, fold {f}",
            [settings.preset, settings.seed, t, DEFAULTS],
            functools.partial(t.run, settings, f),
        )
        for t, f in plan
    ]
    pooled: dict[tuple[str, str, str], Any] = {}
    by_fold: dict[tuple[str, str, str], list[float]] = {}
    for (trial, fold), found in zip(plan, settings.jobs.results(jobs), strict=True):
        more = {f"noise_found_by_{kind}_auc": v for kind, v in found.pop("auc", {}).items()}
        if trial.name in ("cruft", "cruft_no_mlp", "cruft_no_sequence"):
            more[f"fold_{fold}"] = balanced_accuracies(np.array(found[""])).mean()
        for metric, value in more.items():
            by_fold.setdefault((trial.dataset, trial.name, metric), []).append(value)
        for kind, counted in found.items():
            key = trial.dataset, trial.name, kind
            pooled[key] = pooled.get(key, 0) + np.array(counted)
    rows: list[Row] = []
    lines: dict[str, list[tuple[float, float]]] = {}
    for (dataset, name, dropping), counted in pooled.items():
        values = balanced_accuracies(counted)
        if not dropping:
            rows.append(row(dataset, name, "balanced_accuracy", values))
            continue
        kind, share = dropping.split()
        lines.setdefault(f"{dataset}, by {kind}", []).append((float(share), values.mean()))
        if float(share) == 0.2:
            rows.append(row(dataset, f"cruft_fifth_dropped_by_{kind}", "balanced_accuracy", values))
    figures = [("Balanced accuracy.", bars(rows))]
    if lines:
        caption = "CRUFT, as the most doubtful of each label's yes and no answers are dropped."
        figures.append((caption, curves(lines, "Share dropped", "Balanced accuracy")))
    rows += [row(*key, values) for key, values in by_fold.items()]
    note = "Counts are pooled over folds. Intervals are over labels; those of an AUC, over folds."
    return Results({"data": datasets, "paper_training": paper_training}, rows, [note]), figures


if __name__ == "__main__":
    NAMES = flags.DEFINE_list("datasets", [], "Any of hapt, dsa and extrasensory. Default: all.")
    METHODS = methods_flag()
    PAPER = flags.DEFINE_bool("paper_training", False, "Whole chunks and the Gaussian likelihood.")
    launch(
        "context",
        "CRUFT: context with uncertainty",
        lambda s: experiment(s, NAMES.value, METHODS.value, PAPER.value),
    )
