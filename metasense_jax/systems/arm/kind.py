"""The learned arm tracker as a kind of model. It trains, adapts and exports."""

import dataclasses
import functools
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.errors import InputError
from metasense_jax.core.skeleton import PARTS
from metasense_jax.datasets.sources import Data
from metasense_jax.export import steps
from metasense_jax.export.plan import ExportOptions, Plan
from metasense_jax.models.arm_tracker import Memory, Ticks
from metasense_jax.models.backbone import Tree
from metasense_jax.readers.options import ReadOptions
from metasense_jax.systems.arm import angles
from metasense_jax.systems.arm.adapting import ArmAdapting
from metasense_jax.systems.arm.body import REST_DEGREES, Body
from metasense_jax.systems.arm.entry import Source, one_recording
from metasense_jax.systems.arm.filmed import read_filmed
from metasense_jax.systems.arm.model import METHOD, ArmModel
from metasense_jax.systems.arm.motion import FRAME_S, Motion, facing_forward, in_world
from metasense_jax.systems.arm.network import advance
from metasense_jax.systems.arm.reference_pose import reference_sample
from metasense_jax.systems.arm.simulate import simulate
from metasense_jax.systems.arm.tracker import follow
from metasense_jax.systems.kind import Kind, refuse_further
from metasense_jax.training.folder import Stored, saved
from metasense_jax.training.learner import with_options
from metasense_jax.training.request import TrainOptions
from metasense_jax.training.resume import fingerprint, resumable

_RATE_HZ, _SAMPLES = 50, 10  # In a step.
_DEGREES_IN_UNIT = 1000  # The check then allows 0.1 degrees where it allows 0.1 mm.


class _State(NamedTuple):
    memory: Memory = Memory()
    heading: Array | np.ndarray = np.zeros(2, np.float32)  # A cosine and a sine.
    towards_hand: Array | np.ndarray = np.zeros((), np.float32)  # The sign of the watch's x.


def _step(
    params: Tree,
    state: _State,
    quaternion: Float[Array, "samples 4"],
    linear: Float[Array, "samples 3"],
    side: Float[Array, " 1"],
    lengths: Float[Array, " 3"],
) -> tuple[_State, dict[str, Array]]:
    """Returns one frame, through `facing_forward`, `as_left`, the network and `skeleton`."""
    mirror = np.array([1, 0, 1]) + side * np.array([0, 1, 0])
    rotation = _matrices(quaternion) * mirror * mirror[:, None]
    (x, y), face = rotation[-1, :2, 2], np.radians(90 - REST_DEGREES)
    heading = (
        np.array([np.cos(face), np.sin(face)]) * x + np.array([np.sin(face), -np.cos(face)]) * y
    )
    is_first = 1 - jnp.abs(state.towards_hand)
    heading = state.heading + is_first * heading * jax.lax.rsqrt(x * x + y * y + 1e-12)
    sign = state.towards_hand + is_first * (1.0 - 2.0 * (rotation[-1, 2, 0] > 0))
    (cos, sin), rows = heading, rotation.swapaxes(0, 1)
    rotation = jnp.stack([cos * rows[0] - sin * rows[1], sin * rows[0] + cos * rows[1], rows[2]], 1)
    acceleration = (rotation * (mirror * linear)[:, None]).sum(axis=-1)
    rotation *= np.array([0, 0, 1]) + sign * np.array([1, 1, 0])
    ticks = Ticks(rotation.reshape(2, -1, 3, 3)[:, -1], acceleration.reshape(2, -1, 3).mean(axis=1))
    memory, pose = advance(jax.device_put(params), state.memory, ticks)
    elbow = lengths[2] * np.array([0, 0.5, 0]) + lengths[0] * pose.upper[-1]
    wrist = elbow + lengths[1] * pose.forearm[-1]
    spread = pose.spread(lengths[0])[-1:]
    outputs = {"elbow": mirror * elbow, "wrist": mirror * wrist, "uncertainty_m": spread}
    return _State(memory, heading, sign), outputs | {"angles": pose.angles()[-1]}


