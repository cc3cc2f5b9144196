"""Results as text for a terminal."""

import collections
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from metasense_jax.core.errors import columns, listing
from metasense_jax.core.files import PathLike, located

if TYPE_CHECKING:
    from metasense_jax import Estimates, HealthDay, Model, Predictions, Windows
    from metasense_jax.core.unanswered import Unanswered

_SEGMENTS = {"words": "words between pauses", "skeleton": "gestures between rests"}


def program() -> str:
    """Returns the command with which the user's shell can run this program again."""
    if Path(sys.argv[0]).stem != "metasense":
        return f"{shlex.quote(sys.executable)} -m metasense_jax"
    found = shutil.which("metasense")
    return "metasense" if found and Path(found) == Path(sys.argv[0]) else shlex.quote(sys.argv[0])


def stage(shots: int) -> str:
    return f"after {shots} shot{'s' * (shots > 1)} of each class" if shots else "before adaptation"


def trained(model: "Model", out: str) -> str:
    if not hasattr(model, "layout"):
        return f"Saved a {model.method} model in {out}."
    layout, target = model.layout, getattr(model, "target", None)
    lines = [
        f"Saved a {model.method} model in {out}.",
        f"  predicts  {target}" if target else f"  classes   {listing(model.classes, 30)}",
        f"  channels  {listing(layout.channels, 30)}",
        f"  window    {layout.seconds:g} s at {layout.rate_hz:g} Hz",
    ]
    if segments := _SEGMENTS.get(getattr(getattr(model, "settings", None), "segmenter", "")):
        lines.append(f"  finds     {segments}; --segmenter windows labels every window instead")
    if errors := getattr(model, "validation_error", None):
        lines.append("Mean absolute error on held-out people:")
        stages = {f"after {k} windows" if k else stage(0): value for k, value in errors.items()}
        lines += [f"  {name:<32}{value:.3g}" for name, value in stages.items()]
    elif model.method == "cruft":
        found = model.validation_accuracy.values()
        lines += [f"Balanced accuracy on held-out people: {x:.1%}" for x in found]
    elif getattr(model, "validation_accuracy", None):
        lines.append("Accuracy on held-out source people:")
        lines += [f"  {stage(k):<32}{value:.1%}" for k, value in model.validation_accuracy.items()]
    return "\n".join(lines)


def adapted(model: Any, out: str) -> str:
    saved = f"Saved a personal model in {out}"
    if hasattr(model, "calibration_seconds"):
        return f"{saved}, fitted to {model.calibration_seconds:.0f} s with known joints."
    if not hasattr(model, "others"):
        return saved + (f", fitted to {model.shots} windows." if hasattr(model, "shots") else ".")

    def counted(windows: "Windows") -> str:
        counts = collections.Counter(windows.labels.tolist())
        return listing((f"{name} {counts[i]}" for i, name in enumerate(model.classes)), 30)

    summary = [["  shots", counted(model.shots)]]
    summary += [["  anything else", str(len(model.others))]] * bool(len(model.others))
    summary += [["  guesses", counted(model.guesses)]] * bool(len(model.guesses))
    summary += [[f"  {name}", value] for name, value in counts(model)]
    return f"{saved}.\n{columns(summary)}"


def counts(model: "Model") -> list[tuple[str, str]]:
    """Returns the lines that say how many repetitions each take held, and what is timed."""
    if not model.repetitions:
        return []
    each = (f"{name} {'+'.join(map(str, own))}" for name, own in model.repetitions.items())
    timed = [name for name in model.shots.present_classes if name not in model.repetitions]
    counted = f"{listing(each, 30)} (repetitions; --repetitions corrects them)"
    return [("counted", counted), *[("timed", listing(timed, 30))] * bool(timed)]


def estimated(found: "Estimates", out: str | None) -> str:
    reach = (found.high - found.low).mean() / 2
    return (
        f"Wrote {len(found)} windows to {out}. {found.target} is from {found.values.min():.3g} to "
        f"{found.values.max():.3g}, and its {found.coverage:.0%} intervals reach {reach:.3g} to "
        "either side on average."
    )


def predicted(found: "Predictions", out: str | None, events: str | None) -> str:
    def counted(names: Any) -> str:
        return listing(f"{n} {k}" for n, k in collections.Counter(names.tolist()).most_common())

    rows, unsure = "segments" if found.are_gestures else "windows", (found.in_set.sum(1) > 1).sum()
    first = f"Wrote {len(found)} {rows} to {out}" if out else f"Read {len(found)} {rows}"
    wearings = found.wearing.astype(object)
    is_rotated = found.wearing == "rotated"
    wearings[is_rotated] = [f"rotated ({own:.0f} degrees)" for own in found.angle[is_rotated]]
    summary = {
        "labels": counted(found.holding(found.worn & ~found.unfamiliar)),
        "unfamiliar": (found.unfamiliar & found.worn).sum(),
        "unworn": (~found.worn).sum(),
        "wearing": counted(wearings[found.worn]) * bool((found.wearing != "as_is").any()),
        "no answer": unanswered(found.unanswered),
    }
    return "\n".join(
        [
            f"{first}; {unsure} have several labels in their set.",
            *(f"  {name:<12}{value}" for name, value in summary.items() if value),
            *[f"Wrote the events to {events}."] * bool(events),
        ]
    )


def unanswered(spans: "Sequence[Unanswered]") -> str:
    """Returns the time without an answer in words, unless it is only what is left at the ends."""
    from metasense_jax.core.unanswered import SHORT, in_words

    return in_words(spans) if any(span.cause != SHORT for span in spans) else ""


def days(found: "list[HealthDay]", out: str | None, details: bool) -> str:
    from metasense_jax.systems.health.entry import CAVEAT, about_zones
    from metasense_jax.systems.health.figures import table

    unknown = sum(day.unknown_minutes for day in found)
    unworn = sum(day.unworn_minutes for day in found)
    lines = [columns(table(found, details))]
    if (unknown or unworn) and not details:
        lines.append(
            f"Not counted: {unknown:.1f} min of unknown motion and {unworn:.1f} min unworn. "
            "--details gives them by day."
        )
    if short := [day.day for day in found if not day.enough_wear]:
        lines.append(f"Too little wear for a whole day's index: {listing(short)}.")
    if zones := [day.zone for day in found if day.zone]:
        lines.append(about_zones(zones))
    return "\n".join([*lines, CAVEAT]) + report(out)


def report(out: PathLike | None) -> str:
    return f"\nReport: {located(Path(out) / 'report.html')}" if out else ""
