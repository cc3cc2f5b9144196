"""Scores `teach` with one or five shots a class and no source people.

    python -m experiments.teach --preset standard --out results/teach

`teach` goes through the public calls, and is not told the kind of motion. Its baselines get the
same episodes, with the same two sensors. `docs/teach.md` has the run time and scores.
"""

from absl import flags

from experiments.lib.choosing import check_names
from experiments.lib.launch import Setup, launch
from experiments.lib.teach_protocol import compare_on_sets, compare_with_fusion

ACTIVITIES = ("watch", "hapt", "dsa", "gym_watch", "sisfall", "swim", "umafall", "weda_fall")
GESTURES = ("utd_mhad", "air_digits", "air_letters")
KINDS = dict.fromkeys(ACTIVITIES, "activities") | dict.fromkeys(GESTURES, "gestures")
METHODS = ("teach", "statistics", "minirocket", "warping", "fusion")


def experiment(setup: Setup, datasets: list[str] | None, methods: list[str]) -> None:
    datasets = datasets or (["watch", "air_letters"] if setup.quick else list(KINDS))
    check_names("`datasets`", datasets, KINDS)
    check_names("`methods`", methods, METHODS)
    setup.report.config.update(sets=datasets)
    compare_on_sets(setup, {name: KINDS[name] for name in datasets}, methods or METHODS)
    if "fusion" in methods:
        compare_with_fusion(setup, source_people=(1, 2, 6))
    setup.report.notes += [
        "The gestures' settings were chosen on every other person; the rest are the unseen people.",
        "Spliced recordings are made of real takes and real other motion, with simulated rests.",
    ]


if __name__ == "__main__":
    SETS = flags.DEFINE_list("datasets", None, "Some of the test sets. Default: all.")
    ONLY = flags.DEFINE_list("methods", [], f"Of {', '.join(METHODS)}. Default: all but fusion.")
    launch("teach", "Teaching from shots alone", experiment, SETS, ONLY)
