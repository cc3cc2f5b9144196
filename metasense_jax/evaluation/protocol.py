"""Compares methods on people whom they have never seen, all on the same episodes."""

import dataclasses
import functools
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from metasense_jax import registry
from metasense_jax.core import defaults
from metasense_jax.core.results import median_ms
from metasense_jax.core.splits import Split, halves
from metasense_jax.core.windows import Windows
from metasense_jax.evaluation.jobs import Job
from metasense_jax.evaluation.tally import Tally
from metasense_jax.methods import episodes
from metasense_jax.methods.learn import learn
from metasense_jax.methods.method import Method
from metasense_jax.models.backbone import Architecture, Tree
from metasense_jax.personal.model import logits, personalise
from metasense_jax.personal.model import temperature as temperature_of
from metasense_jax.personal.self_training import self_train
from metasense_jax.personal.source_training import train_base
from metasense_jax.personal.trained import Trained
from metasense_jax.training.resume import fingerprint
from metasense_jax.training.run import Run
from metasense_jax.uncertainty.calibration import Calibration, Scored, probabilities


class Variant(NamedTuple):
    """A method under a name of its own.

    Attributes:
        calibrated: train as `train` does. Else nobody is held out, and only accuracy counts.
        conditions: train on so many of the source conditions; 0 is all.
        retests: more names, each with changed options for adapting the same trained variables.
    """

    name: str
    method: registry.Choice
    model: Architecture | None = None
    options: Mapping[str, Any] = {}
    calibrated: bool = True
    conditions: int = 0
    retests: Mapping[str, Mapping[str, Any]] = {}

    def build(self, sources: Windows) -> Method:
        layout, classes = sources.layout, len(sources.classes)
        return registry.build(self.method, layout, classes, self.model, self.options)


@dataclasses.dataclass(frozen=True)
class Protocol:
    """How a trained method is tested. Its records are plain values, for `Study` to add up."""

    windows: Windows
    shots: Sequence[int]
    episodes: int = defaults.EPISODES
    seed: int = 0
    coverage: float = defaults.COVERAGE
    unlabelled: bool = False  # Also test after self-training on the pool, without its labels.

    def jobs(self, splits: Mapping[int, Split], variants: Sequence[Variant]) -> list[Job]:
        """Returns a job for each variant and fold. A mistake in a variant shows now, not later."""
        data = fingerprint(*self.windows.contents())
        shared = [
            data,
            list(self.shots),
            self.episodes,
            self.seed,
            self.coverage,
            *[True] * self.unlabelled,
        ]
        jobs = []
        for variant in variants:
            method = variant.build(self.windows)
            registry.check(method, variant.model, self.windows)
            settings = registry.settings(method)
            is_plain = not registry.has_own_code(method, variant.model)
            for fold, split in splits.items():
                key = [*shared, fingerprint(*split), settings, variant._replace(options={})]
                work = functools.partial(self._fold, variant, fold, split)
                jobs.append(Job(f"{variant.name}, fold {fold}", key if is_plain else None, work))
        return jobs

    def test(
        self,
        name: str,
        method: Method,
        variables: Tree,
        calibration: Calibration | None,
        targets: Windows,
        score: Callable[[int], Iterable[Scored]] | None = None,
    ) -> list[dict[str, Any]]:
        """Returns a record for each number of shots, with a tally for each target condition.

        Args:
            score: gives the episodes' answers for a number of shots, in place of the method.
        """
        first = np.unique(targets.conditions, return_index=True)[1]
        names = [f"{targets.users[i]}/{targets.devices[i]}".rstrip("/") for i in first]
        # The fold's sources may lack a class; tallies are over the classes of all folds.
        classes = self.windows.classes
        places = np.array([classes.index(name) for name in targets.classes], np.int32)
        variables, records = jax.device_put(variables), []
        for shots in (k for k in self.shots if k or not method.needs_shots):
            temperature, threshold = (
                calibration.at(np.array([shots]), self.coverage) if calibration else (1.0, 1.0)
            )
            tallies: dict[str, Tally] = {}
            usual = episodes.score(method, variables, targets, shots, self.episodes, self.seed)
            for scored in score(shots) if score else usual:
                spread = np.zeros((len(scored.labels), len(classes)))
                spread[:, places] = probabilities(scored.logits, temperature)
                tally, own = (
                    Tally.of(spread, places[scored.labels], threshold),
                    names[scored.condition],
                )
                tallies[own] = tallies[own] + tally if own in tallies else tally
            record = {
                "name": name,
                "shots": shots,
                "calibrated": calibration is not None,
                "conditions": names,
                "tallies": {own: vars(tally) for own, tally in tallies.items()},
            }
            if tallies and shots and method.uses_shots and method.traceable and not score:
                support = targets[next(episodes.episodes(targets, shots, 1, self.seed)).support]
                record["adapt_ms"] = _adapt_ms(method, variables, support)
            records.append(record)
        return records

    def _fold(self, variant: Variant, fold: int, split: Split, run: Run) -> list[dict[str, Any]]:
        sources, targets = self.windows[split.sources], self.windows[split.targets]
        if variant.conditions:
            order = np.random.default_rng([self.seed, fold]).permutation(
                sources.conditions.max() + 1
            )
            sources = sources[np.isin(sources.conditions, order[: variant.conditions])]
        sources = sources.with_classes(sources.present_classes)
        lacking = [name for name in targets.present_classes if name not in sources.classes]
        targets = targets.with_classes(sources.classes)
        start = time.perf_counter()
        if variant.calibrated:
            base = train_base(
                sources, variant.method, variant.model, variant.options,
                seed=self.seed, coverage=self.coverage, run=run,
            )  # fmt: skip
            method, variables, calibration = base.method, base.variables, base.calibration
        else:
            method, calibration = variant.build(sources), None
            variables, _ = learn(method, sources, self.seed, run=run)
        seconds = time.perf_counter() - start
        records = [{"name": variant.name, "fold": fold, "seconds": seconds, "lacking": lacking}]
        for name, changes in {variant.name: {}, **variant.retests}.items():
            changed = dataclasses.replace(method, **changes)
            records += self.test(
                name, changed, variables, calibration, targets[targets.labels >= 0]
            )
        if self.unlabelled and variant.calibrated and method.uses_shots:
            known = targets[targets.labels >= 0]
            score = functools.partial(self._self_trained, base, known)
            records += self.test(
                f"{variant.name}+unlabelled", method, variables, calibration, known, score
            )
        return records

    def _self_trained(self, trained: Trained, targets: Windows, shots: int) -> Iterator[Scored]:
        """Yields the usual episodes, after self-training on the pool but never on the queries."""
        early = np.concatenate([cell.early for cell in halves(targets)])
        owners = targets.conditions[early]
        for condition, support, query in episodes.episodes(
            targets, shots, self.episodes, self.seed
        ):
            pool = targets[early[owners == condition]].with_classes(())
            model = self_train(personalise(trained, targets[support]), [pool])
            # The records take the temperature of the shots, and pseudo-labels may have changed it.
            usual = trained.calibration.at(np.array([shots]), self.coverage)[0]
            found = logits(model, targets.signals[query]) * (usual / temperature_of(model))
            yield Scored(condition, targets.labels[query], found)


def _adapt_ms(method: Method, variables: Tree, shots: Windows) -> float:
    return median_ms(
        lambda: jax.block_until_ready(episodes.adapt(method, variables, shots).personal), 3
    )
