"""The shape that every few-shot method has, so that nothing above knows one by name."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from metasense_jax.datasets.windows import Layout, Windows
from metasense_jax.errors import InputError, unknown
from metasense_jax.features.frontend import fit_normalisation, frames
from metasense_jax.meta.tasks import GENERATORS, Shots, Table, Task, sample_tasks
from metasense_jax.models import backbone
from metasense_jax.models.backbone import Tree
from metasense_jax.training.devices import light_jit, mean_over_tasks
from metasense_jax.training.loop import TrainState


class Adapted(NamedTuple):
    variables: Tree  # Learned from the sources; the same for everyone.
    personal: Tree  # Learned from one person's shots.


class Rehearsal(NamedTuple):
    variables: Tree
    held_out: Windows  # Source people whom those variables were not trained on.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Method(abc.ABC):
    """A frozen set of options with pure functions, so `jit` takes it as a static argument.

    Attributes:
        classes: how many classes the sources have.
        validation_folds: how many times training is rehearsed without some of the source
            people, in order to measure it on them.
    """

    layout: Layout
    classes: int
    validation_folds: int = 4

    default_model: ClassVar[str] = "cnn"
    uses_shots: ClassVar[bool] = True
    needs_shots: ClassVar[bool] = False
    learns_new_classes: ClassVar[bool] = False
    traceable: ClassVar[bool] = True  # A baseline from another library cannot be jitted.
    exportable: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._at_least(0, "validation_folds")

    @abc.abstractmethod
    def init(self, key: Array, sources: Windows) -> Tree:
        """The variables before the first step. They include the input's `normalisation`."""

    @abc.abstractmethod
    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        """Fits one person. With padding alone, the result is the model before any shots."""

    @abc.abstractmethod
    def predict(
        self, adapted: Adapted, signals: Float[Array, "batch samples channels"]
    ) -> Float[Array, "batch classes"]:
        """Logits. Each window's depend on that window alone."""

    def tune(self, rehearsals: Sequence[Rehearsal], seed: int) -> Tree:
        """Variables that must be fitted on people whom the others were not trained on."""
        return {}

    def _at_least(self, least: float, *options: str) -> None:
        for option in options:
            if not least <= getattr(self, option) < float("inf"):
                raise InputError(
                    f"--{option} must be {least} or more, not {getattr(self, option)}."
                )


@dataclasses.dataclass(frozen=True, kw_only=True)
class NetworkMethod(Method):
    """A method that trains a backbone by gradient descent on batches of tasks.

    Attributes:
        steps: updates by Adam. The rate warms up to `learning_rate`, then falls as a cosine.
        tasks: tasks in each update, shared evenly between `task_kinds`.
        support_shots, query_shots: windows a class in each task.
        task_chunk: tasks that one device takes at once; 0 picks what suits the back end.
    """

    network: nn.Module
    validation_folds: int = 1
    steps: int = 400
    learning_rate: float = 3e-3
    weight_decay: float = 1e-3
    tasks: int = 4
    task_kinds: tuple[str, ...] = ("per_condition", "multi_condition")
    shuffle_labels: bool = False
    support_shots: int = 1
    query_shots: int = 3
    task_chunk: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._at_least(1, "steps", "tasks", "query_shots")
        self._at_least(0, "learning_rate", "weight_decay", "task_chunk")
        self._at_least(int(self.uses_shots), "support_shots")
        for kind in self.task_kinds or ("",):
            if kind not in GENERATORS:
                raise unknown("--task_kinds", kind, GENERATORS)

    @abc.abstractmethod
    def task_loss(self, variables: Tree, task: Task) -> tuple[Array, tuple[Array, Tree]]:
        """One task's loss; beside it, its accuracy and the updated `batch_stats`."""

    def init(self, key: Array, sources: Windows) -> Tree:
        normalisation = fit_normalisation(sources)
        return {"normalisation": normalisation, **_init_trainable(self, key, normalisation)}

    def init_trainable(self, key: Array, normalisation: Tree) -> Tree:
        """`params` and `batch_stats`."""
        example = frames(self.layout, normalisation, jnp.zeros((2, *self.layout.shape)))
        return backbone.init(self.network, key, example, self.classes)

    def frames(self, variables: Tree, signals: Array) -> Array:
        return frames(self.layout, variables["normalisation"], signals)

    def sample(self, key: Array, table: Table) -> Task:
        return sample_tasks(
            key,
            table,
            kinds=self.task_kinds,
            tasks=self.tasks,
            support=self.support_shots,
            query=self.query_shots,
            shuffle_labels=self.shuffle_labels,
        )

    def gradient(self, variables: Tree, tasks: Task) -> tuple[Any, Tree]:
        """`task_loss` and its gradient with respect to `params`, averaged over tasks."""

        def of_task(variables: Tree, task: Task) -> Any:
            def loss(params: Tree) -> Any:
                return self.task_loss({**variables, "params": params}, task)

            return jax.value_and_grad(loss, has_aux=True)(variables["params"])

        return mean_over_tasks(of_task, variables, tasks, self.task_chunk or None)

    def optimiser(self) -> optax.GradientTransformation:
        schedule = optax.warmup_cosine_decay_schedule(
            self.learning_rate / 10, self.learning_rate, self.steps // 20, self.steps
        )
        return optax.chain(
            optax.clip_by_global_norm(1.0), optax.adamw(schedule, weight_decay=self.weight_decay)
        )

    def train_step(self, state: TrainState, tasks: Task) -> tuple[TrainState, dict[str, Array]]:
        (loss, (accuracy, batch_stats)), gradient = self.gradient(state.variables, tasks)
        params = state.variables["params"]
        updates, optimiser = self.optimiser().update(gradient, state.optimiser, params)
        params = optax.apply_updates(params, updates)
        variables = {**state.variables, "params": params, "batch_stats": batch_stats}
        metrics = {"loss": loss, "accuracy": accuracy, "gradient_norm": optax.tree.norm(gradient)}
        return TrainState(variables, optimiser), metrics


@light_jit
def _init_trainable(method: NetworkMethod, key: Array, normalisation: Tree) -> Tree:
    return method.init_trainable(key, normalisation)
