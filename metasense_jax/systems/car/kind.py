"""A car's model loads and exports like any other. It trains and tracks by calls of its own."""

from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from metasense_jax.core.channels import unit_of
from metasense_jax.core.files import PathLike
from metasense_jax.export import steps
from metasense_jax.export.plan import ExportOptions, Plan
from metasense_jax.systems.car import reckoning
from metasense_jax.systems.car.drive_checks import check_sensors
from metasense_jax.systems.car.drives import CHANNELS, Drive, read_drives
from metasense_jax.systems.car.model import METHOD, CarModel
from metasense_jax.systems.car.simulate import simulate
from metasense_jax.systems.kind import Kind
from metasense_jax.training.folder import Stored

_CHECKED_SECONDS = 600
_START = {"speed": 0, "east": 1, "north": 2}  # Where an app may write its start into the state.


class CarKind(Kind[CarModel]):
    refusal = "Such a model tracks cars. `train_car` makes it, and `track_car` runs it."

    def restore(self, stored: Stored, model: object, method: object) -> CarModel:
        return CarModel.restore(stored)

    def export(self, model: CarModel, options: ExportOptions) -> Plan:
        options.refuse_personal(METHOD)
        data = cast(PathLike | None, options.data)
        drive = simulate(0, 12) if data is None else read_drives(data, options.read)[0]
        check_sensors([drive])
        return _plan(model, drive)


def _plan(model: CarModel, drive: Drive) -> Plan:
    """Returns the live tracker's step, to be checked on this drive."""
    tracker, variables = model.network(live=True)
    turn = np.array([np.cos(model.declination), np.sin(model.declination)])

    def step(state: Any, samples: Array) -> tuple[Any, dict[str, Array]]:
        start, reckoned, hidden, position = state
        facing = reckoning.times(start[1:], jnp.asarray(turn * [1, -1]))
        first = reckoning.first_state(start[0], facing, model.settings)
        is_first = 1.0 * (reckoned.mount.seconds == 0)
        reckoned = jax.tree.map(lambda now, then: now + is_first * then, reckoned, first)
        reckoned, seen = reckoning.step(reckoned, samples.T, model.settings)
        hidden, in_car = tracker.step(jax.device_put(variables), hidden, seen)
        displacement = reckoning.times(reckoning.times(seen.facing, jnp.asarray(turn)), in_car)
        outputs = {"displacement": displacement, "position": position + displacement}
        return (start, reckoned, hidden, outputs["position"]), outputs

    part = model.parts(drive, live=True)[0][:_CHECKED_SECONDS]
    stream = steps.ReferenceRun(
        [{"samples": samples.T} for samples in part.phone],
        {"displacement": tracker.track(variables, part, model.declination)},
    )
    seen = jax.eval_shape(reckoning.step, reckoning.State(), part.phone[0], model.settings)[1]
    hidden = jax.eval_shape(lambda seen: tracker.step(variables, None, seen)[0], seen)
    hidden = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), hidden)
    sensors = {"channels": CHANNELS, "units": [unit_of(channel) for channel in CHANNELS]}
    metadata = {"method": METHOD, **sensors, "rate_hz": model.rate_hz, "step_seconds": 1}
    zeros = np.zeros(3, np.float32), reckoning.State(), hidden, np.zeros(2, np.float32)
    check = steps.StreamCheck([stream], unit_m=100)
    return steps.plan(step, zeros, check, metadata | {"start": _START})


KIND = CarKind()
