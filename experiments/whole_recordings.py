"""Scores DeepSense, the autoencoder and CRUFT on whole recordings of people who were held out.

    python -m experiments.whole_recordings --preset standard --out results/whole_recordings

Every figure comes from the public calls. It needs `hapt`; CRUFT's trials also need `extrasensory`
and `motion/selfback.parquet`. Each system's page has the run time and scores.
"""

from experiments.lib import several_labels, single_label
from experiments.lib.choosing import check_names
from experiments.lib.launch import Setup, launch, methods_flag, quietly

FOLDS = 3
TRIALS = {  # By name: the data set, the number of folds, and what yields one fold's scores.
    **dict.fromkeys(single_label.METHODS, ("hapt", FOLDS, single_label.on_hapt)),
    "cruft": ("hapt", FOLDS, several_labels.on_hapt),
    "cruft_selfback": ("selfback", FOLDS, several_labels.on_selfback),
    "cruft_extrasensory": ("extrasensory", 5, several_labels.on_extrasensory),
}


def experiment(setup: Setup, methods: list[str]) -> None:
    check_names("--methods", methods, TRIALS)
    works = {
        (name, fold): quietly(list, TRIALS[name][2](setup, name, fold, TRIALS[name][1]))
        for name in methods or setup.pick(["filterbank", "cruft"], [*TRIALS], [*TRIALS])
        for fold in range(setup.pick(1, TRIALS[name][1], TRIALS[name][1]))
    }
    for (name, _), scores in setup.run("{}, fold {}", works).items():
        for method, metrics in scores:
            setup.report.add(TRIALS[name][0], method, metrics)
    setup.report.notes.append("Intervals are over people; for extrasensory, over folds.")


if __name__ == "__main__":
    launch("whole_recordings", "Whole recordings of new people", experiment, methods_flag())
