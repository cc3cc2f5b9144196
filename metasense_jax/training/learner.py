"""`Learner`: a loss and its optimiser. Every network in the library is trained as one."""

import abc
import contextlib
import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from metasense_jax.core.errors import InputError, at_least, listing, unknown
from metasense_jax.meta.parallel import mean_loss, task_mesh
from metasense_jax.models.backbone import Tree
from metasense_jax.models.layers import in_bfloat16
from metasense_jax.training.devices import exact_jit, light_jit
from metasense_jax.training.loop import TrainState, Validate, fit
from metasense_jax.training.run import QUIET, Metrics, Run

T = TypeVar("T")
_SCHEDULES = ("cosine", "constant")
_FURTHER = "variables/"  # Begins the name of a trained variable that is no layer.
_LONG = 400  # From this many steps on, fully optimised code repays its longer compilation.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Learner(abc.ABC):
    """A frozen set of options with pure functions, so `jit` takes it as a static argument.

    A batch is a stack of independent *tasks*, which are spread over the devices. In ordinary
    supervised training, a task is a share of the minibatch.

    Attributes:
        steps: updates by Adam, with a decoupled `weight_decay`.
        schedule: with `cosine`, the rate rises from a tenth of `learning_rate` over the first
            twentieth of the steps, and then falls to zero. With `constant`, it stays.
        clip_norm: a gradient with a larger norm is scaled down to this one. 0 turns that off.
        tasks: tasks in each update.
        task_chunk: tasks that one device takes at once; 0 picks what suits the back end.
        bfloat16: train with dense layers and convolutions in bfloat16. Weights stay in float32.
        also_trains: the names of variables beside `params` that the optimiser trains too.
    """

    steps: int = 400
    learning_rate: float = 3e-3
    weight_decay: float = 1e-3
    schedule: str = "cosine"
    clip_norm: float = 1.0
    tasks: int = 4
    task_chunk: int = 0
    bfloat16: bool = False

    score_name: ClassVar[str] = "accuracy"
    also_trains: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        at_least(1, self, "steps", "tasks")
        at_least(0, self, "learning_rate", "weight_decay", "clip_norm", "task_chunk")
        if self.schedule not in _SCHEDULES:
            raise unknown("`schedule`", self.schedule, _SCHEDULES)

    @abc.abstractmethod
    def task_loss(self, variables: Tree, task: Any) -> tuple[Array, tuple[Array, Tree]]:
        """Returns (loss, (score, batch_stats)) for one task. The score is only logged."""

    def training_mode(self, variables: Tree, task: Any) -> contextlib.AbstractContextManager[Any]:
        """Returns the context in which `task_loss` is called."""
        return contextlib.nullcontext()

    def trainable(self, variables: Tree) -> Tree:
        """Returns what the optimiser trains: `params`, and among its layers all `also_trains`."""
        further = {_FURTHER + name: variables[name] for name in self.also_trains}
        return {**variables["params"], **further} if further else variables["params"]

    def with_trainable(self, variables: Tree, trainable: Tree) -> Tree:
        """Returns the variables with new values of `trainable`."""
        params = dict(trainable) if self.also_trains else trainable
        further = {name: params.pop(_FURTHER + name) for name in self.also_trains}
        return {**variables, **further, "params": params}

    def gradient(self, variables: Tree, tasks: Any) -> tuple[Any, Tree]:
        """Returns `task_loss` and its gradient with respect to `trainable`, averaged over tasks."""
        # On a CPU, `vmap` over the weights of convolutions is slow however small they are.
        chunk = self.task_chunk or (1 if jax.default_backend() == "cpu" else None)

        def of_task(variables: Tree, task: Any) -> Any:
            with self.training_mode(variables, task):
                return self.task_loss(variables, task)

        def loss(trainable: Tree) -> Any:
            shared = self.with_trainable(variables, trainable)
            return mean_loss(of_task, shared, tasks, chunk, task_mesh())

        with in_bfloat16() if self.bfloat16 else contextlib.nullcontext():
            return jax.value_and_grad(loss, has_aux=True)(self.trainable(variables))

    def optimiser(self) -> optax.GradientTransformation:
        rate, warm_up = self.learning_rate, self.steps // 20
        rising = optax.linear_schedule(rate / 10, rate, warm_up)
        falling = optax.cosine_decay_schedule(rate, self.steps - warm_up)
        cosine = optax.join_schedules([rising, falling], [warm_up])
        return optax.chain(
            optax.clip_by_global_norm(self.clip_norm) if self.clip_norm else optax.identity(),
            optax.adamw(
                cosine if self.schedule == "cosine" else rate, weight_decay=self.weight_decay
            ),
        )

    def train_step(self, state: TrainState, tasks: Any) -> tuple[TrainState, dict[str, Array]]:
        (loss, (score, batch_stats)), gradient = self.gradient(state.variables, tasks)
        trainable = self.trainable(state.variables)
        updates, optimiser = self.optimiser().update(gradient, state.optimiser, trainable)
        variables = self.with_trainable(state.variables, optax.apply_updates(trainable, updates))
        variables["batch_stats"] = batch_stats
        metrics = {"loss": loss, self.score_name: score, "gradient_norm": optax.tree.norm(gradient)}
        return TrainState(variables, optimiser), metrics

    def descend(
        self,
        variables: Tree,
        tasks_at: Callable[[int], Any],
        validate: Validate | None = None,
        run: Run = QUIET,
    ) -> tuple[Tree, list[Metrics]]:
        """Returns the variables after `steps` updates, and the training log."""
        state = TrainState(variables, _init_optimiser(self, self.trainable(variables)))
        step = functools.partial(_brief_step if self.steps < _LONG else _train_step, self)
        state, log = fit(step, state, tasks_at, self.steps, validate=validate, run=run)
        return state.variables, log

    def descend_together(
        self, members: Sequence[tuple[Tree, Callable[[int], Any]]], run: Run = QUIET
    ) -> tuple[Tree, list[Metrics]]:
        """Returns the stacked results of `descend` for several starts, with one step under `vmap`.

        Args:
            members: the `variables` and the `tasks_at` of each. The log has their mean.
        """
        states = [TrainState(v, _init_optimiser(self, self.trainable(v))) for v, _ in members]

        def tasks_at(step: int) -> Any:
            return stacked([own(step) for _, own in members])

        step = functools.partial(_step_together, self)
        state, log = fit(step, stacked(states), tasks_at, self.steps, run=run)
        return state.variables, log


