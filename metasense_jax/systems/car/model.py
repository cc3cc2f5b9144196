"""`CarModel`: the networks that `train_car` makes, for offline and for live tracking."""

import dataclasses
from typing import NamedTuple, Self

import jax
import numpy as np

from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.files import PathLike
from metasense_jax.models.backbone import Tree
from metasense_jax.systems.car.drives import Drive, Floats
from metasense_jax.systems.car.journeys import Journey, stretches
from metasense_jax.systems.car.network import Tracker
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
    """

    rate_hz: int
    declination: float
    _tracker: Tracker = dataclasses.field(repr=False)
    _stored: folder.Stored = dataclasses.field(repr=False)

    method = METHOD

    @classmethod
    def restore(cls, stored: folder.Stored, **_: object) -> Self:
        metadata, tracker = stored.description, Tracker(**stored.description["options"])
        return cls(metadata["rate_hz"], metadata["declination"], tracker, stored)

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
        return Network(self._tracker.for_live(), jax.tree.map(np.zeros_like, arrays["variables"]))

    def parts(self, drive: Drive, live: bool) -> list[Journey]:
        """Returns the parts of the drive between its gaps, in the form that the networks take."""
        name, own_hz = drive.motion.name, drive.motion.rate_hz
        if own_hz < 0.8 * self.rate_hz:
            raise InputError(
                f"{name} is at {own_hz:.3g} Hz, and the model reads speed from vibration at "
                f"{self.rate_hz} Hz. Record at that rate, or train on drives like this one."
            )
        if not (parts := list(stretches(drive, self.rate_hz, live))):
            raise InputError(f"{name} is too short. A drive needs 10 s without a gap.")
        return parts

    def displacements(self, parts: list[Journey], live: bool) -> Floats:
        tracker, variables = self.network(live)
        return np.concatenate([tracker.track(variables, part, self.declination) for part in parts])
