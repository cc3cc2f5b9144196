"""One way to call any Flax classifier, ours or a user's."""

import contextlib
import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.core.errors import InputError, unknown
from metasense_jax.core.windows import Layout
from metasense_jax.models.armtroi import ArmTroi
from metasense_jax.models.cnn import Cnn
from metasense_jax.models.deepsense import PAPER_TRUNK, VARIANTS, DeepSense, Trunk
from metasense_jax.models.dropout import dropout_key, with_stored_statistics
from metasense_jax.models.ecdf_lstm import EcdfLstm
from metasense_jax.models.gru import Gru
from metasense_jax.models.layers import Moments, mode_of, weighted_moments
from metasense_jax.models.paper_cnn import PaperCnn
from metasense_jax.models.sae import Sae
from metasense_jax.models.speech_cnn import SpeechCnn

Tree = dict[str, Any]  # Nested dictionaries of arrays, as Flax keeps its variables.

Signals = Float[Array, "batch samples channels"]  # Raw windows, as a method is given them.
Logits = Float[Array, "batch classes"]
# A name below, a linen module, an NNX instance, or a function from the number of classes to either.
Architecture = str | nn.Module | Callable[..., Any]

_DEEP = (3, 3, 2, 3, 2, 2, 2)  # The strides of seven convolutions over sound.
# Model folders hold these names, so a name keeps its shapes for good.
ARCHITECTURES: dict[str, Callable[[int], nn.Module]] = {
    "cnn": Cnn,
    "cnn_small": functools.partial(Cnn, filters=(16, 32, 48)),
    "cnn_flat": functools.partial(Cnn, filters=(16, 32, 32), dense=(64,), average=False),
    "cnn_dropout": functools.partial(Cnn, dropout=0.2),
    "cnn_shallow": functools.partial(Cnn, filters=(32, 64)),
    "cnn_deep": functools.partial(Cnn, filters=(32, 48, 64, 64, 64)),
    "paper_shallow": functools.partial(PaperCnn, filters=(32, 64, 128), dense=(1024,)),
    "paper": PaperCnn,
    "paper_deep": functools.partial(
        PaperCnn, filters=(32, 64, 128, 256, 512, 512, 512), dense=(1024, 512, 256)
    ),
    "paper_speech_shallow": functools.partial(
        SpeechCnn, filters=(8, 16, 32), strides=(3, 3, 2), dense=(1024,)
    ),
    "paper_speech": SpeechCnn,
    "paper_speech_deep": functools.partial(
        SpeechCnn, filters=(8, 16, 32, 64, 128, 128, 128), strides=_DEEP, dense=(1024, 512, 256)
    ),
    # The same at about an eighth of the widths, for a CPU.
    "paper_shallow_narrow": functools.partial(PaperCnn, filters=(4, 8, 16), dense=(128,)),
    "paper_narrow": functools.partial(PaperCnn, filters=(4, 8, 16, 32, 64), dense=(128, 32)),
    "paper_deep_narrow": functools.partial(
        PaperCnn, filters=(4, 8, 16, 32, 64, 64, 64), dense=(128, 64, 32)
    ),
    "paper_speech_narrow": functools.partial(SpeechCnn, filters=(4, 4, 8, 8, 16), dense=(128, 32)),
    "paper_speech_shallow_narrow": functools.partial(
        SpeechCnn, filters=(4, 4, 8), strides=(3, 3, 2), dense=(128,)
    ),
    "paper_speech_deep_narrow": functools.partial(
        SpeechCnn, filters=(4, 4, 8, 8, 16, 16, 16), strides=_DEEP, dense=(128, 64, 32)
    ),
    "ecdf_lstm": EcdfLstm,
    "deepsense": DeepSense,
    "deepsense_paper": functools.partial(DeepSense, trunk=PAPER_TRUNK),
    "deepsense_paper_intervals": functools.partial(
        DeepSense, trunk=PAPER_TRUNK, shortens=False, bounded=False
    ),
    **{
        f"deepsense_{variant}": functools.partial(DeepSense, trunk=Trunk(variant=variant))
        for variant in VARIANTS
    },
    "sae": Sae,
    "sae_paper": functools.partial(Sae, smooth=False, shape=False),
    "sae_paper_signals": functools.partial(Sae, smooth=False, shape=False, two_sided=True),
    "sae_paper_features": functools.partial(Sae, layers=(280, 140, 70), smooth=False, shape=False),
    "sae_spectra": functools.partial(Sae, shape=False),
    "sae_by_sensor": functools.partial(Sae, shape=False, by_sensor=True),
    "armtroi": ArmTroi,
}


