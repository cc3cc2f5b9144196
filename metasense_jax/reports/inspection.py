"""`inspect`: shows how a file or folder is read. It does not need JAX."""

from typing import Any

from metasense_jax.core.files import PathLike
from metasense_jax.datasets.summary import describe, look_at
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.read import Source


def inspect(
    path: Source,
    *,
    plot: PathLike | None = None,
    window_seconds: float | None = None,
    rate_hz: float | None = None,
    data_dir: PathLike | None = None,
    read: ReadOptions | None = None,
) -> dict[str, Any]:
    """Returns a summary of the data: format, rate, units, gaps, people, classes and skipped files.

    Args:
        path: a file, a folder, a pandas frame, or a data set's name.
        plot: a .png, .svg or .pdf file for the signals.

    Returns:
        Plain values, as the command prints them with `json=True`; see `docs/formats.md`.
    """
    if plot is not None:
        from metasense_jax.reports import signals, style  # Matplotlib is slow to import.

        style.check_plot_path(plot)
    inspected = look_at(path, read or ReadOptions(), data_dir)
    if plot is not None:
        style.save(signals.signals(inspected.recordings), plot)
    return describe(inspected, window_seconds, rate_hz)
