"""`CarModel`: the networks that `train_car` makes, for offline and for live tracking."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.files import PathLike
from metasense_jax.meta.tasks import Batch
from metasense_jax.models.backbone import Tree
from metasense_jax.systems.car.drives import Drive, Fixes, Floats
from metasense_jax.systems.car.gaps import SHORTEST_S
from metasense_jax.systems.car.journeys import Journey, stretches
from metasense_jax.systems.car.network import Tracker
from metasense_jax.systems.car.outages import Outage, OutageLearner, outages_in
from metasense_jax.systems.car.reckoning import Estimate
from metasense_jax.systems.car.speed import UNFITTED, FilterSettings
from metasense_jax.systems.car.start import AT_REST, Start
from metasense_jax.systems.car.with_gps import Bridge, inputs_of, seconds_of
from metasense_jax.training import folder

METHOD = "deepsense_car"


class Network(NamedTuple):
    tracker: Tracker
    variables: Tree


@dataclasses.dataclass(frozen=True, eq=False)
class CarModel:
    """A trained car tracker, for `track_car` or `export_tflite`.

    Attributes:
        rate_hz: the rate at which it reads the sensors.
        declination: radians from the compass's heading to the GPS's, where it was trained.
        settings: the constants of its Kalman filter.
    """

    rate_hz: int
    declination: float
    _tracker: Tracker = dataclasses.field(repr=False)
    _stored: folder.Stored = dataclasses.field(repr=False)
    settings: FilterSettings = dataclasses.field(default=UNFITTED, repr=False)

    method = METHOD

    @classmethod
    def restore(cls, stored: folder.Stored, **_: object) -> Self:
        metadata = stored.description
        tracker = Tracker(**{"filtered": False} | metadata["options"])
        settings = FilterSettings(**metadata.get("settings", {}))
        settings = settings._replace(motion=tuple(settings.motion))
        return cls(metadata["rate_hz"], metadata["declination"], tracker, stored, settings)

    def filter_alone(self) -> Self:
        """Returns a model that tracks by this one's Kalman filter, without its networks."""
        nothing = jax.tree.map(np.zeros_like, self._stored.arrays["variables"])
        options = self._stored.description["options"] | {"filtered": True, "head": "displacement"}
        description = self._stored.description | {"options": options}
        arrays = self._stored.arrays | dict.fromkeys(("variables", "live_variables"), nothing)
        return self.restore(folder.Stored(description, arrays, ()))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        folder.write(self._stored, path, overwrite)

    def network(self, live: bool) -> Network:
        arrays = self._stored.arrays
        if not live:
            return Network(self._tracker, arrays["variables"])
        if "live_variables" in arrays:
            return Network(self._tracker.for_live(), arrays["live_variables"])
        warn(
            "This model is from a release without live tracking, so a Kalman filter alone gives "
            "the speed. `train_car` makes a model that does better."
        )
        return self.filter_alone().network(live)

    def bridge(self) -> Bridge:
        """Returns the network for outages of the GPS."""
        if "outage_variables" not in self._stored.arrays:
            raise InputError(
                "This model has no network for outages of the GPS. It is from an earlier release, "
                "or its drives had no minute of driving with GPS. Make a new one with `train_car`."
            )
        learner = OutageLearner(**self._stored.description["outage_options"])
        return Bridge(learner, self._stored.arrays["outage_variables"])

    def with_bridge(self, bridge: Bridge) -> Self:
        """Returns the model with another network for outages."""
        description = self._stored.description | {"outage_options": vars(bridge.learner)}
        arrays = self._stored.arrays | {"outage_variables": bridge.variables}
        return self.restore(self._stored._replace(description=description, arrays=arrays))

    def aided_inputs(self, parts: list[Journey], fixes: Fixes) -> list[tuple[Estimate, Floats]]:
        """Returns what the `bridge` takes in each of a drive's live parts."""
        each = (self.displacements([part], live=True) for part in parts)
        return [inputs_of(p, d, self.declination, fixes) for p, d in zip(parts, each, strict=True)]

    def adapted(self, drives: Sequence[Drive]) -> Self:
        """Returns the model with its network for outages fitted to drives of one car and phone."""
        learner, variables = self.bridge()
        if learner.adaptation == "none":
            raise InputError("This model was trained with `adaptation='none'`. Train another.")
        each = (self.aided_inputs(self.parts(d, live=True), d.fixes) for d in drives if d.fixes)
        parts = [seconds_of(inputs) for own in each for inputs in own]
        if not parts or not len((outages := outages_in(parts)[0]).seen):
            raise InputError("`data` needs a minute of driving with GPS, to adapt to.")
        rows = np.linspace(0, len(outages.seen) - 1, 256).astype(int)
        support = Batch(Outage(*(x[rows] for x in outages)), jnp.ones(len(rows)))
        return self.with_bridge(Bridge(learner, learner.fitted(variables, support)))

    def parts(self, drive: Drive, live: bool, start: Start = AT_REST) -> list[Journey]:
        """Returns the parts of the drive between its gaps, in the form that the networks take."""
        name, own_hz = drive.motion.name, drive.motion.rate_hz
        if own_hz < 0.8 * self.rate_hz:
            raise InputError(
                f"{name} is at {own_hz:.3g} Hz, and the model reads speed from vibration at "
                f"{self.rate_hz} Hz. Record at that rate, or train on drives like this one."
            )
        if start.heading is not None:
            start = start._replace(heading=start.heading - self.declination)
        if not (parts := list(stretches(drive, self.rate_hz, live, self.settings, start))):
            raise InputError(f"{name} is too short. A drive needs {SHORTEST_S} s without a gap.")
        return parts

    def displacements(self, parts: list[Journey], live: bool) -> Floats:
        """Returns the metres east and north that the car moves in each second of the parts."""
        tracker, variables = self.network(live)
        legs = parts if tracker.corrects else [leg for part in parts for leg in _legs(part)]
        return np.concatenate([tracker.track(variables, leg, self.declination) for leg in legs])


def _legs(part: Journey) -> list[Journey]:
    """Returns the part cut just before the end of each stop, for a network that starts at rest."""
    starts = np.flatnonzero(np.diff(np.sign(part.from_stop)) > 0) - 1
    return [part[a:b] for a, b in itertools.pairwise([0, *starts[starts > 0], len(part)])]
