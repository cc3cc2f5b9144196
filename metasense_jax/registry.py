"""Methods by name or by class, and their options as plain values."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from metasense_jax.baselines.augmented import Augmented, Gestures
from metasense_jax.baselines.deepsense_walker import Walker
from metasense_jax.baselines.filterbank import FilterBank
from metasense_jax.baselines.finetune import SourceAndTarget, TargetOnly, TransferConvolutional
from metasense_jax.baselines.forest import Forest
from metasense_jax.baselines.layerwise import BeliefNetwork, StackedAutoencoder
from metasense_jax.baselines.minirocket import MiniRocket
from metasense_jax.baselines.src import SourceOnly
from metasense_jax.baselines.stats import NearestCentroid
from metasense_jax.core.errors import InputError, listing, unknown
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.methods.activities import Activities
from metasense_jax.methods.anil import Anil
from metasense_jax.methods.checks import check_answers, check_method
from metasense_jax.methods.ensemble import Ensemble
from metasense_jax.methods.fusion import Fusion
from metasense_jax.methods.gestures import Warping
from metasense_jax.methods.imaml import ImplicitMaml
from metasense_jax.methods.laplacian_shot import LaplacianShot
from metasense_jax.methods.last_layer import LastLayerLaplace
from metasense_jax.methods.maml_plus_plus import MamlPlusPlus
from metasense_jax.methods.mc_dropout import McDropout
from metasense_jax.methods.members import Members
from metasense_jax.methods.meta_sgd import MetaSgd
from metasense_jax.methods.metasense import Maml, MetaSense
from metasense_jax.methods.method import Adapted, Method
from metasense_jax.methods.protomaml import ProtoMaml
from metasense_jax.methods.protonet import ProtoNet
from metasense_jax.methods.r2d2 import R2d2
from metasense_jax.methods.reptile import Reptile
from metasense_jax.methods.skeleton_templates import SkeletonTemplates
from metasense_jax.methods.words import Words
from metasense_jax.models import backbone
from metasense_jax.training.learner import with_options

METHODS: dict[str, type[Method]] = {
    "fusion": Fusion,
    "words": Words,
    "metasense": MetaSense,
    "src": SourceOnly,
    "tgt": TargetOnly,
    "src_tgt": SourceAndTarget,
    "trc": TransferConvolutional,
    "protonet": ProtoNet,
    "maml": Maml,
    "anil": Anil,
    "meta_sgd": MetaSgd,
    "reptile": Reptile,
    "imaml": ImplicitMaml,
    "maml_plus_plus": MamlPlusPlus,
    "protomaml": ProtoMaml,
    "r2d2": R2d2,
    "laplacian_shot": LaplacianShot,
    "stats": NearestCentroid,
    "forest": Forest,
    "minirocket": MiniRocket,
    "deepsense": Augmented,
    "deepsense_walker": Walker,
    "armtroi": Gestures,
    "templates": SkeletonTemplates,
    "sae": StackedAutoencoder,
    "dbn": BeliefNetwork,
    "filterbank": FilterBank,
    "activities": Activities,
    "gestures": Warping,
}

UNCERTAINTIES: dict[str, type[Members]] = {
    own.name: own for own in (Ensemble, McDropout, LastLayerLaplace)
}
_OF_MEMBERS = ("uncertainty", "members")  # Every method with a network takes these options.
_AUGMENTATION_OPTIONS = ("rotation_degrees", "gain_spread", "warp_spread")
Choice = str | type[Method]  # A name above, or a user's own class.


@dataclasses.dataclass(frozen=True)
class Unstored:
    """A placeholder for a user's function in a loaded model, which stores only its name."""

    name: str

    def __call__(self, *_: Any, **__: Any) -> Any:
        raise InputError(
            f"This needs the function {self.name}, and code is never stored. Make it a method of "
            "your class in place of an option."
        )


def name_of(choice: Choice) -> str:
    """Returns the name that a method has in results and in model folders."""
    kind = _class_of(choice)
    return next((name for name, known in METHODS.items() if known is kind), kind.__name__)


def option_names(choice: Choice) -> list[str]:
    kind = _class_of(choice)
    return [*_fields(kind), *_OF_MEMBERS * _takes_members(kind)]


def settings(method: Method) -> dict[str, Any]:
    """Returns every option of a method as a plain value. `loss` is left out if it is None."""
    if isinstance(method, Members):
        return settings(method.base) | {"uncertainty": method.name, "members": method.members}
    options = {name: plain(getattr(method, name)) for name in _fields(type(method))}
    return {name: value for name, value in options.items() if (name, value) != ("loss", None)}


def plain(value: Any) -> Any:
    """Returns an option in a form that JSON can hold. A function becomes `{"code": name}`."""
    if isinstance(value, list | tuple):
        return tuple(map(plain, value))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Unstored):
        return {"code": value.name}
    named = getattr(value, "func", value)  # Inside a `functools.partial`.
    return {"code": getattr(named, "__name__", type(named).__name__)} if callable(value) else value


