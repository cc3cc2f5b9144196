"""The commands that train a model, fit it to a person and use it."""

import shlex
from pathlib import Path
from typing import Any

import metasense_jax as api
from metasense_jax.cli import printing
from metasense_jax.cli.data_commands import FILES, READ_FOR_MODEL, READ_OPTIONS, WINDOWS
from metasense_jax.cli.flags import (
    NAMES,
    NUMBER,
    PAIRS,
    SWITCH,
    TEXT,
    WHOLE,
    Command,
    Section,
    pick,
)
from metasense_jax.cli.method_flags import HOSTS, METHOD_OPTIONS
from metasense_jax.core import defaults
from metasense_jax.core.errors import InputError

SOURCE = (
    "A data set (watch, dsa, hapt, fsdd, tfds:NAME...), a folder <user>/<label>/<recording> or "
    "<user>/<device>/<label>/<recording>, one table with user and label columns, or any layout "
    "with --pattern."
)


_UNWORN: Section = {
    "unworn_minutes": (NUMBER, "Minutes of stillness that mean non-wear; 0 is never. Default: 60."),
    "unworn_std_mg": (NUMBER, "Stillness is a deviation below this on two axes. Default: 13."),
    "unworn_most_range_mg": (
        NUMBER,
        "Those axes must also range over less than this. Default: 150.",
    ),
    "unworn_range_mg": (NUMBER, "A range below this on two axes is stillness too. Default: 50."),
}
DAILY: Section = {
    "wearing": (
        TEXT,
        "search corrects for a device that is rotated or worn on the other limb; as_is does not. "
        "A model of release 0.2 tries only half-turns, unless you give any_angle. Default: search, "
        "except for a model of format 1.",
    ),
    "false_alarms": (
        NUMBER,
        "The share of windows of known classes that the open-set detector may flag as unfamiliar. "
        f"Default: {defaults.FALSE_ALARMS}.",
    ),
    **_UNWORN,
}
DAYS: Section = {
    "timezone": (
        TEXT,
        "Where the device was worn, such as Europe/Paris. Days begin at midnight there. Default: "
        "what the stamps state, or else the clock as it reads.",
    ),
    "clock": (
        TEXT,
        "What the stamps are, in place of what the files imply: utc, wall for local time that "
        "follows summer time, or fixed for a local clock that was set once.",
    ),
    "least_wear_hours": (NUMBER, "A day with less wear is marked. Default: 10."),
    "coefficients": (PAIRS, "Weights of labels in the index, as in cycling=1.5,rowing=2."),
    "q": (NUMBER, "The index is tanh(q) on a day that meets the goal. Default: 2."),
    "daily_windows": (NUMBER, "The goal Q, in 2.56 s windows of walking. Default: 3000."),
}
OPTIONS = "Options of the methods (docs/methods.md has the defaults)"


def _demo(**given: Any) -> str:
    """Train on real smartwatch data, adapt to a new person, and write a report."""
    results = api.demo(**given)
    out, method = Path(results.config["out"]), results.config["method"]
    accuracy = {row["shots"]: row["value"] for row in results.rows if row["metric"] == "accuracy"}
    model, personal, shots, day, csv, plot = (
        shlex.quote(str(out / name))
        for name in ("model", "personal", "shots", "session.csv", "events.csv", "timeline.png")
    )
    taught, workout, log = (shlex.quote(str(out / n)) for n in ("taught", "workout.csv", "log"))
    program = printing.program()
    return "\n".join(
        [
            f"Trained {method} on nine people's shoulder exercises. Accuracy on a tenth person:",
            *(f"  {printing.stage(k):<32}{value:.1%}" for k, value in accuracy.items()),
            "",
            *results.notes[-1].splitlines(),
            "",
            *results.notes[-2].splitlines(),
            f"{printing.report(out)}\n\nTry next:",
            f"  {program} inspect {shots}",
            f"  {program} adapt --checkpoint {model} --data {shots} --shots 3 --out {personal}",
            f"  {program} predict --checkpoint {personal} --data {day} --events {csv} --plot "
            f"{plot}",
            f"  {program} count --checkpoint {taught} --data {workout} --out {log}",
        ]
    )


def _train(**given: Any) -> str:
    """Train a model on several people's labelled recordings."""
    return printing.trained(api.train(**given), given["out"])


