"""The `metasense` command. A user's mistake gives one message and exit status 2."""

import gc
import os
import re
import sys
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from absl import flags

import metasense_jax
from metasense_jax.cli.commands import COMMANDS
from metasense_jax.cli.data_commands import READ_OPTIONS
from metasense_jax.cli.flags import define
from metasense_jax.cli.method_flags import HOSTS
from metasense_jax.cli.wording import for_terminal
from metasense_jax.core.errors import (
    InputError,
    InputWarning,
    PassedOver,
    Unfinished,
    columns,
    unknown,
)

_HELP = {"-h", "--help", "-help", "--helpfull", "--helpshort"}
_MOST_WARNINGS = 20


def main() -> NoReturn:
    gc.set_threshold(1_000_000)  # Collections cost half a second while JAX is imported.
    for stream in (sys.stdout, sys.stderr):  # Users' labels need not fit the terminal's encoding.
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        status = run(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:  # As under `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    gc.freeze()  # And again at exit.
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    """Returns the exit status, after running one command line."""
    shown: set[str] = set()
    categories: set[type[Warning]] = set()
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        categories.add(category)
        if not issubclass(category, InputWarning):
            usual(message, category, *rest, **named)
        elif str(message) not in shown and len(shown) <= _MOST_WARNINGS:
            shown.add(str(message))
            text = message if len(shown) <= _MOST_WARNINGS else "More warnings are not shown."
            print(f"warning: {_for_terminal(text)}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        try:
            print(_dispatch(list(arguments)))
        except InputError as error:
            print(f"error: {_for_terminal(error)}", file=sys.stderr)
            return 2
        except Unfinished as note:
            print(_for_terminal(note))
        except KeyboardInterrupt as interrupt:
            print(f"Interrupted. {interrupt}".strip(), file=sys.stderr)
            return 130
    return 2 * (PassedOver in categories)


def _dispatch(arguments: list[str]) -> str:
    if arguments[:1] == ["help"]:
        arguments = [*arguments[1:], "--help"]
    if not arguments or arguments[0] in _HELP:
        return _overview()
    name, *rest = arguments
    if name == "--version":
        return metasense_jax.__version__
    if name not in COMMANDS:
        raise unknown("command", name, COMMANDS)
    if _HELP & set(rest):
        return _help(name)
    given = _parse(name, rest)
    if hosts := {flag: given.pop(flag) for flag in HOSTS if flag in given}:
        from metasense_jax.training.devices import join

        join(*map(hosts.get, HOSTS))
    return _for_terminal(COMMANDS[name].run(**given))


def _for_terminal(message: object) -> str:
    known = {flag for c in COMMANDS.values() for section in c.sections.values() for flag in section}
    return for_terminal(message, known, COMMANDS)


def _parse(name: str, arguments: list[str]) -> dict[str, Any]:
    command = COMMANDS[name]
    values = define(command.sections.values())
    usage = f"Usage: metasense {name} {command.usage}"
    try:
        words = values(["metasense", *arguments])[1:]
    except flags.UnrecognizedFlagError as error:
        choices = (f"--{flag}" for flag in values)
        raise unknown(f"flag of {name}", f"--{error.flagname}", choices) from None
    except flags.Error as error:
        raise InputError(f"{error}. {usage}") from None
    for flag in {"drop", "rename_class", "repetitions", "sensors"} & set(values):
        if values[flag].present > 1:
            raise InputError(
                f"--{flag} is given twice. Give it once, with commas between its values."
            )
    given = {flag: value for flag, value in values.flag_values_dict().items() if value is not None}
    required = re.sub(r"\[.*?\]", "", command.usage)
    if missing := [flag for flag in re.findall(r"--(\w+)", required) if not given.get(flag)]:
        raise InputError(f"--{missing[0]} is missing. {usage}")
    positional = re.findall(r"^[A-Z]+", required)
    if not len(positional) <= len(words) <= len(re.findall(r"^\[?[A-Z]+", command.usage)):
        problem = f"{words[-1]!r} belongs to no flag" if words else f"{positional[0]} is missing"
        raise InputError(f"{problem}. {usage}")
    if words:
        given["path"] = words[0]
    if read := {flag: given.pop(flag) for flag in READ_OPTIONS if flag in given}:
        given["read"] = metasense_jax.ReadOptions(**read)
    return given


def _overview() -> str:
    rows = [[f"  {name}", command.run.__doc__ or ""] for name, command in COMMANDS.items()]
    return (
        "Usage: metasense COMMAND [flags]\n\nMobile sensing that adapts to each new person.\n\n"
        f"{columns(rows)}\n\n`metasense COMMAND --help` lists a command's flags. "
        "--flagfile FILE reads flags from a file, one to a line."
    )


def _help(name: str) -> str:
    command = COMMANDS[name]
    lines = [f"Usage: metasense {name} {command.usage}", "", command.run.__doc__ or ""]
    wrapper = textwrap.TextWrapper(96, subsequent_indent=" " * 24, break_on_hyphens=False)
    for title, section in command.sections.items():
        lines += ["", f"{title}:"]
        for flag, (_, text) in section.items():
            wrapper.initial_indent = f"  --{flag:<19} "
            lines += wrapper.wrap(text)
    return "\n".join(lines)
