"""What pre-training leaves for a taught method, as one `.npz` file without pickles."""

import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike, fetched, staged
from metasense_jax.models.backbone import Tree

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "weights"


class Pretrained(NamedTuple):
    """`facts` is metadata: the `kind`, `calibration`, `training`, and thresholds as `guard`."""

    variables: Tree
    facts: dict[str, Any]

    def save(self, path: PathLike) -> None:
        arrays = flatten_dict(self.variables, sep="/")
        facts = json.dumps({"format_version": FORMAT_VERSION, **self.facts})
        with staged(path) as aside, aside.open("wb") as file:
            np.savez_compressed(file, facts=np.frombuffer(facts.encode(), np.uint8), **arrays)


def load(kind: str, path: PathLike | None = None) -> Pretrained:
    """Returns the contents of a file from `experiments.pretrain`; by default the package's own."""
    try:
        with fetched(path or SHIPPED / f"{kind}.npz") as local, np.load(local) as file:
            arrays = dict(file)
        facts = json.loads(arrays.pop("facts").tobytes())
        version, own = facts.pop("format_version"), facts["kind"]
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(
            f"`weights` must be a file that experiments.pretrain wrote, and {path} is not: {error}"
        ) from error
    if version != FORMAT_VERSION:
        raise InputError(f"{path} is of another release. Run experiments.pretrain again.")
    if own != kind:
        raise InputError(f"{path} is for {own}, and the shots are taken for {kind}. Give `kind`.")
    return Pretrained(unflatten_dict(arrays, sep="/"), facts)
