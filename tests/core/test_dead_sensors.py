import dataclasses

import numpy as np
import pytest

import metasense_jax as ms
from metasense_jax.core.dead_sensors import DeadSensorCheck
from tests import strokes

DEAD = "gyroscope never changes in"


def without_gyroscope(recording):
    return dataclasses.replace(recording, signals=recording.signals * [1, 1, 1, 0, 0, 0])


def test_a_sensor_that_wakes_in_a_later_part_is_not_dead():
    check, signals = DeadSensorCheck(strokes.CHANNELS), strokes.joined(strokes.stroke("up"))
    check.push(signals * [1, 1, 1, 0, 0, 0])
    assert check.dead() == ["gyroscope"]
    check.push(signals)
    assert check.dead() == []


def test_every_call_names_a_dead_sensor(strokes_model):
    take = without_gyroscope(strokes.recording(strokes.joined(strokes.stroke("up")), "up"))
    for call in ms.predict, ms.adapt:
        with pytest.warns(ms.InputWarning, match=f"{DEAD} up"):
            call(strokes_model, take)
    with pytest.warns(ms.InputWarning, match=DEAD), pytest.raises(ms.InputError, match="two"):
        ms.train([take], method="stats")
    stream = ms.Stream(strokes_model)
    with pytest.warns(ms.InputWarning, match=f"{DEAD} the stream") as caught:
        for piece in np.tile(take.signals, (20, 1, 1)):
            stream.push(piece)
    assert len(caught) == 1
