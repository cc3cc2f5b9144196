"""`evaluate`: compares methods on held-out people."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from metasense_jax import registry
from metasense_jax.core import defaults, splits
from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.files import PathLike
from metasense_jax.core.results import Results
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.sources import Data, folds_of
from metasense_jax.evaluation.figures import figures_of
from metasense_jax.evaluation.jobs import Jobs
from metasense_jax.evaluation.protocol import Protocol, Variant
from metasense_jax.evaluation.study import Study
from metasense_jax.methods.episodes import episodes as draw_episodes
from metasense_jax.models.backbone import Architecture
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition.training_segments import load_sources
from metasense_jax.reports.html import check_report, write_report
from metasense_jax.training.devices import configure
from metasense_jax.training.run import Run


def evaluate(
    data: Data,
    *,
    out: PathLike | None = None,
    methods: Sequence[registry.Choice] = defaults.METHODS,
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
    **options: Any,
) -> Results:
    """Returns each method's few-shot results on people whom it was not trained on.

    For each fold, a method is trained without that fold's people, adapted to each of them with a
    few shots, and tested on their other windows. A *condition* is one person with one device.

    Args:
        out: a folder for `report.html` and `results.json`.
        methods: the first is compared with each of the others, paired by condition. Each is a name,
            or your own subclass of `Method`.
        shots: the numbers of shots for each class; 0 tests the model before adaptation.
        folds: which folds to run, counted from 0; all by default.
        episodes: the number of random draws of shots for each condition and number of shots.
        unlabelled: add rows named `METHOD+unlabelled`, whose models are also self-trained on the
            pool of windows that shots are drawn from, without its labels. The queries stay unseen.
        shard: `i/n` runs every n-th job from the i-th, and raises `Unfinished` unless the others
            are done. Finished folds are kept in `out`, and are not run again.
        **options: go to each method that has them, as your own `loss` or `task_kinds` does. The
            other arguments are as for `train`.
    """
    configure()
    is_several = isinstance(methods, Iterable) and not isinstance(methods, str)
    methods = list(dict.fromkeys(methods if is_several else [methods]))  # type: ignore[list-item]
    shots = sorted({int(count) for count in np.atleast_1d(shots)})
    if not methods or not shots or shots[0] < 0 or episodes < 1 or seed < 0:
        raise InputError(
            "Give at least one of `methods`, `shots` from 0, `episodes` from 1, and `seed` from 0."
        )
    variants = _variants(methods, model, options)
    if out is not None:
        check_report(out)
    jobs = Jobs(out, shard, Run(progress=progress))
    source = {"window_seconds": window_seconds, "rate_hz": rate_hz, "data_dir": data_dir}
    windows, _ = load_sources(data, segmenter, {**source, "read": read})
    chosen = _folds(data, windows, folds)
    if not any(
        next(draw_episodes(windows[s.targets], shots[0], 1, seed), None) for s in chosen.values()
    ):
        raise InputError(
            f"No person has the {2 * shots[0]} windows of each class that {shots[0]} shots and "
            "their queries need; queries that overlap the shots do not count. Lower "
            "`shots` or `window_seconds`."
        )
    name = Path(data).resolve().name if isinstance(data, str | os.PathLike) else "arrays"
    protocol = Protocol(windows, shots, episodes, seed, coverage, unlabelled)
    study = Study(name, windows.classes, jobs.results(protocol.jobs(chosen, variants)))
    own_model = getattr(model, "__name__", type(model).__name__)
    config = {
        "data": name,
        "methods": [variant.name for variant in variants],
        "shots": shots,
        "folds": list(chosen),
        "episodes": episodes,
        "model": model if isinstance(model, str | None) else own_model,
        "seed": seed,
        "coverage": coverage,
        "unlabelled": unlabelled,
        "window_seconds": windows.layout.seconds,
        "rate_hz": windows.layout.rate_hz,
        "channels": list(windows.layout.channels),
        **{option: registry.plain(value) for option, value in options.items()},
    }
    results = Results(config, study.rows(), study.notes() + jobs.notes())
    if out is not None:
        figures = figures_of(study, results.rows)
        write_report(out, f"Few-shot adaptation on {name}", results, figures)
    return results


def _variants(
    methods: Sequence[registry.Choice], model: Architecture | None, options: dict[str, Any]
) -> list[Variant]:
    """Returns a variant for each method, with those of the `options` that the method has."""
    names = [registry.name_of(method) for method in methods]
    if len(set(names)) < len(names):
        raise InputError(f"Each of `methods` needs a name of its own; these are {listing(names)}.")
    own = {m: {n: v for n, v in options.items() if n in registry.option_names(m)} for m in methods}
    if unused := [name for name in options if not any(name in given for given in own.values())]:
        raise InputError(f"None of the methods {listing(names)} has the option `{unused[0]}`.")
    return [Variant(n, m, model, own[m]) for n, m in zip(names, methods, strict=True)]


def _folds(data: Data, windows: Windows, folds: Sequence[int] | None) -> dict[int, splits.Split]:
    if len(windows.people) < 2:
        raise InputError(
            "Evaluation needs two people or more: one to train on, and one to test on."
        )
    every = folds_of(data, windows)
    usable = [i for i, split in enumerate(every) if split.sources.any() and split.targets.any()]
    if not usable or not set(folds or ()) <= set(usable):
        raise InputError(f"`folds` must be among those of this data: {listing(usable) or 'none'}.")
    return {int(fold): every[fold] for fold in folds or usable}
