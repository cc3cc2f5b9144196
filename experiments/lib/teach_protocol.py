"""Runs the jobs of `experiments.teach`, and reports their scores."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from experiments.lib import teach_activities, teach_gestures
from experiments.lib.launch import Setup, quietly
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
        counts[f"{name} at {shots}"] = max(map(len, found.values()), default=0)
        report.add(name, method, found, shots)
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
        for method, accuracies in found.items():
            setup.report.add(title.format(*key), method, {"accuracy": accuracies}, 1)


def _shipped_checksum(kind: str) -> str:
    return fingerprint(np.fromfile(pretrained.SHIPPED / f"{kind}.npz", np.uint8))
