"""Runs the jobs of `experiments.teach`, and reports their scores."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from experiments.lib import teach_activities, teach_gestures
from experiments.lib.launch import Setup, quietly
from metasense_jax.core.results import Row
from metasense_jax.evaluation.score_rows import row_over_people
from metasense_jax.methods import pretrained
from metasense_jax.training.resume import fingerprint

_TRIALS = {"activities": teach_activities.trials, "gestures": teach_gestures.trials}


def compare_on_sets(setup: Setup, kinds: Mapping[str, str], methods: Collection[str]) -> None:
    """Reports each method's scores on each set, and their means over the sets of activities.

    Args:
        kinds: for the name of each set, whether it holds "activities" or "gestures".
    """
    works = {
        (name, method, part, shots): quietly(trial)
        for name, kind in kinds.items()
        for (method, part, shots), trial in _TRIALS[kind](setup, name).items()
        if method.partition(",")[0] in methods
    }

    def weights(name: str, method: str, *_: object) -> str:
        return _shipped_checksum(kinds[name]) if method == "teach" else ""

    report, counts = setup.report, {}
    for (name, method, _, shots), found in setup.run("{}, {}, {}, {}", works, weights).items():
        people = found.pop("people", {})  # A set of gestures has one condition for each.
        counts[f"{name} at {shots}"] = max(map(len, found.values()), default=0)
        for metric, values in found.items():
            whose = people.get(metric, range(len(values)))
            report.extend([_row((name, method, shots, metric), values, whose)])
        if kinds[name] == "gestures" and shots == 1 and "accuracy" in found:
            report.add(name, method, {"accuracy_of_unseen_people": found["accuracy"][1::2]}, shots)
    for r in report.rows():
        if kinds[r["dataset"]] == "activities":
            report.add("mean of activities", r["method"], {r["metric"]: r["value"]}, r["shots"])
    report.notes.append(f"Conditions: {', '.join(f'{name}: {n}' for name, n in counts.items())}.")


def compare_with_fusion(setup: Setup, source_people: Sequence[int]) -> None:
    """Reports the accuracy of `teach` beside that of `fusion`, for each number of source people."""
    works = {(n,): quietly(teach_activities.with_sources, setup, n) for n in source_people}
    title = "watch, {} source people"
    for key, found in setup.run(title, works, lambda _: _shipped_checksum("activities")).items():
        for method, people in found.pop("people").items():
            names = title.format(*key), method, 1, "accuracy"
            setup.report.extend([_row(names, found[method], people)])


def _row(names: tuple[str, str, int, str], values: Sequence[float], people: Sequence[Any]) -> Row:
    """Returns the mean of one value for each condition, with its interval over people."""
    conditions = ((str(person), str(i)) for i, person in enumerate(people))
    return row_over_people(names, dict(zip(conditions, values, strict=True)))


def _shipped_checksum(kind: str) -> str:
    return fingerprint(np.fromfile(pretrained.SHIPPED / f"{kind}.npz", np.uint8))
