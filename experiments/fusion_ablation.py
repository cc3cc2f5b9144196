"""What each part of `fusion` adds, judged on people who are held out from a fold's sources.

    python -m experiments.fusion_ablation --preset standard --out results/fusion_ablation

Needs `dsa` and `hapt`, and takes about 12 minutes. A fold's own test people are never
looked at. `docs/methods.md` has the scores.
"""

import collections
from collections.abc import Iterator
from typing import Any

import numpy as np

from experiments.lib.launch import Figures, Settings, launch
from metasense_jax import registry
from metasense_jax.core.results import Results, row
from metasense_jax.core.splits import for_validation
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.sources import DATASETS, load_windows
from metasense_jax.methods.episodes import score
from metasense_jax.methods.learn import learn
from metasense_jax.methods.method import Rehearsal
from metasense_jax.uncertainty.calibration import Scored

VARIANTS: dict[str, dict[str, Any]] = {
    "fusion": {},
    "fusion_no_augmentation": {"rotation_degrees": 0, "gain_spread": 0, "warp_spread": 0},
    "fusion_no_upright": {"upright": False},
    "fusion_no_network": {"use_network": False},
}


def variants(
    sources: Windows, people: Windows, options: dict[str, Any], seed: int
) -> Iterator[tuple[str, list[Scored]]]:
    """One-shot episodes of `people`, the same ones for each variant."""
    (inner,) = for_validation(sources, 1)
    held_out, validation, found = sources[inner.targets], {}, {}
    for name, changes in VARIANTS.items():
        method = registry.build(
            "fusion", sources.layout, len(sources.classes), None, options | changes
        )
        rehearsed, log = learn(method, sources[inner.sources], seed, held_out=held_out)
        untuned, _ = learn(method, sources, seed)
        tuned = method.tune([Rehearsal(rehearsed, held_out)], seed)
        validation[name] = log[-1]["validation_accuracy"]
        forms = {name: untuned | tuned}
        if name == "fusion":
            shots_only = np.eye(len(tuned["weights"]), dtype=np.float32)[0]
            forms |= {
                "fusion_fixed_weights": untuned,
                "fusion_no_source_vote": untuned | {"weights": shots_only},
                "rehearsal": rehearsed | tuned,
            }
        for form, variables in forms.items():
            found[form] = list(score(method, variables, people, 1, 20, seed))
    pairs = zip(found["fusion"], found.pop("rehearsal"), strict=True)
    found["fusion_ensemble_with_rehearsal"] = [
        a._replace(logits=a.logits + b.logits) for a, b in pairs
    ]
    found["fusion_chosen_by_validation"] = found[max(validation, key=validation.__getitem__)]
    yield from found.items()


def experiment(settings: Settings) -> tuple[Results, Figures]:
    quick = settings.preset == "quick"
    folds = {"watch": 1} if quick else {"watch": 4, "dsa": 3, "hapt": 1}
    folds = dict.fromkeys(folds, 5) if settings.preset == "paper" else folds
    rows = []
    for dataset, count in folds.items():
        windows = load_windows(dataset, data_dir=settings.data_dir)
        accuracy: dict[str, list[float]] = collections.defaultdict(list)
        for fold, outer in enumerate(DATASETS[dataset].folds(windows)[:count]):
            sources = windows[outer.sources]
            split = for_validation(sources, 4)[fold % 4]
            options = {"steps": 20} if quick else {}
            for name, scored in variants(
                sources[split.sources], sources[split.targets], options, settings.seed
            ):
                accuracy[name] += (
                    np.reshape([e.accuracy for e in scored], (-1, 20)).mean(axis=1).tolist()
                )
        for name, values in accuracy.items():
            rows.append(row(dataset, name, "accuracy", values, shots=1))
            if name != "fusion":
                rows.append(
                    row(
                        dataset,
                        name,
                        "lead_of_fusion",
                        np.subtract(accuracy["fusion"], values).tolist(),
                        1,
                    )
                )
    return Results({"folds": folds}, rows), ()


if __name__ == "__main__":
    launch("fusion_ablation", "Ablation of fusion", experiment)
