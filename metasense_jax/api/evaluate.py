"""`evaluate`: a whole study in one call, for any kind of model."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from metasense_jax import registry
from metasense_jax.api.kinds import kind_of
from metasense_jax.api.study_arguments import with_config
from metasense_jax.core import defaults
from metasense_jax.core.errors import InputError, check_seed, listing, unknown, warn
from metasense_jax.core.files import PathLike
from metasense_jax.core.results import Results
from metasense_jax.datasets.sources import Data, dataset_named
from metasense_jax.evaluation import definitions
from metasense_jax.evaluation.jobs import Jobs
from metasense_jax.evaluation.protocol import Design, StudyProtocol
from metasense_jax.evaluation.study import Study
from metasense_jax.evaluation.study_file import IN_MEMORY
from metasense_jax.evaluation.variant import Variant, seeds_of
from metasense_jax.models.backbone import Architecture
from metasense_jax.readers.options import ReadOptions
from metasense_jax.reports.html import check_report
from metasense_jax.training.devices import configure
from metasense_jax.training.run import Run
from metasense_jax.uncertainty.calibration import check_coverage


@with_config
def evaluate(
    data: Data | None = None,
    *,
    out: PathLike | None = None,
    methods: Sequence[registry.Choice | Variant] = defaults.METHODS,
    shots: Sequence[int] = defaults.SHOTS,
    folds: Sequence[int] | None = None,
    episodes: int = defaults.EPISODES,
    model: Architecture | None = None,
    seed: int = 0,
    coverage: float = defaults.COVERAGE,
    window_seconds: float | None = None,
    rate_hz: float | None = None,
    data_dir: PathLike | None = None,
    read: ReadOptions | None = None,
    segmenter: str | None = None,
    unlabelled: bool = False,
    shard: str | None = None,
    progress: bool = True,
    seeds: Iterable[int] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    target: Data | None = None,
    holdout_classes: Sequence[str] = (),
    leave_out: str | None = None,
    channels: Sequence[str] | None = None,
    config: PathLike | None = None,
    fingerprint: str | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Results:
    """Returns each method's few-shot results on people whom it was not trained on.

    For each fold and seed, a method is trained without that fold's people, adapted to each of them
    with a few shots, and tested on their other windows. A *condition* is one person with one
    device. `docs/studies.md` leads from an idea to a paper's table.

    Args:
        out: a folder for the results, their report and their finished jobs, which are not run
            again. A call with `seeds`, variants or a `sweep` adds to the results there, and is
            refused if it conflicts with them. Any other call moves different results aside.
        methods: each is a name, your own subclass of `Method`, `"module:Class"` or a `Variant`.
            The first is compared with each of the others.
        shots: the numbers of shots for each class; 0 tests the model before adaptation.
        folds: which folds to run, counted from 0; all by default.
        episodes: the number of random draws of shots for each condition and number of shots.
        unlabelled: add rows named `METHOD+unlabelled`, whose models are also self-trained on the
            pool of windows that shots are drawn from, without its labels. The queries stay unseen.
        shard: `i/n` runs every n-th job from the i-th, and raises `Unfinished` unless the others
            are done.
        seeds: repeat the training and the episodes with each of these, in place of `seed`.
        sweep: several values for some options. A method gets a variant for each combination.
        variants: variants as plain values. Each name has a `method` and that variant's arguments.
        target: other data to test on, after training on all of `data`. It is read in the same way.
        holdout_classes: classes to keep out of training. They are tested as unknown ones, and as
            new ones if the method can learn those.
        leave_out: make a fold of each `person`; or of each `condition`, with sources that share
            neither its person nor its device. By default the data set's own folds are used.
        channels: the channels to use, as in `read`.
        config: a TOML file with any of these arguments. Those of the call win, also over a value
            that its variants share. Like a script, the file may name code to import.
        fingerprint: the data's checksum from an earlier study. Other data gets a warning.
        overwrite: move different results in `out` aside, and do not add to them.
        **options: go to each method that has them, as your own `loss` or `task_kinds` does; so do
            a variant's `calibrate` and `source_conditions`. The other arguments are as for `train`.
    """
    configure()
    if data is None:
        raise InputError("`data` is missing. Give it, or a `config` that names it.")
    check_seed(seed)
    check_coverage(coverage)
    if seeds is not None and seed:
        raise InputError("Give `seed` or `seeds`, not both.")
    given = _methods(methods, model, variants)
    is_plain = not any(isinstance(own, Variant) for own in given)
    is_plain &= seeds is None and not sweep and not variants
    chosen = definitions.named(given, variants or {})
    kind = kind_of(chosen[0].method)
    if any(type(kind_of(own.method)) is not type(kind) for own in chosen):
        names = listing(own.name for own in chosen)
        raise InputError(f"{names} are of different kinds, with other episodes. Study them apart.")
    predicts = options.pop("predicts", None) if chosen[0].method == "regression" else None
    shared = {**options, "seeds": seeds_of([seed] if seeds is None else seeds)}
    shared |= {} if model is None else {"model": model}
    chosen = definitions.completed(chosen, shared, sweep or {}, kind.option_names)
    if out is not None:
        check_report(out)
    jobs, read = Jobs(out, shard, Run(progress=progress)), _read(read, channels)
    source = {"window_seconds": window_seconds, "rate_hz": rate_hz, "data_dir": data_dir}
    design = Design(
        shots=None if shots is defaults.SHOTS else _whole("shots", shots, 0),
        episodes=_whole("episodes", [episodes], 1)[0],
        folds=None if folds is None or not np.size(folds) else _whole("folds", folds, 0),
        leave_out=leave_out,
        coverage=coverage,
        unlabelled=unlabelled,
        target=target,
        holdout_classes=sorted(
            set(map(str, np.ravel([] if holdout_classes is None else holdout_classes)))
        ),
        segmenter=segmenter,
        source={**source, "read": read},
        predicts=predicts,
    )
    protocol = kind.protocol(data, design)
    if fingerprint not in (None, protocol.fingerprint):
        warn(
            f"The data is not what this study first ran on: its `fingerprint` is "
            f"{protocol.fingerprint}, not {fingerprint}."
        )
    dataset = " to ".join(Path(_place(own)).name for own in (data, target) if own is not None)
    adds = not (is_plain or overwrite)
    study = Study(dataset, _config(data, protocol), protocol, chosen, jobs, adds)
    return study.results(_as_given(chosen, model, seed, options) if is_plain else None)


def _as_given(
    variants: Sequence[Variant], model: Any, seed: int, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Returns a call's own arguments, with `variants` that tell where any code of the user's is."""
    name = (
        model if isinstance(model, str | None) else getattr(model, "__name__", type(model).__name__)
    )
    given = {"model": name, "seed": int(seed)} | {n: registry.plain(v) for n, v in options.items()}
    own = {v.name: definitions.definition(v) for v in variants if definitions.code_in(v)}
    return given | ({"variants": own} if own else {})


