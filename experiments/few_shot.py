"""Compares every few-shot method at 1, 2, 5 and 10 shots (Gong et al. 2019, figures 5, 12 and 13).

    python -m experiments.few_shot --dataset dsa --seeds 0,1,2 --out results/few_shot_dsa

`docs/metasense.md` has the run times and scores. The `paper` preset tests each condition in a fold
of its own, and trains as the paper does.
"""

import importlib.util
from typing import Any

import metasense_jax as ms
from experiments.lib.choosing import chosen
from experiments.lib.launch import Setup, dataset_flag, launch, methods_flag, seeds_flag
from experiments.lib.plain_training import NOISE_ALONE, PLAIN_ADAM, augment_flag

PAPERS = ("metasense", "src", "tgt", "src_tgt", "trc", "protonet", "maml")
FINE_TUNED = ("tgt", "src_tgt", "trc")
PAPERS_FINE_TUNING = {"adapt_steps": 200, "inner_rate": 1e-3}
QUICK = ["metasense", "protonet", "trc", "stats"]


def papers_method(setup: Setup, name: str, windows: ms.Windows, augment: bool | None) -> ms.Variant:
    """Returns one of the paper's methods. All share a backbone, a budget and an augmentation."""
    is_paper = setup.preset == "paper"
    options: dict[str, Any] = {"steps": 20} if setup.quick else {}
    if is_paper:
        options = {"steps": 200, "tasks": 2 * source_conditions(windows), **PLAIN_ADAM}
        options |= {"support_shots": 5, "query_shots": 5}
        options |= PAPERS_FINE_TUNING if name in FINE_TUNED else {}
    if augment is False or (augment is None and is_paper):
        options |= NOISE_ALONE
    model = setup.pick("cnn_small", "cnn", "paper_speech" if windows.layout.is_audio else "paper")
    return ms.Variant(name, name, model, calibrate=False, **options)


def source_conditions(windows: ms.Windows) -> int:
    """Returns how many conditions share neither the person nor the device of the first one."""
    is_other = (windows.devices != windows.devices[0]) | (len(set(windows.devices)) == 1)
    return len(set(windows.conditions[is_other & (windows.users != windows.users[0])]))


def papers_rate(setup: Setup, dataset: str) -> float | None:
    """Returns the rate at which a window of HHAR has the paper's 256 samples, under its preset."""
    return 100.0 if (setup.preset, dataset) == ("paper", "hhar") else None


def variants(setup: Setup, windows: ms.Windows, augment: bool | None = None) -> list[ms.Variant]:
    papers = [papers_method(setup, name, windows, augment) for name in PAPERS]
    has_rocket = importlib.util.find_spec("aeon") is not None  # It is in the bench extra.
    return [
        ms.Variant("fusion", "fusion").changed(**setup.pick({"steps": 20}, {}, {})),
        *papers,
        papers[0].changed("metasense_remedies", learn_rates=True, prototype_head=True),
        ms.Variant("stats", "stats"),
        ms.Variant("forest", "forest"),
        *[ms.Variant("minirocket", "minirocket", calibrate=False)] * has_rocket,
    ]


def experiment(
    setup: Setup,
    dataset: str,
    methods: list[str],
    seeds: list[int] | None,
    augment: bool | None,
) -> ms.Results:
    windows = ms.load_windows(dataset, data_dir=setup.data_dir)
    return ms.evaluate(
        dataset,
        methods=chosen(variants(setup, windows, augment), methods or QUICK * setup.quick),
        shots=[1, 5] if setup.quick else [1, 2, 5, 10],
        folds=[0] if setup.quick else None,
        leave_out=setup.pick(None, None, "condition"),
        episodes=setup.pick(2, 10, 10),
        rate_hz=papers_rate(setup, dataset),
        **setup.study(seeds),
    )


if __name__ == "__main__":
    FLAGS = dataset_flag("watch"), methods_flag(), seeds_flag(), augment_flag()
    launch("few_shot", "Few-shot methods", experiment, *FLAGS)