def _matrices(quaternion: Float[Array, "samples 4"]) -> Float[Array, "samples 3 3"]:
    x, y, z, w = quaternion.T
    rows = [
        [w * w + x * x - y * y - z * z, 2 * (x * y - w * z), 2 * (x * z + w * y)],
        [2 * (x * y + w * z), w * w - x * x + y * y - z * z, 2 * (y * z - w * x)],
        [2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z],
    ]
    square = jnp.square(quaternion).sum(axis=1) + 1e-12
    return jnp.stack([entry / square for row in rows for entry in row], 1).reshape(-1, 3, 3)


def _reference(params: Tree, body: Body, motion: Motion) -> steps.ReferenceRun:
    """Returns the library's own track of up to a minute from the reference pose on."""
    time = np.arange(motion.time[reference_sample(motion, None)], motion.time[-1], 1 / _RATE_HZ)
    rows = np.searchsorted(motion.time, time[: 60 * _RATE_HZ] - 1e-6)
    motion = Motion(
        np.arange(len(rows)) / _RATE_HZ, motion.rotation[rows], motion.acceleration[rows]
    )
    track = follow(facing_forward(motion, body.side, 0), body, params=params)
    _, quaternion, linear = motion.samples()
    fixed = {
        "side": np.array([1.0 if body.side == "left" else -1.0]),
        "lengths": np.array([body.upper_arm, body.forearm, body.shoulder_width]),
    }
    each = (_SAMPLES * np.arange(len(track.time))[:, None] + np.arange(1 - _SAMPLES, 1)).clip(0)
    _, elbow, wrist = track.joints[:, PARTS[body.side]].swapaxes(0, 1)
    degrees = angles.of_side(track.angles, body.side)
    return steps.ReferenceRun(
        [{"quaternion": quaternion[own], "linear": linear[own], **fixed} for own in each],
        {"elbow": elbow, "wrist": wrist, "uncertainty_m": track.uncertainty_m, "angles": degrees},
    )


class ArmKind(Kind[ArmModel]):
    refusal = "Such a model tracks arms, and `track_arm` runs it."

    def train(self, data: Data, options: TrainOptions) -> ArmModel:
        """Returns the package's tracker, trained further on several people's filmed recordings."""
        given = [name for name in ("window_seconds", "rate_hz") if options.source.get(name)]
        if given or options.model not in (None, METHOD):
            raise InputError(f"`{[*given, 'model'][0]}` does not apply to {METHOD}. Leave it out.")
        learner = with_options(ArmAdapting, METHOD, options.options)
        filmed = read_filmed(data, options.source.get("read"), options.source.get("data_dir"))
        examples = jax.tree.leaves([own.pieces for own in filmed])
        recipe = {**vars(learner), "seed": options.seed, "the data": fingerprint(*examples)}
        with resumable(options.out, recipe) as checkpoints:
            run = dataclasses.replace(options.run, checkpoints=checkpoints)
            model = ArmModel.of(None).trained(learner, filmed, options.seed, run)
            return saved(model, options.out, options.overwrite)

    def adapt(
        self, model: ArmModel, data: Data | None, read: ReadOptions | None, **others: Any
    ) -> ArmModel:
        refuse_further(METHOD, **others)
        return model.adapted(read_filmed(data, read))

    def restore(self, stored: Stored, model: object, method: object) -> ArmModel:
        return ArmModel.restore(stored)

    def export(self, model: ArmModel, options: ExportOptions) -> Plan:
        """Returns the step, to be checked as a left and a right arm on `data` or a simulation."""
        options.refuse_personal(METHOD)
        data, runs = cast(Source | None, options.data), []
        for body in (Body(), Body(side="right", upper_arm=0.31, forearm=0.27, shoulder_width=0.4)):
            watch = simulate(body, 30).watch if data is None else one_recording(data, options.read)
            runs.append(_reference(model.params, body, in_world(watch, live=True)))
        metadata = {"method": METHOD, "rate_hz": _RATE_HZ, "step_seconds": FRAME_S}
        check = steps.StreamCheck(runs, unit_m=1, units={"angles": _DEGREES_IN_UNIT})
        return steps.plan(
            functools.partial(_step, model.params),
            _State(),
            check,
            metadata | {"angles": list(angles.ANGLES)},
        )


KIND = ArmKind()
