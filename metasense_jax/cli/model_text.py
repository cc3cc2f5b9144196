"""What `inspect` prints for a model."""

from typing import Any

from metasense_jax.core.errors import columns, listing

_MOST_TAKES = 12  # Of one class.


def model_text(found: dict[str, Any]) -> str:
    """Returns the dictionary that `inspect` gives for a model, as text."""
    parts = [columns(_outline(found))]
    if found["shots"] or found["guesses"] or found["counts"]:
        parts.append(columns(_takes(found)))
    confused = [
        f"{' and '.join(pair['classes'])}: {pair['share']:.0%} of their shots would pass for the "
        "other class"
        for pair in found["confused"]
    ]
    for title, lines in (("Easily confused", confused), ("Doubts", found["doubts"])):
        if found["shots"]:
            parts.append("\n  ".join([f"{title}:", *lines]) if lines else f"{title}: none.")
    return "\n\n".join([*parts, *found["notes"]])


def _outline(found: dict[str, Any]) -> list[list[str]]:
    rows, limits = [["kind", f"{found['kind']} ({found['format']})"]], found["thresholds"]
    if classes := found["classes"]:
        rows.append(["classes", f"{len(classes)}: {listing(classes, len(classes))}"])
    if "target" in found:
        rows.append(["predicts", found["target"]])
    if "channels" in found:
        rows.append(["channels", listing(found["channels"], 30)])
    if "window_seconds" in found:
        rows.append(["window", f"{found['window_seconds']:g} s at {found['rate_hz']:g} Hz"])
    if found.get("adaptable"):
        rows.append(["adapts", f"to {found['max_shots']} shots"])
    if "label_set" in limits:
        aim = f"for {limits['coverage']:.0%} coverage"
        rows.append(["label sets", f"from a probability of {limits['label_set']:.3g}, {aim}"])
    if "false_alarms" in limits:
        above = f"above a score of {limits['unfamiliar']:.3g}, " if "unfamiliar" in limits else ""
        rows.append(["unfamiliar", f"{above}for {100 * limits['false_alarms']:g}% false alarms"])
    return rows


def _takes(found: dict[str, Any]) -> list[list[str]]:
    """Returns a row for each take of each class, without the columns that would be empty."""
    by_class: dict[str, dict[str, dict[str, list[str]]]] = {name: {} for name in found["classes"]}
    figures = {"shots": "windows", "counts": "repetitions", "guesses": "windows"}
    for key, figure in figures.items():
        for own in found[key]:
            cells = by_class.setdefault(own["label"], {}).setdefault(own["take"], {})
            cells.setdefault(key, []).append(str(own[figure]))
    keys = [key for key in figures if found[key] or key == "shots"]
    rows = [["class", "take", *("repetitions" if key == "counts" else key for key in keys)]]
    for label, takes in by_class.items():
        for take, cells in list(takes.items())[:_MOST_TAKES] or [("-", {"shots": ["0"]})]:
            rows.append([label, take or "(no name)", *("+".join(cells.get(k, ())) for k in keys)])
        if len(takes) > _MOST_TAKES:
            more = f"and {len(takes) - _MOST_TAKES} more, which `json` lists"
            rows.append([label, more, *[""] * len(keys)])
    return rows
