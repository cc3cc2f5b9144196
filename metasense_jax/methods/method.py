"""The shape that every few-shot method has, so that nothing above knows one by name."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import ClassVar, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from metasense_jax.core.errors import InputError, at_least, unknown
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.features import augment
from metasense_jax.features.frontend import describe, frames, waveform
from metasense_jax.losses import accuracy, balanced_weights, cross_entropy
from metasense_jax.meta import kernel
from metasense_jax.meta.tasks import GENERATORS, Generator, Shots, Table, Task, sample_tasks
from metasense_jax.methods.inputs import fit_normalisation, table_of
from metasense_jax.models import backbone
from metasense_jax.models.backbone import Tree
from metasense_jax.models.dropout import has_dropout, with_dropout
from metasense_jax.training.devices import light_jit, replicate
from metasense_jax.training.learner import Learner
from metasense_jax.training.loop import Validate
from metasense_jax.training.run import Metrics, Run

_SOUND_WARP = 0.4  # Warping shifts a sound's spectrum too, which a speaker's pace does not.
_DROPOUT = 1000  # Folded into a task's key, so that the masks are independent of the augmentation.
# The class variables that a method which wraps another one takes from it.
ABILITIES = (
    "uses_shots", "needs_shots", "learns_new_classes", "transductive", "traceable", "exportable",
)  # fmt: skip


class Adapted(NamedTuple):
    """A model for one person. Both parts are nested dictionaries of arrays."""

    variables: Tree  # Learned from the sources; the same for everyone.
    personal: Tree  # Learned from one person's shots.


class ValidationRun(NamedTuple):
    variables: Tree
    held_out: Windows  # Source people whom those variables were not trained on.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Method(abc.ABC):
    """A frozen set of options with pure functions, so `jit` takes it as a static argument.

    A method of your own defines `adapt` and `predict`, and goes to `train` or `evaluate` as a
    class. Its fields are its options. Its class variables, below, tell the library what it can do.

    Attributes:
        classes: how many classes the sources have.
        validation_folds: how many further trainings leave out some of the source people, on whom
            the method is then measured and calibrated.
        default_model: the backbone that it gets unless the caller names one.
        uses_shots: False if `adapt` ignores the shots. It is then calibrated and scored without
            any, and an exported file cannot be adaptable.
        needs_shots: True if it cannot predict before it has a person's shots.
        learns_new_classes: True if `adapt` takes targets with more columns than `classes`, so
            that a person's shots may add classes.
        spots: True if a window holds one whole gesture. It only picks the segmenter: recordings
            are then cut at their rests, and not into windows of one length.
        traceable: False if `adapt` and `predict` cannot run under `jit`, as when they call
            another library.
        exportable: False if they cannot be converted to TFLite.
        transductive: True if `predict` looks at all its windows together. It then gets a
            condition's queries in one batch, shuffled and without padding.
        has_members: True if it has `member_logits`, whose disagreement is epistemic uncertainty.
        continuous: options that its code uses only as numbers in JAX's arithmetic, such as rates.
            Methods that differ in those alone share their compiled code.
        only_for_adapting: options that training never reads. A study's variants that differ in
            those alone share their training.

    A subclass does not inherit the last two, since its own code may break their promise.
    """

    layout: Layout
    classes: int
    validation_folds: int = 4

    default_model: ClassVar[str] = "cnn"
    uses_shots: ClassVar[bool] = True
    needs_shots: ClassVar[bool] = False
    learns_new_classes: ClassVar[bool] = False
    spots: ClassVar[bool] = False
    traceable: ClassVar[bool] = True
    exportable: ClassVar[bool] = True
    transductive: ClassVar[bool] = False
    has_members: ClassVar[bool] = False
    continuous: ClassVar[tuple[str, ...]] = ()
    only_for_adapting: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        at_least(0, self, "validation_folds")

    def init(self, key: Array, sources: Windows) -> Tree:
        """Returns the variables before the first step. They include the input's `normalisation`."""
        return {"normalisation": fit_normalisation(sources)}

    @abc.abstractmethod
    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        """Returns the model for one person. With padding alone, it is the one before any shots.

        Any of the `variables` that it returns changed are kept for this person, beside `personal`.
        """

    @abc.abstractmethod
    def predict(
        self, adapted: Adapted, signals: Float[Array, "batch samples channels"]
    ) -> Float[Array, "batch classes"]:
        """Returns the logits. Unless `transductive`, a window's depend on that window alone."""

    def embed(
        self, variables: Tree, signals: Float[Array, "batch samples channels"]
    ) -> Float[Array, "batch features"]:
        """Returns a row for each window, the same for every person; by default its statistics."""
        return describe(self.layout, variables["normalisation"], signals)

    def distances(
        self, variables: Tree, a: Float[Array, "m features"], b: Float[Array, "n features"]
    ) -> Float[Array, "m n"]:
        """Returns the distance from each row of `a` to each row of `b`. Both are from `embed`."""
        return kernel.distances(a, b)

    def train(
        self, key: Array, sources: Windows, validate: Validate, run: Run
    ) -> tuple[Tree, list[Metrics]]:
        """Returns the trained variables and the log. By default, it only initialises them."""
        variables = self.init(jax.random.split(key)[0], sources)
        return jax.device_get(variables), [{"step": 0, **validate(variables)}]

    def tune(self, rehearsals: Sequence[ValidationRun], seed: int) -> Tree:
        """Returns further variables, fitted on the people whom each validation run held out."""
        return {}


