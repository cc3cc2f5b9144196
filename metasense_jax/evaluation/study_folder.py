"""A study's folder: what is there already, whether a call adds to that, and what is written."""

import contextlib
import itertools
import json
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

from matplotlib.figure import Figure

from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.files import PathLike, check_replaceable, located, staged, write_text
from metasense_jax.core.results import Results
from metasense_jax.evaluation.study_file import MARK, as_toml
from metasense_jax.reports import style
from metasense_jax.reports.html import write_report
from metasense_jax.training.devices import from_chief, is_chief

# What `Results.study` holds: the `design`, and by name each of the `variants`. Of a variant it has
# the `definition`, the checksums under which it is `known`, whether it is `transductive`, and for
# each seed the files of its `jobs`.
Ledger = dict[str, Any]
_STUDY_FILES = ("study.toml", "study.repeat.toml")  # The second, if the first is the user's own.


def earlier_ledger(out: PathLike | None) -> Ledger | None:
    """Returns the ledger of the results in `out`; None without results, and {} for older ones."""

    def read() -> bytes:
        if out is None or not (file := located(out) / "results.json").is_file():
            return b"null"
        try:
            return json.dumps(Results.load(file).study).encode()
        except InputError:
            return b"{}"

    return json.loads(from_chief(read))


@contextlib.contextmanager
def locked(out: PathLike | None) -> Iterator[None]:
    """Returns a context that one process at a time enters, where the folder can be locked."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError, OSError):  # Windows, a bucket, or some shared disks.
            import fcntl

            if out is not None and is_chief():
                stack.callback(os.close, folder := os.open(located(out), os.O_RDONLY))
                fcntl.flock(folder, fcntl.LOCK_EX)
        yield


def conflict(earlier: Ledger, new: Ledger) -> str:
    """Returns why the new study cannot be added to the earlier one, or "" if it can."""
    if not earlier:
        return "they come from an earlier release or from another kind of study"
    for name, value in new["design"].items():
        if (before := earlier["design"].get(name)) != value:
            reasons = {
                "data": "they are of other data",
                "release": f"they are of release {before}",
                "splits": "they trained and tested on other people",
            }
            return reasons.get(name, f"they have {name} {before}, and this call has {value}")
    for name, own in new["variants"].items():
        if (before := earlier["variants"].get(name)) and own["known"][0] not in before["known"]:
            first, second = before["definition"], own["definition"]
            differ = [n for n in first | second if first.get(n) != second.get(n)] or ["code"]
            return f"their {name!r} differs from this call's in its {differ[0]}"
    return ""


def joined(earlier: Ledger, new: Ledger) -> Ledger:
    """Returns the ledger of both studies, which do not conflict."""
    variants = dict(earlier["variants"])
    for name, own in new["variants"].items():
        before = variants.get(name, own)
        jobs = dict(sorted((before["jobs"] | own["jobs"]).items(), key=lambda pair: int(pair[0])))
        known = list(dict.fromkeys(before["known"] + own["known"]))
        variants[name] = before | {"jobs": jobs, "known": known}
    return {"design": new["design"], "variants": variants}


def job_files(ledger: Ledger) -> list[str]:
    variants = ledger.get("variants", {}).values()
    return [file for own in variants for files in own["jobs"].values() for file in files]


def move_aside(out: PathLike, reason: str) -> None:
    """Moves the results in `out` into a new folder below it. Their jobs stay for reuse."""
    if not is_chief():
        return
    folder = located(out)
    aside = next(f for i in itertools.count(1) if not (f := folder / f"earlier_{i}").exists())
    names = [
        "results.json",
        "report.html",
        *(n for n in _STUDY_FILES if _is_ours(folder / n, MARK)),
    ]
    if (figures := folder / "figures").is_dir():
        names += [f"figures/{f.name}" for f in figures.iterdir() if _is_ours(f, style.MAKER)]
    present = [name for name in names if (folder / name).is_file()]
    for name in present:
        with staged(aside / name) as copy:
            copy.write_bytes((folder / name).read_bytes())
    for name in present:
        (folder / name).unlink()
    warn(f"The earlier results in {out} were moved to {aside}, since {reason}.")


def write_study(
    out: PathLike, title: str, results: Results, figures: Iterable[tuple[str, str, Figure]]
) -> None:
    """Writes the results, the file that repeats them, the report and its figures for a paper."""
    if not is_chief():
        return
    folder, fingerprint = located(out), results.study["design"]["data"]

    def captioned() -> Iterable[tuple[str, Figure]]:
        if file := next((folder / n for n in _STUDY_FILES if _is_ours(folder / n, MARK)), None):
            write_text(file, as_toml(results.config, fingerprint, results.versions))
        for name, caption, figure in figures:
            for suffix in ("pdf", "svg") if name else ():
                file = folder / "figures" / f"{re.sub(r'[^A-Za-z0-9]+', '_', name)}.{suffix}"
                if _is_ours(file, style.MAKER):
                    style.save(figure, file)
                else:
                    warn(f"{file} is not one of this library's figures, so it was left as it is.")
            yield caption, figure

    write_report(out, title, results, captioned())


def _is_ours(path: Any, mark: str) -> bool:
    """Returns whether the path is free, or holds a file that this library wrote."""
    try:
        check_replaceable(path, mark)
    except InputError:
        return False
    return True