def stacked(trees: Sequence[Any]) -> Any:
    """Returns one tree, whose leaves have the given trees on a new leading axis."""
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


def minibatch(
    seed: int, step: int, shape: tuple[int, int], rows: int, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Returns a step's random rows for ordinary training, and a seed for each task's dropout.

    Args:
        shape: the number of tasks, and the number of rows in each.
        weights: a row is drawn in proportion to its weight. By default all are equally likely.
    """
    random = np.random.default_rng([seed, step])
    if weights is None:
        drawn = random.integers(rows, size=shape)
    else:
        drawn = np.searchsorted(
            (weights.cumsum() / weights.sum())[:-1], random.random(shape), "right"
        )
    return drawn, random.integers(2**31, size=shape[0])


def with_options(kind: Callable[..., T], name: str, options: Mapping[str, Any], **given: Any) -> T:
    """Returns the dataclass `kind`, built from a user's `options` and the `given` fields."""
    fields = {f.name: f.default for f in dataclasses.fields(kind) if f.name not in given}  # type: ignore[arg-type]
    for option, value in options.items():
        if option not in fields:
            raise InputError(
                f"The method {name!r} has no option `{option}`. It has: {listing(fields, 30)}."
            )
        if isinstance(fields[option], tuple):
            value = (value,) if isinstance(value, str) or callable(value) else tuple(value)
        elif isinstance(fields[option], int | float):
            value = _number(option, value, kind.__dataclass_fields__[option].type)  # type: ignore[attr-defined]
        given[option] = value
        if not isinstance(value, Hashable):
            raise InputError(
                f"`{option}` must be a number, a text, a tuple or a function, not a "
                f"{type(value).__name__}."
            )
    return kind(**given)


def _number(option: str, value: Any, annotation: Any) -> Any:
    """Returns the value of an option that is a number or a switch, after checking its type."""
    wanted = {"bool": "true or false", "int": "a whole number", "float": "a number"}
    if (kind := getattr(annotation, "__name__", annotation)) not in wanted:
        return value
    if isinstance(value, tuple | list | range):
        raise InputError(
            f"`{option}` takes one value, not several. To compare several, give `evaluate` a "
            "`sweep`, or a variant for each."
        )
    is_float = kind == "int" and isinstance(value, float)
    if isinstance(value, str) or (is_float and option.endswith("steps") and value % 1):
        raise InputError(f"`{option}` must be {wanted[kind]}, not {value!r}.")
    return int(value) if is_float and value.is_integer() else value


@light_jit
def _init_optimiser(learner: Learner, params: Tree) -> optax.OptState:
    return learner.optimiser().init(params)


def _step(learner: Learner, state: TrainState, tasks: Any) -> tuple[TrainState, dict[str, Array]]:
    return learner.train_step(state, tasks)


@exact_jit
def _step_together(learner: Learner, states: TrainState, tasks: Any) -> tuple[TrainState, Any]:
    states, metrics = jax.vmap(learner.train_step)(states, tasks)
    return states, jax.tree.map(jnp.mean, metrics)


_brief_step, _train_step = exact_jit(_step), exact_jit(_step, level=None)
