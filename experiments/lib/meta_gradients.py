"""Computes the same second-order meta-gradient in JAX and in PyTorch, and times both."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import metasense_jax as ms
from experiments.lib.measuring import timed

TASKS, CLASSES, SHOTS, INNER_STEPS, INNER_RATE = 8, 7, 5, 5, 0.1
LABELS = np.tile(np.arange(CLASSES), SHOTS)
Arrays = dict[str, np.ndarray]
Gradient = Callable[[], Arrays]


def signals(seed: int, dtype: str) -> np.ndarray:
    """Returns the support and query sets, of shape (2, tasks, shots, 128, 6)."""
    return np.random.default_rng(seed).normal(size=(2, TASKS, len(LABELS), 128, 6)).astype(dtype)


def in_jax(seed: int, dtype: str = "float32") -> tuple[Gradient, Arrays, float]:
    """Returns the gradient function, the weights, and the seconds to compile without a cache."""
    from flax.traverse_util import flatten_dict

    from metasense_jax.losses import cross_entropy
    from metasense_jax.meta import maml, task_mesh
    from metasense_jax.models import Cnn, backbone
    from metasense_jax.training.devices import configure, light_jit

    configure()
    jax.config.update("jax_enable_compilation_cache", False)
    jax.config.update("jax_enable_x64", dtype == "float64")
    shots, queries = signals(seed, dtype)
    network = Cnn(CLASSES, filters=(32, 64, 64, 64, 64), dense=(128, 64), average=False)
    init = light_jit(lambda module, key, x: backbone.init(module, key, x, CLASSES))
    variables = init(network, jax.random.key(seed), shots[0])
    params, stats = jax.tree.map(
        lambda leaf: np.asarray(leaf, dtype), (variables["params"], variables["batch_stats"])
    )
    count, targets = len(LABELS), np.eye(CLASSES, dtype=dtype)[LABELS]

    def loss(params: Any, x: Any) -> Any:
        """Returns the loss of the last windows, normalised by the first, which are the shots."""
        weights = (np.arange(len(x)) < count).astype(dtype) / count
        logits = backbone.measure(network, params, stats, x, jax.numpy.asarray(weights)).logits
        return cross_entropy(logits[-count:], jax.numpy.asarray(targets))

    objective = functools.partial(maml.meta_loss, loss, steps=INNER_STEPS, rate=INNER_RATE)
    arguments = params, shots, np.concatenate([shots, queries], axis=1)
    with jax.set_mesh(task_mesh()):
        compiled, seconds = timed(lambda: jax.jit(jax.grad(objective)).lower(*arguments).compile())

    def flat(tree: Any) -> Arrays:
        return flatten_dict(jax.device_get(tree), sep="/")

    return lambda: flat(compiled(*arguments)), flat(params), seconds


@contextlib.contextmanager
def in_torch(seed: int, weights: Arrays, dtype: str = "float32") -> Iterator[dict[str, Gradient]]:
    """Yields a gradient function for each of PyTorch's forms."""
    from experiments.lib import torch_peer

    support, query = signals(seed, dtype)
    problem = torch_peer.PeerProblem(support, query, LABELS, INNER_STEPS, INNER_RATE)
    with torch_peer.processes() as shared_out:
        forms: dict[str, Any] = {
            "pytorch": torch_peer.eager,
            "pytorch_vmap": torch_peer.vectorised,
            "pytorch_processes": shared_out,
        }
        yield {name: functools.partial(form, weights, problem) for name, form in forms.items()}


def difference(seed: int, dtype: str) -> float:
    """Returns the largest relative distance between JAX's gradient and one of PyTorch's."""
    ours, weights, _ = in_jax(seed, dtype)
    with in_torch(seed, weights, dtype) as peers:
        gradients = [gradient() for gradient in (ours, *peers.values())]
    a, *others = (np.concatenate([each[name].ravel() for name in weights]) for each in gradients)
    return max(float(np.linalg.norm(a - b) / np.linalg.norm(b)) for b in others)


def race(seed: int, rounds: int) -> dict[str, float]:
    """Returns the median seconds of each form. The forms take turns, after a round to warm up."""
    ours, weights, _ = in_jax(seed)
    with in_torch(seed, weights) as peers:
        forms = {"metasense": ours, **peers}
        seconds: dict[str, list[float]] = {name: [] for name in forms}
        for _ in range(rounds + 1):
            for name, gradient in forms.items():
                time.sleep(0.1)  # Lets the other library's threads stop spinning.
                seconds[name].append(timed(gradient)[1])
    return {name: float(np.median(own[1:])) for name, own in seconds.items()}


def jax_only(seed: int) -> tuple[Arrays, float]:
    gradient, weights, compile_s = in_jax(seed)
    gradient()
    return weights, compile_s


def torch_only(seed: int, weights: Arrays) -> None:
    with in_torch(seed, weights) as peers:
        peers["pytorch"]()


def evaluate_watch(steps: int, episodes: int) -> None:
    jax.config.update("jax_enable_compilation_cache", False)  # Or a second run would gain by it.
    size: dict[str, Any] = {"shots": [1], "folds": [0], "steps": steps, "episodes": episodes}
    ms.evaluate("watch", methods=["metasense"], progress=False, **size)
