"""`TaggedStudy`: the episodes and metrics of CRUFT, whose windows have several labels."""

import time
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from metasense_jax.core.errors import InputError
from metasense_jax.core.results import Row
from metasense_jax.core.splits import Split
from metasense_jax.datasets.tagged import Tagged
from metasense_jax.evaluation.protocol import Design, Prepared, Record, chosen_folds
from metasense_jax.evaluation.summary import cost, mean_rows, scores_of
from metasense_jax.evaluation.tally import Tally
from metasense_jax.evaluation.tally_report import uncertainty
from metasense_jax.evaluation.variant import Variant
from metasense_jax.systems.context.model import METHOD, learner_for
from metasense_jax.systems.context.scoring import balanced_accuracies, counts
from metasense_jax.systems.context.trainer import Floats
from metasense_jax.training.resume import fingerprint
from metasense_jax.training.run import Run


class TaggedStudy:
    """The `StudyProtocol` of CRUFT. It scores the later half of each test condition's windows.

    The earlier half is the pool that a person's labelled windows would come from.
    """

    def __init__(self, data: Tagged, step: int, usual: list[Split], design: Design) -> None:
        given = {n: getattr(design, n) for n in ("unlabelled", "holdout_classes", "segmenter")}
        given |= {"target": design.target is not None, "shots": any(design.shots or ())}
        if unfit := [name for name, value in given.items() if value]:
            raise InputError(f"`{unfit[0]}` does not apply to {METHOD}, which fits no person.")
        self.data, self.step, self.layout = data, step, data.windows.layout
        self.splits = chosen_folds(usual, data.windows, design)
        self.design = design._replace(shots=[0], folds=list(self.splits))
        self.fingerprint = fingerprint(*data.windows.contents(), data.tags, np.array(data.names))

    def prepare(self, variant: Variant) -> Prepared:
        if variant.model not in (None, METHOD) or variant.source_conditions:
            raise InputError(f"{METHOD} takes neither another `model` nor `source_conditions`.")
        return Prepared(vars(learner_for(self.data, self.step, variant.options)))

    def run(self, variant: Variant, seed: int, fold: int, run: Run) -> Record:
        learner, start = learner_for(self.data, self.step, variant.options), time.perf_counter()
        sources, targets = (self.data.take(side) for side in self.splits[fold])
        variables, _ = learner.train(sources, seed, run)
        costs = [cost(variant.name, "train_seconds", time.perf_counter() - start)]
        scores, _ = learner.predict(variables, targets.windows)
        record: Record = {"scores": [], "tallies": [], "costs": costs}
        order = targets.windows.in_time_order()
        conditions = targets.windows.conditions[order]
        for condition in range(conditions.max() + 1):
            own = order[conditions == condition]
            tags, found = targets.tags[own[len(own) // 2 :]], scores[own[len(own) // 2 :]]
            if len(accuracies := balanced_accuracies(counts(tags, found))):
                person, device = targets.windows.users[own[0]], targets.windows.devices[own[0]]
                keys = {"method": variant.name, "seed": seed, "person": person, "device": device}
                keys |= {"shots": 0, "balanced_accuracy": accuracies.mean()}
                tally = _tally(tags, found)
                keys |= {"accuracy": tally.accuracy, "macro_f1": _macro_f1(tags, found)}
                record["scores"].append(
                    keys | {m: getattr(tally, m) for m in ("nll", "brier", "ece")}
                )
                record["tallies"].append([variant.name, vars(tally)])
        return record

    def rows(self, dataset: str, records: Sequence[Record]) -> list[Row]:
        return mean_rows(dataset, scores_of(records))

    def notes(self, records: Sequence[Record]) -> list[str]:
        return [
            "A person's balanced accuracy is the mean over the labels that both hold and do not in "
            "the later half of their windows. Someone without such a label is left out. The other "
            "metrics count each reported label of each window as one answer of yes or no."
        ]

    def figures(self, records: Sequence[Record]) -> Iterator[tuple[str, str, Figure]]:
        tallies: dict[str, list[Tally]] = {}
        for name, own in (tally for record in records for tally in record["tallies"]):
            tallies.setdefault(name, []).append(Tally(**{n: np.array(a) for n, a in own.items()}))
        pooled = [(name, Tally.pooled(own)) for name, own in tallies.items()]
        yield "reliability", "Uncertainty of the answers of yes or no.", uncertainty(pooled)


def _tally(tags: Floats, scores: Floats) -> Tally:
    yes = scores[np.isfinite(tags)].astype(np.float64)
    return Tally.of(np.stack([1 - yes, yes], axis=1), tags[np.isfinite(tags)].astype(np.int32), 1.0)


def _macro_f1(tags: Floats, scores: Floats) -> float:
    """Returns the mean F1 of the labels that hold or are said to at least once."""
    hits, positives, rejections, negatives = counts(tags, scores)
    involved = positives + hits + negatives - rejections
    return float(np.mean(2 * hits[involved > 0] / involved[involved > 0]))
