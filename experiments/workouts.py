"""Scores counting: a person teaches one set of each exercise, and whole workouts go in unmarked.

    python -m experiments.workouts --out results/workouts

It needs the folder `workouts` of the public data. Every trial goes through `teach`, `count`,
`predict` and `Stream`, with the simple rivals in the same run. `docs/counting_benchmarks.md` has
the protocol, the run time and the figures. The part `files` needs the `tflite` extra, so it runs
only if `--parts` names it; `docs/live.md` has its figures.
"""

from absl import flags

from experiments.lib import counting_trials, gym_trials, live_trials
from experiments.lib.choosing import check_names
from experiments.lib.launch import Setup, launch

PARTS = {
    "ulift": gym_trials.ulift,
    "free_living": gym_trials.free_living,
    "cara": counting_trials.cara,
    "physio_form": counting_trials.physio_form,
    "actrectut": counting_trials.actrectut,
    "speed": gym_trials.speed,
    "files": live_trials.files,
}


def experiment(setup: Setup, parts: list[str], validation: bool) -> None:
    check_names("`parts`", parts, PARTS)
    usual = [part for part in PARTS if part not in ("files", "free_living" * validation)]
    for part in parts or usual[: setup.pick(1, None, None)]:
        PARTS[part](setup, validation)
    setup.report.config.update(validation=validation)
    setup.report.notes.append("Intervals are over people. Only the rows named live lack hindsight.")


if __name__ == "__main__":
    WANTED = flags.DEFINE_list("parts", [], f"Any of {', '.join(PARTS)}. Default: all but files.")
    VALIDATION = flags.DEFINE_bool("validation", False, "Use only the development parts.")
    launch("workouts", "Counting repetitions", experiment, WANTED, VALIDATION)
