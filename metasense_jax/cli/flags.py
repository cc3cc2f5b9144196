"""Every flag, defined once. A command picks its own by name."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

from absl import flags

from metasense_jax import defaults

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


def _parsed_by(parser: flags.ArgumentParser) -> Definer:
    return functools.partial(flags.DEFINE, parser, serializer=flags.ListSerializer(","))


TEXT, NAMES, SWITCH = flags.DEFINE_string, flags.DEFINE_list, flags.DEFINE_bool
WHOLE, NUMBER, WHOLES = flags.DEFINE_integer, flags.DEFINE_float, _parsed_by(_WholeNumbers())
PAIRS = _parsed_by(_Pairs())

# Values stay None unless they are given, so the library's defaults are the only ones.
GENERAL: Section = {
    "checkpoint": (TEXT, "A model folder, from train or adapt."),
    "method": (
        TEXT,
        "fusion, metasense, or a baseline: stats, protonet, maml, src, tgt, src_tgt, trc, forest, "
        "minirocket; or deepsense, sae, dbn or armtroi, which take no shots. "
        f"Default: {defaults.METHOD}.",
    ),
    "methods": (NAMES, f"The methods to compare. Default: {','.join(defaults.METHODS)}."),
    "model": (
        TEXT,
        "The network: cnn, cnn_small, paper, paper_speech, ecdf_lstm, deepsense, sae, cruft, or "
        "another in docs/methods.md. Default: the method's.",
    ),
    "folds": (WHOLES, "The folds to run, counted from 0. Default: all."),
    "episodes": (WHOLE, f"Draws of shots for each condition. Default: {defaults.EPISODES}."),
    "seed": (WHOLE, "The same seed repeats a run. Default: 0."),
    "coverage": (
        NUMBER,
        "How often a label set should hold the truth. Default: the model's, else "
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
    "data_dir": (TEXT, "Where public data sets lie. Default: $METASENSE_DATA, else data/."),
    "overwrite": (SWITCH, "Replace a model that is already at --out."),
    "smooth_seconds": (NUMBER, "Average the probabilities over so many seconds. Default: none."),
    "plot": (TEXT, "Also draw a figure, into this .png, .svg or .pdf file."),
    "adaptable": (SWITCH, "Let the file adapt to a person on the device."),
    "max_shots": (WHOLE, "The most windows that the file adapts to. Default: 5 for each class."),
    "quantize": (TEXT, "Store the weights as float16 or int8."),
    "url": (TEXT, "Of a mirror of the publisher's zip file."),
    "shard": (TEXT, "i/n runs every n-th job of the study, from the i-th, counted from 0."),
    "checkpoint_seconds": (
        NUMBER,
        f"How often training is saved, to resume from. Default: {defaults.CHECKPOINT_SECONDS:g}.",
    ),
    "logdir": (TEXT, "A folder for TensorBoard's logs."),
    "json": (SWITCH, "Print JSON."),
}
HOSTS: Section = {
    "coordinator": (TEXT, "HOST:PORT of the first process; or auto, on Slurm or a TPU slice."),
    "processes": (WHOLE, "How many processes train together."),
    "process": (WHOLE, "This one's number, from 0."),
}
BODY: Section = {
    "side": (TEXT, "The arm that wears the watch: left or right. Default: left."),
    "upper_arm": (NUMBER, "Metres from shoulder to elbow. Default: 0.28."),
    "forearm": (NUMBER, "Metres from elbow to watch. Default: 0.25."),
    "shoulder_width": (NUMBER, "Metres between the shoulders. Default: 0.36."),
    "torso_length": (NUMBER, "Metres from the shoulders to the lumbar spine. Default: 0.52."),
}
METHOD_OPTIONS: Section = {
    "steps": (WHOLE, "Training updates."),
    "learning_rate": (NUMBER, "Adam's peak rate."),
    "tasks": (WHOLE, "Tasks in each update."),
    "task_kinds": (NAMES, "Any of per_condition, multi_condition and random."),
    "shuffle_labels": (SWITCH, "metasense: give each task its own order of labels, as MAML does."),
    "support_shots": (WHOLE, "Support windows of each class in a task."),
    "query_shots": (WHOLE, "Query windows of each class in a task."),
    "validation_folds": (WHOLE, "Rehearsals without some source people, for calibration."),
    "weight_decay": (NUMBER, "AdamW's decay."),
    "bfloat16": (SWITCH, "Train with products in bfloat16, for an accelerator."),
    "rotation_degrees": (NUMBER, "fusion: how far training turns the device."),
    "learn_rates": (SWITCH, "metasense: learn an inner rate for each array of weights."),
    "prototype_head": (SWITCH, "metasense: add a head that starts at the shots' class means."),
    "pretrain_steps": (WHOLE, "sae, dbn: updates of each layer on its own."),
    "activation": (TEXT, "sae: of the encoders: logsig, relu or satlin."),
    "decoder": (TEXT, "sae: the decoders' activation."),
    "sparsity": (NUMBER, "sae: how active a unit should be on average."),
    "alpha": (NUMBER, "cruft: the squared error's share of the loss."),
    "arms": (NAMES, "cruft: mlp, sequence or both."),
    "inner_steps": (WHOLE, "metasense: gradient steps in a task."),
    "adapt_steps": (WHOLE, "Gradient steps for a real person."),
    "inner_rate": (NUMBER, "The rate of those steps."),
    "first_order": (SWITCH, "metasense: leave out the second-order terms."),
    "remat": (SWITCH, "metasense: recompute inner steps to save memory; --noremat stores them."),
    "adapt_params": (
        NAMES,
        "metasense: the layers that adapt, such as block_2,head. Default: all.",
    ),
}
READ_OPTIONS: Section = {
    "columns": (
        NAMES,
        "Names for all columns in order, as in time,acc_x,acc_y,acc_z. - skips one.",
    ),
    "rename": (PAIRS, "New names for columns, as in ts=time,battery=-."),
    "channels": (NAMES, "The channels to use. Default: those that all recordings have."),
    "input_rate_hz": (NUMBER, "The rate of files that have no time column."),
    "time_unit": (TEXT, "Of a numeric time column: s, ms, us, ns or days."),
    "acc_unit": (TEXT, "Of acceleration: m/s^2, g or mg."),
    "gyro_unit": (TEXT, "Of rotation: rad/s or deg/s."),
    "gravity": (TEXT, "Whether it is included in the acceleration or removed."),
    "acc_sign": (TEXT, "android if face up reads z = +1 g, ios if it reads -1 g."),
    "encoding": (TEXT, "Of text files, such as cp1251."),
    "decimal": (TEXT, "The decimal mark: point or comma."),
    "sheet": (TEXT, "The worksheet of an xlsx file."),
    "sensor_device": (TEXT, "phone or watch, for a Sensor Logger export with both."),
    "labels": (TEXT, "A table of labelled intervals: start,end,label and optionally recording."),
    "tfds_signal": (NAMES, "The features of a tfds: set that hold the signal. Default: signal."),
    "tfds_label": (TEXT, "Its feature that holds the label. Default: label."),
    "tfds_user": (TEXT, "Its feature that names the person. Default: user."),
    "tfds_device": (TEXT, "Its feature that names the device or position, if any."),
}


def pick(*names: str, **own: str | tuple[Definer, str]) -> Section:
    """A command's own flags, which are text unless they say otherwise, then shared ones."""
    shared = {**GENERAL, **METHOD_OPTIONS}
    described = {
        name: (TEXT, what) if isinstance(what, str) else what for name, what in own.items()
    }
    return described | {name: shared[name] for name in names}


def define(sections: Iterable[Section]) -> flags.FlagValues:
    values = flags.FlagValues()
    values.set_gnu_getopt(True)
    for section in sections:
        for name, (definer, description) in section.items():
            definer(name, None, description, flag_values=values)
    return values
