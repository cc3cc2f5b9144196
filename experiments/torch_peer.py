"""The meta-gradient of `experiments.speed` in eager PyTorch, as its users would write it."""

from typing import Any

import numpy as np
import torch
from torch.nn import functional

Weights = dict[str, torch.Tensor]


def to_torch(flat: dict[str, np.ndarray]) -> Weights:
    """PyTorch keeps a kernel's axes in the reverse of Flax's order."""
    return {
        name: torch.tensor(np.ascontiguousarray(w.T), requires_grad=True)
        for name, w in flat.items()
    }


def meta_gradient(
    weights: Weights,
    support: np.ndarray,
    query: np.ndarray,
    labels: np.ndarray,
    steps: int,
    rate: float,
) -> dict[str, np.ndarray]:
    """`support` and `query` are (tasks, shots, time, channels). Gives Flax's order of axes."""
    y = torch.tensor(labels)
    for weight in weights.values():
        weight.grad = None
    for task in zip(support, query, strict=True):
        shots, queries = (torch.tensor(x).transpose(1, 2).contiguous() for x in task)
        fast = weights
        for _ in range(steps):
            loss = functional.cross_entropy(_network(fast, shots), y)
            gradients = torch.autograd.grad(loss, list(fast.values()), create_graph=True)
            fast = {n: w - rate * g for (n, w), g in zip(fast.items(), gradients, strict=True)}
        logits = _network(fast, torch.cat([shots, queries]), len(shots))[len(shots) :]
        (functional.cross_entropy(logits, y) / len(support)).backward()
    gradient: dict[str, Any] = {name: weight.grad for name, weight in weights.items()}
    return {name: g.numpy().T for name, g in gradient.items()}


def _network(w: Weights, x: torch.Tensor, support: int | None = None) -> torch.Tensor:
    """Normalises by the statistics of the first `support` windows, or of all of them."""
    for block in (name.removesuffix("/scale") for name in sorted(w) if name.endswith("/scale")):
        x = functional.conv1d(x, w[f"{block}/conv/kernel"], padding=1)
        scale, bias = w[f"{block}/scale"], w[f"{block}/bias"]
        if support is None:
            x = functional.batch_norm(x, None, None, scale, bias, training=True)
        else:
            var, mean = torch.var_mean(x[:support], dim=(0, 2), correction=0)
            gain = scale * torch.rsqrt(var + 1e-5)
            x = torch.addcmul((bias - gain * mean)[:, None], x, gain[:, None])
        x = functional.max_pool1d(functional.relu(x), 2)
    x = x.transpose(1, 2).flatten(1)
    for layer in ("dense_0", "dense_1"):
        x = functional.relu(functional.linear(x, w[f"{layer}/kernel"], w[f"{layer}/bias"]))
    return functional.linear(x, w["head/kernel"], w["head/bias"])
