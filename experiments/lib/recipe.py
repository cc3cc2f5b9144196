"""Builds the pre-trained files of `teach`, and records in each what it was built from.

The `training` metadata of a file holds three records, by which a test finds that it is stale:

- `data_sha256`: the hash of each training set.
- `recipe` and `recipe_sha256`: the options, and their hash.
- `reference_values`: what the same code gives on a small simulated set. These change when episodes,
  training, calibration or threshold fitting behave differently, but not when they are renamed.
"""

import dataclasses
import functools
import hashlib
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np

import metasense_jax as ms
from experiments.lib import limbs
from experiments.lib.corpora import LAYOUT, data_sha256, load_corpus, validation_windows
from experiments.lib.launch import Setup
from experiments.lib.pretraining import LONG, Distances, Pretraining, draw_episodes
from metasense_jax.methods.activities import Activities
from metasense_jax.methods.episodes import score
from metasense_jax.methods.gestures import Shapes, Warping
from metasense_jax.methods.method import Method, ValidationRun
from metasense_jax.methods.pretrained import Pretrained
from metasense_jax.models.backbone import Tree
from metasense_jax.open_set.fitting import fit_method_thresholds
from metasense_jax.personal.source_training import calibrate
from metasense_jax.training.run import QUIET, Run

ACTIVITIES = Activities(layout=LAYOUT, classes=0)
_IMPLIED = [("schedule", "cosine"), ("clip_norm", 1.0)]  # A recipe that omits an option has these.

