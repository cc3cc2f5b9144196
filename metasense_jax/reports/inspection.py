"""See what the reader makes of a file or folder. JAX is not needed for it."""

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
    """What was understood: format, rate, units, gaps, people, classes, and files passed over.

    Args:
        path: a file, a folder, a pandas frame, or a data set's name.
        plot: a .png, .svg or .pdf file for the signals.

    Returns:
        Plain values, as the command prints them with `json=True`; see `docs/formats.md`.
    """
    if plot is not None:
        from metasense_jax.reports import signals, style  # Matplotlib is slow to import.

        style.check_plot_path(plot)
    seen = look_at(path, read or ReadOptions(), data_dir)
    if plot is not None:
        style.save(signals.signals(seen.recordings), plot)
    return describe(seen, window_seconds, rate_hz)
