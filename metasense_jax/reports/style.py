"""The style and the saving of figures.

No figure uses pyplot, so no window opens and no state is left behind.
"""

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike, check_replaceable, staged

MOST_RECORDINGS = 8
MAKER = "Drawn by metasense_jax"  # In a picture's metadata, so that only such a one is replaced.
_SETTINGS = {
    "text.parse_math": False,  # A label such as "$5 or $6" is text.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "figure.constrained_layout.use": True,
    "legend.frameon": False,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def short(name: str, most: int = 28) -> str:
    return name if len(name) <= most else f"…{name[1 - most :]}"


def say_if_cut(figure: Figure, recordings: int) -> None:
    if recordings > MOST_RECORDINGS:
        figure.suptitle(f"The first {MOST_RECORDINGS} of {recordings} recordings")


@styled()
def as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    return image.getvalue()


def check_plot_path(path: PathLike, argument: str = "plot") -> None:
    """Raises `InputError` in advance unless `path` is free or holds a picture from `save`."""
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"`plot` must name a .png, .svg or .pdf file, not {path}.")
    check_replaceable(path, MAKER, argument=argument)


@styled()
def save(figure: Figure, path: PathLike) -> None:
    with staged(path) as aside:
        field = "Software" if aside.suffix.lower() == ".png" else "Creator"
        figure.savefig(aside, dpi=110, metadata={field: MAKER})
