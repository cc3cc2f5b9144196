"""The commands: which flags each takes, the call that it makes, and what it prints."""

import json
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import metasense_jax as api
from metasense_jax import defaults
from metasense_jax.cli import printing
from metasense_jax.cli.flags import (
    BODY,
    HOSTS,
    METHOD_OPTIONS,
    NAMES,
    NUMBER,
    PAIRS,
    READ_OPTIONS,
    WHOLE,
    WHOLES,
    Section,
    pick,
)


class Command(NamedTuple):
    run: Callable[..., str]  # Takes the flags that were given, and returns the text to print.
    usage: str  # Flags and words outside square brackets are required.
    sections: dict[str, Section]


def _demo(**given: Any) -> str:
    """Train on real smartwatch data, adapt to a new person, and write a report."""
    results = api.demo(**given)
    out, method = Path(results.config["out"]), results.config["method"]
    accuracy = {row["shots"]: row["value"] for row in results.rows if row["metric"] == "accuracy"}
    model, personal, shots, workout, csv, plot = (
        shlex.quote(str(out / name))
        for name in ("model", "personal", "shots", "workout.csv", "predictions.csv", "timeline.png")
    )
    program = printing.program()
    return "\n".join(
        [
            f"Trained {method} on nine people's shoulder exercises. Accuracy on a tenth person:",
            *(f"  {printing.stage(k):<32}{value:.1%}" for k, value in accuracy.items()),
            f"\nReport: {out / 'report.html'}\n\nTry next:",
            f"  {program} inspect {shots}",
            f"  {program} adapt --checkpoint {model} --data {shots} --shots 1 --out {personal}",
            f"  {program} predict --checkpoint {personal} --data {workout} --out {csv} --plot "
            f"{plot}",
        ]
    )


def _inspect(**given: Any) -> str:
    """Show what the reader makes of a file or folder."""
    as_json = given.pop("json", False)
    found = api.inspect(**given)
    return json.dumps(found, indent=1) if as_json else printing.inspection(found)


def _train(**given: Any) -> str:
    """Learn from several people's labelled recordings."""
    return printing.trained(api.train(**given), given["out"])


def _adapt(**given: Any) -> str:
    """Fit a model to one person, from a few labelled windows."""
    return printing.adapted(api.adapt(**given), given["out"])


def _predict(**given: Any) -> str:
    """Label each window of a recording, and write a CSV file."""
    return printing.predicted(api.predict(**given), given["out"])


def _evaluate(**given: Any) -> str:
    """Compare methods on people whom they were not trained on."""
    report = f"\nReport: {Path(given['out']) / 'report.html'}" if "out" in given else ""
    return f"{api.evaluate(**given)}{report}"


def _export(**given: Any) -> str:
    """Write a model as a TFLite file, and check the file against JAX."""
    return printing.exported(api.export_tflite(**given), given["out"])


def _health(**given: Any) -> str:
    """Give each day's minutes of activity, and a health index."""
    return printing.days(api.health(**given), given.get("out"))


def _track_arm(**given: Any) -> str:
    """Track an elbow and a wrist from one watch. Without a recording, a simulated one."""
    body = api.Body(**{name: given.pop(name) for name in BODY if name in given})
    return printing.arm(api.track_arm(body=body, **given), given["out"])


def _train_car(**given: Any) -> str:
    """Learn from drives with GPS how to track a car without it."""
    return f"Saved a model of {api.train_car(**given)} journeys in {given['out']}."


def _track_car(**given: Any) -> str:
    """Track a drive from a phone's motion sensors."""
    return printing.car(api.track_car(**given), given["out"])


def _download(path: str, **given: Any) -> str:
    """Fetch a public data set: dsa, fsdd, hapt, hhar, uci_har or tfds:NAME."""
    return f"{path} is in {api.download(path, **given)}. data/README.md says whom to credit."


