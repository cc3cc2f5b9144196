"""`Trials`: the episodes that one trained classifier meets, and what is counted in them."""

import collections
import dataclasses
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import jax
import numpy as np
from sklearn.metrics import roc_auc_score

from metasense_jax.core.errors import InputError
from metasense_jax.core.results import median_ms
from metasense_jax.core.splits import halves
from metasense_jax.core.windows import Windows
from metasense_jax.evaluation.protocol import Design, Record
from metasense_jax.evaluation.score_rows import Condition, cost
from metasense_jax.evaluation.tally import Tally
from metasense_jax.methods import episodes
from metasense_jax.methods.method import Method
from metasense_jax.models.backbone import Tree
from metasense_jax.personal.model import logits, personalise
from metasense_jax.personal.model import temperature as temperature_of
from metasense_jax.personal.self_training import self_train
from metasense_jax.personal.trained import Trained
from metasense_jax.uncertainty.calibration import Scored, probabilities

_METRICS = ("accuracy", "macro_f1", "nll", "brier", "ece")
Further = dict[Condition, dict[str, list[float]]]  # More metrics, with a value for each episode.


class Fitted(NamedTuple):
    """A trained method. It has `trained` only if it was calibrated."""

    method: Method
    variables: Tree
    trained: Trained | None = None


