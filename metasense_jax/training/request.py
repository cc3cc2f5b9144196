"""`TrainOptions`: what a caller of `train` asked for, whatever the kind of model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from metasense_jax.core.files import PathLike
from metasense_jax.core.semantic_tree import SemanticTree
from metasense_jax.models.backbone import Architecture
from metasense_jax.training.run import QUIET, Run


class TrainOptions(NamedTuple):
    """The arguments of `train`, which explains them.

    Attributes:
        options: the method's own.
        source: the arguments of `load_windows` that say how the data is read and cut.
        is_default: whether the caller left the method open, so that the data may decide it.
    """

    method: str | type
    model: Architecture | None
    options: Mapping[str, Any]
    seed: int
    coverage: float
    source: Mapping[str, Any] = {}
    run: Run = QUIET
    out: PathLike | None = None
    overwrite: bool = False
    segmenter: str | None = None
    noise: PathLike | None = None
    tree: SemanticTree | None = None
    is_default: bool = False
