"""Compares the standard meta-learning methods on equal budgets, with the cost of a step.

    python -m experiments.meta_methods --seeds 0,1,2 --out results/meta_methods

It needs `dsa` and `fsdd`, and writes a study for each data set in a folder of that name. All
methods train the same network for the same number of steps, on two folds. `docs/meta_learning.md`
has the run time and the scores.
"""

import jax
from absl import flags

import metasense_jax as ms
from experiments.lib.choosing import chosen
from experiments.lib.launch import Setup, launch, methods_flag, seeds_flag
from metasense_jax.core.results import median_ms
from metasense_jax.datasets.sources import folds_of
from metasense_jax.methods.method import NetworkMethod, start_of_training

METHODS = (
    "metasense", "anil", "meta_sgd", "reptile", "imaml", "maml_plus_plus", "protomaml", "r2d2",
    "protonet", "laplacian_shot", "trc", "src",
)  # fmt: skip


def cost_of_a_step(variant: ms.Variant, windows: ms.Windows) -> dict[str, float]:
    """Returns the time of one meta-gradient, and the working memory that XLA plans for it."""
    method = variant.build(windows)
    assert isinstance(method, NetworkMethod)
    variables, tasks_at = start_of_training(method, jax.random.key(0), windows)
    problem = variables, tasks_at(0)
    step = jax.jit(method.gradient).lower(*problem).compile()
    memory = step.memory_analysis().temp_size_in_bytes  # type: ignore[union-attr]
    return {
        "step_ms": median_ms(lambda: jax.block_until_ready(step(*problem)), 9),
        "step_mb": memory / 1e6,
    }


def experiment(
    setup: Setup, datasets: list[str], methods: list[str], seeds: list[int] | None, validation: bool
) -> None:
    options = {"steps": setup.pick(10, 150, 2000), "calibrate": False}
    every = [
        ms.Variant(name, name, setup.pick("cnn_small", "cnn", "cnn"), **options) for name in METHODS
    ]
    variants = chosen(every, methods or ["anil", "r2d2"] * setup.quick)
    for dataset in datasets or setup.pick(["watch"], *[["watch", "dsa", "fsdd"]] * 2):
        windows = ms.load_windows(dataset, data_dir=setup.data_dir)
        study = setup.study(seeds, dataset)
        study.update(methods=variants, shots=[1, 5])
        if validation:
            first = folds_of(dataset, windows)[0].sources
            found = ms.evaluate(windows[first], folds=[0], **study)
        else:
            found = ms.evaluate(dataset, folds=setup.pick([0], [0, 1], None), **study)
        setup.report.extend(
            r | {"dataset": dataset} for r in found.rows if r["metric"] == "accuracy"
        )
        for variant in variants * (dataset == "watch"):
            setup.report.add(dataset, variant.name, cost_of_a_step(variant, windows))


if __name__ == "__main__":
    DATASETS = flags.DEFINE_list("datasets", [], "Default: watch, dsa and fsdd.")
    VALIDATION = flags.DEFINE_bool("validation", False, "Use only the sources of the first fold.")
    FLAGS = DATASETS, methods_flag(), seeds_flag(), VALIDATION
    launch("meta_methods", "Standard meta-learning methods", experiment, *FLAGS)
