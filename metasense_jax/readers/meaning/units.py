"""Converts to the library's units: m/s^2 with gravity and Android's sign, rad/s, and microtesla.

A unit comes from a flag, else from the header, else from the app, else from physics. Where none of
them settles it, the user is asked. The takes of a file are considered together, since a fall or a
single gesture says too little by itself.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.dead_sensors import warn_of_dead_sensor
from metasense_jax.core.errors import InputError, warn
from metasense_jax.readers.meaning import gravity
from metasense_jax.readers.meaning.dialect import Dialect
from metasense_jax.readers.meaning.vocabulary import Column
from metasense_jax.readers.options import ReadOptions

ROTATIONS = {"rad/s": 1.0, "deg/s": math.pi / 180}
FIELDS = {"": 1.0, "uT": 1.0, "mT": 1000.0, "gauss": 100.0, "g": 100.0, "mg": 0.1}
FIELDS |= {"T": 1e6, "nT": 1e-3}
_AS_USUAL = "as in most files of its kind"
FASTEST_RAD_S = 40.0  # Gyroscopes end at 2000 deg/s, which is 35 rad/s.
_FASTEST_CAR_RAD_S = 2.0


class Sensor(NamedTuple):
    """One sensor's values as the file has them, with all that the file says about them."""

    kind: str
    file: str
    dialect: Dialect
    columns: list[Column]
    takes: list[NDArray[np.float32]]
    rate_hz: float
    usual: str = ""  # The unit that most files of its kind prove to have.


class Scaling(NamedTuple):
    kind: str  # `acc` becomes `linacc` if it turns out to lack gravity.
    unit: str
    factors: list[float]  # For each column.
    note: str


def acceleration(
    sensor: Sensor, gyro: Sensor | None, known_unit: str, is_used: bool, options: ReadOptions
) -> Scaling:
    """Returns the kind and the unit of an acceleration sensor.

    `gyro` is the gyroscope at the same times, as the file has it. `known_unit` is that of the
    recording's gravity or total acceleration, if it has one.
    """
    if sensor.kind == "acc" and options.gravity != "removed" and _is_zero(sensor):
        if gyro is None or _is_zero(gyro):  # Beside a sensor that works, each system finds it.
            warn_of_dead_sensor("accelerometer", [sensor.file])
        return Scaling("acc", "", [1.0] * len(sensor.columns), "acc: all zeros, as if it were dead")
    if _from_counts(sensor, options.counts_per_g, options.acc_offset):
        units, reason = ["g"] * len(sensor.columns), "`counts_per_g`"
    else:
        units, reason = _stated(sensor, options.acc_unit, "`acc_unit`", gravity.UNITS)
    kind, steady = sensor.kind, gravity.steady_part(sensor.takes, sensor.rate_hz)
    if kind == "acc" and len(sensor.columns) == 3 and not steady.plain_unit():
        judged = sensor
        if steady.share < 0.7 and all(map(gravity.steady_length, sensor.takes)):
            judged, gyro = _start_of(sensor), gyro and _start_of(gyro)  # It keeps on turning.
        turns = _roughly_in_radians(gyro, options)
        steady = gravity.in_gestures(judged.takes, turns, sensor.rate_hz) or steady
    if kind == "acc" and options.gravity == "removed":
        kind = "linacc"
    elif kind == "linacc" and options.gravity == "included" and is_used and not known_unit:
        is_misnamed = not sensor.dialect.name or steady.plain_unit()
        kind = "acc" if is_misnamed else kind
    if not units:
        known = known_unit, "as gravity is"
        unit, reason = known if known_unit else _unit_from_gravity(sensor, kind, steady)
        units = [unit] * len(sensor.columns)
    factors = [gravity.UNITS[unit] for unit in units]
    if len(factors) == 3 and is_used:
        kind = _checked_kind(sensor, kind, steady, units[0], options)
    sign = options.acc_sign or sensor.dialect.sign
    if sign is None:
        raise InputError(
            f"{sensor.file}: iOS and Android give acceleration opposite signs, and without the "
            "export's Metadata.csv the platform is not known. Point at the whole export, or give "
            "`acc_sign='ios'` or `acc_sign='android'`."
        )
    note = f"{kind}: {units[0]} ({reason})"
    note += {"acc": ", gravity included", "linacc": ", gravity removed"}.get(kind, "")
    if sign == "ios":
        factors, note = [-factor for factor in factors], f"{note}, sign turned from iOS's"
    return Scaling(kind, units[0], factors, note)