@dataclasses.dataclass(frozen=True, kw_only=True)
class NetworkMethod(Method, Learner):
    """A method that trains a backbone by gradient descent on batches of tasks.

    Unless `task_loss` is replaced, training runs through `adapt` and `predict`. The backbone's
    dropout is on in `task_loss`, and off everywhere else.

    Attributes:
        task_kinds: the generators or their names, which share the tasks of an update evenly.
        support_shots: support windows a class in each task.
        query_shots: query windows a class in each task.
        rotation_degrees: in training, each task's device is turned by up to this angle.
        gain_spread: the deviation of the log of each training window's intensity.
        warp_spread: the same for its speed.
        loss: `(logits, one-hot targets)` to one number, or to one for each window. Training
            minimises it; adapting to a person does not use it, so a stored model needs no code.
        keeps_fixed: the names of variables from `init` that are meant to stay untrained. Your
            method gets a warning for any that is neither here nor in `also_trains`.
    """

    continuous: ClassVar[tuple[str, ...]] = ("learning_rate", "weight_decay")
    keeps_fixed: ClassVar[tuple[str, ...]] = ()

    network: nn.Module
    validation_folds: int = 1
    task_kinds: tuple[str | Generator, ...] = ("per_condition", "multi_condition")
    shuffle_labels: bool = False
    support_shots: int = 1
    query_shots: int = 3
    rotation_degrees: float = 20.0
    gain_spread: float = 0.15
    warp_spread: float = 0.1
    loss: Callable[[Array, Array], Array] | None = None

    def __post_init__(self) -> None:
        Method.__post_init__(self)
        Learner.__post_init__(self)
        at_least(1, self, "query_shots")
        at_least(0, self, "rotation_degrees", "gain_spread", "warp_spread")
        at_least(int(self.uses_shots), self, "support_shots")
        for kind in self.task_kinds or ("",):
            if not callable(kind) and kind not in GENERATORS:
                raise unknown("`task_kinds`", str(kind), GENERATORS)
        if self.loss is not None and not callable(self.loss):
            raise InputError(f"`loss` must be a function of (logits, targets), not {self.loss!r}.")

    def init(self, key: Array, sources: Windows) -> Tree:
        normalisation = fit_normalisation(sources)
        return {"normalisation": normalisation, **_init_trainable(self, key, normalisation)}

    def init_trainable(self, key: Array, normalisation: Tree) -> Tree:
        """Returns the backbone's first `params` and `batch_stats`."""
        example = self.frames({"normalisation": normalisation}, jnp.zeros((2, *self.layout.shape)))
        return backbone.init(self.network, key, example, self.classes)

    def frames(self, variables: Tree, signals: Array) -> Array:
        if self.layout.is_audio and getattr(self.network, "takes_waveform", False):
            return waveform(signals)
        return frames(self.layout, variables["normalisation"], signals)

    def embed(
        self, variables: Tree, signals: Float[Array, "batch samples channels"]
    ) -> Float[Array, "batch features"]:
        """Returns the backbone's embedding, before any adaptation."""
        x = self.frames(variables, signals)
        output = backbone.infer(self.network, variables["params"], variables["batch_stats"], x)
        return output.embedding.reshape(len(x), -1)

    def vary(self, key: Array, signals: Array) -> Array:
        """Returns the windows augmented: with one rotation for all, and a gain and a pace each."""
        if not (self.rotation_degrees or self.gain_spread or self.warp_spread):
            return signals
        keys = jax.random.split(key, 3)
        signals = augment.rotate(keys[0], signals, self.layout.triads, self.rotation_degrees)
        signals = augment.vary_gain(keys[1], signals, self.gain_spread)
        warp = self.warp_spread * (_SOUND_WARP if self.layout.is_audio else 1)
        return augment.warp_time(keys[2], signals, warp)

    def varied(self, task: Task) -> Task:
        """Returns the task after `vary`, with its support and its queries turned alike."""
        support, query, key = task
        both, count = (
            self.vary(key, jnp.concatenate([support.signals, query.signals])),
            len(support.signals),
        )
        return Task(Shots(both[:count], support.targets), Shots(both[count:], query.targets), key)

    def objective(
        self, logits: Float[Array, "batch classes"], targets: Float[Array, "batch classes"]
    ) -> Float[Array, ""]:
        """Returns `loss`, or else cross-entropy. Losses by window are balanced over the classes."""
        if self.loss is None:
            return cross_entropy(logits, targets)
        try:
            value = jnp.asarray(self.loss(logits, targets))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"`loss` must take logits and one-hot targets, both of shape {targets.shape}, "
                f"under jax.jit. It fails with {type(error).__name__}: {str(error)[:300]}"
            ) from error
        if value.shape not in ((), (len(logits),)) or not jnp.issubdtype(value.dtype, jnp.floating):
            raise InputError(
                f"`loss` must return one real number, or one for each window. For logits of shape "
                f"{logits.shape} it returns {value.dtype} of shape {value.shape}."
            )
        return balanced_weights(targets) @ value if value.ndim else value

    def training_mode(self, variables: Tree, task: Task) -> AbstractContextManager[None]:
        is_random = has_dropout(self.network, self.frames(variables, task.query.signals))
        return with_dropout(jax.random.fold_in(task.key, _DROPOUT) if is_random else None)

    def task_loss(self, variables: Tree, task: Task) -> tuple[Array, tuple[Array, Tree]]:
        """Returns the queries' loss after `adapt`, with their accuracy and new batch statistics."""
        task = self.varied(task)
        signals, targets = map(jnp.concatenate, zip(task.support, task.query, strict=True))
        x, weights = self.frames(variables, signals), balanced_weights(targets)
        running = variables["batch_stats"]
        stats = backbone.measure(self.network, variables["params"], running, x, weights).batch_stats
        adapted = self.adapt({**variables, "batch_stats": stats}, task.support)
        return self.query_loss(adapted, task, stats, running)

    def query_loss(
        self, adapted: Adapted, task: Task, stats: Tree, running: Tree
    ) -> tuple[Array, tuple[Array, Tree]]:
        """Returns what `task_loss` does, over the queries whose class has a shot."""
        logits = self.predict(adapted, task.query.signals)
        targets = task.query.targets * jnp.minimum(task.support.targets.sum(axis=0), 1)
        running = optax.incremental_update(stats, running, 0.1)
        return self.objective(logits, targets), (accuracy(logits, targets), running)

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

    def train(
        self, key: Array, sources: Windows, validate: Validate, run: Run
    ) -> tuple[Tree, list[Metrics]]:
        return self.descend(*start_of_training(self, key, sources), validate, run)


def start_of_training(
    method: NetworkMethod, key: Array, sources: Windows
) -> tuple[Tree, Callable[[int], Task]]:
    """Returns the first variables, and a function from a step's number to its tasks."""
    init_key, task_key = jax.random.split(key)
    # Every device draws the same tasks, which is quicker than sending them.
    tasks_at = functools.partial(_tasks_at, method, task_key, replicate(table_of(sources)))
    return method.init(init_key, sources), tasks_at


# Sampling is compiled apart from the step, so the costly step does not depend on the size of
# the data, and one compile serves every fold.
@light_jit
def _tasks_at(method: NetworkMethod, key: Array, table: Table, step: int) -> Task:
    return method.sample(jax.random.fold_in(key, step), table)


@light_jit
def _init_trainable(method: NetworkMethod, key: Array, normalisation: Tree) -> Tree:
    return method.init_trainable(key, normalisation)
