"""Keeps each file's digest, so that a killed run resumes and a rerun reads only what changed."""

import contextlib
import dataclasses
import hashlib
import io
import json
import os
import re
import zipfile
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from metasense_jax import __version__
from metasense_jax.core.clock import Clock, Offset
from metasense_jax.core.files import PathLike, located, staged
from metasense_jax.systems.cohort.digest import Digest, Minutes, Order

FORMAT_VERSION = 1
_NAME = re.compile(r"[0-9a-f]{24}\.digest")
_DAMAGE = (EOFError, KeyError, OSError, TypeError, ValueError, zipfile.BadZipFile, zlib.error)


def key_of(order: Order) -> str:
    """Returns a checksum of the order, in which a file stands as its size and its time."""
    stats = [os.stat(path) for path, _ in order.delivery.on_disk]
    described = [
        [__version__, order.delivery.user, order.delivery.members],
        [(stat.st_size, stat.st_mtime_ns) for stat in stats],
        dataclasses.asdict(dataclasses.replace(order.read, pattern=_sensors(order.read.pattern))),
        "{user}" in (order.read.pattern or ""),  # It then overrides a name in the file.
        order.model and [order.model.checksum, order.model.is_personal],
        [dataclasses.asdict(order.predict), order.start, order.thresholds_mg],
    ]
    return hashlib.sha256(json.dumps(described, default=str).encode()).hexdigest()


class DigestStore:
    """A folder with a NumPy archive for each delivery, which a later digest of it replaces."""

    def __init__(self, folder: PathLike) -> None:
        self._folder = located(folder)

    def save(self, order: Order, key: str, digest: Digest) -> None:
        described = {
            **vars(digest),
            "format_version": FORMAT_VERSION,
            "key": key,
            "recordings": [[r.user, vars(r.clock), list(r.table)] for r in digest.recordings],
        }
        text = json.dumps(described).encode()
        arrays: dict[str, Any] = {"description": np.frombuffer(text, np.uint8)}
        for i, (*_, stretches, table) in enumerate(digest.recordings):
            arrays[f"stretches_{i}"], arrays[f"minutes_{i}"] = stretches, table.index.to_numpy()
            arrays[f"table_{i}"] = table.to_numpy(np.float32).T
        with staged(self._folder / _name(order)) as aside, aside.open("wb") as file:
            np.savez_compressed(file, **arrays)

    def load(self, order: Order, key: str) -> Digest | None:
        """Returns the digest with this key, or None if it is absent, outdated or damaged."""
        try:
            with np.load(io.BytesIO((self._folder / _name(order)).read_bytes())) as arrays:
                described = json.loads(arrays["description"].tobytes())
                if (described.pop("format_version"), described.pop("key")) != (FORMAT_VERSION, key):
                    return None
                listed = enumerate(described.pop("recordings"))
                return Digest(tuple(_minutes(arrays, i, *own) for i, own in listed), **described)
        except _DAMAGE:
            return None

    def keep_only(self, orders: Iterable[Order]) -> None:
        """Removes the digests of files that have left the study."""
        wanted = set(map(_name, orders))
        for file in self._folder.glob("*.digest"):
            if _NAME.fullmatch(file.name) and file.name not in wanted:
                with contextlib.suppress(FileNotFoundError):  # Two shards may end together.
                    file.unlink()


def _name(order: Order) -> str:
    return hashlib.sha256(json.dumps(order.delivery.members).encode()).hexdigest()[:24] + ".digest"


def _sensors(pattern: str | None) -> str | None:
    """Returns the pattern if it bears on what a file holds, and not only on whose it is."""
    return pattern if pattern and "{sensor}" in pattern else None


def _minutes(arrays: dict, i: int, user: str, clock: dict, columns: list[str]) -> Minutes:
    offsets = tuple(Offset(*own) for own in clock.pop("offsets"))
    table = pd.DataFrame(arrays[f"table_{i}"].T.astype(float), arrays[f"minutes_{i}"], columns)
    return Minutes(user, Clock(**clock, offsets=offsets), arrays[f"stretches_{i}"], table)