def _adapt(**given: Any) -> str:
    """Adapt a model to one person's shots, or drop and rename its classes."""
    return printing.adapted(api.adapt(**given), given["out"])


def _predict(**given: Any) -> str:
    """Label each window of a recording, or find its bouts, and write a CSV file."""
    if not any(map(given.get, ("out", "events", "plot"))):
        raise InputError("--out is missing. Give it for the windows, or --events for the bouts.")
    found = api.predict(**with_unworn(given))
    if isinstance(found, api.Estimates):
        return printing.estimated(found, given.get("out"))
    return printing.predicted(found, given.get("out"), given.get("events"))


def _health(**given: Any) -> str:
    """Report each day's minutes of activity, and a health index."""
    details = given.pop("details", False)
    return printing.days(api.health(**with_unworn(given)), given.get("out"), details)


def with_unworn(given: dict[str, Any]) -> dict[str, Any]:
    rule = {name.removeprefix("unworn_"): given.pop(name) for name in _UNWORN if name in given}
    return given | ({"unworn": api.Unworn(**rule)} if rule else {})


COMMANDS = {
    "demo": Command(
        _demo,
        "[--out DIR]",
        {
            "Flags": pick(
                "method", "steps", "seed", "overwrite",
                out="A folder for the results. Default: a new one, demo_output.",
            ),
        },
    ),
    "train": Command(
        _train,
        "--data SOURCE --out MODEL",
        {
            "Flags": pick(
                "method", "model", "seed", "coverage", *WINDOWS, "overwrite",
                "checkpoint_seconds", "logdir", "segmenter", "noise", "tree",
                data=SOURCE, out="The model folder to write.",
            ),
            OPTIONS: METHOD_OPTIONS,
            "Several hosts": HOSTS,
            FILES: READ_OPTIONS,
        },
    ),
    "adapt": Command(
        _adapt,
        "--checkpoint MODEL [--data SHOTS] [--unlabelled PATH] [--drop NAMES] --out PERSONAL",
        {
            "Flags": pick(
                "checkpoint", "overwrite", "noise", "repetitions",
                data="One person's folder <label>/<recording>, or a file with labels. The label "
                "'anything else' is for motion of no class. For a regression, the arm or a car: "
                "recordings with the target, the joints or the GPS.",
                unlabelled="That person's recordings without labels, for self-training.",
                out="The personal model folder to write.",
                shots=(WHOLE, "How many windows of each class to use. Default: a choice of them."),
                drop=(NAMES, "Classes or takes to remove, as in squat,curl/2.csv."),
                rename_class=(
                    PAIRS, "New names for classes, as in jog=run. Classes of one name are merged."
                ),
                keep_source_classes=(
                    SWITCH, "--nokeep_source_classes drops the sources' classes that have no shots."
                ),
            ),
            FILES: READ_FOR_MODEL,
        },
    ),
    "predict": Command(
        _predict,
        "--checkpoint MODEL --data PATH [--out FILE.csv] [--events FILE.csv]",
        {
            "Flags": pick(
                "coverage", "smooth_seconds", "tree", "plot",
                checkpoint="A model folder, or an exported .tflite file.",
                data="A recording, or a folder of them.",
                out="A CSV file for the windows.",
                events="A CSV file for the bouts, gestures or words.",
                details=(
                    SWITCH,
                    "Add unfamiliar, worn, wearing and unix_s to --out; and aleatoric and "
                    "epistemic, if the model was trained with --uncertainty.",
                ),
            ),
            "Daily use": DAILY,
            FILES: READ_FOR_MODEL,
        },
    ),
    "health": Command(
        _health,
        "--data PREDICTIONS_OR_RECORDING [--checkpoint MODEL] [--out DIR]",
        {
            "Flags": pick(
                checkpoint="A model folder, or an exported .tflite file.",
                data="One person's recordings, with --checkpoint; else a file that predict wrote.",
                out="A folder for report.html and health.json. Default: print the table only.",
                start="When the recording began, as in '2025-03-01 08:30', if it has no dates.",
                details=(SWITCH, "Add the unknown and unworn minutes to the printed table."),
            ),
            "Days": DAYS,
            "Daily use, with --checkpoint": DAILY,
            FILES: READ_FOR_MODEL,
        },
    ),
}  # fmt: skip
