"""Joins streams into a `Recording`: one clock, the library's units, the channels asked for."""

import dataclasses
import itertools
import statistics
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import AUDIO, CONTEXT_CHANNELS, MOTION_CHANNELS, axes, squash
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.recording import (
    Interval,
    Recording,
    longest_step,
    matching_channels,
    period,
)
from metasense_jax.core.resample import check_size, held
from metasense_jax.readers.meaning import gravity, units
from metasense_jax.readers.meaning.between import values_at
from metasense_jax.readers.meaning.schema import channel_order
from metasense_jax.readers.meaning.streams import Owner, SensorStream
from metasense_jax.readers.meaning.synonyms import FACTORS
from metasense_jax.readers.options import ReadOptions

_ACCELERATIONS = axes("acc", "linacc", "grav")
_MAX_RATE_HZ = 1e6


@dataclasses.dataclass(eq=False)
class _Take:
    """One owner's streams on one clock. `signals` are views of `values`, converted in place."""

    name: str
    streams: list[SensorStream]
    time: NDArray[np.float64]
    values: list[NDArray[np.float32]]
    rate_hz: float
    sensors: dict[str, units.Sensor]
    signals: dict[str, NDArray[np.float32]]
    notes: list[str]


def assemble(name: str, streams: list[SensorStream], options: ReadOptions) -> list[Recording]:
    """Returns a recording for each owner among the streams, whose arrays it changes in place."""
    owners: dict[Owner, list[SensorStream]] = {}
    for stream in streams:
        owners.setdefault(stream.owner, []).append(stream)
    if not owners:
        raise InputError(f"{name} has fewer than two whole samples of any sensor.")
    if streams[0].dialect.is_exact:
        confirmed = options.gravity if options.gravity == "included" else None
        options = ReadOptions(
            channels=options.channels,
            acc_sign=options.acc_sign,
            gravity=confirmed,
            goes_on=options.goes_on,
        )
    takes = [
        _take(f"{name}#{owner}" if len(owners) > 1 else name, own, options)
        for owner, own in owners.items()
    ]
    for alike in _with_same_units(takes):
        _convert(alike, options)
    return [_recording(take, options) for take in takes]


def _take(name: str, streams: list[SensorStream], options: ReadOptions) -> _Take:
    _warn_if_opposed(streams, options)
    streams = _needed(streams, options.channels)
    stepwise = CONTEXT_CHANNELS if options.several_labels else ()
    time, values = _align(streams, stepwise, options.goes_on)
    rate_hz = 1 / period(time)
    if rate_hz > _MAX_RATE_HZ:
        raise InputError(
            f"{streams[0].file} would have a rate of {rate_hz:.3g} Hz. Check `time_unit`."
        )
    if options.input_rate_hz and abs(rate_hz / options.input_rate_hz - 1) > 0.05:
        warn(
            f"{streams[0].file}: its time column gives {rate_hz:.4g} Hz, and is used instead of "
            "`input_rate_hz`. If that column is wrong, drop it with `rename=dict(COLUMN='-')`."
        )
    sensors, signals = _sensors(streams, values, rate_hz)
    stated = {c.role: c.unit for s in streams for c in s.columns if c.unit and c.role in FACTORS}
    for role, unit in stated.items():
        signals[role] *= FACTORS[role][unit]
    others = [role for role in signals if role not in stated]
    notes = [f"used as recorded: {listing(others)}"] if set(others) - {AUDIO} else []
    notes += [f"{role}: {unit} (the header says so)" for role, unit in stated.items()]
    return _Take(name, streams, time, values, rate_hz, sensors, signals, notes)


