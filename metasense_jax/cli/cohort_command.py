"""The command that turns a study's files into tables."""

import warnings
from pathlib import Path
from typing import Any

import metasense_jax as api
from metasense_jax.cli import printing
from metasense_jax.cli.data_commands import FILES, READ_FOR_MODEL
from metasense_jax.cli.flags import NAMES, WHOLE, Command, pick
from metasense_jax.cli.model_commands import DAILY, DAYS, with_unworn
from metasense_jax.core.errors import InputError
from metasense_jax.core.files import located

_OF_LABELS = ("labels", "tier", "label_names", "drop_labels", "rows_are_windows")


def _cohort(**given: Any) -> str:
    """Turn a study's files into a row for each person and day."""
    from metasense_jax.systems.cohort.entry import ShardDone, about_faults, summary

    warnings.filterwarnings("ignore", about_faults({}))  # Here that is an error.
    try:
        found = api.cohort(**with_unworn(given))
    except ShardDone as done:
        if done.failed:
            raise InputError(f"{done}\n{about_faults(done.failed)}") from None
        raise
    lines = summary(found)
    lines += [f"Files that an earlier run had read: {found.reused}."] * bool(found.reused)
    text = "\n".join([*lines, f"Tables: {located(Path(given['out']))}"]) + printing.report(
        given["out"]
    )
    if len(found.faults):
        print(text, flush=True)
        raise InputError(about_faults(dict(found.faults[["file", "reason"]].to_numpy())))
    return text


COMMANDS = {
    "cohort": Command(
        _cohort,
        "--data FOLDER [--pattern '{user}.cwa'] [--checkpoint MODEL] --out DIR",
        {
            "Flags": pick(
                data="The folder of the study's files. Without --pattern, a file's person is its "
                "first folder, or else its name.",
                checkpoint="A model folder or .tflite file for all, or a path such as "
                "'models/{user}'. Without it, the tables have wear, ENMO and intensity alone.",
                out="A folder for the tables and the report. A second run into it reads only new "
                "and changed files.",
                thresholds_mg=(NAMES, "Count minutes above each such ENMO. Default: 40,100,400."),
                start="When files without dates began, as in '2025-03-01 08:30'.",
                jobs=(WHOLE, "How many files to read at once; 0 is one on each core. Default: 1."),
                shard="i/n reads every n-th file, from the i-th, counted from 0.",
            ),
            "Days": DAYS,
            "Daily use": DAILY,
            FILES: {name: flag for name, flag in READ_FOR_MODEL.items() if name not in _OF_LABELS},
        },
    ),
}  # fmt: skip
