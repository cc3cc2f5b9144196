"""`Variant`: a method with its own name and options, as one line of a study's table."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from metasense_jax import registry
from metasense_jax.core.errors import InputError, check_seed
from metasense_jax.core.windows import Windows
from metasense_jax.methods.method import Method
from metasense_jax.models.backbone import Architecture

# What every variant may set, whatever its method.
GENERAL = ("model", "calibrate", "source_conditions", "seeds")


@dataclasses.dataclass(frozen=True, init=False)
class Variant:
    """A method under a name of its own, with its own options, network or loss.

    Whatever a variant sets wins over the same argument of `evaluate`.

    >>> slow = Variant("slow", "metasense", inner_rate=0.01)
    >>> slow.changed("slow and deep", model="cnn_deep").options
    {'inner_rate': 0.01}

    Attributes:
        name: what the results call it.
        method: a built-in method's name, your subclass of `Method`, or `"module:Class"`.
        model: its network, as for `train`.
        calibrate: if False, it is trained once, with nobody held out. That is quicker, and its
            probabilities are then the plain softmax of its logits.
        source_conditions: train on at most so many of the source conditions, drawn at random.
        seeds: the seeds that it runs with, in place of the study's.
        options: the method's own, such as `inner_rate` or `loss`.
    """

    name: str
    method: registry.Choice
    model: Architecture | None
    calibrate: bool | None
    source_conditions: int | None
    seeds: tuple[int, ...] | None
    options: Mapping[str, Any]

    def __init__(
        self,
        name: str,
        method: registry.Choice,
        model: Architecture | None = None,
        **options: Any,
    ) -> None:
        calibrate, source_conditions, seeds = (options.pop(own, None) for own in GENERAL[1:])
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A variant begins with its name, which is a text, not {name!r:.80}.")
        if source_conditions is not None and source_conditions not in range(1, 1 << 30):
            raise InputError(f"`source_conditions` must be 1 or more, not {source_conditions!r}.")
        if calibrate not in (None, True, False):
            raise InputError(f"`calibrate` must be true or false, not {calibrate!r}.")
        vars(self).update(
            name=name, method=method, model=model, calibrate=calibrate, options=options,
            source_conditions=source_conditions, seeds=None if seeds is None else seeds_of(seeds),
        )  # fmt: skip

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def given(self) -> dict[str, Any]:
        """Every keyword argument that this variant was made with."""
        general = {name: getattr(self, name) for name in GENERAL}
        return {name: own for name, own in general.items() if own is not None} | {**self.options}

    def changed(self, name: str | None = None, /, **changes: Any) -> "Variant":
        """Returns a copy with another name, or with other keyword arguments."""
        return Variant(name or self.name, self.method, **self.given | changes)

    def build(self, sources: Windows) -> Method:
        """Returns the untrained method, with a network that fits these windows."""
        layout, classes = sources.layout, len(sources.classes)
        return registry.build(self.method, layout, classes, self.model, self.options)


def seeds_of(seeds: Iterable[int]) -> tuple[int, ...]:
    """Returns the distinct seeds in rising order, and raises unless they are a list of seeds."""
    if not isinstance(seeds, Iterable) or isinstance(seeds, str) or not (listed := list(seeds)):
        raise InputError(
            f"`seeds` must list one seed or more, as in `seeds=[0, 1, 2]`, not {seeds!r}."
        )
    for seed in listed:
        check_seed(seed)
    return tuple(sorted(set(map(int, listed))))
