"""Guesses what the names in paths stand for, to propose a pattern or to check a layout."""

import collections
import re
from collections.abc import Collection, Sequence
from pathlib import PurePosixPath

from metasense_jax.readers.layouts.patterns import FIELDS
from metasense_jax.readers.meaning.vocabulary import sensor_named

_ACTIVITIES = (
    "walk|run|jog|sit|stand|lie|lying|lay|sleep|rest|idle|still|jump|fall|bike|biking|cycl|drive|"
    "driving|swim|row|squat|eat|drink|wave|waving|punch|climb|(up|down)?stairs?"
)
_NUMBER = r"[ _-]?\d+"
_KINDS = {
    "user": rf"(u|p|s|f|m|pp|user|sub|subj|subject|participant|person|volunteer|patient){_NUMBER}",
    "label": rf"(a|act|activity|class|g|gesture){_NUMBER}|({_ACTIVITIES})(.?ing|s)?([ _-].*)?",
    "recording": rf"(t|r|take|trial|rec|recording|session|exp){_NUMBER}",
    "device": "phone|watch|(left|right)?[ _-]?(wrist|ankle|hip|waist|chest|thigh|pocket)",
    "split": "train(ing)?|test(ing)?|val(id|idation)?",
}


def kind_of(names: Collection[str]) -> str | None:
    """Returns what most of these names look like: a field of a pattern, or `split`.

    >>> kind_of(["u1", "u2"]), kind_of(["Sitting", "Walking", "Yoga"]), kind_of(["ann", "ben"])
    ('user', 'label', None)
    """
    distinct = set(names)
    for kind, pattern in _KINDS.items():
        if sum(bool(re.fullmatch(pattern, name.lower())) for name in distinct) > len(distinct) / 2:
            return kind
    return "sensor" if distinct and all(map(sensor_named, distinct)) else None


def propose(paths: Sequence[tuple[str, ...]], needed: Sequence[str] = ("label", "user")) -> str:
    """Returns a pattern that fits the commonest path.

    Names of no known kind fill the `needed` fields.

    >>> propose([("a1_s1_t1_inertial.mat",), ("a2_s2_t1_inertial.mat",)])
    '{label}_{user}_{recording}_inertial.mat'
    """
    shapes = [(len(path), PurePosixPath(path[-1]).suffix) for path in paths if path]
    if not shapes:
        return "{user}/{label}/*"
    (depth, suffix), _ = collections.Counter(shapes).most_common(1)[0]
    usual = [path for path in paths if len(path) == depth and path[-1].endswith(suffix)]
    folders = [list(names) for names in zip(*(path[:-1] for path in usual), strict=True)]
    # Words and what parts them alternate. Names are compared from their ends.
    words = [re.split(r"([ _.-]+)", path[-1].removesuffix(suffix)) for path in usual]
    least = min(map(len, words))
    columns = [*folders, *([own[i - least] for own in words] for i in range(least))]
    kinds = [_kind_in_path(names) for names in columns]
    for field in needed:
        open_ = [i for i, kind in enumerate(kinds) if kind is None and columns[i][0].strip(" _.-")]
        wordy = [i for i in open_ if columns[i][0].isalpha() == (field == "label")]
        if field not in kinds and open_:
            kinds[(wordy or open_)[0]] = field
    pieces = []
    for i, (names, kind) in enumerate(zip(columns, kinds, strict=True)):
        is_field = kind in FIELDS and kind not in kinds[:i]
        pieces.append(f"{{{kind}}}" if is_field else names[0] if kind == "same" else "*")
    name = "*" * any(len(own) > least for own in words) + "".join(pieces[len(folders) :])
    return "/".join([*pieces[: len(folders)], re.sub(r"\*[^{}]*\*", "*", name) + suffix])


def _kind_in_path(names: list[str]) -> str | None:
    """Returns what one position in the paths holds.

    A constant name is `same`, unless it has a digit, and so may differ in later files.
    """
    if len(set(names)) > 1:
        return kind_of(names)
    if not re.search(r"\d", names[0]):
        return "same"
    return "recording" if kind_of(names) == "recording" else "number"