class Output(NamedTuple):
    """The result of calling any backbone."""

    logits: Array
    embedding: Array  # The logits again, for a module that returns nothing else.
    batch_stats: Tree


def build(architecture: Architecture, classes: int, layout: Layout | None = None) -> nn.Module:
    """Returns the linen module for a name, a linen or NNX module, or a function that makes one.

    A module that depends on the sensors or the rate can define `for_layout`, which is called here.

    >>> build("cnn_small", classes=7).filters
    (16, 32, 48)
    """
    if isinstance(architecture, str):
        if architecture not in ARCHITECTURES:
            raise unknown("`model`", architecture, ARCHITECTURES)
        architecture = ARCHITECTURES[architecture]
    forms = (
        "`model` must be a name, a Flax linen module, a Flax NNX instance, or a function from the "
        "number of classes to one of those"
    )
    try:
        module = _as_linen(architecture) or _as_linen(architecture(classes))
    except TypeError as error:
        raise InputError(f"{forms}. Calling it with {classes} fails: {error}") from error
    if module is None:
        raise InputError(f"{forms}. This one gives no Flax module.")
    return module.for_layout(layout) if layout and hasattr(module, "for_layout") else module


def init(
    module: nn.Module, key: Array, x: Float[Array, "batch time channels"], classes: int
) -> Tree:
    """Returns the module's `params` and `batch_stats`, after checking the shape of its logits.

    >>> sorted(init(Cnn(3, (4,)), jax.random.key(0), jnp.ones((2, 8, 1)), classes=3))
    ['batch_stats', 'params']
    """
    chex.assert_rank(x, 3)
    name = module.snapshot.title if hasattr(module, "snapshot") else type(module).__name__
    try:
        output, variables = module.init_with_output(key, x, **_mode(module, train=False))
        shape = _split(output)[0].shape
    except InputError:
        raise
    except (AssertionError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{name} must take (batch, time, features), here {x.shape}, and return logits or "
            f"(logits, embedding). It fails with {type(error).__name__}: {str(error)[:300]}"
        ) from error
    if shape != (len(x), classes):
        raise InputError(
            f"{name} must return logits of shape (batch, {classes}), one for each class; "
            f"for a batch of {len(x)} it returns {shape}."
        )
    if others := set(variables) - {"params", "batch_stats"}:
        raise InputError(f"{name} may keep params and batch_stats only, not {sorted(others)}.")
    return {"batch_stats": {}, **variables}


def infer(module: nn.Module, params: Tree, batch_stats: Tree, x: Array) -> Output:
    """Returns the output in inference mode, in which no window affects another.

    Batch normalisation uses the given statistics. There is no dropout, unless the call is inside
    `with_dropout`, as it is in meta-training.

    >>> module, x = Cnn(3, (4,)), jnp.ones((2, 8, 1))
    >>> params, stats = map(init(module, jax.random.key(0), x, 3).get, ("params", "batch_stats"))
    >>> output = infer(module, params, stats, x)
    >>> output.logits.shape, output.embedding.shape
    ((2, 3), (2, 4))
    """
    if (key := dropout_key()) is not None:
        return _apply(module, params, batch_stats, x, key)._replace(batch_stats=batch_stats)
    variables = {"params": params, "batch_stats": batch_stats}
    return Output(*_split(module.apply(variables, x, **_mode(module, train=False))), batch_stats)