# Added to the simulated strokes' log distances, so that every second writer of `air_letters` has
# about 5% of taught letters flagged.
_REAL_HANDS = -0.14


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The options of pre-training.

    Attributes:
        episodes: the number of training episodes, of which `simulated_share` are simulated.
        conditions: how many conditions of each held-out set the thresholds are fitted on.
        gesture_people: how many simulated people the thresholds for gestures are fitted on.
    """

    episodes: int
    learner: Pretraining
    conditions: int
    gesture_people: int
    simulated_share: float = 0.45

    def metadata(self, setup: Setup) -> dict[str, Any]:
        """Returns the seed, the preset, the options and the hash of the options."""
        options = dataclasses.asdict(self)
        own = options["learner"].items()
        options["learner"] = {name: value for name, value in own if (name, value) not in _IMPLIED}
        digest = hashlib.sha256(json.dumps(options, sort_keys=True).encode()).hexdigest()
        run = {"seed": setup.seed, "preset": setup.preset}
        return {**run, "recipe": options, "recipe_sha256": digest}


def build_activities(setup: Setup, recipe: Recipe, sources: list[str]) -> Pretrained:
    """Returns the file for activities, and reports the accuracy on each held-out set."""
    paths = {Path(source).stem: source for source in sources}
    if len(paths) < len(sources):
        raise ms.InputError("Two sets in `corpus` have the same name. Rename one.")
    corpora = {name: load_corpus(path, setup.data_dir) for name, path in paths.items()}
    hashes = {name: data_sha256(path, corpora[name]) for name, path in paths.items()}
    *without_each, variables = _train_networks(setup, recipe, corpora, hashes)
    classes = max(len(corpus.classes) for corpus in corpora.values())
    folds = []
    for own, (name, corpus) in zip(without_each, corpora.items(), strict=True):
        folds.append(ValidationRun(own, validation_windows(corpus, recipe.conditions, classes)))
        for shots in (1, 5):
            if found := [e.accuracy for e in score(ACTIVITIES, *folds[-1], shots, 3, setup.seed)]:
                by_condition = np.reshape(found, (-1, 3)).mean(axis=1)
                setup.report.add(name, "activities", {"accuracy": by_condition}, shots)
    tables = _fit_tables(ACTIVITIES, folds, setup.seed)
    return _package("activities", variables, tables, recipe.metadata(setup), hashes)


def build_gestures(setup: Setup, recipe: Recipe) -> Pretrained:
    """Returns the file for gestures, which has thresholds but no weights."""
    tables = _fit_gesture_tables(recipe.gesture_people, setup.seed)
    return _package("gestures", {}, tables, recipe.metadata(setup), {})


def reference_values(kind: str, variables: Tree) -> dict[str, list[float]]:
    """Returns a summary of what the recipe's code gives on a small simulated set.

    Means and quantiles move no further than the rounding errors of their inputs, so the values
    of two machines agree within a small tolerance.
    """
    if kind == "gestures":
        values, tables = {}, _fit_gesture_tables(people=1, seed=0)
    else:
        people = validation_windows(limbs.activities(2, LONG, seed=0), 2, limbs.CLASSES)
        values = _training_reference()
        tables = _fit_tables(ACTIVITIES, [ValidationRun(variables, people)], seed=0)
    values = values | {
        "temperatures": tables["calibration"]["temperatures"],
        "conformal_thresholds": np.array(tables["calibration"]["quantiles"])[:, 10::45],
        "open_set_thresholds": np.array(tables["guard"]["quantiles"])[:, 10::45],
    }
    if "shape_guard" in tables:
        values["shape_thresholds"] = np.array(tables["shape_guard"]["quantiles"])[:, 10::45]
    return {name: np.ravel(own).astype(float).round(5).tolist() for name, own in values.items()}


@functools.cache
def _training_reference() -> dict[str, Any]:
    """Returns the mean distance in a few episodes, and the loss after a few updates on them."""
    episodes = draw_episodes("simulated", limbs.activities(2, LONG, seed=0), 12, seed=0)
    learner = Pretraining(steps=4)
    loss, _ = jax.jit(learner.task_loss)(learner.learn([episodes], 0, QUIET), episodes[0])
    return {"pairwise_distances": episodes.mean(axis=(1, 2, 3), dtype=float), "loss": float(loss)}


def _train_networks(
    setup: Setup, recipe: Recipe, corpora: dict[str, ms.Windows], hashes: dict[str, str]
) -> tuple[Tree, ...]:
    """Returns the variables of a network trained without each set in turn, and then with all."""
    seed, count, simulated = setup.seed, recipe.episodes, recipe.simulated_share

    @functools.cache
    def episodes() -> dict[str, Distances]:
        every = {"": limbs.activities(count // 12, LONG, seed), **corpora}
        sizes = np.sqrt([len(corpus) for corpus in corpora.values()])
        shares = [simulated, *((1 - simulated) * sizes / sizes.sum())]
        return {
            name: draw_episodes(name, corpus, int(np.ceil(shares[i] * count)), seed + i)
            for i, (name, corpus) in enumerate(every.items())
        }

    def train(without: str | None, run: Run) -> Tree:
        parts = [own for name, own in episodes().items() if name != without]
        return recipe.learner.learn(parts, seed, run)

    # With the reference values among its options, a network that older code trained is not reused.
    behaviour = np.hstack([*_training_reference().values()]).round(2).tolist()
    works = {(name or "no set",): functools.partial(train, name) for name in (*corpora, None)}
    found = setup.run("without {}", works, lambda _: [recipe, [*hashes.items()], behaviour])
    return jax.tree.map(np.float32, tuple(found.values()), is_leaf=lambda x: isinstance(x, list))


def _fit_tables(method: Method, folds: list[ValidationRun], seed: int) -> dict[str, Any]:
    """Returns the calibration and the open-set thresholds, under their stored keys."""
    calibration, _ = calibrate(method, folds, seed)
    detector = fit_method_thresholds(method, folds, seed)
    return {"calibration": dataclasses.asdict(calibration), "guard": dataclasses.asdict(detector)}


def _fit_gesture_tables(people: int, seed: int) -> dict[str, Any]:
    strokes = limbs.gestures(people, seed)
    runs, given = [ValidationRun({}, strokes)], {"layout": strokes.layout, "classes": 0}
    shapes = fit_method_thresholds(Shapes(**given), runs, seed)  # type: ignore[arg-type]
    shifted = (np.array(shapes.quantiles) + _REAL_HANDS).tolist()
    by_shape = dataclasses.asdict(dataclasses.replace(shapes, quantiles=shifted))
    return _fit_tables(Warping(**given), runs, seed) | {"shape_guard": by_shape}  # type: ignore[arg-type]


def _package(kind: str, variables: Tree, tables: Tree, metadata: Tree, hashes: Tree) -> Pretrained:
    training = {**metadata, "sets": list(hashes), "data_sha256": hashes}
    training["reference_values"] = reference_values(kind, variables)
    return Pretrained(variables, {"kind": kind, "training": training, **tables})
