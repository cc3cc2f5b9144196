"""Reduces one file to the seconds of each kind in each minute. This is the work that is shared out.

A digest knows no time zone, coefficient or limit of wear, so changing those reads no file again.
"""

import collections
import dataclasses
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from metasense_jax.core.channels import axes
from metasense_jax.core.clock import UNDATED, Clock
from metasense_jax.core.errors import InputError, collected_warnings, listing, warn
from metasense_jax.core.local_time import started_at
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.recording import Recording
from metasense_jax.core.settings import Unworn
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition import batch
from metasense_jax.recognition.ahead import one_ahead
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.recognition.recogniser import Recogniser
from metasense_jax.recognition.recordings import Parts
from metasense_jax.systems.cohort.epochs import EPOCH_S, Epochs
from metasense_jax.systems.cohort.personal_models import ModelSource
from metasense_jax.systems.cohort.roster import Delivery
from metasense_jax.systems.health.coverage import Covered, covered, seconds_between

CLASS = "minutes:"  # Ahead of a class's name, in the name of its column.
WORN, UNWORN, UNKNOWN = "worn_minutes", "unworn_minutes", "unknown_minutes"
ENMO_SUM, ENMO_MINUTES = "enmo_sum", "enmo_minutes"  # Their ratio is the mean.
_LEAST_STILL_MINUTES = 5.0  # A shorter rest is no sign of non-wear.
_KEPT_SAMPLES = 2_000_000  # A file with no more is not read a second time.


class Order(NamedTuple):
    """Everything that decides a digest."""

    delivery: Delivery
    read: ReadOptions
    model: ModelSource | None
    predict: PredictOptions
    start: str | None
    thresholds_mg: tuple[float, ...]


class Minutes(NamedTuple):
    """One recording. `table` has a row for each minute with data, by the reading at its start."""

    user: str
    clock: Clock
    stretches: Covered
    table: pd.DataFrame


@dataclasses.dataclass(frozen=True)
class Digest:
    """What one file gave.

    Attributes:
        checks: its cells in the table of files.
        failure: why it gave nothing.
        is_final: False if the failure may pass, as that of a worker, a disk or a model does.
    """

    recordings: tuple[Minutes, ...] = ()
    checks: dict[str, object] = dataclasses.field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    failure: str = ""
    is_final: bool = True


def above(threshold_mg: float) -> str:
    return f"minutes_above_{threshold_mg:g}mg"


def digest_of(order: Order) -> Digest:
    """Returns the digest of an order's file. Whatever goes wrong is in it, and is not raised."""
    with collected_warnings() as said:
        is_open = False
        try:
            model, is_open = order.model.opened() if order.model else None, True
            found = _measured(order, model)
        except InputError as error:
            may_pass = isinstance(error.__cause__, OSError | ImportError) or not is_open
            found = Digest(failure=str(error), is_final=not may_pass)
        except Exception as error:  # One file must not end a night's run.
            found = Digest(failure=f"{type(error).__name__}: {error}", is_final=False)
    return dataclasses.replace(found, warnings=tuple(said))


class _FirstPass:
    """Passes a file's parts on, while it gathers each recording's `Epochs`.

    Attributes:
        kept: all the parts, if they are few or came whole, so that they need not be read again.
    """

    def __init__(self, start: str | None) -> None:
        self.epochs: dict[str, Epochs] = {}
        self.kept: list[Recording] = []
        self._start = start

    def over(self, parts: Iterable[Recording]) -> Iterator[Recording]:
        undated = set()
        for part in parts:
            if part.name not in self.epochs and not self._begin(part):
                undated.add(part.name)
                continue
            self.epochs[part.name].observe(part)
            samples = sum(own.samples for own in self.epochs.values())
            is_small = samples <= max(_KEPT_SAMPLES, len(part.time))
            self.kept = [*self.kept, part] if is_small else []
            yield part
        if not self.epochs:
            problem = "no dates, so its days are not known. Give `start`"
            raise InputError(f"It has {problem if undated else 'fewer than two whole samples'}.")
        if undated:
            warn(
                f"These recordings have no dates, and are left out: {listing(sorted(undated), 5)}."
            )

    def _begin(self, first: Recording) -> bool:
        """Returns whether a recording has dates. The first one without gets the given start."""
        if first.clock.kind != UNDATED:
            self.epochs[first.name] = Epochs(
                first, first.clock, first.clock_s + first.clock.origin_s
            )
        elif self._start and not self.epochs:
            self.epochs[first.name] = Epochs(first, *started_at(self._start))
        return first.name in self.epochs


