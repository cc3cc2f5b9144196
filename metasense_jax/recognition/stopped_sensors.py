"""Finds the windows in which a gyroscope, or one of several sensors, has stopped or stuck."""

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import placements
from metasense_jax.core.errors import warn
from metasense_jax.core.windows import Layout, Windows

_STUCK_S = 1.0  # A working sensor changes within this time, unless it reads zero at rest.
_SAME, _MOVING = 1e-5, 0.3  # The range of one value, and the deviation of motion in m/s^2.


class StoppedSensors:
    """Looks at the windows of one recording, and warns once of each sensor that stops."""

    def __init__(self, layout: Layout) -> None:
        places = placements(layout.channels)
        self._accelerometers = [column for acc, _ in places.values() for column in acc]
        # Each part that the others can do without: its name, its sign of life, and its columns.
        self._parts = [
            (f"{name} gyroscope".strip(), gyro, gyro) for name, (_, gyro) in places.items() if gyro
        ]
        if len(places) > 1:
            self._parts[:0] = [(f"sensor {n!r}", a, a + g) for n, (a, g) in places.items()]
        self._length = max(min(round(_STUCK_S * layout.rate_hz), layout.samples), 2)
        self._worked, self._told = {name for name, *_ in self._parts if "'" in name}, set[str]()

    def lacking(self, windows: Windows, are_padded: bool) -> NDArray[np.bool_]:
        """Returns whether each channel is missing from each window.

        Args:
            are_padded: whether a window's end may be its last sample held, as a gesture's is.
        """
        signals = windows.signals
        lacks = np.zeros((len(signals), signals.shape[2]), bool)
        ends = [signals[:, : self._length], signals[:, -self._length :]][: 2 - are_padded]
        for name, telling, columns in self._parts:
            stopped = np.logical_or.reduce([self._has_stopped(end, telling) for end in ends])
            stopped &= ~lacks[:, columns[0]]
            lacks[np.ix_(stopped, columns)] = True
            if (signals[:, 0, telling[0]] != signals[:, self._length // 2, telling[0]]).any():
                self._worked.add(name)  # One that never works gets the warning of a dead sensor.
            if stopped.any() and name in self._worked - self._told:
                self._told.add(name)
                first = stopped.argmax()
                warn(
                    f"The {name} is missing or stuck in {windows.recordings[first] or 'the input'}"
                    f", first at about {windows.start_s[first]:.0f} s. The other sensors go on "
                    "without it wherever it is, and may confuse more classes there."
                )
        return lacks

    def _has_stopped(self, end: NDArray[np.float32], columns: list[int]) -> NDArray[np.bool_]:
        stopped = np.ptp(end[:, :, columns[0]], axis=1) < _SAME
        own, around = (end[stopped][..., wanted] for wanted in (columns, self._accelerometers))
        is_odd = around.std(axis=1).max(axis=1) > _MOVING
        is_odd &= np.diff(around, axis=1).any(axis=2).mean(axis=1) > 0.5  # One jump is no motion.
        # An accelerometer never reads zero at rest, and a gyroscope nothing else.
        is_odd |= (np.abs(own[:, 0]).max(axis=1) < 0.05) == (columns[0] in self._accelerometers)
        stopped[stopped] = is_odd & (np.ptp(own, axis=1).max(axis=1) < _SAME)
        return stopped
