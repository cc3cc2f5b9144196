"""`SemanticTree`: the broader meanings that an unsure gesture backs off to (ArmTroi, 5.4.1)."""

import dataclasses
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError, listing, unknown
from metasense_jax.core.files import PathLike, located

ROOT = "any gesture"
FORMAT_VERSION = 1
Groups = Mapping[str, Sequence[str]]  # Each group's members, which are classes or other groups.
_EXAMPLE = 'Under a line [groups], give each group a line such as swipe = ["left", "right"].'


@dataclasses.dataclass(frozen=True, kw_only=True)
class SemanticTree:
    """Groups of classes, and groups of groups. All of them belong to `any gesture`.

    Attributes:
        parents: pairs of a member and its group.
        sure: the probability that an answer must have. A group's is the sum of its members'.

    >>> tree = SemanticTree.of({"swipe": ["left", "right"]})
    >>> chances = np.array([[0.9, 0.1, 0], [0.5, 0.4, 0.1], [0.4, 0.2, 0.4]])
    >>> tree.back_off(["left", "right", "clap"], chances)[0].tolist()
    ['left', 'swipe', 'any gesture']
    """

    parents: tuple[tuple[str, str], ...] = ()
    sure: float = 0.8

    def __post_init__(self) -> None:
        object.__setattr__(self, "parents", tuple((a, b) for a, b in self.parents))
        if not (isinstance(self.sure, int | float) and 0 < self.sure < 1):
            raise InputError(f"The tree's sure must lie between 0 and 1; it is {self.sure!r}.")
        members = [member for member, _ in self.parents]
        if twice := [member for member in members if members.count(member) > 1]:
            raise InputError(f"The tree lists {twice[0]!r} twice. Put it in one group.")
        if ROOT in members:
            raise InputError(f"{ROOT!r} is the root of every tree, and cannot be in a group.")
        for member in members:
            self.lineage(member)

    @classmethod
    def of(cls, tree: "PathLike | Groups") -> Self:
        """Returns the tree in a TOML file, or in a dictionary from each group to its members."""
        name, content = ("`tree`", {"groups": tree}) if isinstance(tree, Mapping) else _read(tree)
        groups = content.pop("groups", None)
        if not (groups and isinstance(groups, Mapping)):
            raise InputError(f"{name} has no groups. {_EXAMPLE}")
        if strange := content.keys() - {"sure"}:
            raise unknown(f"key in {name}:", min(strange), ("version", "sure", "groups"))
        for group, members in groups.items():
            is_list = isinstance(members, list | tuple)
            if not (is_list and members and all(isinstance(m, str | int) for m in members)):
                raise InputError(f"In {name}, {group!r} is not a list of names. {_EXAMPLE}")
        parents = tuple((str(m), str(group)) for group, own in groups.items() for m in own)
        return cls(parents=parents, **content)

    def check(self, classes: Sequence[str]) -> None:
        """Raises unless every member is one of the classes or a group, and no class is a group."""
        groups = {group for _, group in self.parents} | {ROOT}
        if both := sorted(groups & set(classes)):
            raise InputError(f"The tree's group {both[0]!r} has the name of a class. Rename it.")
        for member, _ in self.parents:
            if member not in groups and member not in classes:
                raise unknown("class in the tree:", member, classes)

    def lineage(self, name: str) -> list[str]:
        """Returns the class or the group, followed by the ever broader groups that it is in."""
        line, parents = [name], dict(self.parents)
        while line[-1] != ROOT:
            if (parent := parents.get(line[-1], ROOT)) in line:
                raise InputError(f"The tree's groups hold each other: {listing(line)}.")
            line.append(parent)
        return line

    def back_off(
        self, classes: Sequence[str], probabilities: NDArray[np.float64]
    ) -> tuple[NDArray[np.str_], NDArray[np.float64]]:
        """Returns each row's narrowest sure name above its likeliest class, and its probability."""
        lines = [self.lineage(name) for name in classes]
        names = list(dict.fromkeys(name for line in lines for name in line))
        holds = np.array([[name in line for name in names] for line in lines])
        sums = np.minimum(probabilities @ holds, 1)
        fits = holds[probabilities.argmax(axis=1)] & (sums >= self.sure)
        depths = np.array([len(self.lineage(name)) for name in names])
        chosen = np.maximum(fits * depths, depths == 1).argmax(axis=1)
        return np.array(names)[chosen], sums[np.arange(len(sums)), chosen]


def _read(path: PathLike) -> tuple[str, dict[str, Any]]:
    try:
        raw = located(path).read_bytes()
        encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        content = tomllib.loads("\n".join(raw.decode(encoding).splitlines()))
    except (OSError, TypeError) as error:
        raise InputError(f"Cannot read `tree` {path}: {error}") from error
    except UnicodeError:
        raise InputError(f"Cannot read `tree` {path}. Save it as UTF-8 text.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not a TOML file: {error}. {_EXAMPLE}") from None
    if (version := content.pop("version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{path} has version {version!r}, and this release reads {FORMAT_VERSION}. Upgrade "
            "metasense_jax."
        )
    return str(path), content