def train(module: nn.Module, params: Tree, batch_stats: Tree, x: Array, key: Array) -> Output:
    """Returns the output of a training pass, with dropout and updated running statistics.

    >>> module, x = Cnn(3, (4,)), jnp.ones((2, 8, 1))
    >>> params, stats = map(init(module, jax.random.key(0), x, 3).get, ("params", "batch_stats"))
    >>> sorted(train(module, params, stats, x, jax.random.key(1)).batch_stats)
    ['block_0']
    """
    variables, mode = {"params": params, "batch_stats": batch_stats}, _mode(module, train=True)
    output, updated = module.apply(
        variables, x, **mode, mutable="batch_stats", rngs={"dropout": key}
    )
    return Output(*_split(output), dict(updated.get("batch_stats", {})))


def measure(
    module: nn.Module, params: Tree, batch_stats: Tree, x: Array, weights: Float[Array, " batch"]
) -> Output:
    """Returns the output and the statistics, normalising by the weighted statistics of `x`.

    There is no dropout, unless the call is inside `with_dropout`.

    Each normalisation layer's stored statistics are replaced just before it reads them, so
    this works on any module built with `nn.BatchNorm`, and gradients flow through them.
    `weights` sum to at most one; what is left goes to the given `batch_stats`.

    statistic = sum_i weights_i * statistic(x_i) + (1 - sum_i weights_i) * stored

    >>> module, x = Cnn(3, (4,)), jnp.ones((2, 8, 1))
    >>> params, stats = map(init(module, jax.random.key(0), x, 3).get, ("params", "batch_stats"))
    >>> padding_alone = measure(module, params, stats, x, jnp.zeros(2))
    >>> padding_alone.batch_stats["block_0"]["moments"]["var"].tolist()
    [1.0, 1.0, 1.0, 1.0]
    """
    chex.assert_shape(weights, (len(x),))
    rest = 1 - weights.sum()
    shares = weights / jnp.maximum(weights.sum(), 1e-12)

    def statistics(parts: Sequence[Array], mean: Array, var: Array) -> tuple[Array, Array]:
        new_mean, new_var = weighted_moments(parts, shares)
        return rest * mean + (1 - rest) * new_mean, rest * var + (1 - rest) * new_var

    def set_statistics(call: Callable[..., Any], args: Any, kwargs: Any, context: Any) -> Any:
        layer, names = context.module, ("mean", "var")
        if context.method_name != "__call__":
            return call(*args, **kwargs)
        if hasattr(layer, "snapshot"):  # An NNX instance, whose layers linen cannot see.
            return call(*args, **kwargs, statistics=statistics)
        if isinstance(layer, Gru):
            return call(*args, **kwargs, weights=weights)
        if isinstance(layer, Moments | nn.BatchNorm):
            parts = (
                args[0] if isinstance(layer, Moments) else [jnp.moveaxis(args[0], layer.axis, -1)]
            )
            stored: list[Array] = [layer.get_variable("batch_stats", name) for name in names]
            for name, value in zip(names, statistics(parts, *stored), strict=True):
                layer.put_variable("batch_stats", name, value)
        return call(*args, **kwargs)

    with nn.intercept_methods(set_statistics):
        return _apply(module, params, batch_stats, x, dropout_key())


def _apply(
    module: nn.Module, params: Tree, batch_stats: Tree, x: Array, key: Array | None
) -> Output:
    """Returns the output under the stored statistics, with dropout if there is a `key`."""
    variables, is_random = {"params": params, "batch_stats": batch_stats}, key is not None
    with nn.intercept_methods(with_stored_statistics) if is_random else contextlib.nullcontext():
        output, updated = module.apply(
            variables, x, **_mode(module, train=is_random),
            mutable="batch_stats", rngs=None if key is None else {"dropout": key},
        )  # fmt: skip
    return Output(*_split(output), dict(updated.get("batch_stats", {})))


def _as_linen(module: Any) -> nn.Module | None:
    nnx = sys.modules.get("flax.nnx")  # It is slow to import, and whoever has a module of it did.
    if nnx and isinstance(module, nnx.Module):
        from metasense_jax.models.nnx_bridge import FromNnx, Snapshot

        return FromNnx(Snapshot.of(module))
    return module if isinstance(module, nn.Module) else None


def _mode(module: nn.Module, train: bool) -> dict[str, Any]:
    return mode_of(module.__call__, train)


def _split(output: Any) -> tuple[Array, Array]:
    return (output, output) if isinstance(output, jax.Array) else (output[0], output[1])
