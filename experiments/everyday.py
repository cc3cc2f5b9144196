"""Scores daily use: the shots come from one occasion, and whole recordings from another.

    python -m experiments.everyday --out results/everyday

Each trial goes through the public calls, with one shot a class and the default settings. Beside
each stands the same model without the remedy. `docs/everyday.md` has the figures and the run time.
"""

from absl import flags

from experiments.lib.choosing import check_names
from experiments.lib.daily_use import DailyUse
from experiments.lib.launch import Setup, launch

TRIALS = ("other_arm", "untaught_watch", "worn_again", "untaught_dsa")


def experiment(setup: Setup, method: str, trials: list[str]) -> None:
    check_names("`trials`", trials, TRIALS)
    trials = trials or list(TRIALS[: setup.pick(2, None, None)])
    options = {"steps": 40} if setup.quick and method == "fusion" else {}
    protocol = DailyUse(setup, method, options, draws=setup.pick(1, 3, 10))
    protocol.report(trials, folds=setup.pick(1, 5, 5))
    setup.report.config.update(method=method, trials=trials, draws=protocol.draws)
    setup.report.notes.append(
        "Intervals are over people. The device's orientation and the bouts are found in hindsight, "
        "except in the rows named live. as_is is the same model without the orientation search."
    )


if __name__ == "__main__":
    METHOD = flags.DEFINE_string("method", "fusion", "The method to train.")
    ONLY = flags.DEFINE_list("trials", [], f"Any of {', '.join(TRIALS)}. Default: all.")
    launch("everyday", "Daily use", experiment, METHOD, ONLY)
