"""The command that runs a study."""

from typing import Any

import metasense_jax as api
from metasense_jax.cli import printing
from metasense_jax.cli.data_commands import FILES, READ_OPTIONS, WINDOWS
from metasense_jax.cli.flags import NAMES, SWEEPS, SWITCH, WHOLE, WHOLES, Command, pick
from metasense_jax.cli.method_flags import HOSTS, METHOD_OPTIONS
from metasense_jax.cli.model_commands import OPTIONS, SOURCE
from metasense_jax.core import defaults
from metasense_jax.core.errors import InputError

_DEFAULT_SHOTS = ",".join(map(str, defaults.SHOTS))


def _evaluate(**given: Any) -> str:
    """Compare methods on people whom they were not trained on."""
    if "sweep" in given:
        if len(sweep := dict(given["sweep"])) < len(given["sweep"]):
            raise InputError("--sweep names an option twice. Give all its values at once.")
        given["sweep"] = sweep
    report = printing.report(given.get("out"))
    return f"{api.evaluate(**given)}{report}"


COMMANDS = {
    "evaluate": Command(
        _evaluate,
        "[--data SOURCE] [--config STUDY.toml] [--methods a,b] [--seeds 0,1,2] [--out DIR]",
        {
            "Flags": pick(
                "methods", "folds", "episodes", "model", "seed", "coverage", *WINDOWS, "segmenter",
                "shard",
                data=SOURCE,
                config="A TOML file that holds a study, in place of flags. Flags win over it.",
                out="A folder for the results and their report. Default: print the table only.",
                shots=(WHOLES, f"Shots for each class. Default: {_DEFAULT_SHOTS}."),
                unlabelled=(SWITCH, "Add rows for self-training on unlabelled windows."),
            ),
            "Studies": pick(
                seeds=(WHOLES, "Repeat everything with each of these seeds, and add to --out."),
                sweep=(SWEEPS, "An option's values, as in inner_rate=0.01,0.1. May repeat."),
                target="Other data to test on, after training on all of --data.",
                holdout_classes=(NAMES, "Classes to keep out of training, and test as new ones."),
                leave_out="Make a fold of each person, or of each condition.",
                source_conditions=(WHOLE, "Train on only so many of the source conditions."),
                calibrate=(SWITCH, "--nocalibrate trains once, with nobody held out."),
                overwrite=(SWITCH, "Move different results in --out aside, and add to none."),
            ),
            "Several hosts": HOSTS,
            OPTIONS: METHOD_OPTIONS,
            FILES: READ_OPTIONS,
        },
    ),
}  # fmt: skip
