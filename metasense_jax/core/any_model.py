"""`AnyModel`: what the models of all systems have in common."""

from typing import Protocol

from metasense_jax.core.files import PathLike


class AnyModel(Protocol):
    @property
    def method(self) -> str:
        """The name that is stored with the model, and by which its `Kind` is found."""

    def save(self, path: PathLike, *, overwrite: bool = False) -> None: ...
