"""Simulated exercises at a wrist, whose phases are known."""

import dataclasses

import numpy as np
from scipy.spatial.transform import Rotation

import metasense_jax as ms
from metasense_jax.core.settings import updated
from tests import simulate
from tests.simulate import CHANNELS

# The axis that the forearm turns about, the angle of a full repetition, and the posture at rest.
EXERCISES = {
    "curl": ((0, 0, 1), 2.0, (-1, 0, 0)),
    "raise": ((0, 1, 0), 1.5, (-1, 0, 0)),
    "twist": ((1, 0, 0), 1.2, (0, 0, 1)),
}


def moves(name, count, seconds=2.4, depth=1.0, rate_hz=25):
    """The samples of so many repetitions. A count of 0 gives `seconds` of rest in that posture."""
    axis, angle, gravity = map(np.array, EXERCISES[name])
    phase = 2 * np.pi * np.arange(round((count or 1) * seconds * rate_hz)) / (seconds * rate_hz)
    size = depth * angle * bool(count) / 2
    turned = Rotation.from_rotvec(np.outer(-size * (1 - np.cos(phase)), axis)).apply(9.81 * gravity)
    return np.c_[turned, np.outer(size * np.sin(phase) * 2 * np.pi / seconds, axis)]


def rest(seconds, name="curl", rate_hz=25):
    return moves(name, 0, seconds, rate_hz=rate_hz)


def recording(*parts, label="", name="", rate_hz=25, seed=0, channels=6, **more):
    signals = np.concatenate(parts)
    signals = signals + np.random.default_rng(seed).normal(size=signals.shape) * np.repeat(
        [0.05, 0.01], 3
    )
    intervals = (ms.Interval(0, np.inf, label),) * bool(label)
    time = np.arange(len(signals)) / rate_hz
    return ms.Recording(
        time, signals[:, :channels], CHANNELS[:channels], name or label, intervals=intervals, **more
    )


def take(name, count=6, rate_hz=25, channels=6, **how):
    still = rest(2, name, rate_hz)
    own = moves(name, count, rate_hz=rate_hz, **how)
    return recording(still, own, still, label=name, rate_hz=rate_hz, channels=channels, seed=1)


WORKOUT = (
    rest(5), moves("curl", 8), rest(30), moves("raise", 5), rest(25), moves("curl", 6), rest(5),
)  # fmt: skip
LOG = [("curl", 8), ("raise", 5), ("curl", 6)]


def log_of(model, data, **how):
    sets = ms.count(model, data, **how).sets
    return list(zip(sets["label"], sets["repetitions"], strict=True))


def write(path, own):
    return simulate.write(path, simulate.frame(own.signals, own.rate_hz)) or path


def turned(signals, *rotation_vector):
    matrix = Rotation.from_rotvec(rotation_vector, degrees=True).as_matrix()
    return (signals.reshape(-1, 3) @ matrix.T).reshape(signals.shape)


def as_a_file_answers(model):
    """The model without what an exported file lacks: its rings, and the search at any angle."""
    settings = updated(model.settings, {"wearing": model.settings.wearing and {"any_angle": None}})
    trained = dataclasses.replace(model.trained, settings=settings)
    return dataclasses.replace(model, trained=trained, exercises=None)
