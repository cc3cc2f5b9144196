"""Methods by name, and their options as plain values."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from metasense_jax.datasets.windows import Layout
from metasense_jax.errors import InputError, listing, unknown
from metasense_jax.meta.forest import Forest
from metasense_jax.meta.fusion import Fusion
from metasense_jax.meta.maml import MetaSense
from metasense_jax.meta.method import Method, NetworkMethod
from metasense_jax.meta.minirocket import MiniRocket
from metasense_jax.meta.src import SourceOnly
from metasense_jax.meta.stats import NearestCentroid
from metasense_jax.models import backbone

METHODS: dict[str, type[Method]] = {
    "fusion": Fusion,
    "metasense": MetaSense,
    "src": SourceOnly,
    "stats": NearestCentroid,
    "forest": Forest,
    "minirocket": MiniRocket,
}


def option_names(name: str) -> list[str]:
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    fields = (field.name for field in dataclasses.fields(METHODS[name]))
    return [field for field in fields if field not in ("layout", "classes", "network")]


def build(
    name: str,
    layout: Layout,
    classes: int,
    architecture: backbone.Architecture | None,
    options: Mapping[str, Any],
) -> Method:
    accepted = option_names(name)
    settings: dict[str, Any] = {"layout": layout, "classes": classes}
    for option, value in options.items():
        if option not in accepted:
            raise InputError(
                f"The method {name!r} has no option --{option}. It has: {listing(accepted, 30)}."
            )
        if isinstance(getattr(METHODS[name], option), tuple):
            value = (value,) if isinstance(value, str) else tuple(value)
        settings[option] = value
    network = backbone.build(architecture or METHODS[name].default_model, classes)
    if issubclass(METHODS[name], NetworkMethod):
        settings["network"] = network
    return METHODS[name](**settings)
