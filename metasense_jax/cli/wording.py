"""Rewrites the arguments and calls in the library's messages as flags and commands."""

import ast
import re
import shlex
from collections.abc import Container


def for_terminal(message: object, flags: Container[str], commands: Container[str]) -> str:
    """Returns the message with each known name in backticks spelled as a flag or a command.

    >>> for_terminal("Give `shots`, `gravity='removed'` or `rename=dict(t='time')`; see `train`.",
    ...              {"shots", "gravity", "rename"}, {"train"})
    'Give --shots, --gravity removed or --rename t=time; see `metasense train`.'
    """

    def spelled(match: re.Match[str]) -> str:
        name, value = match["name"], match["value"]
        if name in flags and value == "False":
            return f"--no{name}"
        if name in flags:
            return f"--{name}" if value in (None, "True") else f"--{name} {_typed(value)}"
        command = name.replace("_", "-")
        return f"`metasense {command}`" if value is None and command in commands else match[0]

    return re.sub(r"`(?P<name>\w+)(?:=(?P<value>[^`]+))?`", spelled, str(message))


def _typed(value: str) -> str:
    """Returns a Python value as it is typed after a flag."""
    if pairs := re.fullmatch(r"dict\((.*)\)", value):
        return pairs[1].replace("'", "").replace(", ", ",")
    try:
        found = ast.literal_eval(value)
    except (SyntaxError, ValueError):
        return value
    if isinstance(found, dict):
        return repr(",".join(f"{old}={new}" for old, new in found.items()))
    typed = ",".join(map(str, found)) if isinstance(found, list) else str(found)
    return shlex.quote(typed) if re.search(r"[*{ ]", typed) else typed
