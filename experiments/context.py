"""Compares CRUFT with its baselines and ablations, by person (Ge and Agu 2020, section IV).

    python -m experiments.context --preset standard --out results/context

It needs `hapt`, `dsa` and `extrasensory`, or those given with --datasets. `docs/cruft.md` has the
run time and scores.
"""

import itertools

from absl import flags

from experiments.lib.choosing import check_names, chosen
from experiments.lib.context_rivals import CLASSICAL
from experiments.lib.context_trials import ContextTrial, compare_contexts
from experiments.lib.launch import Setup, launch, methods_flag
from metasense_jax.models.cruft import BASELINES
from metasense_jax.systems.context.model import FOR_WIDE_ROWS

DATASETS = ("hapt", "dsa", "extrasensory")
ARMS = {"cruft_no_mlp": {"arms": ("sequence",)}, "cruft_no_sequence": {"arms": ("mlp",)}}
PAPER_SIZE = {"steps": 10_000, "batch": 64, "learning_rate": 1e-3}
PAPER_TRAINING = {"run_length": 10, "likelihood": "gaussian"}
# The MLP arm under each loss, for labels that are noisy on some inputs only.
UNDER_NOISE: dict[str, dict] = {
    "noisy_arms_bernoulli": {"likelihood": "bernoulli", "arms": ("mlp",)},
    "noisy_arms_gaussian": {"likelihood": "gaussian", "arms": ("mlp",)},
    "noisy_arms_no_uncertainty": {"likelihood": "gaussian", "alpha": 1.0, "arms": ("mlp",)},
}
FEW_WINDOWS = [(1, 0.5), (3, 0.5), (5, 0.5), (3, 0.3), (3, 0.7)]  # Seconds, and the step's share.
ALL_WINDOWS = list(itertools.product((1, 2, 3, 4, 5), (0.3, 0.5, 0.7)))


def trials(setup: Setup, dataset: str, paper_training: bool) -> list[ContextTrial]:
    is_wild = dataset == "extrasensory"  # It has features and no signals, so CRUFT has one arm.
    size: dict = setup.pick({"steps": 40}, {}, PAPER_SIZE)
    size = size | (FOR_WIDE_ROWS if is_wild else {}) | (PAPER_TRAINING if paper_training else {})
    baselines = BASELINES[:1] if is_wild else BASELINES
    options: dict = {"cruft": {}} | {name: {"baseline": name} for name in baselines}
    options |= ({} if is_wild else ARMS) | {"cruft_no_uncertainty": {"alpha": 1.0}}
    found = [ContextTrial(dataset, name, size | own) for name, own in options.items()]
    found += [ContextTrial(dataset, name, {}) for name in CLASSICAL]
    if dataset == "dsa":
        found += [ContextTrial(dataset, n, size | o, swapped=0.5) for n, o in UNDER_NOISE.items()]
    if dataset == "hapt":
        for percent, base in itertools.product((10, 20), ("cruft", "cruft_no_uncertainty")):
            name = f"{base}_flipped_{percent}"
            found.append(ContextTrial(dataset, name, size | options[base], flipped=percent / 100))
        for seconds, ratio in setup.pick([], FEW_WINDOWS, ALL_WINDOWS):
            name = f"cruft_window_{seconds}s_step_{ratio}"
            found.append(ContextTrial(dataset, name, size, seconds, ratio))
    return found[: setup.pick(2, None, None)]


def experiment(setup: Setup, datasets: list[str], methods: list[str], paper_training: bool) -> None:
    check_names("--datasets", datasets, DATASETS)
    datasets = datasets or list(DATASETS[: setup.pick(1, None, None)])
    every = [trial for dataset in datasets for trial in trials(setup, dataset, paper_training)]
    compare_contexts(setup, chosen(every, methods))
    setup.report.config.update(data=datasets, paper_training=paper_training)


if __name__ == "__main__":
    SETS = flags.DEFINE_list("datasets", [], "Any of hapt, dsa and extrasensory. Default: all.")
    PAPER = flags.DEFINE_bool("paper_training", False, "Whole chunks and the Gaussian likelihood.")
    launch("context", "CRUFT: context with uncertainty", experiment, SETS, methods_flag(), PAPER)
