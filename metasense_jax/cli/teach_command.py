"""The command that makes a model from one person's shots alone."""

import collections
import shlex
from typing import Any

import metasense_jax as api
from metasense_jax.cli import printing
from metasense_jax.cli.data_commands import FILES, READ_OPTIONS
from metasense_jax.cli.flags import NUMBER, WHOLE, Command, pick
from metasense_jax.core.errors import listing

_KINDS = {
    "activities": ("motions that go on", "windows", "gestures"),
    "gestures": ("single motions between rests", "motions", "activities"),
}


def _teach(**given: Any) -> str:
    """Make a model from one example of each of your motions, with no training."""
    model, out = api.teach(**given), given["out"]
    (meaning, unit, other), counts = _KINDS[model.method], collections.Counter(model.shots.labels)
    hint = "" if "kind" in given else f". If they are not, give --kind {other}"
    return "\n".join(
        [
            f"Saved a model in {out}.",
            f"  kind      {model.method}: {meaning}{hint}",
            f"  shots     {listing((f'{c} {counts[i]}' for i, c in enumerate(model.classes)), 30)}"
            f" ({unit})",
            *[f"            and {len(model.others)} of anything else"] * bool(len(model.others)),
            *(f"  {name:<10}{value}" for name, value in printing.counts(model)),
            f"  channels  {listing(model.layout.channels)} at {model.layout.rate_hz:g} Hz",
            f"Try next:\n  {printing.program()} predict --checkpoint {shlex.quote(out)} --data "
            "RECORDING --events events.csv",
            *[
                f"  {printing.program()} count --checkpoint {shlex.quote(out)} --data RECORDING "
                "--out log"
            ]
            * bool(model.repetitions),
        ]
    )


COMMANDS = {
    "teach": Command(
        _teach,
        "--data SHOTS --out MODEL [--repetitions squat=10,curl=8] [--kind activities|gestures]",
        {
            "Flags": pick(
                "repetitions", "rate_hz", "overwrite",
                data="Your folder <label>/<recording>, or a recording with labels.",
                out="The model folder to write.",
                kind="activities (continuous motions) or gestures (single motions between rests). "
                "Default: detected from the shots.",
                shots=(WHOLE, "Windows or repetitions of each class. Default: a choice of them."),
                window_seconds=(NUMBER, "Default: 2.56 for activities, and 6 for gestures."),
                weights="A file from experiments.pretrain. Default: the one in the package.",
            ),
            FILES: {name: flag for name, flag in READ_OPTIONS.items() if "tfds" not in name},
        },
    ),
}  # fmt: skip
