"""The columns of the cohort's tables, in their order, each with its type and its meaning."""

from collections.abc import Sequence
from typing import NamedTuple

from metasense_jax.systems.cohort.digest import CLASS, above

TEXT, WHOLE, NUMBER, TRUTH, DATE = "text", "whole number", "number", "1 or 0", "date"


class Described(NamedTuple):
    column: str
    type: str
    unit: str
    meaning: str


_USER = Described("user", TEXT, "", "The person, as the file's path or its column names them.")
_ZONE = Described(
    "zone",
    TEXT,
    "",
    "Days begin at midnight in this zone. `device clock` and `wall clock` mean that no zone was "
    "known, so the file's own dates were used.",
)
_FILES = [
    Described("file", TEXT, "", "The path below the study's folder."),
    _USER,
    Described(
        "status",
        TEXT,
        "",
        "`ok`; `overlap` if it shares time with an earlier recording of the person; `failed` if it "
        "gave nothing; `skipped` if it is no recording, or does not fit the pattern.",
    ),
    Described("reason", TEXT, "", "Why the status is not `ok`."),
    Described("warnings", TEXT, "", "What was doubtful in a file that was read."),
    Described("format", TEXT, "", "The kind of file, or the app that wrote it."),
    Described(
        "clock",
        TEXT,
        "",
        "`utc`; `wall` for local time that follows summer time; `fixed` for a local clock that "
        "was set once.",
    ),
    _ZONE,
    Described("start", TEXT, "", "The local time of the first sample."),
    Described("end", TEXT, "", "The local time at which the last sample ends."),
    Described(
        "recordings", WHOLE, "", "More than 1 if the clock starts over, or the file has parts."
    ),
    Described("hours", NUMBER, "h", "The time that has samples."),
    Described("rate_hz", NUMBER, "Hz", "The true sampling rate, by the time stamps."),
    Described("gaps", WHOLE, "", "How many holes are too long to be bridged."),
    Described("gap_minutes", NUMBER, "min", "Their length in all."),
    Described(
        "clipped_share", NUMBER, "", "The share of acceleration values at the end of the range."
    ),
    Described(
        "calibration",
        TEXT,
        "",
        "`applied`, or why ENMO comes from uncalibrated values. Of several recordings, this and "
        "the two errors are the longest one's.",
    ),
    Described(
        "calibration_error_before_mg",
        NUMBER,
        "mg",
        "The mean distance from 1 g of the acceleration in still spells of 10 s, as recorded.",
    ),
    Described(
        "calibration_error_mg", NUMBER, "mg", "The same, for the values that ENMO comes from."
    ),
]


def described_tables(
    classes: Sequence[str] | None, thresholds_mg: Sequence[float], least_wear_hours: float
) -> dict[str, list[Described]]:
    """Returns each table's columns. `classes` is None if no model was given."""
    measures = _measures(classes, thresholds_mg)
    valid = f"1 if the device was worn for at least {least_wear_hours:g} hours."
    days = [
        _USER,
        Described("day", DATE, "", "The local date, as in 2025-03-01."),
        _ZONE,
        Described("valid", TRUTH, "", valid),
        *measures,
    ]
    people = [
        _USER,
        Described("files", WHOLE, "", "How many of the person's files were read."),
        Described("failed_files", WHOLE, "", "How many could not be."),
        Described("days", WHOLE, "", "The person's rows in the table of days."),
        Described("valid_days", WHOLE, "", "How many of those are valid."),
        Described("first_day", DATE, "", "The first of those rows."),
        Described("last_day", DATE, "", "The last of those rows."),
        _ZONE,
        *(own._replace(meaning=f"The mean over valid days. {own.meaning}") for own in measures),
    ]
    return {"days": days, "people": people, "files": _FILES}


def _measures(classes: Sequence[str] | None, thresholds_mg: Sequence[float]) -> list[Described]:
    def minutes(column: str, meaning: str) -> Described:
        return Described(column, NUMBER, "min", meaning)

    found = [
        minutes("worn_minutes", "Time with data in which the device was worn."),
        minutes(
            "unworn_minutes", "Time in which the device lay still for long enough to be unworn."
        ),
        minutes(
            "missing_minutes",
            "Time without data. With worn and unworn time it makes the day's length, which is 1380 "
            "or 1500 when the clocks change.",
        ),
    ]
    if classes is not None:
        found += [
            minutes("unknown_minutes", "Worn time whose motion is of none of the model's classes."),
            *(
                minutes(CLASS + name, f"Worn time labelled {name}. Empty if the model lacks it.")
                for name in classes
            ),
            Described(
                "index",
                NUMBER,
                "",
                "The health index of Li and Trocan (2018), from 0 to 1. It is not medical advice.",
            ),
        ]
    enmo = (
        "The mean over worn time of the calibrated acceleration's length minus 1 g, with negative "
        "values taken as 0. Nothing is imputed."
    )
    return [
        *found,
        Described("enmo_mg", NUMBER, "mg", enmo),
        *(
            minutes(above(mg), f"Worn time in epochs of 5 s with an ENMO of {mg:g} mg or more.")
            for mg in thresholds_mg
        ),
    ]
