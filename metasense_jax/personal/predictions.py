"""`Predictions`: a label, a confidence and a label set for each window."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from metasense_jax.datasets.windows import Windows
from metasense_jax.errors import listing, warn
from metasense_jax.files import PathLike, write_table
from metasense_jax.personal.model import Model, logits, temperature_and_threshold
from metasense_jax.uncertainty import calibration, novelty
from metasense_jax.uncertainty.smoothing import smooth

COLUMNS = ("recording", "start_s", "end_s", "label", "confidence", "label_set")
_UNFAMILIAR_SHARE = 0.2  # Of a recording's windows, above which the user is warned.


@dataclasses.dataclass(frozen=True, eq=False)
class Predictions:
    """One entry for each window.

    Attributes:
        probabilities: calibrated, (windows, classes).
        in_set: whether each class is in the window's label set, (windows, classes).
        unfamiliar: whether the window is unlike the sources and the person's shots.
    """

    classes: tuple[str, ...]
    recordings: NDArray[np.str_]
    start_s: NDArray[np.float64]
    end_s: NDArray[np.float64]
    probabilities: NDArray[np.float64]
    in_set: NDArray[np.bool_]
    unfamiliar: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.start_s)

    @property
    def labels(self) -> NDArray[np.str_]:
        return np.array(self.classes)[self.probabilities.argmax(axis=1)]

    @property
    def confidence(self) -> NDArray[np.float64]:
        return self.probabilities.max(axis=1)

    @property
    def label_sets(self) -> list[tuple[str, ...]]:
        """Each window's set, the most probable label first."""
        orders = np.argsort(-self.probabilities, axis=1, kind="stable")
        return [
            tuple(self.classes[i] for i in order[chosen[order]])
            for order, chosen in zip(orders, self.in_set, strict=True)
        ]

    def to_csv(self, path: PathLike) -> None:
        sets = ("|".join(name.replace("|", "\\|") for name in names) for names in self.label_sets)
        cells = self.recordings, self.start_s, self.end_s, self.labels, self.confidence, sets
        write_table(path, {**dict(zip(COLUMNS, cells, strict=True)), **self._more_columns()}, 6)

    def _more_columns(self) -> dict[str, np.ndarray]:
        return {}


def predict_windows(
    model: Model, windows: Windows, coverage: float | None, smooth_seconds: float
) -> Predictions:
    base = model._base
    temperature, threshold = temperature_and_threshold(model, coverage)
    probabilities = calibration.probabilities(logits(model, windows.signals), temperature)
    probabilities = smooth(probabilities, windows, smooth_seconds)
    unfamiliar = novelty.unfamiliar(
        base.novelty, base.variables["normalisation"], model.shots, windows
    )
    names, which = np.unique(windows.recordings, return_inverse=True)
    shares = np.bincount(which, unfamiliar) / np.bincount(which)
    odd = [
        f"{n or 'the input'} ({s:.0%})"
        for n, s in zip(names, shares, strict=True)
        if s > _UNFAMILIAR_SHARE
    ]
    if odd:
        warn(
            f"Many windows are unlike anything that the model has seen: {listing(odd, 5)}. Their "
            "labels and confidences are not reliable. Check units and placement with `metasense "
            "inspect`, or adapt with shots of such data."
        )
    return Predictions(
        classes=model.classes,
        recordings=windows.recordings,
        start_s=windows.start_s,
        end_s=windows.start_s + windows.layout.seconds,
        probabilities=probabilities,
        in_set=calibration.label_sets(probabilities, threshold),
        unfamiliar=unfamiliar,
    )
