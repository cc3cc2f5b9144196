"""Splits that cannot leak: by person for training, and in time within one person."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.windows import UNLABELLED, Windows, rank


class Split(NamedTuple):
    """Masks over windows. No person is on both sides; a window may be on neither."""

    sources: NDArray[np.bool_]
    targets: NDArray[np.bool_]


class Cell(NamedTuple):
    """The windows of one class in one condition, as indices in time order."""

    condition: int
    label: int
    early: NDArray[np.intp]
    late: NDArray[np.intp]


def by_person(windows: Windows, folds: int = 5) -> list[Split]:
    """Returns folds, of which fold f holds out the people whose index is f modulo `folds`."""
    people, person = rank(windows.users)
    folds = min(folds, len(people))
    return [Split(person % folds != fold, person % folds == fold) for fold in range(folds)]


def by_person_and_device(windows: Windows) -> list[Split]:
    """Returns folds, of which fold f holds out people 2f and 2f+1, and also device f."""
    people, person = rank(windows.users)
    devices, device = rank(windows.devices)
    splits = []
    for fold in range(len(devices)):
        held = np.isin(person, np.array([2 * fold, 2 * fold + 1]) % len(people))
        splits.append(Split(~held & (device != fold), held & (device == fold)))
    return splits


def by_condition(windows: Windows) -> list[Split]:
    """Returns a fold for each condition, whose sources share neither its person nor its device.

    This is the protocol of Gong et al. 2019, sections 4.2 and 4.7. Where all people have the same
    device, it leaves one person out.
    """
    users, devices, conditions = windows.users, windows.devices, windows.conditions
    is_same = len(set(devices)) == 1
    return [
        Split((users != users[i]) & ((devices != devices[i]) | is_same), conditions == condition)
        for condition, i in enumerate(np.unique(conditions, return_index=True)[1])
    ]


def for_validation(windows: Windows, folds: int) -> list[Split]:
    """Returns up to `folds` splits, each holding out about a quarter of the source people.

    Where three or more devices or positions are shared between people, each fold also holds
    one of them out: the person who comes next may bring a device that the sources lack. A fold
    is kept only if its sources still have every class.
    """
    if len(windows.people) < 2:
        return []
    devices, device = rank(windows.devices)
    splits = []
    for fold, split in enumerate(by_person(windows, max(folds, 4))):
        options = [split]
        if len(devices) >= 3:
            held = device == fold % len(devices)
            if (split.sources & held).any():
                options.insert(0, Split(split.sources & ~held, split.targets & held))
        splits += [option for option in options if _is_usable(windows, option)][:1]
    return splits[:folds]


def _is_usable(windows: Windows, split: Split) -> bool:
    has_all = set(windows.labels[split.sources]) == set(windows.labels)
    return has_all and bool(split.targets.any())


def halves(windows: Windows) -> Iterator[Cell]:
    """Yields each condition's windows of each class, cut into an early and a late half.

    An odd window goes to the late half. Late windows that share a sample with an early one
    are dropped.
    """
    order = windows.in_time_order()
    order = order[windows.labels[order] != UNLABELLED]
    cells = windows.cells[order]
    by_cell = np.argsort(cells, kind="stable")
    names, starts = np.unique(cells[by_cell], return_index=True)
    reach = (windows.layout.samples - 0.5) / windows.layout.rate_hz
    for name, rows in zip(names, np.split(order[by_cell], starts[1:]), strict=False):
        early, late = np.split(rows, [len(rows) // 2])
        if len(early):
            same = windows.recordings[late] == windows.recordings[early[-1]]
            late = late[~same | (windows.start_s[late] > windows.start_s[early[-1]] + reach)]
        yield Cell(*divmod(int(name), len(windows.classes)), early, late)


def occasions(windows: Windows) -> Iterator[Cell]:
    """Yields cells as `halves` does, but cut between two recordings where a class has several."""
    for cell in halves(windows):
        rows = np.r_[cell.early, cell.late]
        names = windows.recordings[rows]
        if len(edges := np.flatnonzero(names[1:] != names[:-1]) + 1):
            cut = edges[np.abs(edges - len(cell.early)).argmin()]
            cell = cell._replace(early=rows[:cut], late=rows[cut:])
        yield cell
