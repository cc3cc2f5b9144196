"""A figure of recordings' signals."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from metasense_jax.core.channels import MOTION_CHANNELS, unit_of
from metasense_jax.core.recording import Recording, unbroken
from metasense_jax.reports.style import MOST_RECORDINGS, say_if_cut, short, styled


@styled()
def signals(recordings: Sequence[Recording]) -> Figure:
    """Returns a figure with a row for each of the first recordings, and a panel for each sensor.

    Gaps are shaded.
    """
    shown = recordings[:MOST_RECORDINGS]
    sensors = list(dict.fromkeys(_sensor(c) for recording in shown for c in recording.channels))[:4]
    figure = Figure(figsize=(max(8, 5 * len(sensors)), 0.8 + 2.1 * len(shown)))
    rows = figure.subplots(len(shown), len(sensors), squeeze=False)
    for panels, recording in zip(rows, shown, strict=True):
        stretches = unbroken(recording.time, 1 / recording.rate_hz)
        for axes, sensor in zip(panels, sensors, strict=True):
            own = [name for name in recording.channels if _sensor(name) == sensor][:8]
            for name in own:
                axes.plot(*envelope(recording, name, stretches), linewidth=0.7, label=name)
            for stretch in stretches[1:200]:
                axes.axvspan(*recording.time[stretch.start - 1 : stretch.start + 1], color="0.88")
            if not own:
                axes.set_axis_off()
            else:
                axes.set(ylabel=unit_of(own[0]), xlabel="Seconds")
                compact = {"ncols": 4, "fontsize": 8, "handlelength": 1, "columnspacing": 0.8}
                axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), **compact)
        panels[0].set_title(short(recording.name), loc="left", size=9)
    say_if_cut(figure, len(recordings))
    return figure


def _sensor(channel: str) -> str:
    return channel[:-2] if channel in MOTION_CHANNELS else ""


def envelope(
    recording: Recording, channel: str, stretches: list[slice]
) -> tuple[np.ndarray, np.ndarray]:
    """Returns at most a few thousand points that keep every peak, with a break at each gap."""
    time, signal = recording.time, recording.signals[:, recording.channels.index(channel)]
    gaps = np.array([stretch.start for stretch in stretches[1:]], int)
    if len(time) > 8000:
        starts = np.union1d(np.arange(0, len(time), len(time) // 2000), gaps)
        extremes = [np.minimum.reduceat(signal, starts), np.maximum.reduceat(signal, starts)]
        time, signal = np.repeat(time[starts], 2), np.column_stack(extremes).ravel()
        gaps = 2 * np.searchsorted(starts, gaps)
    return np.insert(time, gaps, np.nan), np.insert(signal, gaps, np.nan)