def _recording(take: _Take, options: ReadOptions) -> Recording:
    streams, signals, notes, first = take.streams, take.signals, take.notes, take.streams[0]
    if any(not np.array_equal(stream.time, first.time) for stream in streams[1:]):
        notes.append("sensors were aligned to the quickest one's stamps, where all have values")
    _derive(signals, options.channels, notes)
    channels = matching_channels(first.file, sorted(signals, key=channel_order), options.channels)
    start = float(take.time[0])
    take.time -= start
    is_whole = len(streams) == 1 and channels == [column.role for column in first.columns]
    intervals = next((stream.intervals for stream in streams if stream.intervals), ())
    return Recording(
        time=take.time,
        signals=take.values[0] if is_whole else np.stack([signals[c] for c in channels], axis=1),
        channels=tuple(options.channels or channels),
        name=take.name,
        user=first.owner.user,
        device=first.owner.device,
        intervals=tuple(Interval(a - start, b - start, label) for a, b, label in intervals),
        clock_s=start + min(stream.dialect.date_offset_s for stream in streams),
        format=first.dialect.name or first.format,
        notes=tuple(dict.fromkeys([*(note for s in streams for note in s.notes), *notes])),
        tick_s=first.tick_s,
        clock=first.clock,
        label_columns=next((s.label_columns for s in streams if s.intervals), ()),
        repetitions=tuple((a - start, b - start, count) for a, b, count in first.repetitions),
    )


