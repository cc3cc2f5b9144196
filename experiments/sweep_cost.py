"""Times a further inner rate against a further seed, in one process that starts with no cache.

    python -m experiments.sweep_cost --out results/sweep_cost

Run it on a quiet machine. `docs/scale.md` has the run time and the figures.
"""

import time
import warnings

import jax
import numpy as np

import metasense_jax as ms
from experiments.lib.launch import Setup, launch
from metasense_jax.methods.metasense import MetaSense


class ConstantRate(MetaSense):
    """Declares no option continuous, and so is compiled for each rate."""


def experiment(setup: Setup) -> None:
    jax.config.update("jax_enable_compilation_cache", False)
    warnings.filterwarnings("ignore", "No source person was held out")
    windows, steps = ms.load_windows("watch"), setup.pick(10, 100, 100)

    def seconds(method: type[MetaSense], seed: int, rate: float) -> float:
        start = time.perf_counter()
        variant = ms.Variant("metasense", method, inner_rate=rate, steps=steps, validation_folds=0)
        ms.evaluate(windows, methods=[variant], folds=[0], seed=seed, progress=False)
        return time.perf_counter() - start

    for name, method in {"metasense": MetaSense, "constant_rate": ConstantRate}.items():
        first, rounds = seconds(method, setup.seed, 0.1), range(1, setup.pick(2, 4, 10))
        pairs = [
            (seconds(method, setup.seed + i, 0.1), seconds(method, setup.seed, 0.1 / (1 + i)))
            for i in rounds
        ]
        seed, rate = np.median(pairs, axis=0)
        times = {"first_seconds": first, "further_seed_seconds": seed, "further_rate_seconds": rate}
        setup.report.add("watch", name, {**times, "rate_over_seed": rate / seed})


if __name__ == "__main__":
    launch("sweep_cost", "The cost of a sweep", experiment)
