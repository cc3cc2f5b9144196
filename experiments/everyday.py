"""Scores daily use: the shots come from one occasion, and whole recordings from another.

    python -m experiments.everyday --out results/everyday

Each trial goes through the public calls, with one shot a class and the default settings. Beside
each stands the same model without the remedy. `docs/everyday_benchmarks.md` has the figures.
"""

from absl import flags

from experiments.lib import rough_days
from experiments.lib.choosing import check_names
from experiments.lib.daily_use import DailyUse
from experiments.lib.launch import Setup, launch
from experiments.lib.long_takes import long_takes

OF_WINDOWS = (
    "other_arm", "untaught_watch", "worn_again", "untaught_dsa", "angles_watch", "angles_hapt",
)  # fmt: skip
OF_TAKES = {
    "workouts": rough_days.workouts,
    "another_patient": rough_days.another_patient,
    "gyroscope_stops": rough_days.gyroscope_stops,
    "untaught_gestures": rough_days.untaught_gestures,
}
TRIALS = (*OF_WINDOWS, *OF_TAKES, "long_takes")


def experiment(setup: Setup, method: str, trials: list[str], validation: bool = False) -> None:
    usual = TRIALS if method == "teach" else (*OF_WINDOWS, "workouts")
    check_names(f"`trials` of {method}", trials, usual)
    trials = trials or list(usual[: setup.pick(2, None, None)])
    options = {"steps": 40} if setup.quick and method == "fusion" else {}
    protocol = DailyUse(setup, method, options, draws=setup.pick(1, 3, 10))
    folds = 1 if validation else setup.pick(1, 5, 5)
    if "long_takes" in trials:
        long_takes(setup)
    protocol.report([name for name in trials if name in OF_WINDOWS], folds)
    for name in (name for name in trials if name in OF_TAKES):
        OF_TAKES[name](setup, method, validation)
    setup.report.config.update(method=method, trials=trials, draws=protocol.draws)
    setup.report.notes.append(
        "Intervals are over people. The device's orientation and the bouts are found in hindsight, "
        "except in the rows named live. as_is is the same model without the orientation search."
    )


if __name__ == "__main__":
    METHOD = flags.DEFINE_string("method", "fusion", "The method to train, or teach.")
    ONLY = flags.DEFINE_list("trials", [], f"Any of {', '.join(TRIALS)}. Default: all.")
    VALIDATION = flags.DEFINE_bool("validation", False, "Use only the development parts.")
    launch("everyday", "Daily use", experiment, METHOD, ONLY, VALIDATION)
