"""Finds the true starts of windows that came as an array, and share samples."""

import dataclasses

import numpy as np

from metasense_jax.core.errors import warn
from metasense_jax.core.windows import Windows

_LEAST_SHARED = 2  # Samples. One alone may be equal by chance.


def with_true_starts(windows: Windows) -> Windows:
    """Returns the windows, with corrected start times for any that share samples.

    Splits then keep shared samples on one side. The windows may come in any order.

    >>> noise = np.random.default_rng(0).normal(size=(20, 1))
    >>> cuts = Windows.from_arrays([noise[i : i + 8] for i in (4, 0, 12)], rate_hz=1)
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore"):
    ...     with_true_starts(cuts).start_s.tolist()
    [4.0, 0.0, 12.0]
    """
    layout, start_s = windows.layout, windows.start_s.copy()
    if layout.samples <= _LEAST_SHARED:
        return windows
    names = np.c_[windows.users, windows.devices, windows.recordings]
    _, owner = np.unique(names, axis=0, return_inverse=True)
    for rows in np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1]):
        rows = rows[np.argsort(start_s[rows], kind="stable")]
        are_apart = len(rows) > 1 and np.diff(start_s[rows]).min() > 0.999 * layout.seconds
        if are_apart and (following := _following(windows.signals[rows])):
            places = _places(following, len(rows), layout.samples)
            start_s[rows] = start_s[rows[0]] + places / layout.rate_hz
    if not np.array_equal(start_s, windows.start_s):
        warn(
            "Some of these windows overlap, so their starts are taken from the samples that they "
            "share. Say where they start with `Windows.from_arrays(..., start_s=)`."
        )
    return dataclasses.replace(windows, start_s=start_s)


def _following(signals: np.ndarray) -> dict[int, tuple[int, int]]:
    """Returns {window: (the next window that overlaps it, how many samples later that starts)}."""
    sums = (signals * np.sqrt(np.arange(signals.shape[2]) + np.e)).sum(axis=2)
    keys = sums[:, :-1] + np.pi * sums[:, 1:]
    keys[sums[:, :-1] == sums[:, 1:]] = np.nan  # Stillness and silence are alike everywhere.
    opening = {key: i for i, key in enumerate(keys[:, 0].tolist())}
    following: dict[int, tuple[int, int]] = {}
    for i, shift in zip(*np.nonzero(np.isin(keys, keys[:, 0])), strict=True):
        j = opening[keys[i, shift]]
        is_open = shift and i != j and i not in following
        if is_open and np.array_equal(signals[i, shift:], signals[j, :-shift]):
            following[i] = j, shift
    return following


def _places(following: dict[int, tuple[int, int]], count: int, samples: int) -> np.ndarray:
    """Returns each window's start in samples, with the chains of overlaps laid end to end."""
    places, free = np.full(count, -1), 0
    followers = {j for j, _ in following.values()}
    for i in sorted(range(count), key=followers.__contains__):
        at = free
        while places[i] < 0:
            places[i], free = at, at + samples
            i, shift = following.get(i, (i, 0))
            at += shift
    return places