@dataclasses.dataclass(frozen=True)
class Trials:
    """Scores a trained method on each of some people's conditions.

    Attributes:
        classes: those of all folds, over which the tallies are kept.
    """

    design: Design
    classes: tuple[str, ...]
    seed: int

    def record(
        self, name: str, fitted: Fitted, targets: Windows, held_out: Windows | None = None
    ) -> Record:
        """Returns the scores, tallies and costs for each number of shots.

        Args:
            held_out: the same people's windows of classes that were kept out of training.
        """
        method, trained = fitted.method, fitted.trained
        fitted = fitted._replace(variables=jax.device_put(fitted.variables))
        record: Record = {"scores": [], "tallies": [], "costs": [], "notes": []}
        record |= {"conditions": _conditions(targets), "shots": []}
        for shots in (k for k in self.design.shots or () if k or not method.needs_shots):
            record["shots"].append(shots)
            further: Further = collections.defaultdict(lambda: collections.defaultdict(list))
            if held_out is not None and len(held_out):
                self._unknown(further, fitted, targets, held_out, shots)
                self._new(further, fitted, targets, held_out, shots)
            self._add(
                record, name, fitted, targets, shots, self._score(fitted, targets, shots), further
            )
            if self.design.unlabelled and trained and method.uses_shots:
                scored = self._self_trained(trained, targets, shots)
                self._add(record, f"{name}+unlabelled", fitted, targets, shots, scored, {})
            first = next(episodes.episodes(targets, shots, 1, self.seed), None)
            if first and shots and method.uses_shots and method.traceable:
                ms = _adapt_ms(fitted, targets[first.support])
                record["costs"].append(cost(name, "adapt_ms", ms, shots))
        if trained and not trained.calibration.held_out:
            record["notes"].append(
                f"No source person was held out to calibrate {name}, which takes "
                "`validation_folds` above 0 and others who have every class. Its confidences and "
                "label sets are too sure for a new person."
            )
        return record

    def _add(
        self,
        record: Record,
        name: str,
        fitted: Fitted,
        targets: Windows,
        shots: int,
        scored: Iterable[Scored],
        further: Further,
    ) -> None:
        """Adds each condition's score and tally to the record."""
        places = np.array([self.classes.index(own) for own in targets.classes], np.int32)
        temperature, threshold = self._calibration(fitted, shots)
        conditions, tallies = _conditions(targets), dict[Condition, Tally]()
        for episode in scored:
            if np.isnan(episode.logits).any():
                raise InputError(
                    f"{name} gives NaN as logits after {shots} shots. If it takes gradient steps, "
                    "lower `inner_rate`."
                )
            spread = np.zeros((len(episode.labels), len(self.classes)))
            spread[:, places] = probabilities(episode.logits, temperature)
            tally = Tally.of(spread, places[episode.labels], threshold)
            own = conditions[episode.condition]
            tallies[own] = tallies[own] + tally if own in tallies else tally
        for (person, device), tally in tallies.items():
            keys = {"method": name, "seed": self.seed, "person": person, "device": device}
            keys["shots"] = shots
            more = {m: np.mean(own) for m, own in further.get((person, device), {}).items()}
            record["scores"].append(keys | {m: getattr(tally, m) for m in _METRICS} | more)
            record["tallies"].append(keys | {"calibrated": bool(fitted.trained), **vars(tally)})

    def _calibration(self, fitted: Fitted, shots: int) -> tuple[float, float]:
        if fitted.trained is None:
            return 1.0, 1.0
        return fitted.trained.calibration.at(np.array([shots]), self.design.coverage)

    def _score(self, fitted: Fitted, targets: Windows, shots: int) -> Iterator[Scored]:
        return episodes.score(*fitted[:2], targets, shots, self.design.episodes, self.seed)

    def _episodes(self, targets: Windows, shots: int) -> Iterator[episodes.Episode]:
        return episodes.episodes(targets, shots, self.design.episodes, self.seed)

    def _unknown(
        self, further: Further, fitted: Fitted, targets: Windows, held_out: Windows, shots: int
    ) -> None:
        """Measures how well the held-out classes, without shots, are told from the others."""
        conditions, temperature = _conditions(targets), self._calibration(fitted, shots)[0]
        for condition, support, query in self._episodes(targets, shots):
            person, device = own = conditions[condition]
            strange = held_out.signals[(held_out.users == person) & (held_out.devices == device)]
            if not len(strange):
                continue
            signals = np.concatenate([targets.signals[query], strange])
            is_unknown = np.arange(len(signals)) >= len(query)
            if fitted.trained:
                model = personalise(fitted.trained, targets[support])
                found, scores = model.read(signals)
                further[own]["detector_auroc"].append(roc_auc_score(is_unknown, scores))
                if (parts := model.entropy_parts(signals, found)) is not None:
                    further[own]["epistemic_auroc"].append(roc_auc_score(is_unknown, parts[:, 1]))
            else:
                adapted = episodes.adapt(fitted.method, fitted.variables, targets[support])
                found = probabilities(episodes.logits(fitted.method, adapted, signals), temperature)
            doubt = np.sort(found, axis=1)[:, :-1].sum(axis=1)  # 1 - confidence would round to 0.
            further[own]["unknown_auroc"].append(roc_auc_score(is_unknown, doubt))

    def _new(
        self, further: Further, fitted: Fitted, targets: Windows, held_out: Windows, shots: int
    ) -> None:
        """Measures the accuracy when the held-out classes get their shots too."""
        if not shots or not fitted.method.learns_new_classes:
            return
        every = Windows.concatenate([targets, held_out])
        every = every.with_classes((*targets.classes, *held_out.classes))
        conditions = _conditions(every)
        for episode in self._score(fitted, every, shots):
            own, is_new = (
                further[conditions[episode.condition]],
                episode.labels >= len(targets.classes),
            )
            if is_new.any():
                right = episode.logits.argmax(axis=1) == episode.labels
                own["accuracy_with_new_classes"].append(right.mean())
                own["accuracy_on_new_classes"].append(right[is_new].mean())

    def _self_trained(self, trained: Trained, targets: Windows, shots: int) -> Iterator[Scored]:
        """Yields the usual episodes, after self-training on the pool but never on the queries."""
        early = np.concatenate([cell.early for cell in halves(targets)])
        owners = targets.conditions[early]
        for condition, support, query in self._episodes(targets, shots):
            pool = targets[early[owners == condition]].with_classes(())
            model = self_train(personalise(trained, targets[support]), [pool])
            # The records take the temperature of the shots, and pseudo-labels may have changed it.
            usual = trained.calibration.at(np.array([shots]), self.design.coverage)[0]
            found = logits(model, targets.signals[query]) * (usual / temperature_of(model))
            yield Scored(condition, targets.labels[query], found)


def _conditions(windows: Windows) -> list[Condition]:
    first = np.unique(windows.conditions, return_index=True)[1]
    return [(str(windows.users[i]), str(windows.devices[i])) for i in first]


def _adapt_ms(fitted: Fitted, shots: Windows) -> float:
    return median_ms(lambda: jax.block_until_ready(episodes.adapt(*fitted[:2], shots)), 3)
