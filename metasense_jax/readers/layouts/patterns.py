"""Path patterns such as `{label}/*-{user}.txt`, which say where each name is in a path."""

import re
from typing import NamedTuple

from metasense_jax.core.errors import InputError, unknown, warn
from metasense_jax.readers.formats.entries import Entry

FIELDS = ("user", "label", "device", "recording", "sensor")
_SPECIAL = re.compile(r"(\{[^{}/]*\}|\*\*/|\*+)")
# What follows a label in a name, if it is numbered. Any words before it are then the label's.
_NUMBERED = {
    "recording": r"(?:(?:take|trial|rec|recording|session|exp|rep|set|sample|day)[ _-]|[a-z]*)"
    r"\d[^/]*?",
    "user": r"(?:(?:user|sub|subj|subject|participant|person|volunteer|patient)[ _-]|[a-z]*)"
    r"\d[^/]*?",
}
_AFTER_LABEL = re.compile(r"\{label\}([ _.-]+)\{(recording|user)\}")


class Match(NamedTuple):
    fields: dict[str, str]
    take: str  # The path without its sensor, which the files of one take have in common.
    notes: tuple[str, ...] = ()


def compiled(pattern: str, numbered: str = "") -> re.Pattern[str]:
    """Returns the pattern as a regular expression, which may match a folder too.

    Within one name, `*` is greedy and a field is not. The field `numbered` must hold a number.

    >>> compiled("{label}/*-{user}.txt").fullmatch("Sit/Acc-2020-01-01-sit-u1.txt").groupdict()
    {'label': 'Sit', 'user': 'u1'}
    """
    parts, seen = [], set()
    for i, piece in enumerate(_SPECIAL.split(pattern.replace("\\", "/").removeprefix("./"))):
        if i % 2 == 0 and set(piece) & set("{}"):
            raise InputError(f"`pattern` has a brace that is not closed: {pattern}")
        if i % 2 == 0:
            parts.append(re.escape(piece))
        elif piece.startswith("*"):
            parts.append("(?:[^/]+/)*" if piece == "**/" else "[^/]*")
        elif (field := piece[1:-1]) in FIELDS:
            text = _NUMBERED[field] if field == numbered else "[^/]+?"
            parts.append(f"(?P={field})" if field in seen else f"(?P<{field}>{text})")
            seen.add(field)
        else:
            raise unknown("field of `pattern`", field, FIELDS)
    ending = r"(?:\.gz|\.zip)?(?:/.*)?"
    return re.compile("".join(parts).removesuffix("/") + ending, re.IGNORECASE | re.DOTALL)


def matches(pattern: str, files: list[Entry], is_named: bool) -> dict[Entry, Match]:
    """Returns the files that fit the pattern, each with its fields.

    The pattern may also spell out a zip file's single folder, or the folders above a file that the
    user named.
    """
    regex, after = compiled(pattern), _AFTER_LABEL.search(pattern)
    strict = compiled(pattern, after[2]) if after else regex
    for above in range(pattern.count("/") + 1 if is_named else 2):
        found, unclear = {}, []
        for file in files:
            whole = file.name.replace("\\", "/").split("/")
            path = "/".join([*whole[: -len(file.parts)][::-1][:above][::-1], *file.parts])
            if match := regex.fullmatch(path):
                notes: tuple[str, ...] = ()
                if after and (longer := strict.fullmatch(path)):
                    if _has_longer_label(longer, match, *after.groups()):
                        match = longer
                        notes = (f"label: all words before the number of the {after[2]}",)
                elif after and after[1] in match[after[2]]:
                    unclear.append((path, match["label"]))
                start, end = match.span("sensor") if "sensor" in regex.groupindex else (0, 0)
                fields = {name: _bare(text) for name, text in match.groupdict().items()}
                found[file] = Match(fields, path[:start] + path[end:], notes)
        if found or not (is_named or any(".zip/" in file.name.lower() for file in files)):
            break
    if unclear:
        warn(
            f"`pattern` can part {unclear[0][0]} in several ways, and its label is taken to be "
            f"{unclear[0][1]!r}. If that is wrong, put each label's files in a folder of its name."
        )
    return found


def _has_longer_label(strict: re.Match[str], lazy: re.Match[str], mark: str, field: str) -> bool:
    """Returns whether the label has further words, as in `walk_fast_1`.

    In `walk_ann_2024_01`, a person's name need not give way to the first number.
    """
    is_sure = field != "user" or mark in lazy[field] or re.match(r"(?i)[ups]\D*\d", strict[field])
    return bool(is_sure) and strict.end("label") > lazy.end("label")


def _bare(name: str) -> str:
    return re.sub(r"(?i)\.zip$", "", name)
