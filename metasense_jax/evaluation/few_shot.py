"""Compares methods on people whom they have never seen, all on the same episodes."""

import dataclasses
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from metasense_jax.datasets.splits import Split
from metasense_jax.datasets.windows import Windows
from metasense_jax.errors import InputError, listing
from metasense_jax.evaluation.results import Row, row
from metasense_jax.evaluation.tally import Tally
from metasense_jax.meta import registry
from metasense_jax.meta.episodes import score
from metasense_jax.models.backbone import Architecture
from metasense_jax.personal.model import Base
from metasense_jax.personal.train import train_base
from metasense_jax.uncertainty.calibration import probabilities


@dataclasses.dataclass
class Study:
    """Collects one tally for each method, number of shots and target condition."""

    dataset: str
    classes: tuple[str, ...]
    shots: Sequence[int]
    episodes: int
    seed: int
    tallies: dict[tuple[str, int], dict[str, Tally]] = dataclasses.field(default_factory=dict)
    seconds: dict[str, list[float]] = dataclasses.field(default_factory=dict)
    conditions: dict[str, None] = dataclasses.field(default_factory=dict)
    remarks: list[str] = dataclasses.field(default_factory=list)

    def test(self, base: Base, targets: Windows) -> None:
        """Runs a trained method through the episodes of its fold's target conditions."""
        first = np.unique(targets.conditions, return_index=True)[1]
        names = [f"{targets.users[i]}/{targets.devices[i]}".rstrip("/") for i in first]
        self.conditions |= dict.fromkeys(names)
        # The fold's sources may lack a class; tallies are over the classes of all folds.
        places = np.array([self.classes.index(name) for name in targets.classes], np.int32)
        for shots in self.shots:
            if shots == 0 and base.method.needs_shots:
                continue
            temperature, threshold = base.calibration.at(np.array([shots]), base.coverage)
            tallies = self.tallies.setdefault((base.name, shots), {})
            for episode in score(
                base.method, base.variables, targets, shots, self.episodes, self.seed
            ):
                spread = np.zeros((len(episode.labels), len(self.classes)))
                spread[:, places] = probabilities(episode.logits, temperature)
                tally, name = (
                    Tally.of(spread, places[episode.labels], threshold),
                    names[episode.condition],
                )
                tallies[name] = tallies[name] + tally if name in tallies else tally

    def rows(self) -> list[Row]:
        rows = []
        leader = next(iter(self.tallies))[0]
        for (method, shots), by_condition in self.tallies.items():
            if not (tallies := list(by_condition.values())):
                continue
            values = {
                "accuracy": [tally.accuracy for tally in tallies],
                "ece": _jackknife_ece(tallies),
            }
            for metric in ("coverage", "set_size", "single_label"):
                values[metric] = [getattr(tally, metric) for tally in tallies]
            if method != leader and (ahead := self.tallies.get((leader, shots))):
                values[f"lead_of_{leader}"] = [
                    ahead[c].accuracy - t.accuracy for c, t in by_condition.items()
                ]
            rows += [row(self.dataset, method, metric, v, shots) for metric, v in values.items()]
        return rows + [row(self.dataset, m, "train_seconds", s) for m, s in self.seconds.items()]

    def notes(self) -> list[str]:
        notes = list(self.remarks)
        for shots in self.shots:
            tested = {c for (_, k), tallies in self.tallies.items() if k == shots for c in tallies}
            if shots and (absent := [name for name in self.conditions if name not in tested]):
                notes.append(
                    f"At {shots} shots, {len(absent)} of {len(self.conditions)} conditions are "
                    f"left out, because a class has too few windows: {listing(absent)}."
                )
        return notes


def run(
    study: Study,
    windows: Windows,
    splits: Mapping[int, Split],
    methods: Sequence[str],
    architecture: Architecture | None,
    options: Mapping[str, Any],
    *,
    coverage: float,
    progress: bool,
) -> None:
    """Trains and tests each method on each fold. An option goes to the methods that have it."""
    settings = {
        m: {n: v for n, v in options.items() if n in registry.option_names(m)} for m in methods
    }
    if unused := [name for name in options if not any(name in own for own in settings.values())]:
        raise InputError(f"None of the methods {listing(methods)} has the option --{unused[0]}.")
    for method in methods:  # A mistake should show now, and not after the first method's training.
        registry.build(method, windows.layout, len(windows.classes), architecture, settings[method])
    for fold, split in splits.items():
        sources = windows[split.sources]
        sources = sources.with_classes(sources.present_classes)
        targets = windows[split.targets].with_classes(sources.classes)
        if lacking := [
            c for c in windows[split.targets].present_classes if c not in sources.classes
        ]:
            study.remarks.append(
                f"Fold {fold} is scored without {listing(lacking)}: no source has it."
            )
        for method in methods:
            start = time.perf_counter()
            title = f"fold {fold}, {method}" if progress else None
            base = train_base(
                sources,
                method,
                architecture,
                settings[method],
                seed=study.seed,
                coverage=coverage,
                progress=title,
            )
            study.seconds.setdefault(method, []).append(time.perf_counter() - start)
            study.test(base, targets[targets.labels >= 0])


def _jackknife_ece(tallies: list[Tally]) -> list[float]:
    """Values with the ECE of all conditions as their mean, and its jackknife's spread."""
    whole = Tally.pooled(tallies)
    if len(tallies) == 1:
        return [whole.ece]
    without = np.array(
        [Tally.pooled(tallies[:i] + tallies[i + 1 :]).ece for i in range(len(tallies))]
    )
    return (whole.ece + (len(tallies) - 1) * (without.mean() - without)).tolist()
