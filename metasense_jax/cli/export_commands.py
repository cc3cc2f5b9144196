"""The command that takes a model to a phone."""

from typing import TYPE_CHECKING, Any

import metasense_jax as api
from metasense_jax.cli.data_commands import FILES, READ_FOR_MODEL
from metasense_jax.cli.flags import NUMBER, SWITCH, Command, pick
from metasense_jax.core.errors import columns

if TYPE_CHECKING:
    from metasense_jax import Exported


def _export(**given: Any) -> str:
    """Write a model as a TFLite file, and check the file against JAX."""
    switches = (given.get(name, False) for name in ("c_array", "live"))
    return exported(api.export_tflite(**given), given["out"], *switches)


def exported(report: "Exported", out: str, c_array: bool = False, live: bool = False) -> str:
    piece, unit = ("step", "") if report.streams else ("window", " in probability")
    unit *= report.accuracy is not None
    adapting = "" if report.adapt_ms is None else f", {report.adapt_ms:.1f} ms to adapt"
    summary = [
        ["  size", f"{report.size_bytes / 1000:.0f} kB"],
        ["  latency", f"{report.predict_ms:.2f} ms a {piece}{adapting}, on one thread here"],
        ["  largest difference", f"{report.largest_difference:.1e}{unit}, against JAX"],
    ]
    if report.arena_bytes:
        arena = f"{report.arena_bytes:,} bytes in TFLite Micro, and less on a 32-bit board"
        summary[:1] = [["  flash", f"{report.size_bytes:,} bytes"], ["  arena", arena]]
    if report.accuracy is not None:
        accuracy = f"{report.accuracy:.1%}, against {report.jax_accuracy:.1%} in JAX"
        summary.append(["  accuracy", accuracy])
    stem = out.removesuffix(".tflite")
    others = [".h"] * c_array + [".test.json", ".test.h"][: live * (1 + c_array)]
    files = f"{', '.join([out, *(stem + own for own in others)])} and {stem}.json"
    title = f"Wrote {files}, checked in LiteRT on {report.windows} {piece}s."
    return "\n".join([title, columns(summary), *report.notes])


COMMANDS = {
    "export": Command(
        _export,
        "--checkpoint MODEL --out FILE.tflite [--live]",
        {
            "Flags": pick(
                "adaptable", "max_shots", "quantize", "tree", "overwrite",
                checkpoint="A model folder, of any kind; or arm, for the arm tracker.",
                out="The file to write. Its description goes beside it, as JSON.",
                data="Labelled recordings, as for adapt, to test on. Default: the model's own.",
                live=(SWITCH, "Write the whole live recogniser, which counts too, as one step."),
                c_array=(SWITCH, "Also write it as a header, for Arduino and TFLite Micro."),
                unfamiliar=(SWITCH, "Add the open-set score and the orientation search."),
                false_alarms=(NUMBER, "The share of known windows to flag. Default: 0.05."),
            ),
            FILES: READ_FOR_MODEL,
        },
    ),
}  # fmt: skip
