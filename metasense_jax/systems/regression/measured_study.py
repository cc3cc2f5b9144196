"""`MeasuredStudy`: the episodes and metrics of a regression."""

import collections
import time
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm

from metasense_jax.core.errors import InputError
from metasense_jax.core.results import Row
from metasense_jax.core.splits import by_person
from metasense_jax.datasets.sources import Data
from metasense_jax.datasets.targets import Measured, load_measured
from metasense_jax.evaluation.protocol import Design, Prepared, Record, chosen_folds
from metasense_jax.evaluation.score_rows import cost, mean_rows, scores_of
from metasense_jax.evaluation.variant import Variant
from metasense_jax.registry import plain
from metasense_jax.systems.regression.model import (
    METHOD,
    RegressionModel,
    episodes_of,
    regressor_for,
    train_regression,
)
from metasense_jax.systems.regression.regressor import Regressor
from metasense_jax.training.resume import fingerprint
from metasense_jax.training.run import Run

_SHOTS = (0, 8, 32)


class MeasuredStudy:
    """The `StudyProtocol` of a regression. It scores the later half of each test condition.

    An episode adapts to `shots` windows, drawn at random from the earlier half.
    """

    def __init__(self, data: Data, design: Design) -> None:
        given = {n: getattr(design, n) for n in ("unlabelled", "holdout_classes", "segmenter")}
        if unfit := [
            n for n, own in (given | {"target": design.target is not None}).items() if own
        ]:
            raise InputError(
                f"`{unfit[0]}` does not apply to {METHOD}. The column to learn is `predicts`."
            )
        source = {name: own for name, own in design.source.items() if name != "data_dir"}
        self.data = load_measured(data, design.predicts, **source)
        windows = self.data.windows
        self.layout, self.splits = windows.layout, chosen_folds(by_person(windows), windows, design)
        self.design = design._replace(shots=design.shots or list(_SHOTS), folds=list(self.splits))
        self.fingerprint = fingerprint(*windows.contents(), self.data.values)

    def prepare(self, variant: Variant) -> Prepared:
        if variant.source_conditions or variant.calibrate is False:
            raise InputError(f"{METHOD} takes neither `source_conditions` nor `calibrate`.")
        regressor, folds = self._regressor(variant)
        return Prepared(vars(regressor) | {"network": plain(variant.model), "folds": folds})

    def run(self, variant: Variant, seed: int, fold: int, run: Run) -> Record:
        (regressor, folds), start = self._regressor(variant), time.perf_counter()
        sources, people = (self.data.take(side) for side in self.splits[fold])
        model = train_regression(sources, regressor, {}, folds, seed, run)
        costs = [cost(variant.name, "train_seconds", time.perf_counter() - start)]
        found: dict[tuple, list[dict[str, float]]] = collections.defaultdict(list)
        for shots in self.design.shots or ():
            for support, query in episodes_of(people, shots, self.design.episodes, seed):
                who = str(query.windows.users[0]), str(query.windows.devices[0]), shots
                own = model.adapted(support) if shots else model
                usual = (support if shots else sources).values.mean()
                found[who].append(self._metrics(own, query, usual))
        scores = [
            {
                "method": variant.name,
                "seed": seed,
                "person": person,
                "device": device,
                "shots": shots,
            }
            | {metric: np.mean([own[metric] for own in each]) for metric in each[0]}
            for (person, device, shots), each in found.items()
        ]
        return {"scores": scores, "costs": costs}

    def rows(self, dataset: str, records: Sequence[Record]) -> list[Row]:
        return mean_rows(dataset, scores_of(records))

    def notes(self, records: Sequence[Record]) -> list[str]:
        return [
            "Errors and widths are in the target's unit, and lower is better. error_of_the_mean is "
            "that of always answering the shots' mean, or without shots the sources'. A condition "
            "with too few windows for a number of shots is left out of it."
        ]

    def figures(self, records: Sequence[Record]) -> Iterator[tuple[str, str, Figure]]:
        return iter(())

    def _regressor(self, variant: Variant) -> tuple[Regressor, int]:
        options = dict(variant.options)
        folds = options.pop("validation_folds", 1)
        return regressor_for(self.layout, variant.model, options), folds

    def _metrics(self, model: RegressionModel, query: Measured, usual: float) -> dict[str, float]:
        values, deviation = model.estimate(query.windows.signals).T
        errors, reach = np.abs(values - query.values), model.reach(self.design.coverage) * deviation
        return {
            "absolute_error": errors.mean(),
            "root_mean_square_error": np.sqrt(np.square(errors).mean()),
            "error_of_the_mean": np.abs(query.values - usual).mean(),
            "nll": -norm.logpdf(errors, scale=deviation).mean(),
            "coverage": np.mean(errors <= reach),
            "interval_width": 2 * reach.mean(),
        }
