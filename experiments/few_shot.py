"""Every few-shot method at 1, 2, 5 and 10 shots (Gong et al. 2019, figures 5, 12 and 13).

    python -m experiments.few_shot --preset standard --dataset dsa --out results/few_shot_dsa

`docs/metasense.md` has the run times and scores; `fusion` should lead at 1 shot.
"""

import importlib.util
from typing import Any

from absl import flags

from experiments.lib.launch import Figures, Settings, launch
from metasense_jax.core.errors import unknown
from metasense_jax.core.results import Results
from metasense_jax.core.windows import Layout
from metasense_jax.datasets.sources import folds_of, load_windows
from metasense_jax.evaluation.figures import figures_of
from metasense_jax.evaluation.protocol import Protocol, Variant
from metasense_jax.evaluation.study import Study
from metasense_jax.registry import option_names

PAPERS = ("metasense", "src", "tgt", "src_tgt", "trc", "protonet", "maml")
UNVARIED = {"rotation_degrees": 0.0, "gain_spread": 0.0, "warp_spread": 0.0}
OTHERS = ("stats", "forest", "minirocket")


def variants(
    settings: Settings, layout: Layout, conditions: int, augment: bool = True
) -> list[Variant]:
    """The paper's methods share a backbone, as many steps and tasks, and fusion's augmentation."""
    paper = {"steps": 200, "tasks": 2 * conditions, "support_shots": 5, "query_shots": 5}
    shared: dict[str, Any] = settings.pick({"steps": 20}, {}, {**paper, "learning_rate": 1e-3})
    model = settings.pick("cnn_small", "cnn", "paper_speech" if layout.is_audio else "paper")
    longer = {"adapt_steps": 200, "inner_rate": 1e-3} if settings.preset == "paper" else {}
    found = [Variant("fusion", "fusion", options=settings.pick(shared, {}, {}))]
    shared = shared if augment else shared | UNVARIED
    for name in PAPERS:
        own = longer if "adapt_batch" in option_names(name) else {}
        found.append(Variant(name, name, model, shared | own, calibrated=False))
    remedies = {**shared, "learn_rates": True, "prototype_head": True}
    found.append(Variant("metasense_remedies", "metasense", model, remedies, calibrated=False))
    return found + [Variant(name, name, calibrated=name != "minirocket") for name in OTHERS]


def experiment(
    settings: Settings, dataset: str, names: list[str], augment: bool = True
) -> tuple[Results, Figures]:
    windows = load_windows(dataset, data_dir=settings.data_dir)
    splits = dict(enumerate(folds_of(dataset, windows)[: settings.pick(1, None, None)]))
    conditions = windows[splits[0].sources].conditions.max() + 1
    every = {v.name: v for v in variants(settings, windows.layout, int(conditions), augment)}
    if strange := [name for name in names if name not in every]:
        raise unknown("--methods", strange[0], every)
    notes = []
    if not names and not importlib.util.find_spec("aeon"):
        notes.append("minirocket is left out, since it needs the bench extra.")
        del every["minirocket"]
    names = names or settings.pick(
        ["metasense", "protonet", "trc", "stats"], list(every), list(every)
    )
    shots = settings.pick([1, 5], [1, 2, 5, 10], [1, 2, 5, 10])
    protocol = Protocol(windows, shots, settings.pick(2, 10, 10), settings.seed)
    records = settings.jobs.results(protocol.jobs(splits, [every[name] for name in names]))
    study = Study(dataset, windows.classes, records)
    config = {"data": dataset, "folds": list(splits), "episodes": protocol.episodes}
    config["augment"] = augment
    results = Results(config, study.rows(), study.notes() + notes)
    return results, figures_of(study, results.rows)


if __name__ == "__main__":
    DATASET = flags.DEFINE_string("dataset", "watch", "A data set's name, or anything for --data.")
    METHODS = flags.DEFINE_list("methods", [], "The methods to run. Default: all.")
    AUGMENT = flags.DEFINE_bool("augment", True, "--noaugment trains the paper's methods without.")
    launch(
        "few_shot",
        "Few-shot methods",
        lambda s: experiment(s, DATASET.value, METHODS.value, AUGMENT.value),
    )