def _measured(order: Order, model: Recogniser | None) -> Digest:
    read = dataclasses.replace(order.read, channels=model.layout.channels if model else axes("acc"))
    first_pass = _FirstPass(order.start)
    parts, epochs = first_pass.over(order.delivery.pieces(read)), first_pass.epochs
    found = batch.predict(model, Parts(parts), order.predict) if model else None
    collections.deque(parts, maxlen=0)  # Without a model, nothing else takes them.
    _check_people(sorted({own.user or order.delivery.user for own in epochs.values()}), order)
    rule = order.predict.unworn or (model.settings.unworn if model else Unworn())
    if rule and any(_may_be_unworn(own, rule) for own in epochs.values()):
        warn(
            f"It lies still throughout, but for less than the {rule.minutes:g} minutes that mean "
            "non-wear, so it counts as worn. If the device cuts its recording into short files, "
            "join them, or lower `unworn_minutes`."
        )
    if any(own.has_acceleration for own in epochs.values()):
        for part in first_pass.kept or one_ahead(order.delivery.pieces(read)):
            if part.name in epochs:
                epochs[part.name].add_enmo(part)
    recordings = tuple(
        Minutes(
            own.user or order.delivery.user,
            own.clock,
            own.stretches,
            _by_minute(own, found, order),
        )
        for own in epochs.values()
    )
    return Digest(recordings, _checks([*epochs.values()]))


def _check_people(users: list[str], order: Order) -> None:
    """Tells of a file that names others than its path does. A pattern's name has replaced one."""
    by_path, is_personal = order.delivery.user, order.model and order.model.is_personal
    if len(users) > 1 and is_personal:
        raise InputError(f"It holds several people ({listing(users, 5)}), who have a model each.")
    if len(users) == 1 and users != [by_path]:
        doubt = f"It names the person {users[0]!r}, and its path {by_path!r}."
        if is_personal:
            raise InputError(f"{doubt} Say whose model it takes with {{user}} in `pattern`.")
        warn(f"{doubt} The first is taken, unless `pattern` has {{user}} in it.")


def _may_be_unworn(epochs: Epochs, rule: Unworn) -> bool:
    """Returns whether a recording is still from end to end, but too short for the rule."""
    minutes = np.ptp(epochs.stretches) / 60
    is_short = _LEAST_STILL_MINUTES <= minutes < rule.minutes
    return bool(is_short and epochs.has_acceleration and epochs.is_still(rule))


def _by_minute(epochs: Epochs, found: Predictions | None, order: Order) -> pd.DataFrame:
    minutes, which = np.unique(epochs.starts // 60 * 60, return_inverse=True)
    lengths = seconds_between(epochs.starts, epochs.starts + EPOCH_S, epochs.stretches) / 60
    table: dict[str, np.ndarray]
    if found is None:
        worn = lengths * epochs.worn(order.predict.unworn or Unworn())
        table = {WORN: np.bincount(which, worn), UNWORN: np.bincount(which, lengths - worn)}
    else:
        spans = _spans(found, epochs)
        table = {
            name: seconds_between(minutes, minutes + 60, own) / 60 for name, own in spans.items()
        }
        worn = seconds_between(epochs.starts, epochs.starts + EPOCH_S, spans[WORN]) / 60
    if epochs.has_acceleration:
        enmo = epochs.enmo_mg()
        weights: dict[str, np.ndarray] = {ENMO_SUM: enmo, ENMO_MINUTES: np.ones(len(enmo))}
        weights |= {above(threshold): enmo >= threshold for threshold in order.thresholds_mg}
        table |= {name: np.bincount(which, worn * own) for name, own in weights.items()}
    return pd.DataFrame(table, index=minutes)


def _spans(found: Predictions, epochs: Epochs) -> dict[str, Covered]:
    """Returns the stretches of a recording that count in each column, as `health` counts them."""
    labels, is_known = found.labels, found.worn & ~found.unfamiliar
    masks = {WORN: found.worn, UNWORN: ~found.worn, UNKNOWN: found.worn & found.unfamiliar}
    for name in dict.fromkeys([*found.classes, *np.unique(labels[is_known]).tolist()]):
        masks[CLASS + name] = is_known & (labels == name)
    own = found.recordings == epochs.name
    start, end = epochs.start_s + found.start_s, epochs.start_s + found.end_s
    return {name: covered(start[mask & own], end[mask & own]) for name, mask in masks.items()}


def _checks(recordings: list[Epochs]) -> dict[str, object]:
    """Returns what a reader should check of a file. The calibration is its longest recording's."""
    longest, samples = max(recordings, key=lambda r: r.samples), sum(r.samples for r in recordings)
    seconds = sum(float(np.diff(own.stretches).sum()) for own in recordings)
    gaps_s = np.concatenate([own.gaps_s for own in recordings])
    checks: dict[str, object] = {
        "format": longest.format,
        "recordings": len(recordings),
        "hours": seconds / 3600,
        "rate_hz": samples / seconds,
        "gaps": len(gaps_s),
        "gap_minutes": float(gaps_s.sum() / 60),
    }
    if longest.has_acceleration:
        checks |= {
            "clipped_share": sum(own.clipped for own in recordings) / samples,
            "calibration": longest.fit.outcome,
            "calibration_error_before_mg": longest.fit.before_mg,
            "calibration_error_mg": longest.fit.after_mg,
        }
    return checks
