"""`cohort`: from a study's folder to a row for each person and day."""

import contextlib
import dataclasses
import functools
import json
import math
import os
import re
import sys
import tempfile
import zipfile
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path

from tqdm.auto import tqdm

from metasense_jax import __version__
from metasense_jax.core.errors import InputError, Unfinished, listing, warn
from metasense_jax.core.files import (
    PathLike,
    check_replaceable,
    check_writable,
    located,
    write_text,
)
from metasense_jax.core.local_time import started_at
from metasense_jax.core.settings import Unworn
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.systems.cohort import tables, workers
from metasense_jax.systems.cohort.autocalibration import MOST_ERROR_MG
from metasense_jax.systems.cohort.digest import Digest, Order
from metasense_jax.systems.cohort.digest_store import DigestStore, key_of
from metasense_jax.systems.cohort.person_days import DayRules
from metasense_jax.systems.cohort.personal_models import Checkpoints, ModelChoice
from metasense_jax.systems.cohort.roster import MAKER, NOT_DATA, Roster, Unread, roster_of
from metasense_jax.systems.cohort.tables import Cohort
from metasense_jax.systems.health import index
from metasense_jax.systems.health.entry import CAVEAT, about_zones, check_day_options

FORMAT_VERSION = 1
# What each result begins with, by which an earlier one is told from a user's file.
_MARKS = {
    "days.csv": "user,day,zone,valid,worn_minutes",
    "people.csv": "user,files,failed_files,days",
    "files.csv": "file,user,status,reason,warnings",
    "dictionary.csv": "table,column,type,unit,meaning",
    "cohort.json": MAKER,
}


