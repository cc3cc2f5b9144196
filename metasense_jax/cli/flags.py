"""The types of flag, and the flags that commands share. A command picks those by name."""

import contextlib
import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from absl import flags

from metasense_jax.core import defaults

Definer = Callable[..., Any]
Section = dict[str, tuple[Definer, str]]  # Flags by name, each with its help.


class _WholeNumbers(flags.ListParser):
    def parse(self, argument: Any) -> Any:
        try:
            return [int(item) for item in super().parse(argument)]
        except ValueError:
            raise ValueError("give whole numbers with commas between them, as in 1,5") from None


class _Pairs(flags.ListParser):
    def parse(self, argument: Any) -> Any:
        items = super().parse(argument)
        if not all("=" in item for item in items):
            raise ValueError("give pairs with commas between them, as in ts=time,ax=acc_x")
        return dict(item.rsplit("=", 1) for item in items)


class _Counts(_Pairs):
    def parse(self, argument: Any) -> Any:
        try:
            return {name.strip(): int(count) for name, count in super().parse(argument).items()}
        except ValueError:
            raise ValueError("give each label with a whole number, as in squat=10,curl=8") from None


class _Sweep(flags.ArgumentParser):
    def parse(self, argument: Any) -> Any:
        name, _, listed = argument.partition("=")
        if not name or not all(values := [own.strip() for own in listed.split(",")]):
            raise ValueError("give an option and its values, as in inner_rate=0.01,0.03,0.1")
        return name.strip(), list(map(_value, values))


def _value(text: str) -> Any:
    """Returns a number, a truth value or a text; or a list of those, if plus signs join them."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    if "+" in text:
        return list(map(_value, text.split("+")))
    return {"true": True, "false": False}.get(text.lower(), text)


def _parsed_by(parser: flags.ArgumentParser) -> Definer:
    return functools.partial(flags.DEFINE, parser, serializer=flags.ListSerializer(","))


TEXT, NAMES, SWITCH = flags.DEFINE_string, flags.DEFINE_list, flags.DEFINE_bool
WHOLE, NUMBER, WHOLES = flags.DEFINE_integer, flags.DEFINE_float, _parsed_by(_WholeNumbers())
PAIRS = _parsed_by(_Pairs())
SWEEPS = functools.partial(flags.DEFINE_multi, _Sweep(), flags.ArgumentSerializer())

# Values stay None unless they are given, so the library's defaults are the only ones.
GENERAL: Section = {
    "checkpoint": (TEXT, "A model folder, from train, teach or adapt."),
    "method": (
        TEXT,
        f"Default: {defaults.METHOD}. Ours: fusion, metasense; words, the default for speech; "
        "templates, for skeletons. "
        "Baselines: stats, protonet, maml, "
        "src, tgt, src_tgt, trc, forest, minirocket. Without shots: deepsense, deepsense_walker, "
        "filterbank, sae, dbn, armtroi.",
    ),
    "methods": (
        NAMES,
        "The methods to compare, each a name or your own my_module:MyMethod. Default: "
        f"{','.join(defaults.METHODS)}.",
    ),
    "model": (
        TEXT,
        "The network: cnn, cnn_small, paper, paper_speech, ecdf_lstm, deepsense, sae, cruft, or "
        "another in docs/methods.md. Default: the method's.",
    ),
    "folds": (WHOLES, "The folds to run, counted from 0. Default: all."),
    "episodes": (
        WHOLE,
        f"Random draws of shots for each person and device. Default: {defaults.EPISODES}.",
    ),
    "steps": (WHOLE, "The number of training updates."),
    "seed": (WHOLE, "The random seed. The same seed repeats a run. Default: 0."),
    "coverage": (
        NUMBER,
        "How often a label set should contain the true label. Default: the model's, or else "
        f"{defaults.COVERAGE}.",
    ),
    "window_seconds": (
        NUMBER,
        "The length of a window. Default: about 2.56 s of motion, 1 s of audio.",
    ),
    "rate_hz": (
        NUMBER,
        "The model's rate; recordings are resampled to it. Default: theirs, up to 50 Hz for "
        "motion.",
    ),
    "segmenter": (
        TEXT,
        "What the model labels: windows, words, or a skeleton's gestures, which is skeleton. "
        "Default: the data decides.",
    ),
    "noise": (TEXT, "A folder of background sound, to mix into the clips of speech."),
    "tree": (TEXT, "A TOML file of groups of classes. An unsure label gives way to its group."),
    "data_dir": (TEXT, "The folder of the public data sets. Default: $METASENSE_DATA, else data/."),
    "overwrite": (SWITCH, "Replace a model that is already at --out."),
    "smooth_seconds": (NUMBER, "Average the probabilities over this many seconds. Default: none."),
    "plot": (TEXT, "Also draw a figure, into this .png, .svg or .pdf file."),
    "adaptable": (SWITCH, "Let the file adapt to a person on the device."),
    "max_shots": (WHOLE, "The most windows that the file adapts to. Default: 5 for each class."),
    "quantize": (TEXT, "Store the weights as float16 or int8."),
    "url": (TEXT, "The address of a mirror of the publisher's zip file."),
    "shard": (TEXT, "i/n runs every n-th job of the study, from the i-th, counted from 0."),
    "checkpoint_seconds": (
        NUMBER,
        f"How often training is saved, to resume from. Default: {defaults.CHECKPOINT_SECONDS:g}.",
    ),
    "logdir": (TEXT, "A folder for TensorBoard's logs."),
    "repetitions": (
        _parsed_by(_Counts()),
        "How many repetitions each label's take holds, as in squat=10,curl=8; 0 for a class that "
        "is timed. Default: they are counted, and printed for you to check.",
    ),
    "json": (SWITCH, "Print JSON."),
}


def pick(*names: str, **own: str | tuple[Definer, str]) -> Section:
    """Returns a section of a command's own flags, followed by the shared flags in `names`.

    An own flag takes text, unless its help comes with another type.
    """
    described = {
        name: (TEXT, what) if isinstance(what, str) else what for name, what in own.items()
    }
    return described | {name: GENERAL[name] for name in names}


def define(sections: Iterable[Section]) -> flags.FlagValues:
    values = flags.FlagValues()
    values.set_gnu_getopt(True)
    for section in sections:
        for name, (definer, description) in section.items():
            definer(name, None, description, flag_values=values)
    return values


class Command(NamedTuple):
    run: Callable[..., str]  # Takes the flags that were given, and returns the text to print.
    usage: str  # Flags and words outside square brackets are required.
    sections: dict[str, Section]
