"""Reads several sensors' files or columns. Each sensor is read by itself, in its own units."""

import dataclasses
from collections.abc import Callable

from metasense_jax.core.errors import listing
from metasense_jax.core.recording import select, with_absent_devices
from metasense_jax.readers.layouts import several_sensors
from metasense_jax.readers.layouts.folders import Found
from metasense_jax.readers.layouts.several_sensors import MAIN, named_in, without_name
from metasense_jax.readers.layouts.takes import Take
from metasense_jax.readers.meaning.schema import NoSuchSensorError
from metasense_jax.readers.options import ReadOptions

Read = Callable[[list[Take], ReadOptions], list[Found]]


def of_sensors(
    read: Read, takes: list[Take], options: ReadOptions, names: list[str]
) -> list[Found]:
    """Returns a joined recording for each take.

    A sensor's name may stand in a file's path, ahead of its columns, or in a column `device`.

    Args:
        read: reads takes of one sensor. Without any takes, it reads a frame.
    """
    by_word: dict[str | None, list[Take]] = {} if takes else {None: []}
    for take in takes:
        by_word.setdefault(named_in(take.name, names), []).append(take)
    together: dict[object, dict[str, Found]] = {}
    for word, group in by_word.items():
        if word:
            found = {word: read(group, _for_sensor(options, word))}
        else:
            found = _inside(read, group, options, names)
        for name, item in ((name, item) for name, own in found.items() for item in own):
            key = item.recording.user, without_name(item.recording.name, name)
            together.setdefault(key, {})[name] = item
    return [_joined({n: own[n] for n in names if n in own}, options) for own in together.values()]


def _inside(
    read: Read, takes: list[Take], options: ReadOptions, names: list[str]
) -> dict[str, list[Found]]:
    """Returns each sensor's recordings in files whose own names do not tell."""
    found: dict[str, list[Found]] = {}
    for name in names:
        try:
            found[name] = read(
                takes, dataclasses.replace(_for_sensor(options, name), sensors=[name])
            )
        except NoSuchSensorError:
            continue
    if MAIN in names and MAIN not in found:
        found[MAIN] = read(takes, _for_sensor(options, MAIN))
    if len(found) < len(names) and len(takes) > 1:  # Some of them may still have that sensor.
        each = [_inside(read, [take], options, names) for take in takes]
        return {name: [item for own in each for item in own.get(name, ())] for name in names}
    if found:
        return found
    given = options.sensors[0] if len(options.sensors) == 1 else None
    for item in read(takes, _for_sensor(options, given or names[0])):
        if not (own := named_in(item.recording.device, names) or given):
            raise several_sensors.not_named(listing(t.name for t in takes) or "The frame", names)
        found.setdefault(own, []).append(item)
    return found


def _for_sensor(options: ReadOptions, name: str) -> ReadOptions:
    wanted = [c.removeprefix(f"{name}.") for c in options.channels if c.startswith(f"{name}.")]
    return dataclasses.replace(
        options, channels=wanted or options.channels, sensors=(), labels=None
    )


def _joined(each: dict[str, Found], options: ReadOptions) -> Found:
    name, first = next(iter(each.items()))
    whole = several_sensors.joined({name: item.recording for name, item in each.items()})
    if any("." in channel for channel in options.channels):
        whole = select(with_absent_devices(whole, options.channels), options.channels)
    return first._replace(
        recording=whole,
        path=tuple(filter(None, (without_name(part, name) for part in first.path))),
        has_labels=any(item.has_labels for item in each.values()),
        files=tuple(file for item in each.values() for file in item.files),
    )
