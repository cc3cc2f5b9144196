"""Builds the weights that `teach` uses, from four sets of motion and from simulation.

    python -m experiments.pretrain --out results/pretrain
    python -m experiments.pretrain --corpus mine.parquet,clinic --out results/mine

It writes `activities.npz` and `gestures.npz`. Those of the first command are the ones in
`metasense_jax/methods/weights`, whose card has the run time and scores. Each set is held out in
turn, and the calibration and the limit for unknown motion come from those rehearsals.
"""

import dataclasses
import functools
from pathlib import Path

import jax
import numpy as np
from absl import flags

from experiments.lib import limbs
from experiments.lib.launch import Figures, Settings, launch
from experiments.lib.pretraining import LONG, Lessons, Pretraining, lessons
from metasense_jax.core.channels import axes
from metasense_jax.core.errors import InputError
from metasense_jax.core.files import located
from metasense_jax.core.results import Results, row
from metasense_jax.core.splits import halves
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.datasets.archives import data_root
from metasense_jax.datasets.sources import load_windows
from metasense_jax.evaluation.jobs import Job
from metasense_jax.features.likeness import RATE_HZ, SAMPLES
from metasense_jax.methods.activities import Activities
from metasense_jax.methods.episodes import score
from metasense_jax.methods.gestures import Warping
from metasense_jax.methods.method import Method, Rehearsal
from metasense_jax.methods.pretrained import Pretrained
from metasense_jax.models.backbone import Tree
from metasense_jax.open_set.fitting import fit_method_thresholds
from metasense_jax.personal.source_training import calibrate
from metasense_jax.training.resume import fingerprint
from metasense_jax.training.run import Run

SETS = ("wisdm2019", "selfback", "mex", "uci_physio")
LAYOUT = Layout(axes("acc", "gyro"), SAMPLES, RATE_HZ)
_SIMULATED_SHARE = 0.45


def motion_set(name: str, data_dir: str | None) -> Path:
    if not (path := data_root(data_dir) / "motion" / f"{name}.parquet").is_file():
        raise InputError(f"{path} is missing. data/README.md says where it comes from.")
    return path


def load_corpus(source: str | Path, data_dir: str | None) -> Windows:
    """Long windows of both sensors. A gyroscope that is missing reads zero."""
    found = load_windows(source, window_seconds=LONG / RATE_HZ, rate_hz=RATE_HZ, data_dir=data_dir)
    signals = np.asarray(
        Activities(layout=found.layout, classes=0).sensors(jax.device_put(found.signals))
    )
    layout = dataclasses.replace(LAYOUT, samples=LONG)
    return dataclasses.replace(found, signals=signals, layout=layout)


def held_out(corpus: Windows, conditions: int, classes: int) -> Windows:
    """A few conditions with 12 windows a class, spread over all that there are.

    The classes are numbered up to `classes`, so that the logits of all sets are of one width.
    """
    chosen = np.linspace(0, corpus.conditions.max(), conditions).round()
    rows = [
        half[np.linspace(0, len(half) - 1, 6).astype(int)]
        for cell in halves(corpus)
        for half in cell[2:]
        if cell.condition in chosen and len(half)
    ]
    few = corpus[np.unique(np.concatenate(rows))]
    names = tuple(map(str, range(classes)))
    return dataclasses.replace(few, signals=few.signals[:, :SAMPLES], layout=LAYOUT, classes=names)


def package(
    kind: str, method: Method, variables: Tree, rehearsals: list[Rehearsal], training: Tree
) -> Pretrained:
    calibration, _ = calibrate(method, rehearsals, training["seed"])
    guard = fit_method_thresholds(method, rehearsals, training["seed"])
    tables = {"calibration": dataclasses.asdict(calibration), "guard": dataclasses.asdict(guard)}
    return Pretrained(variables, {"kind": kind, "training": training, **tables})


def encoders(settings: Settings, corpora: dict[str, Windows]) -> list[Tree]:
    """The variables without each set in turn, and then with all."""
    seed, count = settings.seed, settings.pick(40, 4000, 40_000)

    @functools.cache
    def every() -> dict[str, Lessons]:
        simulated = limbs.activities(count // 12, LONG, seed)
        sizes = np.sqrt([len(corpus) for corpus in corpora.values()])
        shares = [_SIMULATED_SHARE, *((1 - _SIMULATED_SHARE) * sizes / sizes.sum())]
        return {
            name: lessons(name, corpus, int(np.ceil(shares[i] * count)), seed + i)
            for i, (name, corpus) in enumerate({"": simulated, **corpora}.items())
        }

    def learn(without: str | None, run: Run) -> Tree:
        parts = [own for name, own in every().items() if name != without]
        return Pretraining(steps=settings.pick(40, 1000, 10_000)).learn(parts, seed, run)

    key = [settings.preset, seed, [fingerprint(corpus.signals) for corpus in corpora.values()]]
    found = settings.jobs.results(
        [
            Job(f"without {name}" if name else "all sets", key, functools.partial(learn, name))
            for name in (*corpora, None)
        ]
    )
    return [jax.tree.map(np.float32, own, is_leaf=lambda x: isinstance(x, list)) for own in found]


def experiment(settings: Settings, sources: list[str] | None) -> tuple[Results, Figures]:
    seed, data_dir = settings.seed, settings.data_dir
    paths = sources or [
        str(motion_set(name, data_dir)) for name in settings.pick(SETS[2:3], SETS, SETS)
    ]
    corpora = {Path(path).stem: load_corpus(path, data_dir) for path in paths}
    if len(corpora) < len(paths):
        raise InputError("Two sets in `corpus` have the same name. Rename one.")
    *rehearsed, variables = encoders(settings, corpora)
    method = Activities(layout=LAYOUT, classes=0)
    classes = max(len(corpus.classes) for corpus in corpora.values())
    rehearsals = [
        Rehearsal(own, held_out(corpus, settings.pick(2, 8, 12), classes))
        for own, corpus in zip(rehearsed, corpora.values(), strict=True)
    ]
    training = {"seed": seed, "sets": list(corpora), "preset": settings.preset}
    strokes = limbs.gestures(settings.pick(1, 12, 12), seed)
    warping, out = Warping(layout=strokes.layout, classes=0), located(settings.jobs.out or ".")
    for own in (
        package("activities", method, variables, rehearsals, training),
        package("gestures", warping, {}, [Rehearsal({}, strokes)], {**training, "sets": []}),
    ):
        own.save(str(out / f"{own.facts['kind']}.npz"))
    rows = [
        row(name, "activities", "accuracy", np.reshape(found, (-1, 3)).mean(axis=1), shots)
        for name, rehearsal in zip(corpora, rehearsals, strict=True)
        for shots in (1, 5)
        if (found := [e.accuracy for e in score(method, *rehearsal, shots, 3, seed)])
    ]
    note = f"Each set was held out of the training that is scored on it. The weights are in {out}."
    return Results({"sets": list(corpora)}, rows, [note]), []


if __name__ == "__main__":
    CORPUS = flags.DEFINE_list("corpus", None, "Your own sets, each as for the command train.")
    launch("pretrain", "Pre-training for teach", lambda s: experiment(s, CORPUS.value))
