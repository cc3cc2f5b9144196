"""A model's answers for windows and for recordings. A long recording is taken in pieces."""

import dataclasses
from collections.abc import Collection, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from tqdm.auto import tqdm

from metasense_jax.core.errors import InputError, listing, unknown, warn
from metasense_jax.core.predictions import UNIX_TIMES, Predictions
from metasense_jax.core.recording import Recording
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.sources import Data, load_inputs
from metasense_jax.personal import unworn as stillness
from metasense_jax.personal import wearing as wearings
from metasense_jax.personal.gestures import spotted
from metasense_jax.personal.pieces import Take, by_recording, recordings_of, take_of, takes_of
from metasense_jax.personal.recogniser import Habits, Limits, Recogniser
from metasense_jax.personal.smoothing import smooth
from metasense_jax.personal.unworn import Unworn
from metasense_jax.readers.options import ReadOptions

WEARING = ("search", "as_is")


def predict(
    model: Recogniser,
    data: Data,
    *,
    read: ReadOptions | None = None,
    coverage: float | None = None,
    false_alarms: float | None = None,
    smooth_seconds: float = 0.0,
    wearing: str | None = None,
    unworn: Unworn | None = None,
    progress: bool = False,
    one_person: bool = False,
) -> Predictions:
    limits = model.limits(coverage, false_alarms)
    recordings = recordings_of(data, model.layout, read)
    search = searches(model, wearing, by_default=recordings is not None)
    if recordings is not None and one_person:
        recordings = _of_one(recordings)
    if recordings is not None and model.habits.spots:
        return _gestures(model, recordings, limits)
    if recordings is None:
        windows = load_inputs(data, model.layout, read)
        if one_person:
            _check_one(windows.people)
        takes: Iterable[Take] = map(take_of, by_recording(windows) if search else [windows])
    else:
        takes = takes_of(recordings, model.layout)
    rule = None if recordings is None else unworn or Unworn()
    found = [_take(model, take, limits, search, rule, smooth_seconds, progress) for take in takes]
    joined = Predictions.concatenate(found)
    if not joined.are_gestures:  # Most motion between rests is no gesture.
        _warn_if_odd(joined, model.habits)
    return joined


def searches(model: Recogniser, wearing: str | None, by_default: bool) -> bool:
    if wearing not in (None, *WEARING):
        raise unknown("`wearing`", str(wearing), WEARING)
    can = wearings.can_be_turned(model.layout) and not model.habits.spots
    if wearing == "search" and not can:
        raise InputError(
            "`wearing='search'` is for activities from channels such as acc_x, acc_y and acc_z. "
            "Gestures keep their directions, and other channels cannot be turned."
        )
    return wearing == "search" or (not wearing and can and by_default and model.habits.searches)


def answers(
    model: Recogniser,
    signals: NDArray[np.float32],
    limits: Limits,
    name: str | np.ndarray,
    start_s: np.ndarray,
    clock_s: float | np.ndarray = np.nan,
    worn_as: np.ndarray | None = None,
) -> Predictions:
    """Reads each window after undoing its wearing, which is an index into `wearing.NAMES`."""
    worn_as = np.zeros(len(signals), int) if worn_as is None else worn_as
    if worn_as.any():
        signals = signals * wearings.signs(model.layout.channels)[worn_as, None]
    nothing = np.empty((0, len(model.classes))), np.empty(0)
    probabilities, scores = model.read(signals) if len(signals) else nothing
    scores = scores - np.where(worn_as > 0, limits.mirrored, limits.unfamiliar)
    unix_s = clock_s + start_s
    return Predictions(
        model.classes,
        np.full(len(signals), name),
        start_s,
        start_s + model.layout.seconds,
        probabilities,
        _sets(probabilities, limits),
        ~(scores <= 0),
        unfamiliar_score=np.nan_to_num(scores, nan=np.inf),
        wearing=wearings.NAMES[worn_as],
        unix_s=np.where((unix_s > UNIX_TIMES[0]) & (unix_s < UNIX_TIMES[1]), unix_s, np.nan),
        are_gestures=model.habits.spots,
        label_dtype=model.habits.label_dtype,
    )


