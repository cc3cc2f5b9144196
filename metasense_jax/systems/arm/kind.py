"""The learned arm tracker as a kind of model. It comes with the package, and only exports."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike
from metasense_jax.core.skeleton import PARTS
from metasense_jax.export import steps
from metasense_jax.export.plan import ExportOptions, Plan
from metasense_jax.systems.arm import angles
from metasense_jax.systems.arm.body import REST_DEGREES, Body
from metasense_jax.systems.arm.entry import Source, one_recording
from metasense_jax.systems.arm.motion import FRAME_S, Motion, facing_forward, in_world
from metasense_jax.systems.arm.network import Memory, Ticks, advance, shipped
from metasense_jax.systems.arm.reference_pose import reference_sample
from metasense_jax.systems.arm.simulate import simulate
from metasense_jax.systems.arm.tracker import follow
from metasense_jax.systems.kind import Kind

METHOD = "arm_tracker"
_RATE_HZ, _SAMPLES = 50, 10  # In a step.
_DEGREES_IN_UNIT = 1000  # The check then allows 0.1 degrees where it allows 0.1 mm.


class Shipped:
    """What the name `arm` opens."""

    method = METHOD

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        raise InputError(KIND.refusal)


class _State(NamedTuple):
    memory: Memory = Memory()
    heading: Array | np.ndarray = np.zeros(2, np.float32)  # A cosine and a sine.
    towards_hand: Array | np.ndarray = np.zeros((), np.float32)  # The sign of the watch's x.


def _step(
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
    memory, pose = advance(shipped(), state.memory, ticks)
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


def _reference(body: Body, motion: Motion) -> steps.ReferenceRun:
    """Returns the library's own track of up to a minute from the reference pose on."""
    time = np.arange(motion.time[reference_sample(motion, None)], motion.time[-1], 1 / _RATE_HZ)
    rows = np.searchsorted(motion.time, time[: 60 * _RATE_HZ] - 1e-6)
    motion = Motion(
        np.arange(len(rows)) / _RATE_HZ, motion.rotation[rows], motion.acceleration[rows]
    )
    track = follow(facing_forward(motion, body.side, 0), body)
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


class ArmKind(Kind[Shipped]):
    refusal = "The arm's tracker comes with the package, and `track_arm` runs it."

    def export(self, model: Shipped, options: ExportOptions) -> Plan:
        """Returns the step, to be checked as a left and a right arm on `data` or a simulation."""
        options.refuse_personal(METHOD)
        data, runs = cast(Source | None, options.data), []
        for body in (Body(), Body(side="right", upper_arm=0.31, forearm=0.27, shoulder_width=0.4)):
            watch = simulate(body, 30).watch if data is None else one_recording(data, options.read)
            runs.append(_reference(body, in_world(watch, live=True)))
        metadata = {"method": METHOD, "rate_hz": _RATE_HZ, "step_seconds": FRAME_S}
        check = steps.StreamCheck(runs, unit_m=1, units={"angles": _DEGREES_IN_UNIT})
        return steps.plan(_step, _State(), check, metadata | {"angles": list(angles.ANGLES)})


KIND = ArmKind()
