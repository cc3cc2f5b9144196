"""Measures `cohort`: its time, its memory and its daily figures, against actipy.

    python -m experiments.cohort --preset standard --out results/cohort

It takes about 8 minutes of processor time and 4 GB of memory, and needs the `bench` extra and Java.
`--parts speed` runs one part, and `--files` adds real devices' files to the comparison of the daily
figures. `docs/cohort.md` has the scores; `wall_vs_actipy` should be at most 1.5.
"""

import shutil
import tempfile
from pathlib import Path

from absl import flags

from experiments.lib import cohort_trials as trials
from experiments.lib.launch import Setup, launch
from metasense_jax.core.errors import InputError, require, unknown

PARTS = ("speed", "scaling", "agreement")


def experiment(setup: Setup, parts: list[str], files: str | None) -> None:
    if wrong := [part for part in parts if part not in PARTS]:
        raise unknown("part", wrong[0], PARTS)
    if set(parts) - {"scaling"} and require("actipy", "bench") and not shutil.which("java"):
        raise InputError("actipy needs Java. Install it, or give `parts=scaling`.")
    days, rounds = setup.pick((0.1, 1), (7, 1), (7, 5))
    with tempfile.TemporaryDirectory() as scratch:
        if "speed" in parts:
            trials.speed(setup, Path(scratch), days, rounds)
        if "scaling" in parts:
            trials.scaling(setup, Path(scratch), days / 7, setup.pick(1, 2, 20))
        if "agreement" in parts:
            trials.agreement(setup, Path(scratch), setup.pick(1, 1, 7), files)
    setup.report.config.update(days=days, rounds=rounds)


if __name__ == "__main__":
    launch(
        "cohort",
        "A study's files to tables",
        experiment,
        flags.DEFINE_list("parts", list(PARTS), "The parts to run."),
        flags.DEFINE_string("files", None, "A folder of .cwa, .gt3x and .bin files to compare on."),
    )