def rotation(
    sensor: Sensor, acc: Sensor | None, mag: Sensor | None, acc_unit: str, options: ReadOptions
) -> Scaling:
    """Returns the unit of a gyroscope.

    `acc` is the acceleration with gravity at the same times, in m/s^2, and `mag` is the
    magnetic field, if there are any.
    """
    if _from_counts(sensor, options.counts_per_dps, options.gyro_offset):
        units, reason = ["deg/s"] * len(sensor.columns), "`counts_per_dps`"
    else:
        units, reason = _stated(sensor, options.gyro_unit, "`gyro_unit`", ROTATIONS)
    if units and (fast := fastest(sensor)) * ROTATIONS[units[0]] > 2 * FASTEST_RAD_S:
        warn(
            f"{sensor.file}: rotation of {fast:.3g} {units[0]} is beyond any gyroscope. Give the "
            "right `gyro_unit`; or for raw counts, `counts_per_dps`."
        )
    if not units:
        unit, reason = _unit_from_turning(sensor, acc, mag, acc_unit)
        units = [unit] * len(sensor.columns)
    return Scaling("gyro", units[0], [ROTATIONS[u] for u in units], f"gyro: {units[0]} ({reason})")


def field(sensor: Sensor) -> Scaling:
    unit = sensor.columns[0].unit
    if not unit and 1e-5 < gravity.steady_part(sensor.takes, sensor.rate_hz).size < 2e-4:
        note = "mag: T (its size is the Earth's field in this unit)"
        return Scaling("mag", "T", [FIELDS["T"]] * len(sensor.columns), note)
    factors = [FIELDS.get(column.unit, 1.0) for column in sensor.columns]
    said = f"{unit} (the header says so)" if unit in FIELDS and unit else "used as recorded"
    return Scaling("mag", unit, factors, f"mag: {said}")


def _start_of(sensor: Sensor) -> Sensor:
    return sensor._replace(takes=[take[: 2 + round(4 * sensor.rate_hz)] for take in sensor.takes])


def _is_zero(sensor: Sensor) -> bool:
    return not any(values[:100].any() or values.any() for values in sensor.takes)


def _from_counts(sensor: Sensor, per_unit: float | None, offset: float | None) -> bool:
    """Returns whether the values were raw counts, after scaling them in place."""
    for values in sensor.takes if per_unit or offset else ():
        values -= offset or 0
        values /= per_unit or 1
    return bool(per_unit)


def _roughly_in_radians(gyro: Sensor | None, options: ReadOptions) -> list[np.ndarray] | None:
    """Returns a short take's rotation in rad/s, by its stated unit or else by its speed alone."""
    if not gyro or len(gyro.columns) < 3 or not gravity.are_short(gyro.takes, gyro.rate_hz):
        return None
    unit = options.gyro_unit or gyro.columns[0].unit or gyro.dialect.units.get("gyro", "")
    usual = ROTATIONS[
        "deg/s" if options.counts_per_dps or fastest(gyro) > FASTEST_RAD_S else "rad/s"
    ]
    factor = (
        usual / options.counts_per_dps if options.counts_per_dps else ROTATIONS.get(unit, usual)
    )
    return [(values - (options.gyro_offset or 0)) * factor for values in gyro.takes]


def _stated(
    sensor: Sensor, flag: str | None, flag_name: str, known: dict[str, float]
) -> tuple[list[str], str]:
    count = len(sensor.columns)
    stated = [column.unit for column in sensor.columns if column.unit]
    if flag:
        return [flag] * count, flag_name
    if strange := set(stated) - set(known):
        raise InputError(
            f"{sensor.file}: the unit {strange.pop()!r} of {sensor.kind} is not known. Give "
            f"{flag_name}, one of {', '.join(known)}. Raw counts take "
            f"{'`counts_per_dps`' if sensor.kind == 'gyro' else '`counts_per_g`'}."
        )
    if stated:
        return [column.unit or stated[0] for column in sensor.columns], "the header says so"
    if sensor.kind in sensor.dialect.units:
        return [sensor.dialect.units[sensor.kind]] * count, f"as {sensor.dialect.name} writes it"
    return [], ""