def _warn_if_opposed(streams: list[SensorStream], options: ReadOptions) -> None:
    """Warns if the acceleration and the gravity sensor disagree on which way is up."""
    found = {}
    for stream, kind in itertools.product(streams, ("acc", "grav")):
        roles = [column.role for column in stream.columns]
        if set(axes(kind)) <= set(roles):
            found[kind] = stream, roles.index(f"{kind}_x")
    if len(found) < 2 or options.gravity == "removed":
        return
    time = found["acc"][0].time[:: 1 + len(found["acc"][0].time) // 500]
    acc, grav = (
        held(s.time, s.values[:, at : at + 3], time).astype(float)
        * (-1 if (options.acc_sign or s.dialect.sign) == "ios" else 1)
        for s, at in found.values()
    )
    if (acc * grav).sum() < -0.7 * np.linalg.norm(acc) * np.linalg.norm(grav):
        warn(
            f"{listing({s.file: 0 for s, _ in found.values()})}: the acceleration and the gravity "
            "point opposite ways, so one of them has iOS's sign. If the acceleration has it, give "
            "`acc_sign='ios'`."
        )


def _needed(streams: list[SensorStream], wanted: Sequence[str]) -> list[SensorStream]:
    """Returns the streams that hold a wanted channel. The gaps of any others would cost samples."""
    roles = {column.role for stream in streams for column in stream.columns}
    names = {squash(channel) for channel in wanted}
    if not wanted:
        names = {squash(role) for role in roles}
        if "acc_x" in roles and "linacc_x" in roles:
            names -= {squash(channel) for channel in axes("linacc", "grav")}
    elif any(channel in _ACCELERATIONS and channel not in roles for channel in wanted):
        names |= {squash(channel) for channel in _ACCELERATIONS}
    kept = [s for s in streams if any(squash(column.role) in names for column in s.columns)]
    return kept or streams


def _align(
    streams: list[SensorStream], stepwise: Sequence[str], gyroscope_may_stop: bool
) -> tuple[NDArray[np.float64], list[NDArray[np.float32]]]:
    """Returns the fastest stream's times at which no stream has a gap, and all values at those.

    A stream of `stepwise` channels has no gaps, since each of its values holds until the next.
    Nor has a gyroscope that may stop, which reads zero wherever it has.
    """
    if len(streams) == 1:
        return streams[0].time, [streams[0].values]
    periods = [period(stream.time) for stream in streams]
    holding = [s for s in streams if all(squash(column.role) in stepwise for column in s.columns)]
    gyroscopes = [s for s in streams if all(column.role in axes("gyro") for column in s.columns)]
    stopped = {
        s: np.empty(0, bool) for s in gyroscopes if gyroscope_may_stop and _stops(s, streams)
    }
    leads = {s: p for s, p in zip(streams, periods, strict=True) if s not in [*holding, *stopped]}
    leads = leads or dict(zip(streams, periods, strict=True))
    # Of streams that are about as quick, the first leads, so that noise in a rate cannot choose.
    lead = next(s for s, p in leads.items() if p < 1.1 * min(leads.values()))
    covered = np.ones(len(lead.time), bool)
    for stream, step in zip(streams, periods, strict=True):
        if stream in holding:  # It must still be on the same clock.
            covered &= stream.time[0] <= lead.time[-1] and lead.time[0] <= stream.time[-1] + step
            continue
        after = np.searchsorted(stream.time, lead.time).clip(1, len(stream.time) - 1)
        early, late = lead.time - stream.time[after - 1], stream.time[after] - lead.time
        bridged = (early >= 0) & (late >= 0) & (early + late <= longest_step(step))
        has_value = bridged | (np.minimum(np.abs(early), np.abs(late)) <= step)
        if stream in stopped and has_value.any():
            stopped[stream] = ~has_value
        else:
            covered &= has_value
    files = listing(dict.fromkeys(stream.file for stream in streams))
    if covered.sum() < 2:
        raise InputError(
            f"{files}: the sensors have no time in common. Are they of one recording, on one "
            "clock? To use some of them only, give `channels`."
        )
    if covered.mean() < 0.5:
        warn(f"{files}: all sensors have values for {covered.mean():.0%} of the time only.")
    time = lead.time[covered]
    check_size(lead.file, len(time), sum(len(stream.columns) for stream in streams))
    values = {s: s.values[covered] if s is lead else values_at(s, time, stepwise) for s in streams}
    for stream, rows in stopped.items():
        values[stream][rows[covered]] = 0
    return time, list(values.values())


def _stops(gyroscope: SensorStream, streams: list[SensorStream]) -> bool:
    """Returns whether another sensor goes on for over a second without the gyroscope."""
    time = gyroscope.time
    holes = np.c_[np.r_[-np.inf, time], np.r_[time, np.inf]]
    holes = holes[holes[:, 1] - holes[:, 0] > 1]
    counts = ((np.diff(np.searchsorted(s.time, holes)).max(), period(s.time)) for s in streams)
    return any(count * step > 1 for count, step in counts)


def _sensors(
    streams: list[SensorStream], values: list[NDArray[np.float32]], rate_hz: float
) -> tuple[dict[str, units.Sensor], dict[str, NDArray[np.float32]]]:
    """Returns the motion sensors by their kinds, and the other channels by their names."""
    signals: dict[str, NDArray[np.float32]] = {}
    sensors: dict[str, units.Sensor] = {}
    files: dict[str, str] = {}
    for stream, block in zip(streams, values, strict=True):
        places: dict[str, list[int]] = {}
        for place, (role, *_) in enumerate(stream.columns):
            if role in files:
                raise InputError(
                    f"{listing({files[role]: 0, stream.file: 0})}: one recording has {role} "
                    "twice. Put each recording in a folder of its own; or, if a column names the "
                    "device, say so with `rename=dict(COLUMN='device')`."
                )
            files[role] = stream.file
            if role in MOTION_CHANNELS:
                places.setdefault(role[:-2], []).append(place)
            else:
                signals[role] = block[:, place]
        for kind, at in places.items():  # A sensor's columns stand together, so this is a view.
            own = slice(at[0], at[-1] + 1)
            columns = list(stream.columns[own])
            source, usual = (kind, stream.file, stream.dialect), stream.usual.get(kind, "")
            sensors[kind] = units.Sensor(*source, columns, [block[:, own]], rate_hz, usual)
    return sensors, signals


def _with_same_units(takes: list[_Take]) -> Iterator[list[_Take]]:
    """Yields groups of takes whose units are inferred together: those of one kind of device.

    A table may have been pasted together from several people's. So a take is set apart if its
    gravity has another size or is absent, or if its rotation is clearly in another unit. A take
    that shows neither goes with the same person's other takes, or else with the majority.
    """
    kinds: dict[object, list[_Take]] = {}
    for take in takes:
        columns = tuple(tuple(sensor.columns) for sensor in take.sensors.values())
        kinds.setdefault((take.streams[0].owner.device, columns), []).append(take)
    for own in kinds.values():
        signs = [_by_majority(own, sign) for sign in (_gravity_unit, _gyro_unit) if len(own) > 1]
        pools: dict[object, list[_Take]] = {}
        for take, *key in zip(own, *signs, strict=True):
            pools.setdefault(tuple(key), []).append(take)
        yield from pools.values()


def _by_majority(takes: list[_Take], sign: Callable[[_Take], str | None]) -> list[str]:
    signs, users = list(map(sign, takes)), [take.streams[0].owner.user for take in takes]
    votes: dict[str | None, list[str]] = {}
    for user, own in zip(users, signs, strict=True):
        for voter in (user, None) if own else ():
            votes.setdefault(voter, []).append(own or "")
    usual = {voter: statistics.mode(own) for voter, own in votes.items()}
    return [
        own or usual.get(user, usual.get(None, "")) for user, own in zip(users, signs, strict=True)
    ]


def _gyro_unit(take: _Take) -> str | None:
    if "gyro" not in take.sensors or take.sensors["gyro"].columns[0].unit:
        return None
    return units.proven_turning(take.sensors["gyro"], take.sensors.get("acc"))


def _gravity_unit(take: _Take) -> str | None:
    if "acc" not in take.sensors:
        return None
    steady = gravity.steady_part(take.sensors["acc"].takes, take.rate_hz)
    is_long = len(take.time) > 10 * take.rate_hz
    return gravity.unit_of(steady) or ("absent" if is_long and steady.share < 0.15 else None)


def _convert(takes: list[_Take], options: ReadOptions) -> None:
    """Converts each channel in place to the library's units, and notes how its unit was found."""
    acc, acc_unit = None, ""
    pooled = {
        kind: sensor._replace(takes=[take.sensors[kind].takes[0] for take in takes])
        for kind, sensor in takes[0].sensors.items()
    }
    for kind in (kind for kind in ("grav", "acc", "linacc", "gyro", "mag") if kind in pooled):
        sensor = pooled[kind]
        if kind == "gyro":
            scaling = units.rotation(sensor, acc, pooled.get("mag"), acc_unit, options)
        elif kind == "mag":
            scaling = units.field(sensor)
        else:
            is_used = kind == "acc" or "acc" not in pooled or f"{kind}_x" in options.channels
            scaling = units.acceleration(sensor, pooled.get("gyro"), acc_unit, is_used, options)
            acc_unit = scaling.unit
            acc = sensor if scaling.kind != "linacc" and len(sensor.columns) == 3 else acc
        for take, values in zip(takes, sensor.takes, strict=True):
            if set(scaling.factors) != {1}:
                values *= np.array(scaling.factors, np.float32)
            for column, signal in zip(sensor.columns, values.T, strict=True):
                take.signals[scaling.kind + column.role[-2:]] = signal
            take.notes.append(scaling.note)


def _derive(
    signals: dict[str, NDArray[np.float32]], wanted: Sequence[str], notes: list[str]
) -> None:
    """Adds whichever of `acc`, `linacc` and `grav` follows from the other two.

    By default, only `acc` is kept.
    """
    for acc, linacc, grav in zip(axes("acc"), axes("linacc"), axes("grav"), strict=True):
        if acc not in signals and linacc in signals and grav in signals:
            signals[acc] = signals[linacc] + signals[grav]
            notes.append("acc: the sum of linacc and grav")
        for absent, other in ((linacc, grav), (grav, linacc)):
            if absent in wanted and absent not in signals and acc in signals and other in signals:
                signals[absent] = signals[acc] - signals[other]
        if acc in signals and not wanted:
            signals.pop(linacc, None)
            signals.pop(grav, None)
