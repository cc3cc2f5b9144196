"""Lists what a program may be written against: names, arguments, options and flags."""

import contextlib
import dataclasses
import importlib
import inspect
import re
import runpy
import warnings
from pathlib import Path
from unittest import mock

from absl import flags
from absl.testing import flagsaver

import metasense_jax as ms
from metasense_jax.cli.commands import COMMANDS
from metasense_jax.models.backbone import ARCHITECTURES
from metasense_jax.registry import METHODS, option_names

ROOT = Path(__file__).parents[2]
PURE = ("cycles", "features", "losses", "meta", "models", "rotations", "sequences", "uncertainty")


def find(path):
    """What a dotted path below the package names. A dataclass's field stands for itself."""
    thing = ms
    for name in path.split("."):
        if inspect.ismodule(thing) and not hasattr(thing, name):
            importlib.import_module(f"{thing.__name__}.{name}")
        is_field = name in getattr(thing, "__dataclass_fields__", ())
        thing = None if is_field else getattr(thing, name)
    return thing


def arguments(thing):
    """The name and kind of each argument, and its default if that is a plain value."""
    with contextlib.suppress(TypeError, ValueError):
        return [
            [p.name, p.kind.name]
            + [repr(p.default)] * isinstance(p.default, bool | int | float | str | None)
            for p in inspect.signature(thing).parameters.values()
            if not p.name.startswith("_")
        ]
    return []


def required(thing):
    found = inspect.signature(thing).parameters.values()
    return [
        p.name
        for p in found
        if p.default is p.empty and "VAR" not in p.kind.name and p.name[0] != "_"
    ]


def public_paths():
    """`__all__`, the pure library, and whatever the manual and the notebooks import."""
    paths = list(ms.__all__)
    for name in PURE:
        module = find(name)
        own = [
            n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        paths += [f"{name}.{n}" for n in getattr(module, "__all__", own) if n[0] != "_"]
        for home, names in getattr(module, "_HOMES", {}).items():
            paths += [f"{name}.{home}.{n}" for n in names]
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")):
        text = page.read_text("utf-8")
        paths += re.findall(r"metasense_jax\.([\w.]*\w)", text)
        for module, names in re.findall(r"from metasense_jax\.([\w.]+) import ([\w, ]+)", text):
            paths += [f"{module}.{name.strip()}" for name in names.split(",")]
    return sorted({*paths, "systems.arm.templates.of_skeleton"})  # A comment there offers it.


def names():
    found = {}
    for path in public_paths():
        found[path] = arguments(thing := find(path))
        if inspect.isclass(thing):
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            ours = [own for own in thing.__mro__ if own.__module__.startswith("metasense_jax")]
            for member in [
                *(name for own in ours or [thing] for name in vars(own)),
                *(field.name for field in fields),
            ]:
                if not member.startswith("_"):
                    value = find(f"{path}.{member}")
                    found[f"{path}.{member}"] = arguments(value) if inspect.isroutine(value) else []
    return found


def launcher_flags(name):
    """Starts a launcher up to where it would parse its flags."""
    importlib.import_module(module := f"experiments.{name}")  # Libraries define flags too.
    before = set(flags.FLAGS)
    with (
        flagsaver.flagsaver(),
        mock.patch("absl.app.run") as run,
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
    ):
        runpy.run_module(module, run_name="__main__")
        run.assert_called_once()
        return sorted(set(flags.FLAGS) - before)


def interface():
    launchers = [
        p.stem for p in sorted(ROOT.glob("experiments/*.py")) if "__main__" in p.read_text()
    ]
    return {
        "names": names(),
        "commands": {n: [f for s in c.sections.values() for f in s] for n, c in COMMANDS.items()},
        "methods": {name: option_names(name) for name in METHODS},
        "models": list(ARCHITECTURES),
        "experiments": {name: launcher_flags(name) for name in launchers},
    }
