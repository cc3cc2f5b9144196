"""Runs a converted file in LiteRT on real windows, beside JAX."""

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.results import median_ms
from metasense_jax.core.splits import halves
from metasense_jax.core.windows import Windows
from metasense_jax.export.runner import LiteModel
from metasense_jax.personal.model import Model, personalise

_SHARE = 0.1  # Near its limit, a score may so differ by 40 times what a probability may.


class Check:
    """JAX's answers for some windows: as the model is, and after adapting to each set of shots.

    The sets are one shot a class, and a ragged one that is as large as the file allows. An answer
    is each class's probability, and last the open-set score, squashed.

    Args:
        windows: under the file's classes, of which those after the model's are spare.
    """

    def __init__(
        self, model: Model, windows: Windows, max_shots: int, false_alarms: float | None
    ) -> None:
        self.queries, self._false_alarms = windows, false_alarms
        self.shots: list[Windows | None] = [None] if model.classes else []
        if max_shots:
            cells = list(halves(windows))
            early = np.concatenate([cell.early for cell in cells])
            pool = windows[early] if len(early) else windows
            ragged = pool[pool.labels != pool.labels[-1]] if len(pool.present_classes) > 1 else pool
            self.shots += [ragged[:max_shots], pool.first(1)[:max_shots]]
            self.queries = windows[np.concatenate([cell.late for cell in cells])]
        self.expected = np.stack([self._in_jax(model, s, bool(max_shots)) for s in self.shots])

    def answers(self, content: bytes) -> NDArray[np.floating]:
        """Returns the file's answers, in the shape of `expected`: (cases, windows, classes + 1)."""
        lite, signals, answers = LiteModel(content), self.queries.signals, []
        for shots in self.shots:
            if shots is not None:
                lite.adapt(shots)
            found = lite.predict(signals)
            excess = np.zeros(len(signals))
            if "false_alarms" in lite.metadata:
                again, scores, limits = lite.recognise(signals)
                # Both signatures give probabilities. Were either wrong, their mean would be.
                found, excess = (found + again) / 2, scores - limits[0]
            answers.append(_joined(found, excess))
        return np.stack(answers)

    def agreement(self, answers: NDArray[np.floating]) -> float:
        same = answers[..., :-1].argmax(axis=-1) == self.expected[..., :-1].argmax(axis=-1)
        flags, expected = (x[..., -1] > _SHARE / 2 for x in (answers, self.expected))
        return float(np.mean(same & (flags == expected)))

    def accuracy(self, answers: NDArray[np.floating]) -> float:
        """Returns the last case's accuracy, which is with one shot a class if the file adapts."""
        return float(np.mean(answers[-1, :, :-1].argmax(axis=1) == self.queries.labels))

    def latencies_ms(self, content: bytes) -> tuple[float, float | None]:
        """Returns the time for one window and for one adaptation, on one thread."""
        lite, window, shots = LiteModel(content), self.queries.signals[0], self.shots[-1]
        predict = median_ms(lambda: lite.predict(window), 100)
        return predict, None if shots is None else median_ms(lambda: lite.adapt(shots), 7)

    def _in_jax(self, model: Model, shots: Windows | None, adapts: bool) -> NDArray[np.floating]:
        if shots is not None:
            classes = tuple(dict.fromkeys([*model.classes, *shots.present_classes]))
            model = personalise(model.trained, shots.with_classes(classes))
        elif adapts:  # As the file does: the stored fit may come from an accelerator's products.
            model = personalise(model.trained, model.shots, model.others, model.guesses)
        signals, every = self.queries.signals, self.queries.classes
        found, excess = np.zeros((len(signals), len(every))), np.zeros(len(signals))
        found[:, list(map(every.index, model.classes))], scores = model.read(signals)
        if self._false_alarms:
            excess = scores - model.limits(None, self._false_alarms).unfamiliar
        return _joined(found, excess)


def _joined(probabilities: np.ndarray, excess: np.ndarray) -> NDArray[np.floating]:
    return np.c_[probabilities, _SHARE * (1 + np.tanh(excess / 2)) / 2]
