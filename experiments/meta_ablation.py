"""Measures what each part of MetaSense adds (Gong et al. 2019, figures 7 to 11).

    python -m experiments.meta_ablation --preset standard --out results/meta_ablation

`docs/metasense.md` has the run time and scores. `standard` trains the main table's network for half
of its steps on two folds. Depth is varied in that network, and in the paper's networks at an eighth
of their widths.
"""

from typing import Any

from absl import flags

import metasense_jax as ms
from experiments.lib.choosing import chosen
from experiments.lib.few_shot_runs import NO_AUGMENTATION, draw_ablation, run_protocol
from experiments.lib.launch import Setup, dataset_flag, launch, methods_flag
from metasense_jax.evaluation.protocol import Variant

TASKS = {
    "random": ("random",),
    "per_condition": ("per_condition",),
    "per_and_multi_condition": ("per_condition", "multi_condition"),
}


def variants(setup: Setup, layout: ms.Layout, augment: bool = True) -> list[Variant]:
    shared = {"steps": setup.pick(20, 200, 400), **({} if augment else NO_AUGMENTATION)}
    model = setup.pick("cnn_small", "cnn", "paper_speech" if layout.is_audio else "paper")
    networks = ["paper_speech"] if layout.is_audio else ["paper_shallow", "paper", "paper_deep"]
    narrow = setup.pick("_narrow", "_narrow", "")

    def variant(name: str, network: str = model, **more: Any) -> Variant:
        return Variant(f"metasense_{name}", "metasense", network, shared | more, calibrated=False)

    def by_steps(name: str) -> Variant:
        steps = (1, 3) if setup.quick else (1, 3, 10, 30, 100)
        retests = {f"{name}_{n}_steps": {"adapt_steps": n} for n in steps}
        return Variant(name, name, model, shared, calibrated=False, retests=retests)

    return [
        by_steps("metasense"),  # Per-condition, multi-condition and homogeneous tasks.
        *(variant(name, task_kinds=kinds, shuffle_labels=True) for name, kinds in TASKS.items()),
        variant("first_order", first_order=True),
        variant("learned_rates", learn_rates=True),
        variant("prototype_head", prototype_head=True),
        *(variant(f"{n}_conditions")._replace(conditions=n) for n in (2, 5, 9)),
        *(variant(name, name) for name in ("cnn_shallow", "cnn_deep")),
        variant("paper_deep_small_rate", networks[-1] + narrow, inner_rate=0.01),
        variant("paper_deep_first_order", networks[-1] + narrow, first_order=True),
        *(variant(name, name + narrow) for name in networks),
        variant("ecdf_lstm", "ecdf_lstm"),
        *map(by_steps, ("trc", "tgt", "src_tgt")),
    ][: setup.pick(2, None, None)]


def experiment(setup: Setup, dataset: str, methods: list[str], augment: bool) -> None:
    windows = ms.load_windows(dataset, data_dir=setup.data_dir)
    wanted = chosen(variants(setup, windows.layout, augment), methods)
    shots, folds = setup.pick([1], [1], [1, 2, 5, 10]), setup.pick(1, 2, None)
    run_protocol(setup, dataset, windows, wanted, shots, folds)
    setup.report.config.update(augment=augment)
    draw_ablation(setup.report)


if __name__ == "__main__":
    AUGMENT = flags.DEFINE_bool("augment", True, "--noaugment trains on the windows as they are.")
    FLAGS = dataset_flag("watch"), methods_flag(), AUGMENT
    launch("meta_ablation", "Ablation of MetaSense", experiment, *FLAGS)
