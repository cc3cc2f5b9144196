"""`fusion`: a two-branch embedding, kernel ridge regression, and a source classifier."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.errors import InputError
from metasense_jax.core.splits import occasions
from metasense_jax.core.windows import Windows
from metasense_jax.features.frontend import describe
from metasense_jax.features.whitening import fit_whitening, whiten
from metasense_jax.losses import accuracy
from metasense_jax.meta import kernel
from metasense_jax.meta.tasks import Shots, Task
from metasense_jax.methods.episodes import episodes
from metasense_jax.methods.inputs import describe_all, in_batches
from metasense_jax.methods.method import Adapted, NetworkMethod, ValidationRun
from metasense_jax.methods.stacking import fit_weights
from metasense_jax.models import backbone
from metasense_jax.models.backbone import Logits, Output, Signals, Tree
from metasense_jax.models.statistics_arm import SCALE_RATE, StatisticsArm
from metasense_jax.training.devices import exact_jit, light_jit

# The initial values of the learned scalars. `params` holds the log of each one's change.
_SCALARS = {"width": 5.0, "ridge": 0.05, "gain": 20.0, "network": 0.6}
_SOURCE_WEIGHT = 0.3  # The weight of the source classifier's logits in the training loss.
_VOTE_FLOOR = 0.02  # However sure the source classifier is, shots can outvote it.
# The weights of the five `evidence` terms, before they are fitted on held-out people.
_PRIOR_WEIGHTS = np.array([0.8, 0.7, 1.0, 1.0, -1.0], np.float32)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fusion(NetworkMethod):
    """Meta-learns an embedding in which kernel ridge regression adapts to a person in one solve.

    The embedding has two branches: a small network on whitened statistics, and the backbone on the
    signals. Together they also classify the source classes. That source classifier is always right
    about the people it was trained on, so `tune` fits its weight against the shots on held-out
    people.

    Attributes:
        upright: add statistics along and across gravity, where a sensor measures it.
        use_network: whether to use the backbone. Without it, only the statistics branch is left.
    """

    learns_new_classes = True
    continuous = NetworkMethod.continuous
    keeps_fixed = ("whitening", "weights")
    default_model = "cnn_small"

    steps: int = 300
    learning_rate: float = 5e-3
    support_shots: int = 2
    query_shots: int = 2
    upright: bool = True
    use_network: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shuffle_labels:
            raise InputError("fusion learns a classifier of the sources; drop `shuffle_labels`.")

    def init(self, key: Array, sources: Windows) -> Tree:
        variables = super().init(key, sources)
        features = describe_all(sources, variables["normalisation"], self.upright)
        whitening = fit_whitening(features, sources.cells)
        whitening["matrix"] /= max(whiten(whitening, features).std(), 1e-6)
        return {**variables, "whitening": whitening, "weights": _PRIOR_WEIGHTS}

    def init_trainable(self, key: Array, normalisation: Tree) -> Tree:
        network_key, branch_key = jax.random.split(key)
        variables = super().init_trainable(network_key, normalisation)
        window = jnp.zeros((1, *self.layout.shape))
        example = describe(self.layout, normalisation, window, self.upright)
        params = {
            "network": variables["params"],
            "statistics": self._statistics_branch.init(branch_key, example)["params"],
            "scalars": dict.fromkeys(_SCALARS, jnp.zeros(())),
        }
        return {**variables, "params": params}

    def task_loss(self, variables: Tree, task: Task) -> tuple[Array, tuple[Array, Tree]]:
        """Returns the task's loss, with its accuracy and the updated batch statistics.

        Embedding is the costly part, so a task's windows serve in several one-shot episodes. Each
        group of one window per class in the support set is the support for the whole query set, and
        the other way round.
        """
        signals, targets = map(jnp.concatenate, zip(task.support, task.query, strict=True))
        augment_key, dropout_key = jax.random.split(task.key)
        output = self._embed(variables, self.vary(augment_key, signals), dropout_key)
        gram = kernel.similarity(output.embedding, output.embedding, _scalar(variables, "width"))

        def episode(shots: Array | np.ndarray, queries: np.ndarray) -> tuple[Array, Array]:
            ridge = _scalar(variables, "ridge")
            weights = kernel.ridge_weights(gram[shots][:, shots], targets[shots], ridge)
            logits = _scalar(variables, "gain") * gram[queries][:, shots] @ weights
            logits += _SOURCE_WEIGHT * output.logits[queries]
            has_shot = targets[queries] * targets[shots].sum(axis=0)
            return self.objective(logits, has_shot), accuracy(logits, has_shot)

        def one_shot_episodes(shots: np.ndarray, queries: np.ndarray) -> Array:
            each = jax.vmap(functools.partial(episode, queries=queries))
            return jnp.stack(each(shots.reshape(-1, self.classes)))

        support, query = np.split(np.arange(len(targets)), [len(task.support.targets)])
        both_ways = one_shot_episodes(support, query), one_shot_episodes(query, support)
        losses, accuracies = jnp.concatenate(both_ways, axis=1)
        loss = losses.mean() + self.objective(output.logits, targets)
        return loss, (accuracies.mean(), output.batch_stats)

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        output = self._embed(variables, support.signals)
        return Adapted(variables, self._solve(variables, output, support.targets))

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        evidence = self.evidence(adapted, self._embed(adapted.variables, signals))
        return (evidence * adapted.variables["weights"]).sum(axis=-1)

    def embed(self, variables: Tree, signals: Signals) -> Float[Array, "batch features"]:
        """Returns the embedding of both branches, on which the kernel is computed."""
        return self._embed(variables, signals).embedding

    def evidence(self, adapted: Adapted, output: Output) -> Float[Array, "batch classes 5"]:
        """Returns five terms for each window and class, whose weighted sum is the logit.

        A class with shots uses two: its ridge score, and the source classifier's log probability. A
        class without shots uses the other three: that log probability, a constant, and the window's
        similarity to the nearest shot of another class.
        """
        variables, personal = adapted
        width = _scalar(variables, "width")
        similar = kernel.similarity(output.embedding, personal["embedding"], width)
        gain, has = _scalar(variables, "gain"), personal["has_shots"]
        score = gain * similar @ personal["weights"]
        vote = jnp.log(jax.nn.softmax(output.logits) @ personal["votes"].T + _VOTE_FLOOR)
        nearest = gain * (similar * personal["is_real"]).max(axis=1, keepdims=True)
        lacks = jnp.broadcast_to(1 - has, vote.shape)
        return jnp.stack([score, has * vote, lacks * vote, lacks * gain, lacks * nearest], axis=-1)

    def tune(self, rehearsals: Sequence[ValidationRun], seed: int) -> Tree:
        """Returns the weights of the five `evidence` terms, fitted on held-out people.

        Every third episode leaves some classes without shots.
        """
        random = np.random.default_rng(seed)
        evidence, labels = [], []
        for variables, people in rehearsals:
            variables = jax.device_put(variables)
            outputs = in_batches(functools.partial(_outputs, self, variables), people.signals)
            for i, (_, support, query) in enumerate(episodes(people, 1, 9, seed, occasions)):
                share = random.uniform(0.3, 0.9) if i % 3 == 0 else 1
                targets = np.eye(self.classes, dtype=np.float32)[people.labels[support]]
                targets *= random.random((len(support), 1)) < share
                query = np.resize(random.permutation(query), 96)
                shots, queries = outputs[support], outputs[query]
                evidence.append(_evidence(self, variables, shots, targets, queries))
                labels.append(people.labels[query])
        if not labels:
            return {}
        strength = 2 / sum(len(fold.held_out) for fold in rehearsals)
        weights = fit_weights(
            np.concatenate(evidence), np.concatenate(labels), _PRIOR_WEIGHTS, strength
        )
        weights[:3] = weights[:3].clip(0.05)  # Neither shots nor sources may count against a class.
        return {"weights": weights}

    @property
    def _statistics_branch(self) -> StatisticsArm:
        return StatisticsArm(self.classes)

    def _embed(self, variables: Tree, signals: Array, key: Array | None = None) -> Output:
        """Returns the logits and the embedding of both branches.

        With a `key`, this is a training pass.
        """

        def run(module: Any, name: str, batch_stats: Tree, x: Array) -> Output:
            if key is None:
                return backbone.infer(module, variables["params"][name], batch_stats, x)
            return backbone.train(module, variables["params"][name], batch_stats, x, key)

        features = describe(self.layout, variables["normalisation"], signals, self.upright)
        first = run(
            self._statistics_branch, "statistics", {}, whiten(variables["whitening"], features)
        )
        if not self.use_network:
            return first._replace(batch_stats=variables["batch_stats"])
        x = self.frames(variables, signals)
        second = run(self.network, "network", variables["batch_stats"], x)
        learned = second.embedding.reshape(len(signals), -1)
        learned *= _scalar(variables, "network") / learned.shape[1] ** 0.5
        embedding = jnp.concatenate([first.embedding, learned], axis=1)
        return Output(first.logits + second.logits, embedding, second.batch_stats)

    def _solve(self, variables: Tree, output: Output, targets: Array) -> Tree:
        gram = kernel.similarity(output.embedding, output.embedding, _scalar(variables, "width"))
        counts, is_real = targets.sum(axis=0), targets.sum(axis=1)
        # A class that the sources never had borrows the source probabilities of the classes that
        # its shots are mistaken for.
        taken_for = targets.T @ jax.nn.softmax(output.logits) / jnp.maximum(counts, 1)[:, None]
        known = np.eye(len(counts), self.classes, dtype=np.float32)
        return {
            "embedding": output.embedding * is_real[:, None],
            "weights": kernel.ridge_weights(gram, targets, _scalar(variables, "ridge")),
            "is_real": is_real,
            "has_shots": jnp.minimum(counts, 1),
            "votes": known + (1 - known.sum(axis=1, keepdims=True)) * taken_for,
        }


def _scalar(variables: Tree, name: str) -> Array:
    return _SCALARS[name] * jnp.exp(SCALE_RATE * variables["params"]["scalars"][name])


@exact_jit
def _outputs(method: Fusion, variables: Tree, signals: Array) -> Array:
    """Returns the logits and the embedding, side by side."""
    return jnp.concatenate(method._embed(variables, signals)[:2], axis=1)


@light_jit
def _evidence(
    method: Fusion, variables: Tree, shots: Array, targets: Array, queries: Array
) -> Array:
    support, query = (
        Output(x[:, : method.classes], x[:, method.classes :], {}) for x in (shots, queries)
    )
    return method.evidence(Adapted(variables, method._solve(variables, support, targets)), query)
