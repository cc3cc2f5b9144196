"""Layers that are quick under second-order gradients on a CPU, and convert to TFLite."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

InputFrames = Float[Array, "batch time channels"]  # A network's input, from `features.frames`.
LogitsAndEmbedding = tuple[Float[Array, "batch classes"], Float[Array, "batch embedding"]]
Lowering = Literal["auto", "native", "matmul"]
# Maps a layer's inputs and its stored mean and variance to those that it should use.
Statistics = Callable[[Sequence[Array], Array, Array], tuple[Array, Array]]


class Conv(nn.Module):
    """A convolution over time, without bias, implemented in the way that suits the back end.

    `native` is `lax.conv`, which is right for accelerators. XLA's CPU back end runs its
    gradients slowly, above all inside `scan`, so there `matmul` uses matrix products.

    y[t] = sum_i x[t + i - (width - 1) // 2] @ kernel[i]

    >>> ones = {"params": {"kernel": jnp.ones((3, 1, 1))}}
    >>> Conv(1).apply(ones, jnp.ones((1, 4, 1))).ravel().tolist()
    [2.0, 3.0, 3.0, 2.0]
    """

    features: int
    width: int = 3
    padding: Literal["SAME", "VALID"] = "SAME"
    lowering: Lowering = "auto"

    @nn.compact
    def __call__(self, x: Float[Array, "batch time channels"], in_pairs: bool = False) -> Any:
        """Returns the convolution of `x`; with `in_pairs`, its even and odd steps separately."""
        shape = (self.width, x.shape[-1], self.features)
        kernel = self.param("kernel", nn.initializers.lecun_normal(), shape).astype(x.dtype)
        if self.padding == "SAME":
            x = jnp.pad(x, ((0, 0), ((self.width - 1) // 2, self.width // 2), (0, 0)))
        if _is_native(self.lowering):
            axes = ("NWC", "WIO", "NWC")
            y = jax.lax.conv_general_dilated(x, kernel, (1,), "VALID", dimension_numbers=axes)
            return pairs(y) if in_pairs else y
        if in_pairs:
            return _convolve_in_pairs(x, kernel)
        steps = x.shape[1] - self.width + 1
        return _taps_times_kernel([x[:, i : i + steps] for i in range(self.width)], kernel)


class Moments(nn.Module):
    """The mean and variance of batch normalisation, kept as `nn.BatchNorm` keeps them."""

    momentum: float = 0.9

    @nn.compact
    def __call__(
        self, parts: Sequence[Array], train: bool, weights: Array | None = None
    ) -> tuple[Array, Array]:
        mean = self.variable("batch_stats", "mean", jnp.zeros, parts[0].shape[-1])
        var = self.variable("batch_stats", "var", jnp.ones, parts[0].shape[-1])
        if not train or self.is_initializing():
            return mean.value, var.value
        even = jnp.full(len(parts[0]), 1 / len(parts[0]))
        batch = weighted_moments(parts, even if weights is None else weights)
        for average, value in zip((mean, var), batch, strict=True):
            average.value = self.momentum * average.value + (1 - self.momentum) * value
        return batch


class MaskedNorm(nn.Module):
    """Batch normalisation that leaves padding out of its statistics.

    `mask` covers the leading axes.
    """

    @nn.compact
    def __call__(self, x: Array, mask: Array, train: bool) -> Array:
        rows = x.reshape(mask.size, -1, x.shape[-1])
        # `backbone.measure` weighs whole windows, each of which is a run of these rows.
        weights = mask.ravel() / jnp.maximum(mask.sum(), 1)
        mean, var = Moments(name="moments")([rows], train, weights)
        gain = self.param("scale", nn.initializers.ones, x.shape[-1]) * jax.lax.rsqrt(var + 1e-3)
        return x * gain + (self.param("bias", nn.initializers.zeros, x.shape[-1]) - gain * mean)


def relu_then_norm(x: Array, train: bool, name: str) -> Array:
    """Returns `x` after ReLU and then batch normalisation, the order of MetaSense's authors.

    The epsilon is large on purpose. A unit that is off for all of a few shots has no variance, and
    with the usual epsilon it would magnify a query three hundred times.
    """
    return nn.BatchNorm(not train, momentum=0.9, epsilon=0.1, name=f"{name}_norm")(nn.relu(x))


class ConvBlock(nn.Module):
    """Convolution, batch normalisation, ReLU and max-pooling by two.

    Normalisation and ReLU are monotonic, so the block picks each pair's winner first and
    applies them to half as many values. The result is that of the usual order.

    y[t] = max over u in (2t, 2t + 1) of relu(scale * (conv(x)[u] - mean) / deviation + bias)

    >>> run = lambda x: ConvBlock(16).init_with_output(jax.random.key(0), x, train=False)[0]
    >>> jax.eval_shape(run, jnp.ones((5, 128, 6))).shape
    (5, 64, 16)
    """

    features: int
    width: int = 3
    lowering: Lowering = "auto"

    @nn.compact
    def __call__(self, x: InputFrames, train: bool) -> Float[Array, "batch half features"]:
        conv = Conv(self.features, self.width, lowering=self.lowering, name="conv")
        scale = self.param("scale", nn.initializers.ones, self.features)

        def once(x: Array) -> Array:
            return x if _is_native(self.lowering) else _computed_once(x, scale)

        even, odd = map(once, conv(x, in_pairs=True))
        mean, var = Moments(name="moments")([even, odd], train)
        gain = once(scale * jax.lax.rsqrt(var + 1e-5))
        shift = once(self.param("bias", nn.initializers.zeros, self.features) - gain * mean)
        winner = jnp.where((even >= odd) == (gain >= 0), even, odd)
        return nn.relu(winner * gain + shift)


def in_bfloat16() -> AbstractContextManager[Any]:
    """Returns a context in which dense layers and convolutions multiply in bfloat16.

    Their outputs are still float32.
    """

    def narrow(call: Callable[..., Any], args: Any, kwargs: Any, context: Any) -> Any:
        layer = context.module
        if not isinstance(layer, Conv | nn.Dense | nn.Conv) or context.method_name != "__call__":
            return call(*args, **kwargs)
        object.__setattr__(layer, "dtype", jnp.bfloat16)
        output = call(args[0].astype(jnp.bfloat16), *args[1:], **kwargs)
        return jax.tree.map(lambda y: y.astype(jnp.float32), output)

    return nn.intercept_methods(narrow)


def mode_of(call: Callable[..., Any], train: bool) -> dict[str, Any]:
    """Returns the keyword argument, if any, that puts a module's call in training mode or not."""
    accepted = inspect.signature(call).parameters
    modes = {"train": train, "training": train, "is_training": train, "deterministic": not train}
    return {name: value for name, value in modes.items() if name in accepted}


def weighted_moments(
    parts: Sequence[Array], weights: Float[Array, " batch"]
) -> tuple[Array, Array]:
    """Returns the weighted mean and variance of each channel (the last axis), over all `parts`.

    The parts have equal shapes, and `weights` sum to one.
    """
    rows = [part.reshape(len(weights), -1, part.shape[-1]) for part in parts]
    shares = weights[:, None] / (rows[0].shape[1] * len(rows))
    sums = [sum(each[1:], each[0]).sum(axis=1) for each in (rows, [*map(jnp.square, rows)])]
    mean, square = ((shares * _computed_once(each, sums[0])).sum(axis=0) for each in sums)
    return mean, nn.relu(square - jnp.square(mean))


def pairs(x: Float[Array, "batch time channels"]) -> tuple[Array, Array]:
    """Returns the even and the odd time steps.

    A strided slice would be simpler, but its gradient does not convert to TFLite.
    """
    batch, time, channels = x.shape
    both = x[:, : time // 2 * 2].reshape(batch, time // 2, 2 * channels)
    return both[..., :channels], both[..., channels:]


def max_pool(x: Float[Array, "batch time channels"]) -> Float[Array, "batch half channels"]:
    even, odd = pairs(x)
    return jnp.where(even >= odd, even, odd)


def _is_native(lowering: Lowering) -> bool:
    device = jax.config.values["jax_default_device"]  # An export sets it to a CPU.
    on_cpu = getattr(device, "platform", device or jax.default_backend()) == "cpu"
    return lowering == "native" or (lowering == "auto" and not on_cpu)


@jax.custom_jvp
def _computed_once(x: Array, small: Array) -> Array:
    """Returns `x`, in a way that makes XLA compute it and each of its derivatives only once.

    XLA's CPU back end repeats cheap arithmetic in each of its consumers, and drops
    `optimization_barrier` before it does so. A second derivative then reads a dozen arrays four
    times over. It never repeats a division, so this divides by a 1 that it cannot foresee,
    made from any `small` array that is finite and no constant.
    """
    return x


@_computed_once.defjvp
def _divided(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    one = 1 + 0 * jax.lax.stop_gradient(primals[1])[(0,) * primals[1].ndim]
    one = one.astype(primals[0].dtype)
    return primals[0] / one, tangents[0] / one


def _taps_times_kernel(taps: Sequence[Array], kernel: Array) -> Array:
    return _product(jnp.concatenate(taps, axis=-1), kernel.reshape(-1, kernel.shape[-1]))


def _product(x: Array, matrix: Array) -> Array:
    """Returns `x @ matrix` as a 2-D product, whose gradients need no transposed copies."""
    return (x.reshape(-1, x.shape[-1]) @ matrix).reshape(*x.shape[:-1], -1)


def _convolve_in_pairs(x: Array, kernel: Array) -> tuple[Array, Array]:
    width, channels, _ = kernel.shape
    steps = (x.shape[1] - width + 1) // 2
    phases = pairs(jnp.pad(x, ((0, 0), (0, x.shape[1] % 2), (0, 0))))
    d = [phases[i % 2][:, i // 2 : i // 2 + steps] for i in range(width + 1)]
    if width != 3 or channels < 16:
        return _taps_times_kernel(d[:-1], kernel), _taps_times_kernel(d[1:], kernel)
    # Winograd's F(2, 3): four products give two outputs, where the plain form needs six.
    k0, k1, k2 = kernel
    first = _product(d[0] - d[2], k0)
    plus = _product(d[1] + d[2], (k0 + k1 + k2) / 2)
    minus = _product(d[2] - d[1], (k0 - k1 + k2) / 2)
    last = _product(d[3] - d[1], k2)
    return first + plus + minus, plus - minus + last
