"""A Flax NNX instance in the form of a linen module, so that every method can train it."""

import dataclasses
import functools
import hashlib
import inspect
from collections.abc import Callable
from typing import Any, Self

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from flax.traverse_util import flatten_dict, unflatten_dict
from jaxtyping import Array

from metasense_jax.core.windows import Layout
from metasense_jax.models.layers import Statistics, mode_of

_COLLECTIONS = {"params": nnx.Param, "batch_stats": nnx.BatchStat}


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """An NNX instance's structure and values. Equal snapshots share their compiled code."""

    title: str
    checksum: str
    graph: Any = dataclasses.field(repr=False, hash=False)
    state: Any = dataclasses.field(repr=False, compare=False)

    @classmethod
    def of(cls, module: nnx.Module) -> Self:
        graph, state = nnx.split(nnx.clone(module))
        digest = hashlib.sha256()
        for leaf in jax.tree.leaves(state):
            values = jax.random.key_data(leaf) if _is_key(leaf) else leaf
            digest.update(np.asarray(values).tobytes())
        return cls(type(module).__name__, digest.hexdigest()[:12], graph, state)

    def instance(self) -> nnx.Module:
        return nnx.merge(self.graph, self.state, copy=True)


class FromNnx(nn.Module):
    """A linen module that starts from an NNX instance's weights, and never changes the instance.

    Variables other than `nnx.Param` and `nnx.BatchStat` keep the values that they came with.

    Attributes:
        features: how many of the input's first features the instance takes; None is all.
    """

    snapshot: Snapshot
    features: int | None = None

    def for_layout(self, layout: Layout) -> Self:
        """Returns a copy that passes on as many input features as the instance accepts.

        NNX fixes a layer's width in advance, and its author may not have allowed for the sensor
        magnitudes that are appended to the channels.
        """
        channels = len(layout.channels)
        for features in (channels + len(layout.triads), channels) if layout.triads else ():
            x = jax.ShapeDtypeStruct((2, layout.samples, features), jnp.float32)
            try:
                jax.eval_shape(self.init, jax.random.key(0), x)
            except (AssertionError, TypeError, ValueError):
                continue
            return self.clone(features=features)
        return self

    @nn.compact
    def __call__(self, x: Array, train: bool = False, statistics: Statistics | None = None) -> Any:
        module = self.snapshot.instance()
        for collection, kind in _COLLECTIONS.items():
            own = _variables(module, kind)
            for name, initial in _values(own).items():
                stored = self.variable(collection, name, lambda initial=initial: initial).value
                chex.assert_trees_all_equal_shapes(stored, initial)
                for path, value in flatten_dict({name: stored}).items():
                    own[path].set_value(value)
        module.train() if train else module.eval()
        if train:
            for key in _variables(module, nnx.RngKey).values():
                key.set_value(jax.random.split(self.make_rng("dropout"), key.shape))
        for _, layer in nnx.iter_graph(module) if statistics else ():
            if isinstance(layer, nnx.BatchNorm):
                object.__setattr__(layer, "__class__", _measuring(type(layer)))
                vars(layer)["statistics"] = statistics
        call: Callable[..., Any] = module
        mode = mode_of(call, train)
        if "rngs" in inspect.signature(call).parameters:
            mode["rngs"] = nnx.Rngs(self.make_rng("dropout") if train else 0)
        stats = _variables(module, nnx.BatchStat)
        output = call(x[..., : self.features], **mode)
        if self.is_mutable_collection("batch_stats"):
            for name, value in _values(stats).items():
                self.put_variable("batch_stats", name, value)
        return output


def _variables(module: nnx.Module, kind: type) -> dict[tuple[str, ...], Any]:
    found = nnx.iter_graph(module)
    return {tuple(map(str, path)): node for path, node in found if isinstance(node, kind)}


def _values(variables: dict[tuple[str, ...], Any]) -> dict[str, Any]:
    return unflatten_dict({path: variable.get_value() for path, variable in variables.items()})


def _is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


@functools.cache
def _measuring(kind: Any) -> type:
    """Returns a subclass of a batch normalisation that first measures the batch's statistics."""

    def call(layer: Any, x: Array, *args: Any, **kwargs: Any) -> Array:
        stored = layer.mean.get_value(), layer.var.get_value()
        mean, var = layer.statistics([jnp.moveaxis(x, layer.axis, -1)], *stored)
        layer.mean.set_value(mean)
        layer.var.set_value(var)
        return kind.__call__(layer, x, **kwargs | {"use_running_average": True})

    return type(kind.__name__, (kind,), {"__call__": call})
