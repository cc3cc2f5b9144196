"""Chooses a new model's segmenter from its training data, and cuts that data with it."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from metasense_jax.core.cutting import choose_layout, labelled_stretches
from metasense_jax.core.dead_sensors import warn_of_dead_sensors
from metasense_jax.core.errors import InputError, listing, unknown
from metasense_jax.core.skeleton import SKELETON_CHANNELS
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.datasets.overlaps import with_true_starts
from metasense_jax.datasets.sources import Data, cut_sources, labelled, load_windows, open_sources
from metasense_jax.recognition.pipeline import SEGMENTERS
from metasense_jax.recognition.segmenter import Samples
from metasense_jax.recognition.voice_segmenter import holds_words

CHOICES = ("windows", "words", "skeleton")
_FRAMES, _MOST_HZ = 24, 10.0  # A skeleton's gesture is stretched to so many frames.
_MOST_TAKES, _LONGEST_S = 64, 60.0  # So much sound is listened to, to tell whether it is words.


def load_sources(
    data: Data, segmenter: str | None, source: Mapping[str, Any], of_gestures: bool = False
) -> tuple[Windows, str]:
    """Returns several people's labelled segments, and the name of the segmenter that they are for.

    Args:
        segmenter: by default `words` for sound that holds words between pauses, `skeleton` for a
            skeleton without a given `window_seconds`, and `windows` for anything else.
        source: the arguments of `load_windows`.
        of_gestures: whether a skeleton's windows that are already cut each hold one gesture.
    """
    if segmenter not in (None, *CHOICES):
        raise unknown("`segmenter`", str(segmenter), CHOICES)
    data, seconds = open_sources(data, source.get("data_dir"), source.get("read"))
    source = {**source, "window_seconds": source.get("window_seconds") or seconds}
    is_timed = source["window_seconds"] is not None
    if not isinstance(data, list):
        windows = load_windows(data, **source)
        name = _chosen(
            segmenter, windows.layout, _spread(windows.signals), is_timed or not of_gestures
        )
        return with_true_starts(windows), name
    warn_of_dead_sensors(data)
    layout = choose_layout(data, source["window_seconds"], source.get("rate_hz"))
    takes = (signals for *_, signals in labelled_stretches(_spread(data), layout))
    name = _chosen(segmenter, layout, takes, is_timed)
    if name == "windows":
        return with_true_starts(cut_sources(data, layout)), name
    if name == "skeleton":
        rate_hz = source.get("rate_hz") or min(layout.rate_hz, _MOST_HZ)
        layout = dataclasses.replace(layout, samples=_FRAMES, rate_hz=rate_hz)
    return labelled(SEGMENTERS[name].shots(data, layout, SEGMENTERS[name].defaults)), name


def _chosen(asked: str | None, layout: Layout, takes: Iterable[Samples], is_timed: bool) -> str:
    is_skeleton = layout.channels == SKELETON_CHANNELS
    if not {"words": layout.is_audio, "skeleton": is_skeleton}.get(asked or "", True):
        needed = "sound" if asked == "words" else "the 24 channels of a joints.csv"
        raise InputError(
            f"`segmenter` {asked} takes {needed}, and the data has {listing(layout.channels)}."
        )
    if asked or not layout.is_audio:
        return asked or ("skeleton" if is_skeleton and not is_timed else "windows")
    votes = [holds_words(take[: round(_LONGEST_S * layout.rate_hz)], layout) for take in takes]
    return "words" if 2 * sum(votes) > len(votes) else "windows"


def _spread(takes: Any) -> Any:
    return takes[:: 1 + len(takes) // _MOST_TAKES]
