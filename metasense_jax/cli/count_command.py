"""The command that logs sets and repetitions."""

from typing import Any

import metasense_jax as api
from metasense_jax.cli import printing
from metasense_jax.cli.data_commands import FILES, READ_FOR_MODEL
from metasense_jax.cli.flags import NUMBER, TEXT, Command, pick
from metasense_jax.cli.model_commands import DAILY
from metasense_jax.core.ring_settings import FormLimits

_USUAL = FormLimits()


def _count(**given: Any) -> str:
    """Log the sets in a recording: which exercise, how many times and how well."""
    workout = api.count(**given)
    lines = workout.summary() or ["No exercise was found."]
    lines += [f"No answer for {gaps}."] if (gaps := printing.unanswered(workout.unanswered)) else []
    return "\n".join(lines) + printing.report(given.get("out"))


COMMANDS = {
    "count": Command(
        _count,
        "--checkpoint MODEL --data PATH [--out DIR]",
        {
            "Flags": pick(
                checkpoint="A model from teach, a fusion model from adapt, or its live file.",
                data="A recording, or a folder of them.",
                out="A folder for sets.csv, repetitions.csv and report.html. Default: print only.",
                wearing=DAILY["wearing"],
                timezone=(TEXT, "Such as Europe/Paris, for the dates of files stamped in UTC."),
            ),
            "Form, in ratios to your own example (it is no medical judgement)": pick(
                fast=(NUMBER, f"Fast is over this tempo. Default: {_USUAL.fast}."),
                slow=(NUMBER, f"Slow is under this tempo. Default: {_USUAL.slow}."),
                shallow=(NUMBER, f"Shallow is under this range. Default: {_USUAL.shallow}."),
                different=(NUMBER, f"The least good likeness. Default: {_USUAL.different}."),
            ),
            FILES: READ_FOR_MODEL,
        },
    ),
}  # fmt: skip
