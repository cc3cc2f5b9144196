"""`inspect`: shows how a file or folder is read, or what a model holds.

Only a model that is not exported needs JAX.
"""

from typing import Any, cast

from metasense_jax.api.model_summary import is_model, summary_of
from metasense_jax.core.any_model import AnyModel
from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike
from metasense_jax.datasets.summary import describe, look_at
from metasense_jax.export.runner import LiteModel
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.read import Source


def inspect(
    path: Source | AnyModel | LiteModel,
    *,
    plot: PathLike | None = None,
    window_seconds: float | None = None,
    rate_hz: float | None = None,
    data_dir: PathLike | None = None,
    read: ReadOptions | None = None,
) -> dict[str, Any]:
    """Returns a summary of the data: format, rate, units, gaps, people, classes and skipped files.

    For a model it gives the kind, the classes, the takes that its shots came from, their counts,
    the thresholds, the doubts about the shots, and the classes that are easily confused.

    Args:
        path: a file, a folder, a pandas frame, or a data set's name; or a model, its folder or its
            exported file.
        plot: a .png, .svg or .pdf file for the signals.

    Returns:
        Plain values, as the command prints them with `json=True`; see `docs/formats.md`.
    """
    if is_model(path):
        given = {"plot": plot, "window_seconds": window_seconds, "rate_hz": rate_hz, "read": read}
        if extra := [name for name, value in given.items() if value is not None]:
            option = "An option for reading files" if extra[0] == "read" else f"`{extra[0]}`"
            raise InputError(f"{option} applies to recordings, and this is a model. Leave it out.")
        return summary_of(path)
    if plot is not None:
        from metasense_jax.reports import signals, style  # Matplotlib is slow to import.

        style.check_plot_path(plot)
    inspected = look_at(cast(Source, path), read or ReadOptions(), data_dir)
    if plot is not None:
        style.save(signals.signals(inspected.recordings), plot)
    return describe(inspected, window_seconds, rate_hz)
