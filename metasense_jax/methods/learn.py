"""Trains any method on source windows."""

import jax
import numpy as np

from metasense_jax.core.windows import Windows
from metasense_jax.methods.checks import check_independence
from metasense_jax.methods.episodes import score
from metasense_jax.methods.members import Members
from metasense_jax.methods.method import Method
from metasense_jax.models.backbone import Tree
from metasense_jax.training.run import QUIET, Metrics, Run


def learn(
    method: Method,
    sources: Windows,
    seed: int,
    *,
    held_out: Windows | None = None,
    run: Run = QUIET,
) -> tuple[Tree, list[Metrics]]:
    """Returns the trained variables and the metrics log. `held_out` people are only scored."""

    def validate(variables: Tree) -> Metrics:
        scored = [] if held_out is None else score(method, variables, held_out, 1, 3, seed)
        accuracies = [episode.accuracy for episode in scored]
        return {"validation_accuracy": float(np.mean(accuracies))} if accuracies else {}

    variables, log = method.train(jax.random.key(seed), sources, validate, run)
    own = method.base if isinstance(method, Members) else method
    if not type(own).__module__.startswith("metasense_jax."):
        check_independence(method, variables, sources)  # Untrained weights may have hidden it.
    return variables, log
