"""The folder of any model: `model.json`, Orbax arrays and a log. See `docs/formats.md`."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from metasense_jax import __version__
from metasense_jax.core import asides
from metasense_jax.core.any_model import AnyModel
from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.files import CLUTTER, PathLike, check_writable, fetched, located, staged
from metasense_jax.core.remote import Remote
from metasense_jax.core.windows import Layout
from metasense_jax.training.checkpoints import load_arrays, save_arrays
from metasense_jax.training.devices import is_chief
from metasense_jax.training.run import Metrics

FORMAT_VERSION = 3  # It is the one that is written, and the newest that is read.
_KIND = "metasense_jax model"
_DESCRIPTION, _ARRAYS, _LOG = "model.json", "arrays", "metrics.jsonl"
M = TypeVar("M", bound=AnyModel)


class Stored(NamedTuple):
    description: dict[str, Any]  # Plain values. Its `method` says what kind of model this is.
    arrays: dict[str, Any]
    log: Sequence[Metrics]

    @property
    def layout(self) -> Layout:
        own = self.description
        return Layout(tuple(own["channels"]), own["window_samples"], own["rate_hz"])


def layout_metadata(layout: Layout) -> dict[str, Any]:
    return {
        "channels": layout.channels,
        "rate_hz": layout.rate_hz,
        "window_samples": layout.samples,
        "window_seconds": layout.seconds,
    }


def check_free(path: PathLike, overwrite: bool) -> None:
    """Raises unless `path` is free, or holds only a model of this library and `overwrite`."""
    check_writable(path, folder=True)
    folder = located(path)
    inside = {p.name for p in folder.iterdir()} - CLUTTER if folder.exists() else set()
    if inside and not (inside <= {_DESCRIPTION, _ARRAYS, _LOG} and _is_ours(folder / _DESCRIPTION)):
        raise InputError(f"{path} holds files that are not part of a model. Choose another `out`.")
    if inside and not overwrite:
        raise InputError(
            f"{path} already holds a model. Choose another `out`, or give `overwrite=True`."
        )


def _is_ours(description: Path | Remote) -> bool:
    """Returns whether the file names this library's format, even if it is damaged or reordered."""
    mark = f'"format":"{_KIND}"'.replace(" ", "").encode()
    return description.is_file() and mark in b"".join(description.read_bytes().split())


def saved(model: M, out: PathLike | None, overwrite: bool) -> M:
    """Returns the model, after saving it if there is an `out`."""
    if out is not None:
        model.save(out, overwrite=overwrite)
    return model


def write(stored: Stored, path: PathLike, overwrite: bool) -> None:
    if not is_chief():
        return
    check_free(path, overwrite)
    header = {"format": _KIND, "format_version": FORMAT_VERSION, "written_by": __version__}
    with staged(path, overwrite) as folder:
        folder.mkdir()
        own = {key: value for key, value in stored.description.items() if key not in header}
        whole = header | own | {"arrays": save_arrays(folder / _ARRAYS, stored.arrays)}
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in whole.items())
        (folder / _DESCRIPTION).write_text("{\n" + ",\n".join(lines) + "\n}\n")
        (folder / _LOG).write_text("".join(json.dumps(row) + "\n" for row in stored.log))
        check_free(path, overwrite)  # Another run may have finished there meanwhile.


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[Stored]:
    """Yields a folder's contents. What goes wrong as a model is built of them counts as damage."""
    source = located(path)
    try:
        source = _despite_a_kill(source)
        is_model, exists = (source / _DESCRIPTION).is_file(), source.exists()
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error}. Check `checkpoint`.") from error
    if not is_model:
        problem = f"has no {_DESCRIPTION}" if exists else "does not exist"
        raise InputError(
            f"The model folder {path} {problem}. Give `checkpoint` a folder that `train` "
            "or `adapt` wrote."
        )
    try:
        description = json.loads((source / _DESCRIPTION).read_bytes())
        if description.get("format") != _KIND:
            raise InputError(f"{source} is not a model of this library. Check `checkpoint`.")
        if description["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{source} has model format {description['format_version']}, and this release "
                f"reads formats up to {FORMAT_VERSION}. Upgrade metasense_jax."
            )
        is_numbered = description["format_version"] < 3
        with fetched(source) as folder:
            arrays = load_arrays(folder / _ARRAYS, description["arrays"], is_numbered)
            log = _read_log(folder / _LOG, source)
        yield Stored(description, arrays, log)
    except InputError:
        raise
    except (AttributeError, KeyError, OSError, TypeError, ValueError) as error:
        raise InputError(
            f"The model in {path} is damaged ({type(error).__name__}: {error}). Copy the whole "
            "folder again, or train anew."
        ) from error


def _despite_a_kill(source: Path | Remote) -> Path | Remote:
    """Returns where the model is, even if a run was killed while it replaced the folder."""
    if (source / _DESCRIPTION).is_file():
        return source
    if isinstance(source, Remote):
        return source.aside if (source.aside / _DESCRIPTION).is_file() else source
    asides.clear_abandoned(source.resolve().parent)
    return source


def _read_log(file: Path, model: PathLike) -> tuple[Metrics, ...]:
    """Returns the rows up to any damage. No answer depends on the log."""
    rows = []
    try:
        for line in file.read_bytes().splitlines() if file.exists() else ():
            rows.append(dict(json.loads(line)))
    except (OSError, TypeError, ValueError):
        warn(f"{_LOG} in {model} is damaged after {len(rows)} rows. The model itself is whole.")
    return tuple(rows)
