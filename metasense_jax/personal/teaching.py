"""A model from one person's shots alone: no source people, and no training."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from metasense_jax import registry
from metasense_jax.core import defaults
from metasense_jax.core.channels import axes, placements
from metasense_jax.core.cutting import choose_layout
from metasense_jax.core.errors import unknown
from metasense_jax.core.files import PathLike
from metasense_jax.core.holes import bridged
from metasense_jax.core.recording import Recording, select
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.datasets.sources import Data, is_table, load_windows, source_recordings
from metasense_jax.features.likeness import RATE_HZ, SAMPLES
from metasense_jax.methods import pretrained
from metasense_jax.methods.taught import Taught, check_layout
from metasense_jax.open_set.by_method import MethodScorer
from metasense_jax.open_set.by_shape import ShapeScorer
from metasense_jax.open_set.thresholds import Thresholds
from metasense_jax.personal import ring_teaching
from metasense_jax.personal.entry import adapt, with_windows
from metasense_jax.personal.model import Model, personalise
from metasense_jax.personal.motion_kind import ACTIVITIES, GESTURES, KINDS, kind_of_motion
from metasense_jax.personal.trained import Trained, default_settings
from metasense_jax.readers.layouts.sensor_names import names_for, suspected
from metasense_jax.readers.layouts.several_sensors import by_sensor
from metasense_jax.readers.meaning.plain_table import stated_kind
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.read import read_shots
from metasense_jax.recognition.counting.exercises import Exercises
from metasense_jax.recognition.counting.ticks import can_count
from metasense_jax.recognition.gesture_segmenter import GestureSegmenter
from metasense_jax.recognition.segmenter import WindowSegmenter
from metasense_jax.training import folder
from metasense_jax.training.devices import configure
from metasense_jax.uncertainty.calibration import Calibration

_GESTURE_S = GestureSegmenter.defaults.spotting.longest_s


def teach(
    data: Data,
    out: PathLike | None = None,
    *,
    kind: str | None = None,
    shots: int | None = None,
    window_seconds: float | None = None,
    rate_hz: float | None = None,
    weights: PathLike | None = None,
    read: ReadOptions | None = None,
    overwrite: bool = False,
    repetitions: Mapping[str, int] | None = None,
) -> Model:
    """Returns a model of one person's motions, made from as little as one example of each.

    It reads an accelerometer, with a gyroscope if there is one. The model's `method` says which
    kind of motion it took the shots for.

    Args:
        data: as for `adapt`. Arrays `(signals, labels)` need `rate_hz`, and the names of their
            channels in `read`.
        kind: "activities" go on and on, as walking does. "gestures" are single motions between
            rests. By default the shots decide, unless the page's download states it.
        shots: take the first so many windows or repetitions of each class; all by default.
        window_seconds, rate_hz: by default those of `Windows` and arrays. Recordings keep their
            rate up to 50 Hz, in windows of 2.56 s for activities and 6 s for gestures.
        weights: a file from `experiments.pretrain`, in place of the one in the package.
        repetitions: how many repetitions each take of a label holds, for `count`. A class with 0
            is timed. By default they are counted, and `Model.repetitions` has the result.

    >>> watch = load_windows("watch")
    >>> mine = watch[(watch.users == "p1") & (watch.devices == "right")]
    >>> teach(mine.first(1))
    Model(activities, 7 classes, 6 channels, 2.56 s at 50 Hz, 7 shots)
    """
    if kind not in (None, *KINDS):
        raise unknown("`kind`", str(kind), KINDS)
    if out is not None:
        folder.check_free(out, overwrite)
    configure()  # The rings are the first to be compiled, and should come from the cache too.
    read = read or ReadOptions()
    if recordings := _takes_in(data, read):
        data, layout = recordings, _layout_of(recordings, window_seconds, rate_hz)
        kind = kind or stated_kind(recordings)
    else:
        data = load_windows(data, window_seconds=window_seconds, rate_hz=rate_hz, read=read)
        check_layout(layout := data.layout)
    guess, exercises = kind or kind_of_motion(data, layout), None
    if can_count(layout) and (given := list(ring_teaching.takes_of(recordings or (), layout))):
        given = ring_teaching.with_counts(given, repetitions)
        exercises = ring_teaching.learned(Exercises(), given, of_gestures=guess == GESTURES)
        kind = kind or ring_teaching.kind_by_rings(guess, exercises, given)
        if kind == GESTURES != guess:
            exercises = ring_teaching.learned(Exercises(), given, of_gestures=True)
    kind = kind or guess
    if kind == GESTURES and recordings and window_seconds is None:
        layout = dataclasses.replace(layout, samples=round(_GESTURE_S * layout.rate_hz))
    model = _without_shots(kind, layout, weights)
    if exercises:
        model = with_windows(model, data, shots)
        model = dataclasses.replace(model, exercises=exercises.of_classes(model.classes))
    else:
        model = adapt(model, data, shots=shots, repetitions=repetitions)
    return folder.saved(model, out, overwrite)


def blank(
    kind: str, channels: Sequence[str] = axes("acc", "gyro"), classes: int | Sequence[str] = 12
) -> Model:
    """Returns a model at 25 Hz with `classes` but no shots, for a file that adapts on a device.

    Args:
        classes: their names, or how many.
    """
    if kind not in KINDS:
        raise unknown("`kind`", str(kind), KINDS)
    names = [f"class {i + 1}" for i in range(classes)] if isinstance(classes, int) else classes
    samples = SAMPLES if kind == ACTIVITIES else round(_GESTURE_S * RATE_HZ)
    model = _without_shots(kind, Layout(tuple(channels), samples, RATE_HZ), None)
    return personalise(model.trained, model.shots.with_classes(names)) if names else model


def _takes_in(data: Data, read: ReadOptions) -> list[Recording] | None:
    """Returns the takes with their sensors joined and their holes bridged, or None for windows."""
    is_read = is_table(data)
    if not (
        recordings := source_recordings(read_shots(data, read) if is_read else data, None, read)
    ):
        return None
    if not (read.sensors or read.channels) and (names := suspected(recordings)):
        read = dataclasses.replace(read, sensors=names)
        recordings = read_shots(data, read) if is_read else recordings
    if not is_read and (names := names_for(read.sensors, ())):
        recordings = by_sensor(recordings, names)
    return [bridged(own, WindowSegmenter.defaults.longest_hole_s)[0] for own in recordings]


def _without_shots(kind: str, layout: Layout, weights: PathLike | None) -> Model:
    """Returns a model of the pre-trained weights alone, which has no classes yet."""
    configure()
    variables, facts = pretrained.load(kind, weights)
    variables = {**variables, "normalisation": {}}
    method = cast(Taught, registry.build(kind, layout, 0, None, {}))
    empty = Windows.from_arrays(
        np.zeros((0, *layout.shape)), rate_hz=layout.rate_hz, channels=layout.channels
    )
    plain = MethodScorer(method, Thresholds.of(facts["guard"]), variables)
    by_shape = facts.get("shape_guard")  # Only gestures have it, and not those of release 0.2.
    trained = Trained(
        name=kind,
        architecture=method.default_model,
        method=method,
        variables=variables,
        calibration=Calibration(**facts["calibration"]),
        coverage=defaults.COVERAGE,
        scorer=ShapeScorer(plain, Thresholds.of(by_shape)) if by_shape else plain,
        settings=default_settings(method),
        examples=empty,
        training={**facts["training"], "validation_accuracy": {}},
        log=(),
    )
    return Model(empty, trained, {}, empty, empty)


def _layout_of(
    recordings: list[Recording], window_seconds: float | None, rate_hz: float | None
) -> Layout:
    """Returns a layout of the two sensors alone, so that later recordings need no others."""
    kept = []
    for recording in recordings:
        check_layout(Layout(recording.channels, 1, recording.rate_hz))
        columns = [i for acc, gyro in placements(recording.channels).values() for i in acc + gyro]
        kept.append(select(recording, [recording.channels[i] for i in columns]))
    return choose_layout(kept, window_seconds, rate_hz)
