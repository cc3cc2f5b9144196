"""The folder that a tracker writes: one table, and pictures of it."""

from metasense_jax.core.files import PathLike, check_replaceable, check_table_path, located


def check_outputs(out: PathLike, table: str, column: str, *pictures: str) -> None:
    """Raises `InputError` in advance if an output would replace a user's own file."""
    from metasense_jax.reports.style import MAKER  # Matplotlib is slow to import.

    folder = located(out)
    check_table_path(folder / table, column)
    present = [folder / name for name in pictures if (folder / name).is_file()]
    is_marked = any(MAKER.encode() in picture.read_bytes() for picture in present)
    if is_marked or not (folder / table).is_file():  # The first release marked no pictures.
        for name in pictures:
            check_replaceable(folder / name, MAKER)
