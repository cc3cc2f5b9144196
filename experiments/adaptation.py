"""Compares no adaptation, fine-tuning and MAML for CRUFT, the car, the arm and a regression.

    python -m experiments.adaptation --seeds 0,1,2 --out results/adaptation

It needs `extrasensory`, `drives` and `utd_mhad`. With `--validation`, it reads none of the first
fold's test people; the defaults were chosen that way. `docs/adaptation.md` has the run time and the
scores.
"""

from absl import flags

from experiments.lib import arm_calibration, car_outages, personal_context
from experiments.lib.choosing import check_names
from experiments.lib.launch import Setup, launch, seeds_flag

PARTS = {
    "context": personal_context.compare_adaptations,
    "asking": personal_context.compare_questions,
    "car": car_outages.compare_in_outages,
    "arm": arm_calibration.compare_calibrations,
    "regression": arm_calibration.compare_regressions,
}


def experiment(setup: Setup, parts: list[str], seeds: list[int] | None, validation: bool) -> None:
    check_names("--parts", parts, PARTS)
    for part in parts or setup.pick(["context"], list(PARTS), list(PARTS)):
        PARTS[part](setup, seeds or [setup.seed], validation)
    setup.report.config.update(seeds=seeds or [setup.seed], validation=validation)


if __name__ == "__main__":
    WANTED = flags.DEFINE_list("parts", [], f"Any of {', '.join(PARTS)}. Default: all.")
    VALIDATION = flags.DEFINE_bool("validation", False, "Use only the sources of the first fold.")
    launch("adaptation", "Every system adapts", experiment, WANTED, seeds_flag(), VALIDATION)
