"""The commands that inspect files and download data, and the flags for reading files."""

import datetime
import json
from typing import Any

import metasense_jax as api
from metasense_jax.cli.flags import NAMES, NUMBER, PAIRS, SWITCH, TEXT, Command, Section, pick
from metasense_jax.cli.model_text import model_text
from metasense_jax.core.errors import columns, listing

READ_OPTIONS: Section = {
    "pattern": (
        TEXT,
        "The layout of the paths below the data folder, as in '{label}/*-{user}.txt'. "
        "It may hold {user}, {label}, {device}, {recording}, {sensor}, * and **/.",
    ),
    "columns": (
        NAMES,
        "Names for all columns in order, as in time,acc_x,acc_y,acc_z. The name - skips a column.",
    ),
    "rename": (PAIRS, "New names for columns, as in ts=time,battery=-."),
    "channels": (NAMES, "The channels to use. Default: those that all recordings have."),
    "input_rate_hz": (NUMBER, "The rate of files that have no time column."),
    "time_unit": (TEXT, "The unit of a numeric time column: s, ms, us, ns or days."),
    "date_order": (TEXT, "The order of day, month and year in 01/02/2024: dmy, mdy or ymd."),
    "acc_unit": (TEXT, "The unit of acceleration: m/s^2, g or mg."),
    "gyro_unit": (TEXT, "The unit of angular velocity: rad/s or deg/s."),
    "counts_per_g": (NUMBER, "For acceleration in raw counts: the counts per g, such as 16384."),
    "counts_per_dps": (NUMBER, "For angular velocity in raw counts: the counts per deg/s."),
    "acc_offset": (NUMBER, "The raw count at zero acceleration. Default: 0."),
    "gyro_offset": (NUMBER, "The raw count at zero angular velocity. Default: 0."),
    "gravity": (TEXT, "Whether the acceleration contains gravity: included or removed."),
    "acc_sign": (TEXT, "android if a device lying face up reads z = +1 g; ios if it reads -1 g."),
    "encoding": (TEXT, "The encoding of text files, such as cp1251."),
    "decimal": (TEXT, "The decimal mark: point or comma."),
    "sheet": (TEXT, "The worksheet, variable, list of records or ROS topic to read from a file."),
    "sensors": (
        NAMES,
        "Several sensors that were worn at once, by the words in their files' or columns' names, "
        "as in wrist,thigh. none says that there is one.",
    ),
    "sensor_device": (TEXT, "phone, watch or headphones, for an export that holds several."),
    "labels": (
        TEXT,
        "A table of labelled intervals, with the columns start, end, label and optionally "
        "recording; or an export of Audacity, ELAN, BORIS or Label Studio.",
    ),
    "tier": (TEXT, "Which tier (ELAN), subject (BORIS) or control (Label Studio) of that file."),
    "label_names": (PAIRS, "Names for labels or their codes, as in 2=sit,4=walk."),
    "drop_labels": (NAMES, "Labels or codes that mean no label, such as 0."),
    "rows_are_windows": (SWITCH, "Each row holds one window's ready-made features, for cruft."),
    "tfds_signal": (NAMES, "The features of a tfds: set that hold the signal. Default: signal."),
    "tfds_label": (TEXT, "The feature of a tfds: set that holds the label. Default: label."),
    "tfds_user": (TEXT, "The feature of a tfds: set that names the person. Default: user."),
    "tfds_device": (TEXT, "The feature of a tfds: set that names the device or position."),
}
_NAMES = ("people", "devices", "classes")
WINDOWS = ("window_seconds", "rate_hz", "data_dir")


FILES = "How to read the files, where that is not detected (also settable in metasense.toml)"


# A model says which channels it needs.
READ_FOR_MODEL = {
    name: flag for name, flag in READ_OPTIONS.items() if not name.startswith(("channels", "tfds"))
}


def _inspect(**given: Any) -> str:
    """Show how a file or folder is read, or what a model or its exported file holds."""
    as_json = given.pop("json", False)
    found = api.inspect(**given)
    if as_json:
        return json.dumps(found, indent=1)
    return model_text(found) if "thresholds" in found else inspection(found)


def _download(path: str, **given: Any) -> str:
    """Fetch a public data set: dsa, fsdd, hapt, hhar, uci_har or tfds:NAME."""
    return f"{path} is in {api.download(path, **given)}. data/README.md says whom to credit."


def inspection(found: dict[str, Any]) -> str:
    rates = [recording["rate_hz"] for recording in found["recordings"]]
    low, high = min(rates), max(rates)
    spread = f" (from {low:.5g} to {high:.5g})" if high > 1.01 * low else ""
    gaps = [
        f"{gap['start_s']:.2f} to {gap['end_s']:.2f} s"
        + f" of {gap['recording']}" * (len(rates) > 1)
        for gap in found["gaps"]
    ]
    starts = [(recording["clock_s"], recording["clock"]) for recording in found["recordings"]]
    summary = [
        ["format", found["format"]],
        ["recordings", str(len(rates))],
        ["duration", f"{found['duration_s']:.2f} s"],
        ["rate", f"{found['rate_hz']:.5g} Hz{spread}"],
        ["gaps", listing(gaps, 5) or "none"],
        *(["start", _date(*start)] for start in [min(starts)] if 1e8 < start[0] < 1e10),
        *([key, f"{len(found[key])}: {listing(found[key])}"] for key in _NAMES if found[key]),
    ]
    numbers = ("mean", "std", "min", "max")
    channels = [["channel", "unit", *numbers, "clipped"]]
    for name, own in found["channels"].items():
        cells = [f"{own[key]:.4g}" for key in numbers]
        channels.append([name, own["unit"] or "as recorded", *cells, f"{own['clipped']:.1%}"])
    notes = "\n".join(["How it was read:", *(f"  {note}" for note in found["notes"])])
    parts = [columns(summary), columns(channels), notes]
    if passed := [f"  {one['file']}: {one['reason']}" for one in found["passed_over"]]:
        more = [f"  and {len(passed) - 12} more"] * (len(passed) > 12)
        parts.append("\n".join(["Passed over:", *passed[:12], *more]))
    if windows := found.get("windows"):
        counts = windows["counts"]
        rows = [[user or "-", *map(str, row.values())] for user, row in counts.items()]
        title = f"Windows of {windows['seconds']:g} s at {windows['rate_hz']:g} Hz:\n"
        parts.append(title + columns([["user", *next(iter(counts.values()), ())], *rows]))
    return "\n\n".join(parts)


def _date(unix_s: float, clock: str) -> str:
    from metasense_jax.core.clock import DESCRIPTIONS  # It imports NumPy, and help must not.

    moment = datetime.datetime.fromtimestamp(unix_s, datetime.UTC)
    return f"{moment:%Y-%m-%d %H:%M:%S} ({DESCRIPTIONS[clock]})"


COMMANDS = {
    "inspect": Command(
        _inspect, "PATH [--json]", {"Flags": pick("json", "plot", *WINDOWS), FILES: READ_OPTIONS}
    ),
    "download": Command(_download, "NAME", {"Flags": pick("data_dir", "url")}),
}  # fmt: skip
