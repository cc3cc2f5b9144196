"""A car's model trains, adapts, loads and exports like any other. It tracks by its own call."""

from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from metasense_jax.core.channels import unit_of
from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike
from metasense_jax.datasets.sources import Data
from metasense_jax.export import steps
from metasense_jax.export.plan import ExportOptions, Plan
from metasense_jax.readers.options import ReadOptions
from metasense_jax.systems.car import entry, reckoning
from metasense_jax.systems.car.drive_checks import check_sensors
from metasense_jax.systems.car.drives import CHANNELS, Drive, read_drives
from metasense_jax.systems.car.journeys import Journey
from metasense_jax.systems.car.model import METHOD, CarModel
from metasense_jax.systems.car.simulate import simulate
from metasense_jax.systems.car.with_gps import Bridge
from metasense_jax.systems.kind import Kind, refuse_further
from metasense_jax.training.folder import Stored
from metasense_jax.training.request import TrainOptions

_CHECKED_SECONDS = 600
_START = {"speed": 0, "east": 1, "north": 2}  # Where an app may write its start into the state.


class CarKind(Kind[CarModel]):
    refusal = "Such a model tracks cars. `train_car` makes it, and `track_car` runs it."

    def train(self, data: Data, options: TrainOptions) -> CarModel:
        own, read = dict(options.options), options.source.get("read")
        given = [n for n in ("window_seconds", "rate_hz") if options.source.get(n)]
        if given or options.model not in (None, METHOD):
            raise InputError(f"`{[*given, 'model'][0]}` does not apply to {METHOD}. Leave it out.")
        simulated, progress = own.pop("simulated_drives", 30), options.run.progress
        arguments = options.out, simulated, options.seed, read, options.overwrite, progress
        return entry.trained(cast(PathLike, data), *arguments, own)[0]

    def adapt(
        self, model: CarModel, data: Data | None, read: ReadOptions | None, **others: Any
    ) -> CarModel:
        refuse_further(METHOD, **others)
        drives = read_drives(cast(PathLike, data), read)
        check_sensors(drives)
        return model.adapted(drives)

    def restore(self, stored: Stored, model: object, method: object) -> CarModel:
        return CarModel.restore(stored)

    def export(self, model: CarModel, options: ExportOptions) -> Plan:
        options._replace(adaptable=False).refuse_personal(METHOD)
        data = cast(PathLike | None, options.data)
        drive = simulate(0, 12) if data is None else read_drives(data, options.read)[0]
        check_sensors([drive])
        return _plan(model, drive, options.adaptable)


def _plan(model: CarModel, drive: Drive, use_gps: bool) -> Plan:
    """Returns the live tracker's step, to be checked on this drive."""
    tracker, variables = model.network(live=True)
    turn = np.array([np.cos(model.declination), np.sin(model.declination)])

    def reckon(state: Any, samples: Array) -> tuple[Any, reckoning.Estimate, Array]:
        start, reckoned, hidden = state[:3]
        facing = reckoning.times(start[1:], jnp.asarray(turn * [1, -1]))
        first = reckoning.first_state(start[0], facing, model.settings)
        is_first = 1.0 * (reckoned.mount.seconds == 0)
        reckoned = jax.tree.map(lambda now, then: now + is_first * then, reckoned, first)
        reckoned, seen = reckoning.step(reckoned, samples.T, model.settings)
        hidden, in_car = tracker.step(jax.device_put(variables), hidden, seen)
        seen = seen._replace(
            facing=reckoning.times(seen.facing, jnp.asarray(turn)), speed=in_car[0]
        )
        return (start, reckoned, hidden), seen, reckoning.times(seen.facing, in_car)

    def step(state: Any, samples: Array) -> tuple[Any, dict[str, Array]]:
        after, _, displacement = reckon(state, samples)
        outputs = {"displacement": displacement, "position": state[3] + displacement}
        return (*after, outputs["position"]), outputs

    def step_with_gps(state: Any, samples: Array, gps: Array) -> tuple[Any, dict[str, Array]]:
        after, seen, _ = reckon(state, samples)
        # Weights that are constants would be miscompiled in the steps of adaptation.
        learner, weights = model.bridge()
        weights = jax.tree.map(lambda w: w * jnp.minimum(jnp.abs(gps[4]) + 1, 1), weights)
        bridging, found = Bridge(learner, weights).step(state[3], seen, gps * gps[4])
        return (*after, bridging), {"position": found.mean, "covariance": found.covariance}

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
    if not use_gps:
        check = steps.StreamCheck([stream], unit_m=100)
        return steps.plan(step, zeros, check, metadata | {"start": _START})
    check = steps.StreamCheck([_with_an_outage(model, part, drive)], 1000, {"covariance": 1e6})
    start = *zeros[:3], model.bridge().first_state()
    return steps.plan(step_with_gps, start, check, metadata | {"start": _START})


def _with_an_outage(model: CarModel, part: Journey, drive: Drive) -> steps.ReferenceRun:
    """Returns the library's track of a part whose last half minute has lost the GPS."""
    if drive.fixes is None:
        raise InputError("A car's `adaptable` file uses the GPS, so `data` must have fixes.")
    ((estimate, fixes),) = model.aided_inputs([part], drive.fixes)
    fixes[-min(30, len(part) // 2) :] = 0
    found = model.bridge().track([part], [(estimate, fixes)])
    inputs = [{"samples": x.T, "gps": fix} for x, fix in zip(part.phone, fixes, strict=True)]
    outputs: Any = {"position": found.mean, "covariance": found.covariance}
    return steps.ReferenceRun(inputs, outputs)


KIND = CarKind()