_SOURCE = (
    "A data set (watch, dsa, hapt, fsdd, tfds:NAME...), a folder <user>/<label>/<recording> or "
    "<user>/<device>/<label>/<recording>, or one table with user and label columns."
)
_DEFAULT_SHOTS = ",".join(map(str, defaults.SHOTS))
_WINDOWS = ("window_seconds", "rate_hz", "data_dir")
_FILES = "Files that do not speak for themselves"
_OPTIONS = "Options of the methods (docs/methods.md has the defaults)"
# A model says which channels it needs.
_READ_FOR_MODEL = {
    name: flag for name, flag in READ_OPTIONS.items() if not name.startswith(("channels", "tfds"))
}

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
    "inspect": Command(
        _inspect, "PATH [--json]", {"Flags": pick("json", "plot", *_WINDOWS), _FILES: READ_OPTIONS}
    ),
    "train": Command(
        _train,
        "--data SOURCE --out MODEL",
        {
            "Flags": pick(
                "method", "model", "seed", "coverage", *_WINDOWS, "overwrite",
                "checkpoint_seconds", "logdir",
                data=_SOURCE, out="The model folder to write.",
            ),
            _OPTIONS: METHOD_OPTIONS,
            "Several hosts": HOSTS,
            _FILES: READ_OPTIONS,
        },
    ),
    "adapt": Command(
        _adapt,
        "--checkpoint MODEL --data SHOTS --out PERSONAL [--shots K]",
        {
            "Flags": pick(
                "checkpoint", "overwrite",
                data="One person's folder <label>/<recording>, or a file with labels.",
                out="The personal model folder to write.",
                shots=(WHOLE, "Take the first so many windows of each class. Default: all."),
            ),
            _FILES: _READ_FOR_MODEL,
        },
    ),
    "predict": Command(
        _predict,
        "--checkpoint MODEL --data RECORDING_OR_FOLDER --out FILE.csv",
        {
            "Flags": pick(
                "checkpoint", "coverage", "smooth_seconds", "plot",
                data="A recording, or a folder of them.", out="The CSV file to write.",
            ),
            _FILES: _READ_FOR_MODEL,
        },
    ),
    "evaluate": Command(
        _evaluate,
        "--data SOURCE [--methods a,b] [--shots 1,5] [--folds 0,1] [--out DIR]",
        {
            "Flags": pick(
                "methods", "folds", "episodes", "model", "seed", "coverage", *_WINDOWS, "shard",
                data=_SOURCE,
                out="A folder for report.html and results.json. Default: print the table only.",
                shots=(WHOLES, f"Shots for each class. Default: {_DEFAULT_SHOTS}."),
            ),
            "Several hosts": HOSTS,
            _OPTIONS: METHOD_OPTIONS,
            _FILES: READ_OPTIONS,
        },
    ),
    "export": Command(
        _export,
        "--checkpoint MODEL --out FILE.tflite",
        {
            "Flags": pick(
                "checkpoint", "adaptable", "max_shots", "quantize", "overwrite",
                out="The file to write. Its description goes beside it, as JSON.",
                data="Labelled recordings, as for adapt, to check on. Default: the model's own.",
            ),
            _FILES: _READ_FOR_MODEL,
        },
    ),
    "health": Command(
        _health,
        "--data PREDICTIONS_OR_RECORDING [--checkpoint MODEL] [--out DIR]",
        {
            "Flags": pick(
                "checkpoint",
                data="One person's recordings, with --checkpoint; else a file that predict wrote.",
                out="A folder for report.html and health.json. Default: print the table only.",
                start="When the recording began, as in '2025-03-01 08:30', if it has no dates.",
                timezone="Such as Europe/Paris, for Unix time or stamps with an offset.",
                coefficients=(PAIRS, "By label, as in cycling=1.5,rowing=2."),
                q=(NUMBER, "The index is tanh(q) on a day that meets the goal. Default: 2."),
                daily_windows=(NUMBER, "That goal, Q, in 2.56 s of walking. Default: 3000."),
            ),
            _FILES: _READ_FOR_MODEL,
        },
    ),
    "track-arm": Command(
        _track_arm,
        "[RECORDING] --out DIR",
        {
            "Flags": pick(
                out="A folder for joints.csv, joints.png and arm.gif.",
                reference_s=(NUMBER, "When the arm hangs relaxed. Default: found."),
                search="hierarchical, reorganised or exact. Default: hierarchical.",
                prior="relaxed, uniform, or a table of skeletons to learn from. Default: relaxed.",
                torso="A belt or head sensor's recording, on the watch's clock.",
                torso_place="belt or head. Default: belt.",
                torso_forward="That sensor's axis which points forward, such as -z. Default: x.",
                coach="A coach's recording of the same exercise, to be scored against.",
            ),
            "The person": BODY,
            _FILES: _READ_FOR_MODEL,
        },
    ),
    "train-car": Command(
        _train_car,
        "--data DRIVES --out MODEL",
        {
            "Flags": pick(
                "steps", "seed", "overwrite",
                data="A table or a folder of them, with acc, gyro, mag, latitude and longitude.",
                out="The model folder to write.",
                simulated_drives=(WHOLE, "To pre-train on. Default: 30."),
                head="displacement, physics or raw. Default: displacement.",
            ),
            _FILES: _READ_FOR_MODEL,
        },
    ),
    "track-car": Command(
        _track_car,
        "DRIVE --checkpoint MODEL --out DIR",
        {
            "Flags": pick(
                checkpoint="A model folder, from train-car.",
                out="A folder for track.csv and track.png.",
                roads="A GeoJSON file of roads, to which the track is snapped.",
                origin=(NAMES, "The start's LATITUDE,LONGITUDE. Default: the first fix."),
            ),
            _FILES: _READ_FOR_MODEL,
        },
    ),
    "download": Command(_download, "NAME", {"Flags": pick("data_dir", "url")}),
}  # fmt: skip
