"""`FewShot`: compares classifiers on people whom they have never seen, on the same episodes."""

import dataclasses
import time
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from matplotlib.figure import Figure

from metasense_jax import registry
from metasense_jax.core import defaults
from metasense_jax.core.errors import InputError, listing, unknown
from metasense_jax.core.results import Row
from metasense_jax.core.splits import Split
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.sources import Data, folds_of
from metasense_jax.evaluation import tally_report
from metasense_jax.evaluation.protocol import Design, Prepared, Record, chosen_folds
from metasense_jax.evaluation.score_rows import cost
from metasense_jax.evaluation.trials import Fitted, Trials
from metasense_jax.evaluation.variant import Variant
from metasense_jax.methods import episodes
from metasense_jax.methods.learn import learn
from metasense_jax.methods.subset import Subset
from metasense_jax.models.backbone import Tree
from metasense_jax.personal.shots import renamed, with_only
from metasense_jax.personal.source_training import check_sources, train_base
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition.training_segments import load_sources
from metasense_jax.training.continuous import declared, unchecked
from metasense_jax.training.resume import fingerprint
from metasense_jax.training.run import Run


class FewShot:
    """The `StudyProtocol` of the models that fit a person.

    Attributes:
        windows: all of the study's, with those of a `target` after those of its data.
    """

    def __init__(self, windows: Windows, splits: dict[int, Split], design: Design) -> None:
        shots = design.shots or defaults.SHOTS
        self.design = design._replace(shots=list(shots), folds=list(splits))
        self.windows, self.splits, self.layout = windows, splits, windows.layout
        self.fingerprint = fingerprint(*windows.contents())
        self._trainings: dict[tuple, dict[tuple, tuple[Tree, float]]] = {}
        for name in set(design.holdout_classes) - set(windows.classes):
            raise unknown("class in `holdout_classes`:", name, windows.classes)
        if design.holdout_classes and len(self._sources(min(splits)).classes) < 2:
            raise InputError("`holdout_classes` must leave two classes or more to train on.")
        tested = (self._targets(fold, self._sources(fold))[0] for fold in splits)
        if not any(next(episodes.episodes(own, shots[0], 1, 0), None) for own in tested):
            raise InputError(
                f"No person has the {2 * shots[0]} windows of each class that {shots[0]} shots and "
                "their queries need; queries that overlap the shots do not count. Lower "
                "`shots` or `window_seconds`."
            )

    @classmethod
    def of(cls, data: Data, design: Design) -> Self:
        """Returns the protocol of this data, after reading it and any `target`."""
        windows, segmenter = load_sources(data, design.segmenter, design.source)
        design = design._replace(segmenter=segmenter)
        check_sources(windows)
        if design.target is None:
            return cls(windows, chosen_folds(folds_of(data, windows), windows, design), design)
        if design.leave_out or set(design.folds or ()) - {0}:
            raise InputError(
                "With `target`, all of `data` is trained on at once. Drop `folds` and `leave_out`."
            )
        targets = _load_target(design.target, windows, design)
        is_target = np.arange(len(windows) + len(targets)) >= len(windows)
        return cls(
            Windows.concatenate([windows, targets]), {0: Split(~is_target, is_target)}, design
        )

    def prepare(self, variant: Variant) -> Prepared:
        fold = next(iter(self.splits))
        sources = self._sources(fold)
        method = variant.build(sources)
        registry.check(method, variant.model, sources)
        new = [c for c in self._targets(fold, sources)[0].classes if c not in sources.classes]
        if new and not method.learns_new_classes:
            raise InputError(
                f"`target` has classes that `data` lacks, and {variant.name} cannot learn a new "
                f"class: {listing(new, 30)}. Name them in `holdout_classes`, or choose among "
                "methods such as fusion, protonet and stats."
            )
        if method.needs_shots and not any(self.design.shots or ()):
            raise InputError(f"{variant.name} needs shots. Give `shots` from 1.")
        if self.design.unlabelled and method.uses_shots and variant.calibrate is False:
            raise InputError(f"`unlabelled` needs confidences, so {variant.name} must `calibrate`.")
        if self.design.unlabelled and method.transductive:
            raise InputError(f"{variant.name} is transductive, and `unlabelled` is not for those.")
        names = (
            registry.name_of(variant.method),
            registry.plain(variant.model or method.default_model),
        )
        general = variant.calibrate is not False, variant.source_conditions
        return Prepared({"": [*names, *general], **registry.settings(method)}, method.transductive)

    def run(self, variant: Variant, seed: int, fold: int, run: Run) -> Record:
        sources = self._sources(fold, variant.source_conditions, seed)
        fitted, seconds = self._train(variant, sources, seed, fold, run)
        targets, held_out = self._targets(fold, sources)
        kept = tuple(i for i, name in enumerate(sources.classes) if name in targets.classes)
        if len(kept) < len(sources.classes):  # A target's windows are of its own classes.
            base = fitted.trained and with_only(fitted.trained, sources.classes, targets.classes)
            fitted = Fitted(Subset.of(fitted.method, kept), fitted.variables, base)
        record = Trials(self.design, self.windows.classes, seed).record(
            variant.name, fitted, targets, held_out
        )
        record["costs"].insert(0, cost(variant.name, "train_seconds", seconds))
        tested = {*targets.classes, *self.design.holdout_classes}
        own = self.windows[self.splits[fold].targets].present_classes
        if lacking := [name for name in own if name not in tested]:
            said = f"Fold {fold} is scored without {listing(lacking)}: no source has it."
            record["notes"].append(said)
        if (count := sources.conditions.max() + 1) < (variant.source_conditions or 0):
            record["notes"].append(
                f"Fold {fold} has only {count} source conditions for {variant.name}."
            )
        return record

    def rows(self, dataset: str, records: Sequence[Record]) -> list[Row]:
        return tally_report.rows(dataset, records)

    def notes(self, records: Sequence[Record]) -> list[str]:
        return tally_report.notes(records)

    def figures(self, records: Sequence[Record]) -> Iterator[tuple[str, str, Figure]]:
        return tally_report.figures(records, self.windows.classes)

    def _sources(self, fold: int, conditions: int | None = None, seed: int = 0) -> Windows:
        sources = self.windows[self.splits[fold].sources]
        if conditions:
            order = np.random.default_rng([seed, fold]).permutation(sources.conditions.max() + 1)
            sources = sources[np.isin(sources.conditions, order[:conditions])]
        return _of_classes(sources, _without(sources.present_classes, self.design.holdout_classes))

    def _targets(self, fold: int, sources: Windows) -> tuple[Windows, Windows]:
        """Returns the fold's test windows, and apart from them those of the held-out classes."""
        targets, classes = self.windows[self.splits[fold].targets], sources.classes
        held_out = [c for c in targets.present_classes if c in self.design.holdout_classes]
        if self.design.target is not None:
            own = _without(targets.present_classes, held_out)
            classes = (*(c for c in classes if c in own), *_without(own, classes))
            if len(classes) < 2:
                raise InputError("`target` needs two classes that are not in `holdout_classes`.")
        return _of_classes(targets, classes), _of_classes(targets, held_out)

    def _train(
        self, variant: Variant, sources: Windows, seed: int, fold: int, run: Run
    ) -> tuple[Fitted, float]:
        """Returns the trained method, and the seconds that its training took."""
        start = time.perf_counter()
        if variant.calibrate is not False:
            base = train_base(
                sources, variant.method, variant.model, variant.options,
                seed=seed, coverage=self.design.coverage, run=run,
            )  # fmt: skip
            return Fitted(base.method, base.variables, base), time.perf_counter() - start
        method = variant.build(sources)
        known = self._trainings.get((seed, fold), {})
        self._trainings = {(seed, fold): known}  # Jobs come fold by fold.
        unread = dict.fromkeys(declared(method, "only_for_adapting"))
        if (key := (unchecked(method, unread), variant.source_conditions)) not in known:
            known[key] = learn(method, sources, seed, run=run)[0], time.perf_counter() - start
        return Fitted(method, known[key][0]), known[key][1]


