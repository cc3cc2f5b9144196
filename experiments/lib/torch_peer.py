"""Computes the meta-gradient of `experiments.speed` in PyTorch, in three common forms."""

import contextlib
import functools
import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

Arrays = dict[str, np.ndarray]
Weights = dict[str, torch.Tensor]


class PeerProblem(NamedTuple):
    """The tasks of one gradient. `support` and `query` are (tasks, shots, time, channels)."""

    support: np.ndarray
    query: np.ndarray
    labels: np.ndarray
    steps: int
    rate: float


def eager(flat: Arrays, problem: PeerProblem) -> Arrays:
    """Returns the gradient, computed one task after another with `create_graph=True`."""
    weights = {name: w.requires_grad_() for name, w in _to_torch(flat).items()}
    y = torch.tensor(problem.labels)
    for shots, queries in zip(*map(_channels_first, problem[:2]), strict=True):
        fast = weights
        for _ in range(problem.steps):
            loss = functional.cross_entropy(_network(fast, shots), y)
            gradients = torch.autograd.grad(loss, list(fast.values()), create_graph=True)
            pairs = zip(fast.items(), gradients, strict=True)
            fast = {name: w - problem.rate * g for (name, w), g in pairs}
        (_query_loss(fast, shots, queries, y) / len(problem.support)).backward()
    return {name: np.asarray(w.grad).T for name, w in weights.items()}


def vectorised(flat: Arrays, problem: PeerProblem) -> Arrays:
    """Returns the gradient, computed for all tasks at once with `torch.func`.

    The normalisation is spelled out, since `batch_norm` gave a wrong second derivative here.
    """
    y = torch.tensor(problem.labels)

    def of_task(fast: Weights, shots: torch.Tensor, queries: torch.Tensor) -> torch.Tensor:
        inner = torch.func.grad(
            lambda w: functional.cross_entropy(_network(w, shots, len(shots)), y)
        )
        for _ in range(problem.steps):
            fast = {name: fast[name] - problem.rate * g for name, g in inner(fast).items()}
        return _query_loss(fast, shots, queries, y)

    tasks = [_channels_first(x) for x in problem[:2]]
    outer = torch.func.grad(lambda w: torch.vmap(of_task, (None, 0, 0))(w, *tasks).mean())
    return {name: g.numpy().T for name, g in outer(_to_torch(flat)).items()}


@contextlib.contextmanager
def processes() -> Iterator[Callable[[Arrays, PeerProblem], Arrays]]:
    """Yields a function that shares the tasks of `eager` among one process for each core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    start = functools.partial(
        ProcessPoolExecutor, 1, multiprocessing.get_context("spawn"), _one_thread
    )
    with contextlib.ExitStack() as stack:
        workers = [stack.enter_context(start()) for _ in range(min(cores or 1, 8))]

        def gradient(flat: Arrays, problem: PeerProblem) -> Arrays:
            shares = np.array_split(np.arange(len(problem.support)), len(workers))
            support, query = problem[:2]
            parts = [
                worker.submit(eager, flat, problem._replace(support=support[own], query=query[own]))
                for worker, own in zip(workers, shares, strict=True)
            ]
            done, sizes = [part.result() for part in parts], list(map(len, shares))
            return {name: np.average([d[name] for d in done], 0, sizes) for name in flat}

        yield gradient


def _one_thread() -> None:
    torch.set_num_threads(1)


def _to_torch(flat: Arrays) -> Weights:
    """Returns the weights as tensors, whose axes are in the reverse of Flax's order."""
    return {name: torch.tensor(np.ascontiguousarray(w.T)) for name, w in flat.items()}


def _channels_first(x: np.ndarray) -> torch.Tensor:
    return torch.tensor(x).transpose(2, 3).contiguous()


def _query_loss(
    w: Weights, shots: torch.Tensor, queries: torch.Tensor, y: torch.Tensor
) -> torch.Tensor:
    logits = _network(w, torch.cat([shots, queries]), len(shots))[len(shots) :]
    return functional.cross_entropy(logits, y)


def _network(w: Weights, x: torch.Tensor, support: int | None = None) -> torch.Tensor:
    """Returns logits, normalised by the statistics of the first `support` windows or of all."""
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
