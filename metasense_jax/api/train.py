"""`train`, `adapt` and `load`, for every kind of model. Each hands the work to the `Kind`."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast, overload

from metasense_jax import registry
from metasense_jax.api.kinds import PersonalKind, kind_of, opened
from metasense_jax.core import defaults
from metasense_jax.core.any_model import AnyModel
from metasense_jax.core.errors import InputError, check_seed
from metasense_jax.core.files import PathLike
from metasense_jax.core.semantic_tree import Groups, SemanticTree
from metasense_jax.datasets.sources import Data
from metasense_jax.models.backbone import Architecture
from metasense_jax.personal import amending, entry
from metasense_jax.personal.model import Model
from metasense_jax.personal.ring_teaching import check_counts
from metasense_jax.readers.options import ReadOptions
from metasense_jax.training import folder
from metasense_jax.training.code_checksum import as_it_is_now, code_among
from metasense_jax.training.devices import configure
from metasense_jax.training.request import TrainOptions
from metasense_jax.training.run import Run

if TYPE_CHECKING:
    from metasense_jax.systems.arm.model import ArmModel
    from metasense_jax.systems.car.model import CarModel
    from metasense_jax.systems.context.model import ContextModel
    from metasense_jax.systems.regression.model import RegressionModel

    Saved = Model | ContextModel | RegressionModel | ArmModel | CarModel


@overload
def train(data: Data, *, model: Literal["cruft"], **arguments: Any) -> "ContextModel": ...
@overload
def train(data: Data, *, method: Literal["cruft"], **arguments: Any) -> "ContextModel": ...
@overload
def train(data: Data, *, method: Literal["regression"], **arguments: Any) -> "RegressionModel": ...
@overload
def train(data: Data, *, method: Literal["arm_tracker"], **arguments: Any) -> "ArmModel": ...
@overload
def train(data: Data, *, method: Literal["deepsense_car"], **arguments: Any) -> "CarModel": ...
@overload
def train(data: Data, **arguments: Any) -> Model: ...
def train(
    data: Data,
    *,
    out: PathLike | None = None,
    method: registry.Choice | None = None,
    model: Architecture | None = None,
    seed: int = 0,
    coverage: float = defaults.COVERAGE,
    window_seconds: float | None = None,
    rate_hz: float | None = None,
    data_dir: PathLike | None = None,
    read: ReadOptions | None = None,
    segmenter: str | None = None,
    noise: PathLike | float | None = None,
    tree: PathLike | Groups | None = None,
    overwrite: bool = False,
    checkpoint_seconds: float = defaults.CHECKPOINT_SECONDS,
    logdir: PathLike | None = None,
    progress: bool = True,
    **options: Any,
) -> "Saved":
    """Returns a model that has learned from several people how to fit the next one.

    It is a `Model`; or for `cruft`, whose windows have several labels, a `ContextModel`. The
    methods `regression`, `arm_tracker` and `deepsense_car` have their own models too.

    Args:
        data, window_seconds, rate_hz, data_dir, read: as for `load_windows`.
        out: a folder to save the model in. A model there is replaced only with `overwrite`.
        method: `fusion` by default, or for spoken words its variant `words`. The models `sae`,
            `cruft` and `armtroi` bring their own. It may be your own subclass of `Method`.
        model: the backbone: a name, a linen module or an NNX instance that returns logits, or a
            function from the number of classes to such a module.
        coverage: how often a label set should hold the true label.
        segmenter: what the model labels: `windows` of one length, spoken `words`, or the gestures
            of a `skeleton`. By default the data decides.
        noise: a folder or a file of background sound, to mix into the training clips and the
            shots. A model of words always gets synthetic noise too. A number is the option of
            that name of `deepsense` and `armtroi`.
        tree: a semantic tree to store with the model, as for `predict`.
        checkpoint_seconds: how often training is saved beside `out`. The same call resumes it.
        logdir: a folder for TensorBoard's logs.
        **options: the method's own, such as `steps=100`; `docs/methods.md` lists them.
            `loss=` takes your own function of logits and one-hot targets, to be minimised.
            `uncertainty=` is `ensemble`, `mc_dropout` or `laplace`, with so many `members`.
    """
    configure()
    check_seed(seed)
    is_default, method = not method, method or defaults.method_for(model)
    if out is not None:
        folder.check_free(out, overwrite)
    run = Run(
        (getattr(method, "__name__", str(method)),),
        progress,
        None,
        checkpoint_seconds,
        Path(logdir) if logdir else None,
    )
    source = {
        "window_seconds": window_seconds,
        "rate_hz": rate_hz,
        "data_dir": data_dir,
        "read": read,
    }
    if not isinstance(noise, str | os.PathLike | None):
        options, noise = {**options, "noise": noise}, None
    kind, own = kind_of(method, model), {"segmenter": segmenter, "noise": noise, "tree": tree}
    if not isinstance(kind, PersonalKind) and (given := [n for n in own if own[n] is not None]):
        raise InputError(f"`{given[0]}` does not apply to a {method} model. Leave it out.")
    if "predicts" in options and isinstance(method, str) and method != "regression":
        raise InputError("`predicts` goes with `method='regression'`. Add that.")
    asked = TrainOptions(method, model, options, seed, coverage, source, run, out, overwrite)
    groups = None if tree is None else SemanticTree.of(tree)
    asked = asked._replace(segmenter=segmenter, noise=noise, tree=groups, is_default=is_default)
    with as_it_is_now(code_among([method, model, *options.values()])):
        return kind.train(data, asked)


def adapt(
    checkpoint: AnyModel | PathLike,
    data: Data | None = None,
    *,
    out: PathLike | None = None,
    shots: int | None = None,
    unlabelled: Data | None = None,
    noise: PathLike | None = None,
    read: ReadOptions | None = None,
    overwrite: bool = False,
    keep_source_classes: bool = True,
    repetitions: Mapping[str, int] | None = None,
    drop: amending.Name | Iterable[amending.Name] | None = None,
    rename_class: Mapping[Any, Any] | None = None,
) -> Model:
    """Returns the model fitted to one person. A personal model keeps its shots, and gains these.

    A warning names any shots that look wrong. A model of another kind than `Model` returns its own
    kind. It takes recordings like those that it was trained on: with several labels for CRUFT, with
    the target for a regression, with joints for the arm, and with GPS for a car.

    Args:
        data: a folder `<label>/<recording>`, a labelled file, `Recording`s, `Windows`, or arrays
            `(signals, labels)` of windows in the model's layout. Shots under the label
            "anything else" are of no class, and make windows like them unfamiliar.
        shots: take the first so many windows of each class. By default the model keeps those that
            stand for all, up to the `shot_limit` of its settings.
        unlabelled: the person's recordings, as for `predict`, for self-training. The surest of
            their windows are kept under pseudo-labels, as `guesses`. Their own labels are not used.
        noise: a folder or a file of the person's background sound, to mix into the shots.
        keep_source_classes: if False, the model loses those of the sources' classes that have no
            shots, as when it is adapted to another data set.
        repetitions: as for `teach`, for a taught or a `fusion` model. To correct a count, give the
            same take again with the right one.
        drop: classes or takes to remove first, named as `inspect` lists them. `label:take` is one
            class's part of a take.
        rename_class: new names for classes, which apply after `drop` and before `data`. Classes
            that get the same name are merged.
    """
    model = opened(checkpoint)
    only_amends = data is None and unlabelled is None and noise is None and keep_source_classes
    if only_amends and drop is None and rename_class is None:
        raise InputError(
            "Give shots as `data`, or recordings as `unlabelled`, or both. To change the model's "
            "classes, give `drop` or `rename_class`."
        )
    if out is not None:
        folder.check_free(out, overwrite)
    if drop is not None:
        model = amending.dropped(entry.as_model(model), drop)
    if rename_class is not None:
        model = amending.with_class_names(entry.as_model(model), rename_class)
    if only_amends and repetitions is None:
        return folder.saved(entry.as_model(model), out, overwrite)
    if noise is not None:
        model = entry.with_noise(entry.as_model(model), noise)
    counts = {} if repetitions is None else {"repetitions": repetitions}
    if counts:
        check_counts(entry.as_model(model))
    fitted = kind_of(model.method).adapt(
        model,
        data,
        shots=shots,
        unlabelled=unlabelled,
        read=read,
        keep_source_classes=keep_source_classes,
        **counts,
    )
    return folder.saved(fitted, out, overwrite)


def load(
    path: PathLike, *, model: Architecture | None = None, method: registry.Choice | None = None
) -> "Saved":
    """Returns the model in a folder, as the kind that was saved. No code in the folder is run.

    Args:
        model, method: the Flax module and the class that it was trained with, if your own.
    """
    return cast("Saved", opened(path, model, method))
