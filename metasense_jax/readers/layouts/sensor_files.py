"""Reads several sensors' files or columns. Each sensor is read by itself, in its own units."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator

from metasense_jax.core.errors import InputError, PassedOver, listing, warn
from metasense_jax.core.recording import select, with_absent_devices
from metasense_jax.readers.layouts.folders import Found
from metasense_jax.readers.layouts.sensor_names import MAIN, named_in, not_named, split_paths
from metasense_jax.readers.layouts.several_sensors import joined, together
from metasense_jax.readers.layouts.takes import Take
from metasense_jax.readers.meaning.schema import NoSuchSensorError
from metasense_jax.readers.options import ReadOptions

Read = Callable[[list[Take], ReadOptions], list[Found]]
Named = tuple[str, Found]  # A sensor's name, and its recording under the name of the take.


def of_sensors(
    read: Read, takes: list[Take], options: ReadOptions, names: list[str]
) -> list[Found]:
    """Returns a joined recording for each take.

    A sensor's name may stand in a file's path, ahead of its columns, or in a column `device`.

    Args:
        read: reads takes of one sensor. Without any takes, it reads a frame.
    """
    found: list[Named] = [] if takes else list(_inside(read, [], options, names))
    failed: dict[str, InputError] = {}
    for take, (word, name) in zip(takes, split_paths([t.name for t in takes], names), strict=True):
        try:
            found += list(_of_take(read, take, word, name, options, names))
        except InputError as error:
            failed[take.name] = error
    for name, fault in failed.items():
        if not (found and options.goes_on):
            raise fault
        warn(f"{name} is passed over, and has no answers. {fault}", PassedOver)
    groups = together([(sensor, item.recording) for sensor, item in found], names)
    return [_joined({name: found[i][1] for name, i in own.items()}, options) for own in groups]


def _of_take(
    read: Read, take: Take, word: str | None, name: str, options: ReadOptions, names: list[str]
) -> Iterator[Named]:
    if not word:
        yield from _inside(read, [take], options, names)
        return
    try:
        items = read([take], _for_sensor(options, word))
    except InputError:  # The word may be a label's, in a file whose columns name the sensors.
        if not (by_columns := list(_by_columns(read, [take], options, names))):
            raise
        yield from by_columns
        return
    for item in items:
        own = dataclasses.replace(item.recording, name=item.recording.name.replace(take.name, name))
        yield word, item._replace(recording=own, path=tuple(name.split("/")), is_folder=False)


def _inside(
    read: Read, takes: list[Take], options: ReadOptions, names: list[str]
) -> Iterator[Named]:
    """Yields each sensor's recordings in a file whose own name does not tell."""
    yield from (found := list(_by_columns(read, takes, options, names)))
    if MAIN in names and MAIN not in dict(found):
        yield from ((MAIN, item) for item in read(takes, _for_sensor(options, MAIN)))
    if found or MAIN in names:
        return
    given = options.sensors[0] if len(options.sensors) == 1 else None
    for item in read(takes, _for_sensor(options, given or names[0])):
        if not (sensor := named_in(item.recording.device, names) or given):
            raise not_named(listing(take.name for take in takes) or "The frame", names)
        file, _, owner = item.recording.name.partition("#")
        rest = "/".join(own for own in owner.split("/") if own != item.recording.device)
        own = dataclasses.replace(item.recording, name=f"{file}#{rest}".rstrip("#"))
        yield sensor, item._replace(recording=own)


def _by_columns(
    read: Read, takes: list[Take], options: ReadOptions, names: list[str]
) -> Iterator[Named]:
    for name in names:
        with contextlib.suppress(NoSuchSensorError):
            own = dataclasses.replace(_for_sensor(options, name), sensors=[name])
            yield from ((name, item) for item in read(takes, own))


def _for_sensor(options: ReadOptions, name: str) -> ReadOptions:
    wanted = [c.removeprefix(f"{name}.") for c in options.channels if c.startswith(f"{name}.")]
    return dataclasses.replace(
        options, channels=wanted or options.channels, sensors=(), labels=None
    )


def _joined(each: dict[str, Found], options: ReadOptions) -> Found:
    whole = joined({name: item.recording for name, item in each.items()})
    if any("." in channel for channel in options.channels):
        whole = select(with_absent_devices(whole, options.channels), options.channels)
    return next(iter(each.values()))._replace(
        recording=whole,
        has_labels=any(item.has_labels for item in each.values()),
        files=tuple(file for item in each.values() for file in item.files),
    )
