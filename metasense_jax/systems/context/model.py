"""`ContextModel`: a trained CRUFT network, with its open-set detector."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.files import PathLike
from metasense_jax.core.settings import Decoding, Settings, updated
from metasense_jax.core.splits import by_person
from metasense_jax.core.windows import Layout
from metasense_jax.datasets.tagged import Tagged
from metasense_jax.meta.tasks import Batch
from metasense_jax.models.backbone import Tree
from metasense_jax.recognition.tagging import Tags
from metasense_jax.systems.context.detector import Detector, Landmarks, fit_detector
from metasense_jax.systems.context.scoring import balanced_accuracies, counts
from metasense_jax.systems.context.trainer import CHUNK, Context, label_weights, standardised
from metasense_jax.training import folder
from metasense_jax.training.learner import with_options
from metasense_jax.training.run import Run

METHOD = "cruft"
# The defaults for rows of many features, in which a network soon tells its few people apart.
# They were chosen on training people of ExtraSensory.
FOR_WIDE_ROWS = {"steps": 300, "batch": 32, "feature_dropout": 0.5, "weight_decay": 5.0}
_WIDE = 50
_PARTS = ("features", "raw", "mask", "tags")  # Of a labelled chunk.
_MOST_WINDOWS = 2560  # Adapting takes so many at most, and prefers those with rare labels.


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ContextModel:
    """A multi-label model, from `train(model="cruft")`, `adapt` or `load`.

    It is a `Tagger`. A model from release 0.2.0 or before has no open-set detector.
    """

    stored: folder.Stored

    @property
    def method(self) -> str:
        return METHOD

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(self.stored.description["classes"])

    @property
    def layout(self) -> Layout:
        return self.stored.layout

    @property
    def validation_accuracy(self) -> dict[int, float]:
        """Returns {0: the balanced accuracy on held-out people}, or {} if none were held out."""
        found = self.stored.description["training"]["validation_accuracy"]
        return {int(shots): value for shots, value in found.items()}

    @property
    def shots(self) -> int:
        """How many labelled windows of one person it has been adapted to."""
        shots = self.stored.arrays.get("shots")
        return int(np.isfinite(shots["tags"]).any(axis=2).sum()) if shots else 0

    def adapted(self, data: Tagged) -> Self:
        """Returns the model fitted to these windows and to any earlier ones, starting afresh."""
        learner, arrays = self.learner, self.stored.arrays
        if learner.adaptation == "none":
            raise InputError("This model was trained with `adaptation='none'`. Train another.")
        if strange := [name for name in data.names if name not in self.classes]:
            warn(
                f"The model cannot learn new labels, so these are left out: {listing(strange)}. "
                f"It has {listing(self.classes, 40)}."
            )
        unreported = np.full((len(data.tags), 1), np.nan, np.float32)
        places = [data.names.index(n) if n in data.names else -1 for n in self.classes]
        own = Tagged(data.windows, self.classes, np.hstack([data.tags, unreported])[:, places])
        shots = dict(zip(_PARTS, learner.labelled_chunks(own)[0], strict=True))
        if earlier := arrays.get("shots"):
            shots = {name: np.concatenate([earlier[name], x]) for name, x in shots.items()}
        tags = shots["tags"].reshape(-1, len(self.classes))
        if not ((tags == 1).any(axis=0) & (tags == 0).any(axis=0)).any():
            raise InputError(
                "Adapting needs one of the model's labels to hold in some windows and not in "
                f"others. Its labels are {listing(self.classes, 40)}."
            )
        source = arrays.get("source_variables", arrays["variables"])
        variables = learner.fitted(source, support_of([shots[name] for name in _PARTS]))
        arrays = arrays | {"variables": variables, "source_variables": source, "shots": shots}
        return type(self)(self.stored._replace(arrays=arrays))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        folder.write(self.stored, path, overwrite)

    def __repr__(self) -> str:
        return f"ContextModel({len(self.classes)} labels, {len(self.layout.channels)} channels)"

    @functools.cached_property
    def learner(self) -> Context:
        options = self.stored.description["options"]
        return Context(layout=self.layout, labels=len(self.classes), **options)

    @property
    def detector(self) -> Detector | None:
        if "landmarks" not in (arrays := self.stored.arrays):
            return None
        return Detector(Landmarks(**arrays["landmarks"]), arrays["quantiles"])

    @property
    def step(self) -> int:
        return self.learner.step

    @property
    def chunk(self) -> int:
        return CHUNK if self.learner.has_chunks else 1

    @functools.cached_property
    def decoding(self) -> Decoding:
        return updated(Decoding(), self.stored.description.get("decoding", {}))

    def threshold(self, false_alarms: float | None = None) -> float:
        """Returns the open-set score above which a window is unfamiliar, or NaN if it has none."""
        if self.detector:
            usual = self.stored.description["false_alarms"]
            return self.detector.threshold(usual if false_alarms is None else false_alarms)
        if false_alarms is not None:
            raise InputError(
                "This model is from an earlier release, and has no open-set score. Drop "
                "`false_alarms`, or `train` it again."
            )
        return np.nan

    def tag(self, signals: NDArray[np.float32]) -> Tags:
        """Returns the answers for windows that start `step` samples apart."""
        scores, variances, features = self.learner.predict_run(self._variables, signals)
        open_set = self.detector.score(features) if self.detector else np.full(len(scores), np.nan)
        return Tags(scores, variances, open_set)

    @functools.cached_property
    def _variables(self) -> Tree:
        return jax.device_put(self.stored.arrays["variables"])


def support_of(chunks: Sequence[np.ndarray]) -> Batch:
    """Returns `labelled_chunks` as a batch, padded to a power of two to keep compilations few."""
    (count, size), tags = chunks[2].shape, chunks[3]
    rows = np.arange(count)
    if count * size > _MOST_WINDOWS:
        weights = label_weights(tags.reshape(count * size, -1), np.zeros(count * size))
        shares = weights.reshape(count, -1).sum(axis=1, dtype=float)
        rows = np.random.default_rng(0).choice(
            rows, _MOST_WINDOWS // size, False, shares / shares.sum()
        )
    slots = np.arange(1 << (len(rows) - 1).bit_length())
    return Batch(tuple(x[rows[slots % len(rows)]] for x in chunks), jnp.float32(slots < len(rows)))


def learner_for(data: Tagged, step: int, options: Mapping[str, Any]) -> Context:
    varies = (data.tags == 1).any(axis=0) & (data.tags == 0).any(axis=0)
    if not varies.any():
        raise InputError("cruft needs a label that holds in some windows and not in others.")
    if not varies.all():
        warn(f"Always or never true, and so not learned: {listing(np.array(data.names)[~varies])}.")
    layout = data.windows.layout
    if layout.samples == 1 and len(layout.channels) >= _WIDE:
        options = {**FOR_WIDE_ROWS, "adaptation": "maml", **options}
    return with_options(Context, METHOD, options, layout=layout, labels=len(data.names), step=step)


def train_context(
    learner: Context, data: Tagged, seed: int, validate: bool, run: Run
) -> ContextModel:
    accuracy = {}
    if validate and len(data.windows.people) > 1:
        sources, people = (data.take(side) for side in by_person(data.windows, 4)[0])
        if np.isfinite(sources.tags).any():
            variables, _ = learner.train(sources, seed, run.stage("validation"))
            scores, _ = learner.predict(variables, people.windows)
            found = balanced_accuracies(counts(people.tags, scores))
            accuracy = {"0": float(found.mean())} if len(found) else {}
    variables, log = learner.train(data, seed, run)
    description = {
        "method": METHOD,
        "options": {n: v for n, v in vars(learner).items() if n not in ("layout", "labels")},
        "classes": data.names,
        **folder.layout_metadata(learner.layout),
        "decoding": vars(Decoding()),
        "false_alarms": Settings.false_alarms,
        "training": {"seed": int(seed), "windows": len(data.tags), "validation_accuracy": accuracy},
    }
    examples = data.windows.signals[np.linspace(0, len(data.tags) - 1, 3 * CHUNK + 2).astype(int)]
    scale = jax.device_get(variables["normalisation"]["features"])
    detector = fit_detector(data, standardised(learner.described(data.windows)[0], scale), seed)
    arrays = {"variables": variables, "examples": examples}
    arrays |= {"landmarks": detector.landmarks._asdict(), "quantiles": detector.quantiles}
    return ContextModel(folder.Stored(description, arrays, log))