def _methods(methods: Any, model: Any, variants: Mapping[str, Any] | None) -> list[Any]:
    """Returns the methods as a list. If none is given, the `variants` or the `model` may tell."""
    if methods is defaults.METHODS and (variants or type(kind_of(model)) is not type(kind_of())):
        return list(variants or [model])
    is_several = isinstance(methods, Iterable) and not isinstance(methods, str)
    if not (listed := list(methods) if is_several else [methods]):
        raise InputError("Give at least one of `methods`.")
    return listed


def _whole(name: str, values: Any, least: int) -> list[int]:
    listed = np.ravel(values).tolist()
    if not listed or not all(
        isinstance(v, int | float) and v % 1 == 0 and v >= least for v in listed
    ):
        raise InputError(f"`{name}` takes whole numbers from {least}, not {values!r}.")
    return sorted(set(map(int, listed)))


def _read(read: Any, channels: Sequence[str] | None) -> ReadOptions:
    if isinstance(read, Mapping):
        known = [field.name for field in dataclasses.fields(ReadOptions)]
        for name in read.keys() - known:
            raise unknown("option of `read`", name, known)
        read = ReadOptions(**read)
    read = read or ReadOptions()
    return dataclasses.replace(read, channels=read.channels or channels) if channels else read


def _place(data: Any) -> str:
    """Returns the name or the full path by which the data can be found again."""
    if not isinstance(data, str | os.PathLike):
        return IN_MEMORY
    is_name = dataset_named(data) or (":" in str(data) and not os.path.exists(data))
    return str(data if is_name else Path(data).expanduser().resolve())


def _config(data: Data, protocol: StudyProtocol) -> dict[str, Any]:
    """Returns the arguments that decide the data and the episodes."""
    design, layout = protocol.design, protocol.layout
    usual, read = vars(ReadOptions()), design.source["read"]
    changed = {
        name: _place(own) if name == "labels" else own
        for name, own in vars(read).items()
        if name != "channels" and (own is not None if name == "labels" else own != usual[name])
    }
    further = {
        "target": design.target is not None and _place(design.target),
        "holdout_classes": design.holdout_classes,
        "leave_out": design.leave_out,
        "segmenter": design.segmenter,
        "predicts": design.predicts,
        "data_dir": design.source["data_dir"] and _place(Path(design.source["data_dir"])),
        "read": changed,
    }
    names = ("shots", "folds", "episodes", "coverage", "unlabelled")
    config = {"data": _place(data), **{name: getattr(design, name) for name in names}}
    cut = {"window_seconds": layout.seconds, "rate_hz": layout.rate_hz, "channels": layout.channels}
    return config | (cut if layout.samples > 1 else {}) | {n: v for n, v in further.items() if v}
