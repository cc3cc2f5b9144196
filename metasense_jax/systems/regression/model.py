"""`RegressionModel`: a trained regressor, with the calibration of its intervals."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.files import PathLike
from metasense_jax.core.splits import by_person
from metasense_jax.core.windows import Layout
from metasense_jax.datasets.targets import Measured, step_of
from metasense_jax.models import backbone
from metasense_jax.models.backbone import Architecture
from metasense_jax.systems.regression.regressor import Regressor
from metasense_jax.training import folder
from metasense_jax.training.learner import with_options
from metasense_jax.training.run import Run
from metasense_jax.uncertainty.adaptive import conformal_quantile
from metasense_jax.uncertainty.calibration import check_coverage

METHOD, NETWORK = "regression", "cnn_flat"
_LEVELS = (0, 8, 32, 128)  # The numbers of shots for which the intervals are calibrated.
_EPISODES = 3


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RegressionModel:
    """A model of a real value, from `train(method="regression")`, `adapt` or `load`.

    It is an `Estimator`. Its intervals are conformal. Their scores are held-out people's errors, in
    predicted deviations, after as many shots as this model has or the next fewer.
    """

    stored: folder.Stored
    regressor: Regressor

    method = METHOD

    @property
    def layout(self) -> Layout:
        return self.stored.layout

    @property
    def target(self) -> str:
        return self.stored.description["target"]

    @property
    def step(self) -> int:
        return step_of(self.layout)

    @property
    def coverage(self) -> float:
        return self.stored.description["coverage"]

    @property
    def shots(self) -> int:
        """How many windows of one person it has been adapted to."""
        return len(self.stored.arrays["shots"]["targets"]) if "shots" in self.stored.arrays else 0

    @property
    def validation_error(self) -> dict[int, float]:
        """The mean absolute error on held-out people, by number of shots. It may be empty."""
        return {int(k): x for k, x in self.stored.description["validation_error"].items()}

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        folder.write(self.stored, path, overwrite)

    def __repr__(self) -> str:
        return f"RegressionModel({self.target!r}, {self.shots} shots)"

    def reach(self, coverage: float) -> float:
        """Returns how many predicted deviations an interval extends to either side."""
        check_coverage(coverage)
        levels = self.stored.arrays["scores"]
        scores = levels[str(max(k for k in map(int, levels) if k <= self.shots))]
        if not np.isfinite(found := float(conformal_quantile(scores, coverage))):
            raise InputError(
                f"Only {len(scores)} held-out windows back the intervals, too few for a `coverage` "
                f"of {coverage}. Lower it, or train on more data."
            )
        return found

    def estimate(self, signals: NDArray[np.float32]) -> NDArray[np.floating]:
        """Returns each window's value and its predicted deviation, as (windows, 2)."""
        mean, std = self.stored.description["target_moments"]
        found = self.regressor.estimates(self.stored.arrays["variables"], signals)
        return np.float64(std) * found + [mean, 0]

    def adapted(self, data: Measured) -> Self:
        """Returns the model fitted to these windows and to any earlier ones, starting afresh."""
        arrays, (mean, std) = self.stored.arrays, self.stored.description["target_moments"]
        shots: dict[str, Any] = {
            "signals": data.windows.signals,
            "targets": np.float32((data.values - mean) / std),
        }
        if earlier := arrays.get("shots"):
            shots = {name: np.concatenate([earlier[name], own]) for name, own in shots.items()}
        source = arrays.get("source_variables", arrays["variables"])
        variables = self.regressor.fitted_to(source, **shots)
        arrays = arrays | {"variables": variables, "source_variables": source, "shots": shots}
        return dataclasses.replace(self, stored=self.stored._replace(arrays=arrays))


def regressor_for(
    layout: Layout, model: Architecture | None, options: Mapping[str, Any]
) -> Regressor:
    network = backbone.build(model or NETWORK, 2, layout)
    return with_options(Regressor, METHOD, options, layout=layout, network=network)


def train_regression(
    data: Measured, regressor: Regressor, named: Mapping[str, Any], folds: int, seed: int, run: Run
) -> RegressionModel:
    """Returns the model of everyone, calibrated by `folds` trainings that leave some people out.

    Args:
        named: its `target`, `architecture` and `coverage`.
    """
    if folds < 0:
        raise InputError(f"`validation_folds` must be 0 or more, not {folds}.")
    mean, std = float(data.values.mean()), float(data.values.std())
    if not std > 0:
        raise InputError(f"The target is {mean:g} in every window, so there is nothing to learn.")
    data = data._replace(values=(data.values - mean) / std)
    splits = by_person(data.windows, max(folds, 4))[: folds * (len(data.windows.people) > 1)]
    runs = [
        (
            regressor.train(data.take(sources), seed, run.stage(f"validation {i}"))[0],
            data.take(held),
        )
        for i, (sources, held) in enumerate(splits, 1)
    ]
    variables, log = regressor.train(data, seed, run)
    if not runs:
        warn(
            "No person was held out, which takes `validation_folds` above 0 and two people or "
            "more. The intervals will be too narrow for a new person."
        )
    levels = _LEVELS[: 1 if regressor.adaptation == "none" else None]
    errors = {k: _held_out_errors(regressor, runs or [(variables, data)], k, seed) for k in levels}
    errors = {k: own for k, own in errors.items() if len(own)}
    description = {
        "method": METHOD,
        **named,
        "options": {n: v for n, v in vars(regressor).items() if n not in ("layout", "network")},
        **folder.layout_metadata(regressor.layout),
        "target_moments": [mean, std],
        "validation_error": {
            str(k): std * float(own[:, 0].mean()) for k, own in errors.items() if runs
        },
    }
    scores = {str(k): np.float32(own[:, 0] / own[:, 1]) for k, own in errors.items()}
    examples = data.windows.signals[np.linspace(0, len(data.values) - 1, 32).astype(int)]
    arrays = {"variables": variables, "scores": scores, "examples": examples}
    return RegressionModel(folder.Stored(description, arrays, log), regressor)


def episodes_of(
    data: Measured, shots: int, count: int, seed: int
) -> Iterator[tuple[Measured, Measured]]:
    """Yields shots from the early half of each condition, and the late half that follows them."""
    windows, order = data.windows, data.windows.in_time_order()
    conditions = windows.conditions[order]
    for condition in range(conditions.max() + 1):
        early, late = np.split(own := order[conditions == condition], [len(own) // 2])
        ahead = windows.start_s[late[0]] - windows.start_s[early] > windows.layout.seconds - 1e-6
        early = early[ahead | (windows.recordings[early] != windows.recordings[late[0]])]
        random = np.random.default_rng([seed, condition, shots])
        for _ in range((count if shots else 1) * (len(early) >= shots)):
            yield data.take(random.choice(early, shots, replace=False)), data.take(late)


def _held_out_errors(regressor: Regressor, runs: list, shots: int, seed: int) -> np.ndarray:
    """Returns the absolute error and the predicted deviation of each query, side by side."""
    found = [np.empty((0, 2))]
    for variables, people in runs:
        for support, query in episodes_of(people, shots, _EPISODES, seed):
            fitted = regressor.fitted_to(variables, support.windows.signals, support.values)
            mean, deviation = regressor.estimates(fitted, query.windows.signals).T
            found.append(np.c_[np.abs(mean - query.values), deviation])
    return np.concatenate(found)
