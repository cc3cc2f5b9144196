"""Every released name, argument, default, option and flag is still there."""

import functools
import json
from pathlib import Path

import pytest

import metasense_jax as ms
from metasense_jax.cli.commands import COMMANDS
from metasense_jax.models.backbone import ARCHITECTURES
from metasense_jax.registry import option_names
from tests.released import interface

RELEASES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("*/interface.json"))
}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
launcher_flags = functools.cache(interface.launcher_flags)


def breaks(path, then):
    """Why a call that was written for the arguments `then` may no longer work."""
    try:
        thing = interface.find(path)
    except (AttributeError, ImportError):
        yield "is gone"
        return
    if not then:
        return
    now, names = interface.arguments(thing), [name for name, *_ in then]
    before, after = (
        [name for name, kind, *_ in own if kind == "POSITIONAL_OR_KEYWORD"] for own in (then, now)
    )
    if after[: len(before)] != before:
        yield "has its positional arguments in another order"
    defaults = {name: default for name, _, *default in now}
    for name, _, *default in then:
        if name not in defaults:
            yield f"lacks {name}"
        elif default and default != defaults[name]:
            yield f"has another default for {name}"
    if path not in ("Model", "ContextModel"):  # The library alone builds those two.
        yield from (f"now needs {name}" for name in interface.required(thing) if name not in names)


@each_release
def test_a_call_that_was_written_for_the_release_still_binds(release):
    assert not [
        f"{path} {why}" for path, own in release["names"].items() for why in breaks(path, own)
    ]
    assert {path for path in release["names"] if "." not in path} <= {*ms.__all__, *interface.PURE}


def test_each_kind_of_break_is_noticed():
    then = [["data", "POSITIONAL_OR_KEYWORD"], ["colour", "KEYWORD_ONLY"], ["read", "", "1"]]
    assert list(breaks("embed", then)) == [
        "has its positional arguments in another order",
        "lacks colour",
        "has another default for read",
        "now needs checkpoint",
    ]
    assert list(breaks("Model.colour", [])) == list(breaks("meta.colour", [])) == ["is gone"]


@each_release
def test_commands_keep_their_flags(release):
    for name, flags in release["commands"].items():
        assert set(flags) <= {flag for part in COMMANDS[name].sections.values() for flag in part}


@each_release
def test_methods_keep_their_options_and_networks_their_names(release):
    assert all(set(then) <= set(option_names(name)) for name, then in release["methods"].items())
    assert set(release["models"]) <= set(ARCHITECTURES)


@each_release
def test_experiments_keep_their_names_and_flags(release):
    own = dict(release["experiments"])
    shared = own.pop("launch", [])  # The first release listed the flags of all launchers apart.
    for name, flags in own.items():
        assert {*flags, *shared} <= set(launcher_flags(name)), name


def test_the_next_release_can_be_frozen_and_lists_all_that_the_last_one_did():
    from tests.released import freeze

    assert set(freeze.interface()["names"]) >= set(RELEASES["c55be09"]["names"])
