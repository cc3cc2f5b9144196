"""Builds the weights that `teach` uses, from four sets of motion and from simulation.

    python -m experiments.pretrain --out results/pretrain
    python -m experiments.pretrain --corpus mine.parquet,clinic --out results/mine

It writes `activities.npz` and `gestures.npz`. Those of the first command are the ones in
`metasense_jax/methods/weights`; `docs/encoder.md` has the run time and scores. Each set is held out
in turn, and the calibration and the open-set thresholds are fitted on those held-out people.
"""

from absl import flags

from experiments.lib.corpora import motion_set
from experiments.lib.launch import Setup, launch
from experiments.lib.pretraining import Pretraining
from experiments.lib.recipe import Recipe, build_activities, build_gestures
from metasense_jax.core.files import located

SETS = ("wisdm2019", "selfback", "mex", "uci_physio")
RECIPES = {
    "quick": Recipe(40, Pretraining(steps=40), conditions=2, gesture_people=1),
    "standard": Recipe(4000, Pretraining(steps=1000), conditions=8, gesture_people=12),
    "paper": Recipe(40_000, Pretraining(steps=10_000), conditions=12, gesture_people=12),
}


def experiment(setup: Setup, corpus: list[str] | None) -> None:
    names, recipe = ("mex",) if setup.quick else SETS, RECIPES[setup.preset]
    sources = corpus or [str(motion_set(name, setup.data_dir)) for name in names]
    activities, out = build_activities(setup, recipe, sources), located(setup.jobs.out or ".")
    activities.save(str(out / "activities.npz"))
    build_gestures(setup, recipe).save(str(out / "gestures.npz"))
    setup.report.config.update(sets=activities.facts["training"]["sets"])
    setup.report.notes.append(
        f"Each set was held out of the training that is scored on it. The weights are in {out}."
    )


if __name__ == "__main__":
    CORPUS = flags.DEFINE_list("corpus", None, "Your own sets, each as for the command train.")
    launch("pretrain", "Pre-training for teach", experiment, CORPUS)
