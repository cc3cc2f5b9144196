"""The command that compares a model with labelled recordings."""

from typing import Any

import metasense_jax as api
from metasense_jax.cli import printing
from metasense_jax.cli.data_commands import FILES, READ_FOR_MODEL
from metasense_jax.cli.flags import GENERAL, Command, pick
from metasense_jax.cli.model_commands import DAILY


def _score(**given: Any) -> str:
    """Compare a model with labelled recordings: accuracy, sets found and counts."""
    return str(api.score(**given)) + printing.report(given.get("out"))


COMMANDS = {
    "score": Command(
        _score,
        "--checkpoint MODEL --data PATH [--out DIR]",
        {
            "Flags": pick(
                checkpoint="A model folder, or an exported .tflite file.",
                data="A folder <label>/<recording>, or recordings with labels.",
                out="A folder for results.json and report.html. Default: print only.",
                repetitions=(
                    GENERAL["repetitions"][0],
                    "How many repetitions each set of a label holds, as in squat=10,curl=8. "
                    "Default: those that the labels give.",
                ),
                wearing=DAILY["wearing"],
                false_alarms=DAILY["false_alarms"],
            ),
            FILES: READ_FOR_MODEL,
        },
    ),
}  # fmt: skip
