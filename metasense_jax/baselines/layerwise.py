"""Networks that learn one layer at a time without labels, and are then fine-tuned as a whole."""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from metasense_jax.baselines.without_shots import WithoutShots
from metasense_jax.core.errors import InputError, at_least, unknown
from metasense_jax.core.windows import Windows
from metasense_jax.features.frontend import frames
from metasense_jax.losses import sparsity_penalty
from metasense_jax.methods.inputs import fit_normalisation, in_batches
from metasense_jax.methods.method import Adapted, Method
from metasense_jax.models import backbone
from metasense_jax.models.backbone import Logits, Signals, Tree
from metasense_jax.models.sae import ACTIVATIONS, Sae
from metasense_jax.training.devices import shard_rows
from metasense_jax.training.loop import TrainState, Validate, fit
from metasense_jax.training.run import Metrics, Run
from metasense_jax.training.scg import scaled_conjugate_gradient

Inputs = Float[Array, "windows features"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Layerwise(WithoutShots, Method):
    """Pre-trains each layer, then the softmax layer, then fine-tunes them all. It does not adapt.

    Attributes:
        steps, pretrain_steps: the updates in fine-tuning, and in pre-training each layer.
        pretrain_windows: the most windows that pre-training uses, evenly spread over the sources.
        weight_decay: the factor of half the squared weights, in fine-tuning.
    """

    default_model = "sae"

    network: Sae
    validation_folds: int = 1
    steps: int = 250
    pretrain_steps: int = 80
    pretrain_windows: int = 2048
    weight_decay: float = 5e-4
    activation: str = "logsig"

    def __post_init__(self) -> None:
        super().__post_init__()
        at_least(1, self, "steps", "pretrain_steps", "pretrain_windows")
        at_least(0, self, "weight_decay")
        if not isinstance(self.network, Sae):
            raise InputError("The methods sae and dbn train their own network. Drop `model`.")
        if self.activation not in ACTIVATIONS:
            raise unknown("`activation`", self.activation, ACTIVATIONS)
        object.__setattr__(self, "network", self.network.clone(activation=self.activation))

    @abc.abstractmethod
    def pretrain(self, key: Array, layer: Tree, connected: Any, x: Inputs, run: Run) -> Tree:
        """Returns the layer's `kernel` and `bias`, learned from its inputs `x` in [0, 1]."""

    def init(self, key: Array, sources: Windows) -> Tree:
        normalisation = fit_normalisation(sources)
        example = frames(self.layout, normalisation, jnp.zeros((1, *self.layout.shape)))
        variables = backbone.init(self.network, key, example, self.classes)
        return {"normalisation": normalisation, **variables}

    def train(
        self, key: Array, sources: Windows, validate: Validate, run: Run
    ) -> tuple[Tree, list[Metrics]]:
        variables = self.init(key, sources)
        params = variables["params"]
        scaled = functools.partial(frames, self.layout, variables["normalisation"])
        x = in_batches(jax.jit(lambda batch: self.network.features(scaled(batch))), sources.signals)
        low, span = x.min(axis=0), np.maximum(np.ptp(x, axis=0), 1e-3)
        variables["batch_stats"], x = {"low": low, "span": span}, (x - low) / span
        connected = self.network.connections(x.shape[1])
        few = np.unique(np.linspace(0, len(x) - 1, self.pretrain_windows).astype(int))
        layers, inputs = [], [x]
        for i in range(len(self.network.layers)):
            mask, below = 1.0 if i else connected, inputs[-1]
            layer = {"kernel": params[f"kernel_{i}"] * mask, "bias": params[f"bias_{i}"]}
            least, width = below.min(axis=0), np.maximum(np.ptp(below, axis=0), 1e-3)
            stage, own = run.stage(f"layer {i + 1}"), (below[few] - least) / width
            layer = self.pretrain(jax.random.fold_in(key, i), layer, mask, own, stage)
            layers.append(_absorb(layer, least, width))
            inputs.append(np.asarray(self._encode(layers[-1], below)))
        targets = np.eye(self.classes, dtype=np.float32)[sources.labels]
        top, stage = [jax.tree.map(np.zeros_like, params["head"])], run.stage("softmax")
        top, _ = self._fine_tune(top, inputs[-1:], targets, 1.0, min(self.steps, 30), stage)
        (*layers, head), log = self._fine_tune(
            layers + top, inputs, targets, connected, self.steps, run
        )
        encoders = {f"{name}_{i}": w for i, layer in enumerate(layers) for name, w in layer.items()}
        variables["params"] = {**encoders, "head": head}
        log[-1] |= validate(variables)
        return jax.device_get(variables), log

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        variables = adapted.variables
        x = frames(self.layout, variables["normalisation"], signals)
        return backbone.infer(self.network, variables["params"], variables["batch_stats"], x).logits

    def _encode(self, layer: Tree, x: Any, connected: Any = 1.0) -> Array:
        return ACTIVATIONS[self.activation](x @ (layer["kernel"] * connected) + layer["bias"])

    def _fine_tune(
        self,
        layers: list[Tree],
        inputs: list[Any],
        targets: Any,
        connected: Any,
        steps: int,
        run: Run,
    ) -> tuple[list[Tree], list[Metrics]]:
        """Returns the fine-tuned layers and the log.

        Each layer's weights are optimised as if its inputs were standardised. That describes the
        same network, and the conjugate gradient then needs far fewer steps.
        """
        scales = [
            (x.mean(axis=0), (x.std(axis=0) + x.std(axis=0).mean() + 1e-3) / 2) for x in inputs
        ]

        def plain(layers: list[Tree]) -> list[Tree]:
            return [_absorb(layer, *scale) for layer, scale in zip(layers, scales, strict=True)]

        def loss(layers: list[Tree], rows: Any, shares: Array, connected: Any) -> Array:
            masked = [{**layers[0], "kernel": layers[0]["kernel"] * connected}, *layers[1:]]
            (x, targets), (*encoders, head) = rows, plain(masked)
            for encoder in encoders:
                x = self._encode(encoder, x)
            errors = optax.softmax_cross_entropy(x @ head["kernel"] + head["bias"], targets)
            return shares @ errors + self.weight_decay * _half_squares(*encoders, head)

        start = [
            _absorb(w, -mean / std, 1 / std) for w, (mean, std) in zip(layers, scales, strict=True)
        ]
        found, log = _minimise(loss, start, (inputs[0], targets), connected, steps, run)
        return plain(found), log


@dataclasses.dataclass(frozen=True, kw_only=True)
class StackedAutoencoder(Layerwise):
    """`sae` (Li and Trocan 2018): each layer is the encoder of a sparse autoencoder.

    Equation 4:  |x - decode(encode(x))|^2 + l2 * |W|^2 / 2 + sparsity_weight * sum KL.
    """

    decoder: str = "satlin"
    l2: float = 1e-3
    sparsity: float = 0.05
    sparsity_weight: float = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        at_least(0, self, "l2", "sparsity_weight")
        if self.decoder not in ACTIVATIONS:
            raise unknown("`decoder`", self.decoder, ACTIVATIONS)
        if not 0 < self.sparsity < 1:
            raise InputError(f"`sparsity` must lie between 0 and 1, not {self.sparsity}.")

    def pretrain(self, key: Array, layer: Tree, connected: Any, x: Inputs, run: Run) -> Tree:
        # Units start as active as they should be, and outputs at the inputs' mean: a decoder
        # that starts in the flat part of its activation gets no gradient.
        log_odds = np.log(self.sparsity / (1 - self.sparsity))
        start = log_odds if self.activation == "logsig" else self.sparsity
        mean = x.mean(axis=0)
        layers = [
            {**layer, "bias": layer["bias"] + np.float32(start)},
            {"kernel": layer["kernel"].T, "bias": 0 * mean},
        ]

        def loss(layers: list[Tree], centred: Inputs, shares: Array, connected: Any) -> Array:
            encoder, decoder = layers
            hidden = self._encode(encoder, centred, connected)
            rebuilt = (hidden - self.sparsity) @ decoder["kernel"] + decoder["bias"] + mean
            errors = jnp.square(ACTIVATIONS[self.decoder](rebuilt) - mean - centred).sum(axis=1)
            sparse = self.sparsity_weight * sparsity_penalty(shares @ hidden, self.sparsity)
            return shares @ errors + self.l2 * _half_squares(*layers) + sparse

        (encoder, _), _ = _minimise(loss, layers, x - mean, connected, self.pretrain_steps, run)
        return _absorb(encoder, mean, np.ones_like(mean))


@dataclasses.dataclass(frozen=True, kw_only=True)
class BeliefNetwork(Layerwise):
    """`dbn`: each layer is a restricted Boltzmann machine, trained by contrastive divergence.

    With the model `sae_by_sensor`, the first layer is one machine for each sensor.
    """

    pretrain_steps: int = 1000
    pretrain_windows: int = 8192

    def pretrain(self, key: Array, layer: Tree, connected: Any, x: Inputs, run: Run) -> Tree:
        mean = x.mean(axis=0).clip(0.01, 0.99)
        bias = -mean @ layer["kernel"]
        params = {**layer, "bias": bias, "visible": np.log(mean / (1 - mean))}
        random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        batches = random.integers(len(x), size=(self.pretrain_steps + 1, 64))
        state, _ = fit(
            _contrastive_step,
            TrainState({"params": params}, _RBM_OPTIMISER.init(params)),
            lambda step: (x[batches[step]], connected, batches[step, 0] + step),
            self.pretrain_steps,
            run=run,
        )
        return {name: state.variables["params"][name] for name in layer}


def free_energy(params: Tree, visible: Inputs) -> Float[Array, " windows"]:
    """Returns -log sum_h exp(-E(visible, h)), for a machine with binary hidden units."""
    inputs = visible @ params["kernel"] + params["bias"]
    return -visible @ params["visible"] - jax.nn.softplus(inputs).sum(axis=1)


_RBM_OPTIMISER = optax.adam(3e-3)


@jax.jit
def _contrastive_step(state: TrainState, batch: Any) -> tuple[TrainState, dict[str, Array]]:
    (x, connected, seed), params = batch, state.variables["params"]
    activation = jax.nn.sigmoid(x @ params["kernel"] + params["bias"])
    hidden = jax.random.bernoulli(jax.random.key(seed), activation)
    rebuilt = jax.nn.sigmoid(hidden @ params["kernel"].T + params["visible"])
    gradient = jax.grad(lambda p: (free_energy(p, x) - free_energy(p, rebuilt)).mean())(params)
    gradient["kernel"] *= connected
    updates, optimiser = _RBM_OPTIMISER.update(gradient, state.optimiser)
    loss = jnp.square(rebuilt - x).sum(axis=1).mean()
    return TrainState({"params": optax.apply_updates(params, updates)}, optimiser), {"loss": loss}


def _minimise(
    loss: Callable[..., Array], layers: list[Tree], rows: Any, connected: Any, steps: int, run: Run
) -> tuple[list[Tree], list[Metrics]]:
    """Returns the layers and the log after full-batch scaled conjugate gradient.

    The `rows` are spread over the devices.
    """
    optimiser, batch = scaled_conjugate_gradient(), (*shard_rows(rows), connected)

    @jax.jit
    def step(state: TrainState, batch: Any) -> tuple[TrainState, dict[str, Array]]:
        params, objective = state.variables["params"], lambda params: loss(params, *batch)
        value, grad = optax.value_and_grad_from_state(objective)(params, state=state.optimiser)
        updates, after = optimiser.update(
            grad, state.optimiser, params, value=value, value_fn=objective
        )
        return TrainState({"params": optax.apply_updates(params, updates)}, after), {"loss": value}

    start = TrainState({"params": layers}, jax.jit(optimiser.init)(layers))
    state, log = fit(step, start, lambda _: batch, steps, run=run)
    return state.variables["params"], log


def _absorb(layer: Tree, shift: Any, scale: Any) -> Tree:
    """Returns a layer whose output for x equals this one's for (x - shift) / scale."""
    kernel = layer["kernel"] / scale[:, None]
    return {"kernel": kernel, "bias": layer["bias"] - shift @ kernel}


def _half_squares(*layers: Tree) -> Array:
    return sum(jnp.square(layer["kernel"]).sum() for layer in layers) / 2  # type: ignore[return-value]