def build(
    choice: Choice,
    layout: Layout,
    classes: int,
    architecture: backbone.Architecture | None,
    options: Mapping[str, Any],
) -> Method:
    """Returns the method with its network. `options` come from a user or from `settings`."""
    kind = _class_of(choice)
    network = backbone.build(architecture or kind.default_model, classes, layout)
    given = {"network": network} if "network" in kind.__dataclass_fields__ else {}
    options = {name: _from_plain(value) for name, value in options.items()}
    further = {n: options.pop(n, None) for n in _OF_MEMBERS if n not in _fields(kind)}
    method = with_options(kind, name_of(kind), options, layout=layout, classes=classes, **given)
    return _with_members(method, further.get("uncertainty"), further.get("members"))


def has_own_code(method: Method, architecture: backbone.Architecture | None) -> bool:
    """Returns whether the method uses code of the user's, which a model folder cannot store."""
    method = _base_of(method)
    options = [getattr(method, name) for name in _fields(type(method))]
    flat = [part for value in options for part in (value if isinstance(value, tuple) else [value])]
    is_ours = type(method) in METHODS.values() and isinstance(architecture, str | None)
    return not is_ours or any(map(callable, flat))


def check(method: Method, architecture: backbone.Architecture | None, sources: Windows) -> None:
    """Raises `InputError` if the user's own method, network, loss or generator is malformed."""
    if has_own_code(method, architecture):
        check_method(_base_of(method), sources)
    if isinstance(method, Members):
        method.check(sources)


def rebuild(
    description: Mapping[str, Any],
    layout: Layout,
    own_model: backbone.Architecture | None,
    own_method: Choice | None,
) -> Method:
    """Returns the method of a model folder, using any code that the user gave to `load`."""
    name, architecture = description["method"], description["architecture"] or own_model
    if own_method is None and name not in METHODS:
        raise InputError(
            f"This model's method, {name!r}, is not one of this release, and code is never stored. "
            f"If it is your own, open it in Python, with load(path, method={name})."
        )
    if own_method is not None and name_of(own_method) != name:
        raise InputError(f"This model's method is {name}, not {name_of(own_method)}.")
    if architecture is None:
        raise InputError(
            "This model was trained with your own Flax module, and code is never stored. "
            "Open it in Python, with load(path, model=YourModule)."
        )
    choice = own_method or name
    # A folder that lacks one of these options was trained before its method had augmentation.
    options = {n: 0.0 for n in _AUGMENTATION_OPTIONS if n in option_names(choice)} | description[
        "options"
    ]
    return build(choice, layout, description["source_classes"], architecture, options)


def check_rebuilt(
    method: Method, architecture: backbone.Architecture | None, adapted: Adapted, classes: int
) -> None:
    """Raises `InputError` if the code that was given to `load` does not fit the stored arrays."""
    try:
        if has_own_code(method, architecture):
            check_answers(method, adapted, classes)
    except InputError as error:
        raise InputError(
            f"The code given to load is not what this model was trained with. {error}"
        ) from error


def _fields(kind: type[Method]) -> list[str]:
    names = (field.name for field in dataclasses.fields(kind))
    return [name for name in names if name not in ("layout", "classes", "network")]


def _takes_members(kind: type[Method]) -> bool:
    """Returns whether the method has a network, and no options of its own under these names."""
    fields = kind.__dataclass_fields__
    return "network" in fields and not kind.transductive and fields.keys().isdisjoint(_OF_MEMBERS)


def _with_members(method: Method, uncertainty: str | None, members: int | None) -> Method:
    if uncertainty is None:
        if members is not None:
            raise InputError(f"`members` goes with `uncertainty`: {listing(UNCERTAINTIES)}.")
        return method
    if not isinstance(uncertainty, str) or uncertainty not in UNCERTAINTIES:
        raise unknown("`uncertainty`", str(uncertainty), UNCERTAINTIES)
    if not _takes_members(type(method)):
        raise InputError(
            f"`uncertainty` needs a method with a network that answers each window alone, and "
            f"{name_of(type(method))} is none. Choose a `method` such as fusion or metasense."
        )
    if members is not None and not isinstance(members, int):
        raise InputError(f"`members` must be a whole number, not {members!r}.")
    return UNCERTAINTIES[uncertainty].of(method, **{} if members is None else {"members": members})


def _base_of(method: Method) -> Method:
    return method.base if isinstance(method, Members) else method


def _from_plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray) and value.ndim <= 1:
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(map(_from_plain, value))
    return Unstored(value["code"]) if isinstance(value, dict) and "code" in value else value


def _class_of(choice: Choice) -> type[Method]:
    if isinstance(choice, str):
        if choice not in METHODS:
            raise unknown("method", choice, METHODS)
        return METHODS[choice]
    if not (isinstance(choice, type) and issubclass(choice, Method)):
        raise InputError(
            "A method is a name, or a subclass of metasense_jax.methods.Method or NetworkMethod "
            f"(the class itself, not an instance), not {choice!r:.80}."
        )
    name = choice.__name__
    if inspect.isabstract(choice):
        raise InputError(f"{name} must define {listing(sorted(choice.__abstractmethods__))}.")
    if name in METHODS:
        raise InputError(f"{name!r} is the name of a built-in method. Give your class another.")
    fields = [n for n, t in inspect.get_annotations(choice).items() if "ClassVar" not in str(t)]
    fields += [field.name for field in dataclasses.fields(choice) if field.name in vars(choice)]
    if fields and "__dataclass_fields__" not in vars(choice):
        raise InputError(
            f"{name} sets the option {fields[0]}, so it needs a type there, and the decorator "
            "@dataclasses.dataclass(frozen=True, kw_only=True)."
        )
    return choice
