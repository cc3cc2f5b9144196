"""Writes the static folder: the page, the exported files and the browser's runtime."""

import base64
import dataclasses
import hashlib
import importlib.resources
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from metasense_jax.app.daily_plan import Planned, for_classes, read_plan
from metasense_jax.app.runtime import NOTICE, runtime_files
from metasense_jax.core.any_model import AnyModel
from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.files import CLUTTER, PathLike, check_writable, located, staged

FORMAT, FORMAT_VERSION = "metasense_jax site", 2
_CHECKED = ("site.json", ".tflite")


@dataclasses.dataclass(frozen=True)
class Site:
    """What `build_app` wrote.

    Attributes:
        model_bytes: the size of each `.tflite` file, by name.
        shots: how many of the person's raw windows the folder holds, for anyone who can reach it.
    """

    size_bytes: int
    model_bytes: dict[str, int]
    shots: int


def build_app(
    out: PathLike,
    checkpoint: AnyModel | PathLike | None = None,
    *,
    runtime: PathLike | None = None,
    overwrite: bool = False,
    plan: PathLike | None = None,
) -> Site:
    """Writes a page on which a person teaches a phone to count exercises, for any static host.

    Args:
        checkpoint: a model of an accelerometer, with or without a gyroscope, that uses shots. By
            default the page starts from nothing, and learns activities or gestures as `teach` does.
        runtime: a local copy of `@litertjs/core`, in place of the one that npm fetches.
        overwrite: replace an earlier site. A folder with other files in it is never replaced.
        plan: a CSV file with the columns `label`, `sets` and `repetitions`, which the page shows
            each day and ticks off.
    """
    _check_free(out, overwrite)
    rows = [] if plan is None else read_plan(plan)
    from metasense_jax.app import bundle  # Serving a site needs no JAX.

    models = bundle.for_page(checkpoint)
    if plan is not None:
        rows = for_classes(plan, rows, models[0].classes, bundle.counted(models[0]))
    files = {f"runtime/{name}": content for name, content in runtime_files(runtime).items()}
    described = []
    for content, metadata in map(bundle.exported, models):
        files[metadata["file"]] = content
        described.append(metadata)
    files = with_page(files, described, rows)
    with staged(out, overwrite) as aside:
        for name, content in files.items():
            (aside / name).parent.mkdir(parents=True, exist_ok=True)
            (aside / name).write_bytes(content)
    return Site(
        sum(map(len, files.values())),
        {metadata["file"]: len(files[metadata["file"]]) for metadata in described},
        sum(map(bundle.own_windows, models)),
    )


def with_page(
    files: Mapping[str, bytes], models: list[dict[str, Any]], plan: Sequence[Planned] = ()
) -> dict[str, bytes]:
    """Returns every file of a site. The worker's version is their hash, so phones see a change."""
    page = importlib.resources.files("metasense_jax.app") / "page"
    every = {item.name: item.read_bytes() for item in page.iterdir() if item.is_file()}
    every |= {**files, "runtime/NOTICE.txt": NOTICE.encode()}
    names = sorted([*every, "site.json"])
    site = {"format": FORMAT, "format_version": FORMAT_VERSION, "files": names}
    site["models"] = [own | {"integrity": _integrity(every[own["file"]])} for own in models]
    site["plan"] = [{"label": label, "sets": sets, "repetitions": n} for _, label, sets, n in plan]
    every["site.json"] = json.dumps(site).encode()
    version = hashlib.sha256(b"".join(every[name] for name in names)).hexdigest()[:16]
    every["site.json"] = json.dumps(site | {"build": version}).encode()
    # A host may rewrite pages and scripts, so only the other files are checked.
    kept = {
        "./" if name == "index.html" else name: _integrity(every[name]) * name.endswith(_CHECKED)
        for name in names
        if name != "worker.js"
    }
    worker = every["worker.js"].decode().replace('VERSION = ""', f'VERSION = "{version}"')
    return every | {"worker.js": worker.replace('{ "": "" }', json.dumps(kept)).encode()}


def _integrity(content: bytes) -> str:
    return f"sha256-{base64.b64encode(hashlib.sha256(content).digest()).decode()}"


def files_of(folder: PathLike) -> list[str] | None:
    """Returns the files that a site in this folder says it has, or None if there is no site."""
    try:
        site = json.loads((located(folder) / "site.json").read_bytes())
        return list(site["files"]) if site["format"] == FORMAT else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _check_free(out: PathLike, overwrite: bool) -> None:
    check_writable(out, folder=True)
    folder, own = located(out), files_of(out)
    found = [item.name for item in folder.iterdir()] if folder.exists() else []
    if (folder / "runtime").is_dir():
        found += [f"runtime/{item.name}" for item in (folder / "runtime").iterdir()]
    ours = {*(own or ()), *(Path(name).parts[0] for name in own or ())}
    if others := sorted(name for name in set(found) - ours if Path(name).name not in CLUTTER):
        raise InputError(f"{out} holds other files ({listing(others, 3)}). Choose another `out`.")
    if own and not overwrite:
        raise InputError(
            f"{out} already holds a site. Choose another `out`, or give `overwrite=True`."
        )