def _unit_from_gravity(sensor: Sensor, kind: str, steady: gravity.Steady) -> tuple[str, str]:
    plain = all(column.plain for column in sensor.columns)
    if kind != "linacc" and len(sensor.columns) == 3:
        if unit := gravity.unit_of(steady):
            return unit, f"its steady part is {steady.mean:.3g}, which is gravity in this unit"
        if _is_as_usual(sensor, steady):
            return sensor.usual, _AS_USUAL
        plain = plain and (steady.mean < 0.4 or steady.share <= 0.4)
    if plain:
        return "m/s^2", "as in the plain CSV"
    raise InputError(
        f"{sensor.file} does not state the unit of acceleration, and its steady part, "
        f"{steady.mean:.3g}, is not clearly gravity in any. Give `acc_unit` (m/s^2, g or mg), and "
        "`gravity='removed'` if it is. Raw counts take `counts_per_g` and any `acc_offset`. "
        "Activity counts are not acceleration."
    )


def _is_as_usual(sensor: Sensor, steady: gravity.Steady) -> bool:
    """Returns whether the take is too short to show gravity, yet has a size that fits its peers."""
    in_g = steady.size * gravity.UNITS.get(sensor.usual, 0) / gravity.UNITS["g"]
    return sum(map(len, sensor.takes)) < 10 * sensor.rate_hz and 0.7 < in_g < 4


def _checked_kind(
    sensor: Sensor, kind: str, steady: gravity.Steady, unit: str, options: ReadOptions
) -> str:
    """Returns the kind of acceleration that the signal shows, whatever its name claims."""
    in_g = steady.mean * gravity.UNITS[unit] / gravity.UNITS["g"]
    is_usual = unit == sensor.usual and _is_as_usual(sensor, steady)
    # A car that gathers speed, and an arm that throws, have a steady part of almost any size.
    if not (kind == "linacc" or is_usual) or in_g > 4:
        gravity.check_scale(sensor.file, steady, unit, bool(options.gravity))
    if not sensor.dialect.is_exact:
        gravity.check_peak(sensor.file, sensor.takes, unit)
    if options.gravity:
        return kind
    if kind == "linacc" and steady.plain_unit() == unit:
        raise InputError(
            f"{sensor.file}: acceleration is said to have gravity removed, but its steady part is "
            f"{in_g:.2f} g. Give `gravity='included'`, or confirm with `gravity='removed'`."
        )
    is_present = is_usual or gravity.is_present(steady, unit)
    if kind == "grav" and is_present is False:
        raise InputError(f"{sensor.file}: its gravity is {in_g:.2g} g. Give the right `acc_unit`.")
    if kind != "acc" or is_present or (is_present is None and sensor.dialect.gravity_as_named):
        return kind
    if is_present is None:
        raise InputError(
            f"{sensor.file}: the steady part of the acceleration is {in_g:.2f} g, so it is not "
            "clear whether it holds gravity. Give `gravity='included'` or `gravity='removed'`."
        )
    if "acc_x" not in options.channels:  # Else an error follows.
        warn(
            f"{sensor.file}: the acceleration holds no gravity, so it is read as linear "
            f"acceleration in {unit}. Confirm with `gravity='removed'` and `acc_unit`."
        )
    return "linacc"


def fastest(sensor: Sensor) -> float:
    speeds = [np.abs(gravity.blocks(v, sensor.rate_hz)).max(axis=-1).ravel() for v in sensor.takes]
    return float(np.percentile(np.concatenate(speeds), 99))


def proven_turning(sensor: Sensor, acc: Sensor | None) -> str | None:
    """Returns the unit of rotation if its speed or the tilt of gravity proves it, or else None."""
    if fastest(sensor) > FASTEST_RAD_S:
        return "deg/s"
    return _unit_by_direction(sensor, acc, 0.2)


def _unit_by_direction(sensor: Sensor, vector: Sensor | None, seconds: float) -> str | None:
    """Returns the unit in which a vector that is fixed in the world turns as the gyroscope says."""
    if not (vector and len(vector.columns) == len(sensor.columns) == 3):
        return None
    ratio = _tilt_per_turn(sensor, vector, seconds) or 0.0
    if 0.2 < ratio / ROTATIONS["deg/s"] < 3:
        return "deg/s"
    return "rad/s" if 0.2 < ratio < 5 else None