class ShardDone(Unfinished):
    """This shard is done and others are not. `failed` has its own files that failed, and why."""

    def __init__(self, message: str, failed: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.failed = dict(failed or {})


def cohort(
    data: PathLike,
    *,
    checkpoint: "Checkpoints | None" = None,
    out: PathLike | None = None,
    pattern: str | None = None,
    start: str | Mapping[str, str] | None = None,
    timezone: str | None = None,
    clock: str | None = None,
    coefficients: Mapping[str, float] | None = None,
    q: float = index.ADJUSTMENT,
    daily_windows: float = index.DAILY_WINDOWS,
    least_wear_hours: float = 10.0,
    thresholds_mg: Sequence[float] = (40, 100, 400),
    wearing: str | None = None,
    false_alarms: float | None = None,
    unworn: Unworn | None = None,
    jobs: int = 1,
    shard: str | None = None,
    executor: Executor | None = None,
    read: ReadOptions | None = None,
    progress: bool = True,
) -> Cohort:
    """Returns a study's tables: a row for each person and day, each person, and each file.

    A bad file stops nothing. It is listed in `files`, and a warning names it.

    Args:
        data: the folder of the study's files.
        checkpoint: one model for all, as for `health`; a path with `{user}` in it; or a dictionary
            of each person's. Without one, the tables have wear, ENMO and intensity alone.
        out: a folder for the tables and the report. It also keeps what each file gave, so that a
            second run reads only new and changed files.
        pattern: whose each file is, as in `{user}_*.cwa`. By default the person is the first
            folder below `data`, or else the file's name.
        start: when files without dates began, as in `2025-03-01 08:30`; or a dictionary of that
            by file or by person.
        timezone, clock, coefficients, q, daily_windows: as for `health`.
        least_wear_hours: a day with less is not valid.
        thresholds_mg: each gets a column of the minutes with at least that ENMO.
        wearing, false_alarms, unworn: as for `predict`. The first two need a `checkpoint`.
        jobs: how many files are read at once, each in a process; 0 for one on each core. A script
            must then make the call under `if __name__ == "__main__":`.
        shard: `i/n` reads every n-th file, from the i-th, counted from 0. It raises `Unfinished`
            while files are left to other shards.
        executor: reads the files in place of `jobs`, such as Dask's `client.get_executor()`. Its
            workers must find `data` and the models' folders at the same paths.
    """
    check_day_options(timezone, clock, q, daily_windows, least_wear_hours)
    index.match((), coefficients or {})
    rules = DayRules(timezone, clock, least_wear_hours, coefficients or {}, q, daily_windows)
    thresholds, share = _thresholds(thresholds_mg), _share(shard, out)
    _check_workers(jobs, executor)
    predict = PredictOptions(false_alarms=false_alarms, wearing=wearing, unworn=unworn)
    models = _models(checkpoint, predict, coefficients)
    if out is not None:
        _check_out(out)
    read = read or ReadOptions()
    roster = roster_of(data, dataclasses.replace(read, pattern=pattern or read.pattern), out)
    orders, unread = _orders(roster, models, predict, start, thresholds)
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        store = DigestStore(Path(folder) / "digests")
        due = [(o, key) for o, key in orders[share] if not _is_settled(store.load(o, key))]
        _read(due, store, jobs, executor, progress)
        if shard:
            _check_finished(orders, share, unread, store)
        store.keep_only(order for order, _ in orders)
        study = Path(data).expanduser().absolute()
        root = str(study if study.is_dir() else study.parent).rstrip(os.sep) + os.sep
        delivered = [
            tables.Delivered(order.delivery, functools.partial(_fetch, store, order, key, root))
            for order, key in orders
        ]
        unread = [own._replace(reason=own.reason.replace(root, "")) for own in unread]
        found, strips = tables.tabulate(delivered, unread, rules, thresholds, models is not None)
    reused = sum(len(o.delivery.files) for o, _ in orders) - sum(
        len(o.delivery.files) for o, _ in due
    )
    has_user = "{user}" in (roster.options.pattern or "")
    found = dataclasses.replace(found, reused=reused, are_people_inferred=not has_user)
    notes = summary(found)
    if found.classes:
        notes += [*index.warn_of_unmatched(found.classes, rules.coefficients), CAVEAT]
    if out is not None:
        from metasense_jax.systems.cohort import overview  # Matplotlib is slow to import.

        settings = {
            "checkpoint": str(checkpoint) if not isinstance(checkpoint, Mapping) else "one each",
            "pattern": roster.options.pattern,
            **_given(roster.options),
            "start": start,
            **vars(rules),
            "thresholds_mg": thresholds,
            "wearing": wearing,
            "false_alarms": false_alarms,
            "unworn": unworn and vars(unworn),
        }
        header = {"format": MAKER, "format_version": FORMAT_VERSION}
        described = header | {"written_by": __version__, "config": settings, "notes": notes}
        write_text(Path(out) / "cohort.json", json.dumps(described, indent=1, default=str) + "\n")
        tables.write_tables(found, out)
        given = {name: value for name, value in settings.items() if value not in (None, "None", {})}
        overview.write_report(found, strips, notes, given, out)
    if len(found.faults):
        warn(about_faults(dict(found.faults[["file", "reason"]].to_numpy())))
    return found


def summary(found: Cohort) -> list[str]:
    """Returns a few sentences on what a cohort's tables hold."""
    days, files = found.days, found.files
    counts = (f"{count} {status}" for status, count in files["status"].value_counts().items())
    doubtful = files["warnings"].ne("").sum()
    lines = [
        f"People: {len(found.people)}. Days: {len(days)}, of which valid: {days['valid'].sum()}.",
        f"Files: {listing(counts)}." + f" With warnings: {doubtful}." * bool(doubtful),
    ]
    if found.are_people_inferred:
        people = listing(found.people["user"], 5)
        lines.append(f"No `pattern` names the people, so they are taken to be: {people}.")
    skipped = files["file"][files["status"].eq("skipped") & ~files["reason"].isin(NOT_DATA)]
    if len(skipped):
        lines.append(f"Skipped: {listing(skipped, 5)}.")
    if count := files["calibration_error_mg"].gt(MOST_ERROR_MG).sum():
        lines.append(
            f"Files whose calibration error stays above {MOST_ERROR_MG:g} mg, so that their ENMO "
            f"is doubtful: {count}."
        )
    return lines + [about_zones(days["zone"])] * bool(len(days))


def about_faults(reasons: Mapping[str, str]) -> str:
    lines = [f"  {file}: {reason}" for file, reason in list(reasons.items())[:10]]
    lines += [f"  and {len(reasons) - 10} more"] * (len(reasons) > 10)
    return "\n".join(["These files are not in the tables, or only in part:", *lines])


def _given(options: ReadOptions) -> dict[str, object]:
    """Returns the options for reading that are not at their defaults."""
    defaults = vars(ReadOptions())
    return {name: own for name, own in vars(options).items() if own != defaults[name]}


def _thresholds(given: Sequence[float | str]) -> tuple[float, ...]:
    with contextlib.suppress(TypeError, ValueError):
        found = tuple(
            sorted({float(f"{float(value):g}") for value in given})
        )  # As columns have it.
        if not isinstance(given, str) and all(0 < value < math.inf for value in found):
            return found
    raise InputError(f"`thresholds_mg` must be positive numbers, such as 40, 100; not {given!r}.")


def _share(shard: str | None, out: PathLike | None) -> slice:
    match = re.fullmatch(r"(\d+)/(\d+)", "0/1" if shard is None else shard)
    if not match or int(match[1]) >= int(match[2]):
        raise InputError(f"`shard` must be i/n with i from 0 to n - 1, not {shard!r}.")
    if shard and out is None:
        raise InputError("`shard` needs `out`, the folder that all shards share.")
    return slice(int(match[1]), None, int(match[2]))


def _check_workers(jobs: int, executor: Executor | None) -> None:
    if jobs < 0:
        raise InputError(f"`jobs` must be 1 or more, or 0 for one on each core; not {jobs}.")
    if executor is not None and jobs != 1:
        raise InputError("Give `jobs` or `executor`, and not both.")
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            "`executor` must be a concurrent.futures.Executor. For Dask, that is "
            "client.get_executor()."
        )


