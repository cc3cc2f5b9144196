"""Takes any method from source windows to trained variables."""

import functools

import jax
import numpy as np
import optax

from metasense_jax.datasets.windows import Windows
from metasense_jax.meta.episodes import score
from metasense_jax.meta.method import Method, NetworkMethod
from metasense_jax.meta.tasks import Table, Task
from metasense_jax.models.backbone import Tree
from metasense_jax.training.devices import light_jit
from metasense_jax.training.loop import Metrics, TrainState, fit


def learn(
    method: Method,
    sources: Windows,
    seed: int,
    *,
    held_out: Windows | None = None,
    progress: str | None = None,
) -> tuple[Tree, list[Metrics]]:
    """The trained variables and the metrics log. `held_out` people are only measured."""

    def validate(variables: Tree) -> Metrics:
        scored = [] if held_out is None else score(method, variables, held_out, 1, 3, seed)
        accuracies = [episode.accuracy for episode in scored]
        return {"validation_accuracy": float(np.mean(accuracies))} if accuracies else {}

    init_key, task_key = jax.random.split(jax.random.key(seed))
    variables = method.init(init_key, sources)
    if not isinstance(method, NetworkMethod):
        return jax.device_get(variables), [{"step": 0, **validate(variables)}]
    state, log = fit(
        functools.partial(_train_step, method),
        TrainState(variables, _init_optimiser(method, variables["params"])),
        functools.partial(_tasks_at, method, task_key, Table.of(sources)),
        method.steps,
        validate=validate,
        progress=progress,
    )
    return state.variables, log


# Sampling is compiled apart from the step, so the costly step does not depend on the size of
# the data, and one compile serves every fold.
@light_jit
def _tasks_at(method: NetworkMethod, key: jax.Array, table: Table, step: int) -> Task:
    return method.sample(jax.random.fold_in(key, step), table)


@light_jit
def _init_optimiser(method: NetworkMethod, params: Tree) -> optax.OptState:
    return method.optimiser().init(params)


@functools.partial(jax.jit, static_argnums=0)
def _train_step(
    method: NetworkMethod, state: TrainState, tasks: Task
) -> tuple[TrainState, dict[str, jax.Array]]:
    return method.train_step(state, tasks)
