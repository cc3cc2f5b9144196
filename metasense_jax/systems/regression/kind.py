"""What the general calls do for a regression."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array, ShapeDtypeStruct
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.results import Results, median_ms, row
from metasense_jax.datasets.sources import Data
from metasense_jax.datasets.targets import load_measured, sliding_windows
from metasense_jax.evaluation.protocol import Design, StudyProtocol
from metasense_jax.export.file_estimator import FileEstimator
from metasense_jax.export.plan import ExportOptions, Plan, Signature, describe
from metasense_jax.export.runner import LiteModel
from metasense_jax.models.backbone import Architecture
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition import estimating
from metasense_jax.systems.kind import Kind, check_one_person, refuse_further
from metasense_jax.systems.regression.model import (
    METHOD,
    NETWORK,
    RegressionModel,
    regressor_for,
    train_regression,
)
from metasense_jax.systems.regression.regressor import Regressor
from metasense_jax.training.folder import Stored, saved
from metasense_jax.training.request import TrainOptions
from metasense_jax.training.resume import fingerprint, resumable
from metasense_jax.uncertainty.calibration import check_coverage

_FAR = (
    1.5  # Shots that the model misses by so many deviations of the target may be in another unit.
)


class RegressionKind(Kind[RegressionModel]):
    refusal = "That does not apply to a regression model."
    predict = staticmethod(estimating.predict)  # type: ignore[assignment]

    def train(self, data: Data, options: TrainOptions) -> RegressionModel:
        check_coverage(options.coverage)
        own, model = dict(options.options), options.model or NETWORK
        target, folds = own.pop("predicts", None), own.pop("validation_folds", 1)
        source = {name: value for name, value in options.source.items() if name != "data_dir"}
        found = load_measured(data, target, **source)
        regressor = regressor_for(found.windows.layout, model, own)
        named = {"target": target or "value", "coverage": options.coverage}
        named["architecture"] = model if isinstance(model, str) else None
        recipe = (
            vars(regressor) | named | {"network": repr(regressor.network), "seed": options.seed}
        )
        recipe |= {"folds": folds, "the data": fingerprint(*found.windows.contents(), found.values)}
        with resumable(options.out, recipe) as checkpoints:
            run = dataclasses.replace(options.run, checkpoints=checkpoints)
            trained = train_regression(found, regressor, named, folds, options.seed, run)
            return saved(trained, options.out, options.overwrite)

    def restore(
        self, stored: Stored, model: Architecture | None, method: object
    ) -> RegressionModel:
        if (architecture := stored.description["architecture"] or model) is None:
            raise InputError(
                "This model was trained with your own Flax module, and code is never stored. "
                "Open it in Python, with load(path, model=YourModule)."
            )
        options = stored.description["options"]
        return RegressionModel(stored, regressor_for(stored.layout, architecture, options))

    def adapt(
        self,
        model: RegressionModel,
        data: Any,
        read: ReadOptions | None,
        shots: int | None,
        **others: Any,
    ) -> RegressionModel:
        refuse_further(METHOD, shots=None, **others)
        if model.regressor.adaptation == "none":
            raise InputError("This model was trained with `adaptation='none'`. Train another.")
        if shots is not None and shots < 1:
            raise InputError(f"`shots` must be 1 or more, not {shots}.")
        found = load_measured(data, model.target, read, layout=model.layout)
        check_one_person(found.windows.people)
        mean, std = model.stored.description["target_moments"]
        if np.abs(model.estimate(found.windows.signals)[:, 0] - found.values).mean() > _FAR * std:
            warn(
                f"{model.target} is {found.values.mean():.3g} ± {found.values.std():.3g} in "
                f"`data`, and was {mean:.3g} ± {std:.3g} in training. Check its unit."
            )
        return model.adapted(found.take(found.windows.in_time_order()[:shots]))

    def score(self, model: RegressionModel, data: Data, read: ReadOptions | None) -> Results:
        windows, values = load_measured(data, model.target, read, layout=model.layout)
        error = np.abs(model.estimate(windows.signals)[:, 0] - values).mean()
        return Results({"windows": len(values)}, [row("", METHOD, "absolute_error", error)])

    def option_names(self, choice: object) -> list[str]:
        fields = (field.name for field in dataclasses.fields(Regressor))
        return [*(name for name in fields if name not in ("layout", "network")), "validation_folds"]

    def protocol(self, data: Data, design: Design) -> StudyProtocol:
        from metasense_jax.systems.regression.measured_study import MeasuredStudy  # Slow to import.

        return MeasuredStudy(data, design)

    def export(self, model: RegressionModel, options: ExportOptions) -> Plan:
        options.refuse_personal(METHOD)
        (mean, std), reach = model.stored.description["target_moments"], model.reach(model.coverage)

        def predict(window: Array) -> dict[str, Array]:
            variables = jax.device_put(model.stored.arrays["variables"])
            value, deviation = std * model.regressor.estimate(variables, window).T
            low, high = (mean + value + sign * reach * deviation for sign in (-1, 1))
            return {"value": mean + value, "low": low, "high": high, "deviation": deviation}

        signals = model.stored.arrays["examples"]
        if options.data is not None:
            signals = sliding_windows(options.data, model.layout, model.step, options.read)[
                0
            ].signals
        inputs = {"window": ShapeDtypeStruct((1, *model.layout.shape), np.float32)}
        own = {"target": model.target, "step_samples": model.step}
        own |= {"coverage": model.coverage, "reach": reach}
        metadata = describe(METHOD, (), model.layout) | own
        return Plan(
            {"predict": Signature(predict, inputs)}, metadata, RegressionCheck(model, signals)
        )


class RegressionCheck:
    """As `Check`. Values and deviations are compared in deviations of the training targets."""

    def __init__(self, model: RegressionModel, signals: NDArray[np.float32]) -> None:
        mean, std = model.stored.description["target_moments"]
        self.queries, self._unit = signals, std + 0.01 * abs(mean)  # The latter is for rounding.
        self.expected = model.estimate(signals) / self._unit

    def answers(self, content: bytes) -> np.ndarray:
        return FileEstimator(LiteModel(content)).estimate(self.queries) / self._unit

    def agreement(self, answers: np.ndarray) -> float:
        """Returns the share of values that stay within half of their predicted deviation."""
        return float(np.mean(np.abs(answers - self.expected)[:, 0] < self.expected[:, 1] / 2))

    def accuracy(self, answers: np.ndarray) -> None:
        """These windows have no targets."""

    def latencies_ms(self, content: bytes) -> tuple[float, None]:
        lite = LiteModel(content)
        return median_ms(lambda: lite.estimate(self.queries[0]), 100), None


KIND = RegressionKind()