def _models(
    checkpoint: "Checkpoints | None", predict: PredictOptions, coefficients: object
) -> ModelChoice | None:
    """Returns the models. What would fail for every file is raised here, ahead of the work."""
    if checkpoint is None:
        given = {
            "wearing": predict.wearing,
            "false_alarms": predict.false_alarms,
            "coefficients": coefficients or None,
        }
        if named := [f"`{name}`" for name, value in given.items() if value is not None]:
            raise InputError(f"{listing(named)} needs a `checkpoint`.")
        return None
    if (models := ModelChoice(checkpoint)).shared:
        (model := models.shared.opened()).limits(None, predict.false_alarms)
        predict.settings_for(model, is_recording=True)
    return models


def _check_out(out: PathLike) -> None:
    from metasense_jax.reports import html  # Matplotlib is slow to import.

    check_writable(out, folder=True)
    check_writable(Path(out) / "digests", folder=True)
    for name, mark in _MARKS.items():
        check_replaceable(Path(out) / name, mark, within=200)
    html.check_page(Path(out) / "report.html")
    if (book := located(Path(out) / "cohort.xlsx")).exists():
        with contextlib.suppress(KeyError, OSError, zipfile.BadZipFile), book.open("rb") as file:
            about = zipfile.ZipFile(file).read("docProps/core.xml").decode(errors="replace")
            if MAKER in about and "lastModifiedBy" not in about:
                return
        raise InputError(f"{book} exists, and is not as it was written. Move it, or change `out`.")


def _orders(
    roster: Roster,
    models: ModelChoice | None,
    predict: PredictOptions,
    start: str | Mapping[str, str] | None,
    thresholds: tuple[float, ...],
) -> tuple[list[tuple[Order, str]], list[Unread]]:
    """Returns an order and its key for each delivery that can be read, and the other files."""
    for text in start.values() if isinstance(start, Mapping) else filter(None, [start]):
        started_at(text)
    orders, unread = [], list(roster.unread)
    for delivery in roster.deliveries:
        user, files = delivery.user, delivery.files
        own = start.get(files[0], start.get(user)) if isinstance(start, Mapping) else start
        try:
            order = Order(
                delivery,
                roster.options,
                models.of(user) if models else None,
                predict,
                own,
                thresholds,
            )
            orders.append((order, key_of(order)))
        except (InputError, OSError) as error:
            unread += [Unread(file, user, "failed", str(error)) for file in files]
    return orders, unread


def _is_settled(digest: Digest | None) -> bool:
    return digest is not None and digest.is_final


def _read(
    due: list[tuple[Order, str]],
    store: DigestStore,
    jobs: int,
    executor: Executor | None,
    progress: bool,
) -> None:
    """Stores each digest as it comes. Progress is a bar, or in a log a line for each file."""
    done = workers.digests([order for order, _ in due], jobs, executor)
    hidden = None if progress else True
    with (
        contextlib.closing(done),
        tqdm(total=len(due), unit=" files", disable=hidden, leave=False) as bar,
    ):
        for count, (i, digest) in enumerate(done, 1):
            store.save(*due[i], digest)
            bar.update()
            if progress and bar.disable:
                name, how = due[i][0].delivery.files[0], "failed" if digest.failure else "read"
                print(f"{count} of {len(due)}: {how} {name}", file=sys.stderr, flush=True)


def _check_finished(
    orders: list[tuple[Order, str]], share: slice, unread: list[Unread], store: DigestStore
) -> None:
    if left := sum(store.load(*own) is None for own in orders):
        failed = {own.file: own.reason for own in unread[share] if own.status == "failed"}
        for order, key in orders[share]:
            if (digest := store.load(order, key)) and digest.failure:
                failed[order.delivery.files[0]] = digest.failure
        raise ShardDone(
            f"This shard is done, and {left} of {len(orders)} files are left to others. The last "
            "shard to end writes the tables, as does a run without `shard`.",
            failed,
        )


def _fetch(store: DigestStore, order: Order, key: str, root: str) -> Digest:
    """Returns a stored digest, whose messages name files by their paths below the study."""
    if (digest := store.load(order, key)) is None:
        raise InputError("Another run is writing to `out`. Wait for it, or choose another folder.")
    said = tuple(text.replace(root, "") for text in digest.warnings)
    return dataclasses.replace(digest, warnings=said, failure=digest.failure.replace(root, ""))
