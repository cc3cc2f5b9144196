"""`TaggedStudy`: the episodes and metrics of CRUFT, whose windows have several labels."""

import functools
import operator
import time
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from metasense_jax.core.errors import InputError
from metasense_jax.core.results import Row
from metasense_jax.core.splits import Split
from metasense_jax.datasets.tagged import Tagged
from metasense_jax.evaluation.protocol import Design, Prepared, Record, chosen_folds
from metasense_jax.evaluation.score_rows import cost, mean_rows, scores_of
from metasense_jax.evaluation.tally import Tally
from metasense_jax.evaluation.tally_report import uncertainty
from metasense_jax.evaluation.variant import Variant
from metasense_jax.models.backbone import Tree
from metasense_jax.systems.context.model import METHOD, learner_for, support_of
from metasense_jax.systems.context.scoring import balanced_accuracies, counts
from metasense_jax.systems.context.trainer import Context, Floats
from metasense_jax.training.resume import fingerprint
from metasense_jax.training.run import Run


class TaggedStudy:
    """The `StudyProtocol` of CRUFT. It scores the later half of each test condition's windows.

    An episode adapts to `shots` labelled windows, drawn at random from the earlier half. Those of
    signals are drawn in whole chunks.
    """

    def __init__(self, data: Tagged, step: int, usual: list[Split], design: Design) -> None:
        given = {n: getattr(design, n) for n in ("unlabelled", "holdout_classes", "segmenter")}
        given |= {"target": design.target is not None}
        if unfit := [name for name, value in given.items() if value]:
            raise InputError(f"`{unfit[0]}` does not apply to {METHOD}. Leave it out.")
        self.data, self.step, self.layout = data, step, data.windows.layout
        self.splits = chosen_folds(usual, data.windows, design)
        self.design = design._replace(shots=design.shots or [0], folds=list(self.splits))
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
        record: Record = {"scores": [], "tallies": [], "costs": costs}
        order = targets.windows.in_time_order()
        conditions = targets.windows.conditions[order]
        for condition in range(conditions.max() + 1):
            own = order[conditions == condition]
            early, late = map(targets.take, np.split(own, [len(own) // 2]))
            if not len(balanced_accuracies(counts(late.tags, late.tags))):
                continue
            person, device = late.windows.users[0], late.windows.devices[0]
            for shots in self.design.shots or ():
                random = np.random.default_rng([seed, condition, shots])
                fitted = self._episodes(learner, variables, early, shots, random)
                if found := [learner.predict(each, late.windows)[0] for each in fitted]:
                    keys = {
                        "method": variant.name,
                        "seed": seed,
                        "person": person,
                        "device": device,
                    }
                    tally = functools.reduce(operator.add, (_tally(late.tags, x) for x in found))
                    record["scores"].append(
                        keys | {"shots": shots} | _scores(late.tags, found, tally)
                    )
                    name = variant.name + f", {shots} shots" * (shots > 0)
                    record["tallies"].append([name, vars(tally)])
        return record

    def _episodes(
        self,
        learner: Context,
        variables: Tree,
        early: Tagged,
        shots: int,
        random: np.random.Generator,
    ) -> Iterator[Tree]:
        """Yields each episode's variables; or none, if the pool has too few labelled windows."""
        if not shots or learner.adaptation == "none":
            yield variables
        elif len(early.tags) > 1:
            # The last window may overlap the first query.
            chunks = learner.labelled_chunks(early.take(np.arange(len(early.tags) - 1)))[0]
            have, count = len(chunks[2]), -(-shots // chunks[2].shape[1])
            for _ in range(self.design.episodes if count <= have else 0):
                rows = random.choice(have, count, replace=False)
                yield learner.fitted(variables, support_of([x[rows] for x in chunks]))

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


def _scores(tags: Floats, episodes: Sequence[Floats], tally: Tally) -> dict[str, float]:
    balanced = np.mean([balanced_accuracies(counts(tags, own)).mean() for own in episodes])
    found = {"balanced_accuracy": balanced, "accuracy": tally.accuracy}
    found["macro_f1"] = np.mean([_macro_f1(tags, own) for own in episodes])
    return found | {metric: getattr(tally, metric) for metric in ("nll", "brier", "ece")}


def _tally(tags: Floats, scores: Floats) -> Tally:
    yes = scores[np.isfinite(tags)].astype(np.float64)
    return Tally.of(np.stack([1 - yes, yes], axis=1), tags[np.isfinite(tags)].astype(np.int32), 1.0)


def _macro_f1(tags: Floats, scores: Floats) -> float:
    """Returns the mean F1 of the labels that hold or are said to at least once."""
    hits, positives, rejections, negatives = counts(tags, scores)
    involved = positives + hits + negatives - rejections
    return float(np.mean(2 * hits[involved > 0] / involved[involved > 0]))
