"""Results as text for a terminal."""

import collections
import shlex
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from metasense_jax.errors import columns, listing

if TYPE_CHECKING:
    from metasense_jax import ArmTrack, CarTrack, Exported, HealthDay, Model, Predictions


def program() -> str:
    """How to call this program again from the user's shell."""
    if Path(sys.argv[0]).stem != "metasense":
        return f"{shlex.quote(sys.executable)} -m metasense_jax"
    found = shutil.which("metasense")
    return "metasense" if found and Path(found) == Path(sys.argv[0]) else shlex.quote(sys.argv[0])


def stage(shots: int) -> str:
    return f"after {shots} shot{'s' * (shots > 1)} of each class" if shots else "before adaptation"


def trained(model: "Model", out: str) -> str:
    layout = model.layout
    lines = [
        f"Saved a {model.method} model in {out}.",
        f"  classes   {listing(model.classes, 30)}",
        f"  channels  {listing(layout.channels, 30)}",
        f"  window    {layout.seconds:g} s at {layout.rate_hz:g} Hz",
    ]
    if model.method == "cruft":
        found = model.validation_accuracy.values()
        lines += [f"Balanced accuracy on people held out in rehearsal: {x:.1%}" for x in found]
    elif model.validation_accuracy:
        lines.append("Accuracy on source people who were held out in rehearsal:")
        lines += [f"  {stage(k):<32}{value:.1%}" for k, value in model.validation_accuracy.items()]
    return "\n".join(lines)


def adapted(model: "Model", out: str) -> str:
    counts = collections.Counter(model.shots.labels.tolist())
    shots = listing((f"{name} {counts[i]}" for i, name in enumerate(model.classes)), 30)
    return f"Saved a personal model in {out}.\n  shots  {shots}"


def predicted(predictions: "Predictions", out: str) -> str:
    counts = collections.Counter(predictions.labels.tolist()).most_common()
    unsure = int((predictions.in_set.sum(axis=1) > 1).sum())
    return (
        f"Wrote {len(predictions)} windows to {out}; {unsure} have several labels in their set.\n"
        f"  labels  {listing(f'{name} {count}' for name, count in counts)}"
    )


def exported(report: "Exported", out: str) -> str:
    adapting = "" if report.adapt_ms is None else f", {report.adapt_ms:.1f} ms to adapt"
    facts = [
        ["  size", f"{report.size_bytes / 1000:.0f} kB"],
        ["  latency", f"{report.predict_ms:.2f} ms a window{adapting}, on one thread here"],
        ["  largest difference", f"{report.largest_difference:.1e} in probability, against JAX"],
    ]
    if report.accuracy is not None:
        facts += [
            ["  accuracy", f"{report.accuracy:.1%}, against {report.jax_accuracy:.1%} in JAX"]
        ]
    files = f"{out} and {Path(out).with_suffix('.json')}"
    return f"Wrote {files}, checked in LiteRT on {report.windows} windows.\n{columns(facts)}"


def days(found: "list[HealthDay]", out: str | None) -> str:
    from metasense_jax.api.health import CAVEAT
    from metasense_jax.reports.health_page import table

    report = f"\nReport: {Path(out) / 'report.html'}" if out else ""
    return f"{columns(table(found))}\n{CAVEAT}{report}"


def arm(track: "ArmTrack", out: str) -> str:
    score = (
        "" if track.coach_score is None else f"\nAgainst the coach: {track.coach_score:.0f} of 100."
    )
    return (
        f"Tracked {len(track.time)} frames, with a mean uncertainty of "
        f"{100 * track.uncertainty_m.mean():.0f} cm.{score}\n"
        f"See joints.csv, joints.png and arm.gif in {out}."
    )


def car(track: "CarTrack", out: str) -> str:
    ends = {"Tracked": track.position, "By GPS": track.gps}
    lines = [
        f"{name}, it ends {path[-1, 0]:.0f} m east and {path[-1, 1]:.0f} m north of its start."
        for name, path in ends.items()
        if path is not None
    ]
    return "\n".join([*lines, f"See track.csv and track.png in {out}."])


def inspection(found: dict[str, Any]) -> str:
    rates = [recording["rate_hz"] for recording in found["recordings"]]
    spread = (
        f" (from {min(rates):.5g} to {max(rates):.5g})" if max(rates) > 1.01 * min(rates) else ""
    )
    gaps = [
        f"{gap['start_s']:.2f} to {gap['end_s']:.2f} s"
        + f" of {gap['recording']}" * (len(rates) > 1)
        for gap in found["gaps"]
    ]
    facts = [
        ["format", found["format"]],
        ["recordings", str(len(rates))],
        ["duration", f"{found['duration_s']:.2f} s"],
        ["rate", f"{found['rate_hz']:.5g} Hz{spread}"],
        ["gaps", listing(gaps, 5) or "none"],
    ]
    numbers = ("mean", "std", "min", "max")
    channels = [["channel", "unit", *numbers, "clipped"]] + [
        [
            name,
            c["unit"] or "as recorded",
            *(f"{c[key]:.4g}" for key in numbers),
            f"{c['clipped']:.1%}",
        ]
        for name, c in found["channels"].items()
    ]
    parts = [
        columns(facts),
        columns(channels),
        "\n".join(["How it was read:", *(f"  {n}" for n in found["notes"])]),
    ]
    if windows := found.get("windows"):
        counts = windows["counts"]
        rows = [[user or "-", *map(str, row.values())] for user, row in counts.items()]
        title = f"Windows of {windows['seconds']:g} s at {windows['rate_hz']:g} Hz:\n"
        parts.append(title + columns([["user", *next(iter(counts.values()), ())], *rows]))
    return "\n\n".join(parts)
