"""Compares every few-shot method at 1, 2, 5 and 10 shots (Gong et al. 2019, figures 5, 12 and 13).

    python -m experiments.few_shot --preset standard --dataset dsa --out results/few_shot_dsa

`docs/metasense.md` has the run times and scores; `fusion` should lead at 1 shot.
"""

import importlib.util
from typing import Any

from absl import flags

import metasense_jax as ms
from experiments.lib.choosing import check_names
from experiments.lib.few_shot_runs import NO_AUGMENTATION, run_protocol
from experiments.lib.launch import Setup, dataset_flag, launch, methods_flag
from metasense_jax.datasets.sources import folds_of
from metasense_jax.evaluation.figures import figures_of
from metasense_jax.evaluation.protocol import Variant
from metasense_jax.registry import option_names

PAPERS = ("metasense", "src", "tgt", "src_tgt", "trc", "protonet", "maml")
OTHERS = ("stats", "forest", "minirocket")
QUICK = ["metasense", "protonet", "trc", "stats"]


def variants(
    setup: Setup, layout: ms.Layout, conditions: int, augment: bool = True
) -> list[Variant]:
    """Returns every method. Those of the paper share a backbone, a budget and an augmentation."""
    paper = {"steps": 200, "tasks": 2 * conditions, "support_shots": 5, "query_shots": 5}
    shared: dict[str, Any] = setup.pick({"steps": 20}, {}, {**paper, "learning_rate": 1e-3})
    model = setup.pick("cnn_small", "cnn", "paper_speech" if layout.is_audio else "paper")
    longer = setup.pick({}, {}, {"adapt_steps": 200, "inner_rate": 1e-3})
    found = [Variant("fusion", "fusion", options=setup.pick(shared, {}, {}))]
    shared = shared if augment else shared | NO_AUGMENTATION
    for name in PAPERS:
        own = longer if "adapt_batch" in option_names(name) else {}
        found.append(Variant(name, name, model, shared | own, calibrated=False))
    remedies = {**shared, "learn_rates": True, "prototype_head": True}
    found.append(Variant("metasense_remedies", "metasense", model, remedies, calibrated=False))
    return found + [Variant(name, name, calibrated=name != "minirocket") for name in OTHERS]


def experiment(setup: Setup, dataset: str, methods: list[str], augment: bool) -> None:
    windows, report = ms.load_windows(dataset, data_dir=setup.data_dir), setup.report
    conditions = int(windows[folds_of(dataset, windows)[0].sources].conditions.max()) + 1
    every = {v.name: v for v in variants(setup, windows.layout, conditions, augment)}
    check_names("--methods", methods, every)
    if not methods and not importlib.util.find_spec("aeon"):
        report.notes.append("minirocket is left out, since it needs the bench extra.")
        del every["minirocket"]
    wanted = [every[name] for name in methods or (QUICK if setup.quick else every)]
    shots, folds = ([1, 5], 1) if setup.quick else ([1, 2, 5, 10], None)
    study = run_protocol(setup, dataset, windows, wanted, shots, folds)
    report.config.update(augment=augment)
    report.figures.update(figures_of(study, report.rows()))


if __name__ == "__main__":
    AUGMENT = flags.DEFINE_bool("augment", True, "Augment the data of the paper's methods.")
    FLAGS = dataset_flag("watch"), methods_flag(), AUGMENT
    launch("few_shot", "Few-shot methods", experiment, *FLAGS)