def _unit_from_turning(
    sensor: Sensor, acc: Sensor | None, mag: Sensor | None, acc_unit: str
) -> tuple[str, str]:
    fast = fastest(sensor)
    plain = all(column.plain for column in sensor.columns)
    if fast < FASTEST_RAD_S / ROTATIONS["deg/s"]:
        if fast > FASTEST_RAD_S:
            return "deg/s", f"{fast:.0f} rad/s would be beyond any gyroscope"
        if unit := proven_turning(sensor, acc):
            return unit, "gravity tilts by as much as it turns in this unit"
        if unit := _unit_by_direction(sensor, mag, 1.0):
            return unit, "the magnetic field turns by as much as it does in this unit"
        is_doubtful = acc is not None and _spins_on_the_level(sensor, acc)
        if plain and acc_unit in ("", "m/s^2") and not is_doubtful:
            return "rad/s", "as in the plain CSV"
        if sensor.usual:
            return sensor.usual, _AS_USUAL
        shakes = [gravity.blocks(v, sensor.rate_hz).std(axis=1) for v in acc.takes] if acc else []
        shaken = shakes and np.concatenate(shakes).max(axis=-1).mean() > 0.5
        jitter = min(np.concatenate(sensor.takes).std(axis=0))
        if shakes and np.concatenate(shakes).max() < 0.2 and jitter > 0.3:
            return (
                "deg/s",
                f"a device at rest does not shake by {jitter:.2g} rad/s about every axis",
            )
        if (shaken and fast < 8 and not is_doubtful) or fast < 0.1:
            return "rad/s", f"{fast:.2g} deg/s would be too slow for this much motion or noise"
        if plain:
            warn(
                f"{sensor.file}: rotation is taken to be in rad/s. If not, give "
                "`gyro_unit='deg/s'`."
            )
            return "rad/s", "assumed"
    raise InputError(
        f"{sensor.file} does not state the unit of rotation, and values up to {fast:.3g} do not "
        "tell it. Give `gyro_unit='rad/s'` or `gyro_unit='deg/s'`; or for raw counts, "
        "`counts_per_dps`."
    )


def _spins_on_the_level(sensor: Sensor, acc: Sensor) -> bool:
    """Returns whether it turns about the vertical alone, and faster than a vehicle can in rad/s.

    Such turns do not tilt gravity, so they look the same in either unit.
    """
    if not len(acc.columns) == len(sensor.columns) == 3:
        return False
    up, omega = (
        np.concatenate([gravity.blocks(v, 2 * sensor.rate_hz).mean(axis=1) for v in own.takes])
        for own in (acc, sensor)
    )
    up /= np.maximum(np.linalg.norm(up, axis=-1, keepdims=True), 1e-12)
    level = np.abs((up * omega).sum(axis=1))
    is_upright = (up @ up[0]).min() > 0.8
    return bool(is_upright and level.max() > max(_FASTEST_CAR_RAD_S, 0.4 * fastest(sensor)))


def _tilt_per_turn(sensor: Sensor, vector: Sensor, seconds: float) -> float | None:
    """Returns how far the vector's direction u moves per unit of turn, or None if that is unclear.

    du/dt = ratio * (u x omega),  between means over so many `seconds`
    """
    size = max(1, round(seconds * sensor.rate_hz))
    if sum(len(take) // (2 * size) for take in vector.takes) < 10:
        return None
    up, omega = (
        np.concatenate([gravity.blocks(take, 2 * size) for take in takes if len(take) >= 2 * size])
        .reshape(-1, 2, size, 3)
        .mean(axis=2)
        for takes in (vector.takes, sensor.takes)
    )
    up /= np.maximum(np.linalg.norm(up, axis=-1, keepdims=True), 1e-12)
    tilt = (up[:, 1] - up[:, 0]).ravel()
    turn = np.cross(up.mean(axis=1), omega.mean(axis=1)).ravel() * size / sensor.rate_hz
    agreement = tilt @ turn / max(np.linalg.norm(tilt) * np.linalg.norm(turn), 1e-30)
    clear = agreement > max(0.5, 5 / math.sqrt(len(tilt)))
    return float(tilt @ turn / (turn @ turn)) if clear else None
