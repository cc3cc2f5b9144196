"""Scores variants of `fusion` on people who are held out from the sources of each fold."""

import numpy as np

import metasense_jax as ms
from experiments.lib.launch import Setup
from metasense_jax import registry
from metasense_jax.core.splits import for_validation
from metasense_jax.datasets.sources import DATASETS
from metasense_jax.methods.episodes import score
from metasense_jax.methods.learn import learn
from metasense_jax.methods.method import ValidationRun
from metasense_jax.uncertainty.calibration import Scored

_EPISODES = 20  # Of each condition.


def compare_parts(setup: Setup, dataset: str, folds: int, variants: dict[str, dict]) -> None:
    """Reports the one-shot accuracy with each variant's options, and the lead of `fusion`."""
    windows = ms.load_windows(dataset, data_dir=setup.data_dir)
    for fold, outer in enumerate(DATASETS[dataset].folds(windows)[:folds]):
        sources = windows[outer.sources]
        split = for_validation(sources, 4)[fold % 4]
        found = _episodes(sources[split.sources], sources[split.targets], variants, setup.seed)
        accuracy = {
            name: np.reshape([e.accuracy for e in scored], (-1, _EPISODES)).mean(axis=1)
            for name, scored in found.items()
        }
        for name, values in accuracy.items():
            lead = {} if name == "fusion" else {"lead_of_fusion": accuracy["fusion"] - values}
            setup.report.add(dataset, name, {"accuracy": values, **lead}, 1)


def _episodes(
    sources: ms.Windows, people: ms.Windows, variants: dict[str, dict], seed: int
) -> dict[str, list[Scored]]:
    """Returns the answers of each variant, and of five more forms, on the same episodes."""
    (inner,) = for_validation(sources, 1)
    held_out, validation, found = sources[inner.targets], {}, {}
    for name, options in variants.items():
        method = registry.build("fusion", sources.layout, len(sources.classes), None, options)
        validated, log = learn(method, sources[inner.sources], seed, held_out=held_out)
        untuned, _ = learn(method, sources, seed)
        tuned = method.tune([ValidationRun(validated, held_out)], seed)
        validation[name] = log[-1]["validation_accuracy"]
        forms = {name: untuned | tuned}
        if name == "fusion":
            shots_only = np.eye(len(tuned["weights"]), dtype=np.float32)[0]
            forms["fusion_fixed_weights"] = untuned
            forms["fusion_no_source_vote"] = untuned | {"weights": shots_only}
            forms["validated"] = validated | tuned
        for form, variables in forms.items():
            found[form] = list(score(method, variables, people, 1, _EPISODES, seed))
    pairs = zip(found["fusion"], found.pop("validated"), strict=True)
    ensemble = [a._replace(logits=a.logits + b.logits) for a, b in pairs]
    best = found[max(validation, key=validation.__getitem__)]
    return found | {"fusion_ensemble_with_rehearsal": ensemble, "fusion_chosen_by_validation": best}
