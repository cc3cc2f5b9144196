"""`uncertainty="laplace"`: a Laplace approximation of the last layer (Kristiadi et al. 2020)."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from metasense_jax.core.errors import InputError
from metasense_jax.core.splits import occasions
from metasense_jax.core.windows import Windows
from metasense_jax.methods import episodes
from metasense_jax.methods.members import MemberLogits, Members, pooled
from metasense_jax.methods.method import Adapted, ValidationRun
from metasense_jax.models.backbone import Signals, Tree
from metasense_jax.training.loop import Validate
from metasense_jax.training.run import Metrics, Run
from metasense_jax.uncertainty.confidence import fit_temperature, probabilities
from metasense_jax.uncertainty.laplace import posterior_samples
from metasense_jax.uncertainty.metrics import negative_log_likelihood

_PRIORS = (0.1, 1.0, 10.0, 100.0, 1000.0)  # Precisions, for features whose mean square sums to 1.
_TIE = 0.005  # In nats. If validation is all but faultless, it cannot tell the priors apart.
_MOST_WINDOWS = 2000
_MOST_WEIGHTS = 2000  # Their curvature is one dense matrix, so wider features are projected.


@dataclasses.dataclass(frozen=True, kw_only=True)
class LastLayerLaplace(Members):
    """Each member adds a sample of the last layer's posterior to the method's logits.

    logits_m = logits + [embedding, 1] @ W_m,  W_m ~ N(0, (curvature + prior precision)^-1)

    The curvature is that of the source people's windows, after one shot of each class. So the
    members differ where an embedding is unlike the sources', and a class that a person adds gets no
    doubt of its own. There are samples for several priors, of which validation chooses one.
    """

    name = "laplace"

    members: int = 16

    def init(self, key: Array, sources: Windows) -> Tree:
        variables = self.base.init(key, sources)
        width = episodes.embed(self.base, variables, sources.signals[:1]).shape[1] + 1
        return self._with(variables, np.zeros((len(_PRIORS), self.members, width, self.classes)))

    def train(
        self, key: Array, sources: Windows, validate: Validate, run: Run
    ) -> tuple[Tree, list[Metrics]]:
        variables, log = self.base.train(key, sources, lambda _: {}, run)
        if not (parts := list(self._queries(variables, sources, 0))):
            raise InputError("`uncertainty='laplace'` needs people with two windows of each class.")
        features, logits, _ = map(np.concatenate, zip(*parts, strict=True))
        rows = np.linspace(0, len(logits) - 1, min(len(logits), _MOST_WINDOWS)).astype(int)
        features, logits = features[rows].astype(np.float64), logits[rows]
        axes = np.linalg.eigh(features.T @ features)[1][:, ::-1]
        axes = axes[:, : max(_MOST_WEIGHTS // self.classes, 1)]
        axes /= np.sqrt(np.square(features).sum(axis=1).mean())
        samples = posterior_samples(features @ axes, logits, _PRIORS, self.members)
        variables = self._with(variables, axes @ samples)
        return variables, [*log[:-1], log[-1] | validate(variables)]

    def tune(self, rehearsals: Sequence[ValidationRun], seed: int) -> Tree:
        """Returns the base's variables, and the weakest prior with about the least log loss."""
        tuned = self.base.tune(rehearsals, seed)
        parts = [
            (np.asarray(pooled(logits[:, None] + _changes(features, samples))), labels, prior)
            for variables, people in rehearsals
            for features, logits, labels in self._queries(variables | tuned, people, seed)
            for prior, samples in enumerate(variables["posterior"])
        ]

        def loss(prior: int) -> float:
            own = (part[:2] for part in parts if part[2] == prior)
            logits, labels = map(np.concatenate, zip(*own, strict=True))
            calibrated = probabilities(logits, fit_temperature(logits, labels))
            return float(negative_log_likelihood(calibrated, labels))

        if not parts:
            return tuned
        losses = np.array([*map(loss, range(len(_PRIORS)))])
        return tuned | _choice(int(np.argmax(losses <= losses.min() + _TIE)))

    def member_logits(self, adapted: Adapted, signals: Signals) -> MemberLogits:
        variables, logits = adapted.variables, self.base.predict(adapted, signals)
        features = jnp.pad(self.embed(variables, signals), ((0, 0), (0, 1)), constant_values=1)
        samples = (variables["prior"][:, None, None, None] * variables["posterior"]).sum(axis=0)
        new_classes = (0, 0), (0, 0), (0, logits.shape[1] - self.classes)
        return logits[:, None] + jnp.pad(_changes(features, samples), new_classes)

    def _with(self, variables: Tree, samples: np.ndarray) -> Tree:
        return {**variables, "posterior": np.float32(samples), **_choice(len(_PRIORS) // 2)}

    def _queries(
        self, variables: Tree, people: Windows, seed: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yields the features, the logits and the labels of one episode of each condition."""
        drawn = episodes.episodes(people, int(self.uses_shots), 1, seed, occasions)
        for _, support, query in itertools.islice(drawn, 200):
            adapted, signals = (
                episodes.adapt(self.base, variables, people[support]),
                people.signals[query],
            )
            features = np.c_[episodes.embed(self.base, variables, signals), np.ones(len(query))]
            yield features, episodes.logits(self.base, adapted, signals), people.labels[query]


def _choice(prior: int) -> Tree:
    return {"prior": np.eye(len(_PRIORS), dtype=np.float32)[prior]}


def _changes(features: Array | np.ndarray, samples: Array | np.ndarray) -> Array | np.ndarray:
    """Returns what each of the `samples`, (members, features, classes), adds to each logit."""
    members, width, classes = samples.shape
    return (features @ samples.swapaxes(0, 1).reshape(width, -1)).reshape(-1, members, classes)