def _load_target(target: Data, sources: Windows, design: Design) -> Windows:
    """Returns the target's windows in the layout of the sources, and with their spellings."""
    layout, read = sources.layout, design.source.get("read") or ReadOptions()
    source = {**design.source, "window_seconds": layout.seconds, "rate_hz": layout.rate_hz}
    source["read"] = dataclasses.replace(read, channels=layout.channels)
    try:
        targets, _ = load_sources(target, design.segmenter, source)
    except InputError as error:
        raise InputError(
            f"`target` cannot be read as `data` was. {error} If only some channels are in both, "
            "name those in `channels`."
        ) from error
    if targets.layout != layout:
        raise InputError(f"`target` gives windows of {targets.layout}, and `data` of {layout}.")
    seen = {hash(own.tobytes()) for own in sources.signals if np.ptp(own, axis=0).any()}
    if shared := sum(hash(own.tobytes()) in seen for own in targets.signals):
        raise InputError(
            f"{shared} windows of `target` are in `data` too, so its people are not new. Take them "
            "out of `data`."
        )
    return renamed(targets, sources.classes)


def _of_classes(windows: Windows, classes: Sequence[str]) -> Windows:
    windows = windows.with_classes(classes)
    return windows if (windows.labels >= 0).all() else windows[windows.labels >= 0]


def _without(classes: Sequence[str], others: Sequence[str]) -> tuple[str, ...]:
    return tuple(name for name in classes if name not in others)
