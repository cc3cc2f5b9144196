"""`Variant`: a method with its own name and options, as one line of a study's table."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from metasense_jax import registry
from metasense_jax.core.errors import InputError
from metasense_jax.core.windows import Windows
from metasense_jax.methods.method import Method
from metasense_jax.models.backbone import Architecture


@dataclasses.dataclass(frozen=True, init=False)
class Variant:
    """A method under a name of its own, with its own options, network or loss.

    >>> slow = Variant("slow", "metasense", inner_rate=0.01)
    >>> slow.changed("slow and deep", model="cnn_deep").options
    {'inner_rate': 0.01}

    Attributes:
        name: what the results call it.
        method: a built-in method's name, your subclass of `Method`, or `"module:Class"`.
        model: its network, as for `train`. By default it is the study's, or else the method's.
        options: the method's options, such as `inner_rate` or `loss`. They win over the study's.
            One more is `source_conditions`, which trains on only so many of the source conditions.
    """

    name: str
    method: registry.Choice
    model: Architecture | None
    options: Mapping[str, Any]

    def __init__(
        self, name: str, method: registry.Choice, model: Architecture | None = None, **options: Any
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A variant begins with its name, which is a text, not {name!r:.80}.")
        vars(self).update(name=name, method=method, model=model, options=options)

    def __hash__(self) -> int:
        return hash(self.name)

    def changed(self, name: str | None = None, **changes: Any) -> "Variant":
        """Returns a copy with another name, `model` or options."""
        return Variant(
            name or self.name, self.method, **{"model": self.model, **self.options, **changes}
        )

    def build(self, sources: Windows) -> Method:
        """Returns the untrained method, with a network that fits these windows."""
        layout, classes = sources.layout, len(sources.classes)
        return registry.build(self.method, layout, classes, self.model, self.options)