def as_given(
    model: Recogniser, data: Data, read: ReadOptions | None, wearing: str | None = None
) -> Iterator[Windows]:
    """The data's windows in pieces, with each recording turned back to the wearing of the shots."""
    recordings = recordings_of(data, model.layout, read)
    if recordings is None:
        yield load_inputs(data, model.layout, read)
    elif model.habits.spots:
        yield from (spotted(recording, model.layout)[0] for recording in recordings)
    else:
        signs = wearings.signs(model.layout.channels)
        for take in takes_of(recordings, model.layout):
            for piece, worn_as in _followed(model, take, searches(model, wearing, True)):
                yield dataclasses.replace(piece, signals=piece.signals * signs[worn_as, None])


def _followed(model: Recogniser, take: Take, search: bool) -> Iterator[tuple[Windows, np.ndarray]]:
    tracker = wearings.Tracker(model) if search else None
    for piece in take.pieces:
        yield piece, tracker.follow(piece.signals) if tracker else np.zeros(len(piece), int)


def _take(
    model: Recogniser,
    take: Take,
    limits: Limits,
    search: bool,
    unworn: Unworn | None,
    smooth_seconds: float,
    progress: bool,
) -> Predictions:
    found, sums, places = [], [], []
    hidden = None if progress else True
    with tqdm(total=take.total, unit=" windows", disable=hidden, leave=False, delay=1) as bar:
        for piece, worn_as in _followed(model, take, search):
            place = piece.recordings, piece.start_s, take.clock_s
            found.append(answers(model, piece.signals, limits, *place, worn_as))
            places.append(dataclasses.replace(piece, signals=piece.signals[:, :0].copy()))
            if unworn and (own := stillness.summaries(model.layout, piece.signals)) is not None:
                sums.append(own)
            bar.update(len(piece))
    if not found:
        raise InputError(
            f"No stretch between gaps is as long as a window of {model.layout.seconds:g} s."
        )
    joined = Predictions.concatenate(found)
    chances = smooth(joined.probabilities, Windows.concatenate(places), smooth_seconds)
    joined = dataclasses.replace(joined, probabilities=chances, in_set=_sets(chances, limits))
    if not (unworn and sums):
        return joined
    worn = stillness.is_worn(unworn, joined.start_s, model.layout.seconds, np.concatenate(sums))
    return dataclasses.replace(joined, worn=worn)


def _of_one(recordings: Iterable[Recording]) -> Iterator[Recording]:
    people = set()
    for recording in recordings:
        people.add(recording.user)
        _check_one(people)
        yield recording


def _check_one(people: Collection[str]) -> None:
    if len(people) > 1:
        raise InputError(f"The data is of several people ({listing(sorted(people))}). Give one's.")


def _gestures(model: Recogniser, recordings: Iterable[Recording], limits: Limits) -> Predictions:
    """All at once, since many a recording holds one gesture, which would not fill a batch."""
    each = ((*spotted(own, model.layout), own.clock_s) for own in recordings)
    parts, ends, clocks = zip(*each, strict=True)
    motions = Windows.concatenate(parts)
    clock_s = np.repeat(clocks, list(map(len, parts)))
    found = answers(model, motions.signals, limits, motions.recordings, motions.start_s, clock_s)
    return dataclasses.replace(found, end_s=np.concatenate(ends))


def _sets(probabilities: np.ndarray, limits: Limits) -> NDArray[np.bool_]:
    sets = probabilities >= limits.label_set
    sets[np.arange(len(sets)), probabilities.argmax(axis=1)] = True
    return sets


def _warn_if_odd(found: Predictions, habits: Habits) -> None:
    names, which = np.unique(found.recordings, return_inverse=True)
    worn = np.bincount(which, found.worn)
    shares = np.bincount(which, found.unfamiliar & found.worn) / np.maximum(worn, 1)
    is_odd = (shares > habits.odd_share) & (worn >= habits.odd_windows)
    odd = [
        f"{n or 'the input'} ({s:.0%})" for n, s in zip(names[is_odd], shares[is_odd], strict=True)
    ]
    if odd:
        warn(
            f"Many windows are unlike anything that the model has seen: {listing(odd, 5)}. If "
            "they should be of its classes, check units and placement with `inspect`, or adapt "
            "with shots of such data."
        )
