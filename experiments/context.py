"""Compares CRUFT with its baselines and ablations, by person (Ge and Agu 2020, section IV).

    python -m experiments.context --preset standard --out results/context

It needs `hapt`, `dsa` and `extrasensory`, or those given with --datasets, which may also name a
folder of your own recordings. `docs/cruft.md` has the run time and scores.
"""

import dataclasses
import itertools
import os

from absl import flags

from experiments.lib.choosing import check_names, chosen
from experiments.lib.context_rivals import CLASSICAL
from experiments.lib.context_scores import compare_contexts
from experiments.lib.context_trials import ContextTrial
from experiments.lib.launch import Setup, launch, methods_flag
from experiments.lib.plain_training import PLAIN_ADAM
from metasense_jax.models.cruft import BASELINES
from metasense_jax.systems.context.model import FOR_WIDE_ROWS

DATASETS = ("hapt", "dsa", "extrasensory")
PAPER_SIZE = {"steps": 10_000, "batch": 64}  # Two tasks make the paper's batch of 128.
PAPER_TRAINING = PLAIN_ADAM | {
    "run_length": 10,
    "likelihood": "gaussian",
    "l2": 1e-5,
    "feature_dropout": 0.0,
    "least_variance": 1e-6,
}
ARMS = {"cruft_no_mlp": {"arms": ("sequence",)}, "cruft_no_sequence": {"arms": ("mlp",)}}
# Only under the Gaussian likelihood does the uncertainty term change the scores' gradient.
LOSSES: dict[str, dict] = {
    "cruft_gaussian": {"likelihood": "gaussian"},
    "cruft_no_uncertainty": {"likelihood": "gaussian", "alpha": 1.0},
}
# The MLP arm under each loss, for labels that are noisy on some inputs only.
UNDER_NOISE: dict[str, dict] = {
    "noisy_arms_bernoulli": {"likelihood": "bernoulli", "arms": ("mlp",)},
    "noisy_arms_gaussian": {"likelihood": "gaussian", "arms": ("mlp",)},
    "noisy_arms_no_uncertainty": {"likelihood": "gaussian", "alpha": 1.0, "arms": ("mlp",)},
}
STEP_SIZES = [(3, 0.3), (3, 0.5), (3, 0.7)]  # Seconds, and the step's share: the paper's Table VI.
FEW_WINDOWS = [(1, 0.5), (5, 0.5), *STEP_SIZES]
ALL_WINDOWS = list(itertools.product((1, 2, 3, 4, 5), (0.3, 0.5, 0.7)))


def trials(setup: Setup, dataset: str, paper_training: bool) -> list[ContextTrial]:
    is_wild = dataset == "extrasensory"  # It has features and no signals, so CRUFT has one arm.
    wide = FOR_WIDE_ROWS if is_wild else {}
    shared: dict = setup.pick(wide | {"steps": 40}, wide, PAPER_SIZE)
    shared = shared | (PAPER_TRAINING if paper_training else {})
    baselines = {name: {"baseline": name} for name in BASELINES[: 1 if is_wild else None]}
    losses = dict(list(LOSSES.items())[paper_training:])  # There, `cruft` is Gaussian already.
    ablations = ({} if is_wild else ARMS) | losses
    options: dict = {"cruft": {}} | baselines | ablations
    main = {name: ContextTrial(dataset, name, shared | own) for name, own in options.items()}
    found = [*main.values(), *(ContextTrial(dataset, name, {}) for name in CLASSICAL)]
    if dataset == "dsa":
        found += [ContextTrial(dataset, n, shared | o, swapped=0.5) for n, o in UNDER_NOISE.items()]
    elif not is_wild:  # Whole recordings can be cut into other windows.
        for flipped, name in itertools.product((0.1, 0.2), ("cruft", *losses)):
            found.append(dataclasses.replace(main[name], flipped=flipped))
        swept = ["cruft", *list(baselines)[: setup.pick(1, 1, None)]]
        windows = setup.pick([], FEW_WINDOWS, ALL_WINDOWS)
        pairs = [*itertools.product(swept, windows), *itertools.product(ablations, STEP_SIZES)]
        found += [dataclasses.replace(main[name], window=window) for name, window in pairs]
    return found[: setup.pick(2, None, None)]


def experiment(
    setup: Setup, datasets: list[str], methods: list[str], paper_training: bool | None
) -> None:
    check_names("--datasets", [name for name in datasets if not os.path.exists(name)], DATASETS)
    datasets = datasets or list(DATASETS[: setup.pick(1, None, None)])
    paper_training = setup.preset == "paper" if paper_training is None else paper_training
    every = [trial for dataset in datasets for trial in trials(setup, dataset, paper_training)]
    compare_contexts(setup, chosen(every, methods))
    setup.report.config.update(data=datasets, paper_training=paper_training)


if __name__ == "__main__":
    SETS = flags.DEFINE_list("datasets", [], "hapt, dsa, extrasensory or folders. Default: all.")
    PAPER = flags.DEFINE_bool(
        "paper_training", None, "The paper's loss and optimiser. Default: under the preset paper."
    )
    launch("context", "CRUFT: context with uncertainty", experiment, SETS, methods_flag(), PAPER)
