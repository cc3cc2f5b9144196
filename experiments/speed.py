"""One second-order meta-gradient, against the same computation in PyTorch's best form.

    python -m experiments.speed --preset standard --out results/speed

Needs the `bench` extra, and takes about 6 minutes on 2 cores. The JAX side is the gradient of the
public `maml.meta_loss`. `docs/scale.md` has the scores.
"""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from experiments.lib.launch import Figures, Settings, alone, launch
from metasense_jax.core.errors import require
from metasense_jax.core.results import Results, row

TASKS, CLASSES, SHOTS, INNER_STEPS, INNER_RATE = 8, 7, 5, 5, 0.1
LABELS = np.tile(np.arange(CLASSES), SHOTS)
Arrays = dict[str, np.ndarray]
Gradient = Callable[[], Arrays]


def signals(seed: int, dtype: str) -> np.ndarray:
    """Support and query sets: (2, tasks, shots, 128, 6)."""
    return np.random.default_rng(seed).normal(size=(2, TASKS, len(LABELS), 128, 6)).astype(dtype)


def in_jax(seed: int, dtype: str = "float32") -> tuple[Gradient, Arrays, float]:
    """The gradient function, the weights, and the seconds to trace and compile without a cache."""
    import jax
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
        """The first windows, which are the shots, give the statistics. The last are scored."""
        weights = (np.arange(len(x)) < count).astype(dtype) / count
        logits = backbone.measure(network, params, stats, x, jax.numpy.asarray(weights)).logits
        return cross_entropy(logits[-count:], jax.numpy.asarray(targets))

    objective = functools.partial(maml.meta_loss, loss, steps=INNER_STEPS, rate=INNER_RATE)
    arguments = params, shots, np.concatenate([shots, queries], axis=1)
    start = time.perf_counter()
    with jax.set_mesh(task_mesh()):
        compiled = jax.jit(jax.grad(objective)).lower(*arguments).compile()
    seconds = time.perf_counter() - start

    def flat(tree: Any) -> Arrays:
        return flatten_dict(jax.device_get(tree), sep="/")

    return lambda: flat(compiled(*arguments)), flat(params), seconds


@contextlib.contextmanager
def in_torch(seed: int, weights: Arrays, dtype: str = "float32") -> Iterator[dict[str, Gradient]]:
    from experiments.lib import torch_peer

    support, query = signals(seed, dtype)
    problem = torch_peer.Problem(support, query, LABELS, INNER_STEPS, INNER_RATE)
    with torch_peer.processes() as shared_out:
        forms: dict[str, Any] = {
            "pytorch": torch_peer.eager,
            "pytorch_vmap": torch_peer.vectorised,
            "pytorch_processes": shared_out,
        }
        yield {name: functools.partial(form, weights, problem) for name, form in forms.items()}


def difference(seed: int, dtype: str) -> float:
    """The distance to the farthest of PyTorch's gradients, relative to the size of that one."""
    ours, weights, _ = in_jax(seed, dtype)
    with in_torch(seed, weights, dtype) as peers:
        gradients = [gradient() for gradient in (ours, *peers.values())]
    a, *others = (np.concatenate([each[name].ravel() for name in weights]) for each in gradients)
    return max(float(np.linalg.norm(a - b) / np.linalg.norm(b)) for b in others)


def race(seed: int, rounds: int) -> dict[str, float]:
    """The median seconds of each form, as they take turns."""
    ours, weights, _ = in_jax(seed)
    with in_torch(seed, weights) as peers:
        forms = {"metasense": ours, **peers}
        seconds: dict[str, list[float]] = {name: [] for name in forms}
        for _ in range(rounds + 1):
            for name, gradient in forms.items():
                time.sleep(0.1)  # Lets the other library's threads stop spinning.
                start = time.perf_counter()
                gradient()
                seconds[name].append(time.perf_counter() - start)
    return {name: float(np.median(own[1:])) for name, own in seconds.items()}


def jax_only(seed: int) -> tuple[Arrays, float]:
    gradient, weights, compile_s = in_jax(seed)
    gradient()
    return weights, compile_s


def torch_only(seed: int, weights: Arrays) -> None:
    with in_torch(seed, weights) as peers:
        peers["pytorch"]()


def evaluate_watch(steps: int, episodes: int) -> None:
    import jax

    import metasense_jax

    jax.config.update("jax_enable_compilation_cache", False)  # Or the second run has it easier.
    metasense_jax.evaluate(
        "watch",
        methods=["metasense"],
        shots=[1],
        folds=[0],
        steps=steps,
        episodes=episodes,
        progress=False,
    )


def experiment(settings: Settings) -> tuple[Results, Figures]:
    torch = require("torch", "bench")
    seed, quick = settings.seed, settings.preset == "quick"
    rounds = 3 if quick else 15
    # In float32, rounding flips a few ReLUs and pooling choices, and five inner steps amplify that.
    agreement = {
        d: alone(difference, seed, d)[0] for d in ("float64", "float32")[: 1 if quick else 2]
    }
    if agreement["float64"] > 1e-6:
        raise RuntimeError(
            f"The gradients differ by {agreement['float64']:.1e}; timing them is void."
        )
    seconds = alone(race, seed, rounds)[0]
    (weights, compile_s), our_mb = alone(jax_only, seed)
    ours, *theirs = seconds.values()
    measured = [
        ("metasense", "speedup_vs_best_pytorch", min(theirs) / ours),
        ("metasense", "speedup_vs_pytorch", seconds["pytorch"] / ours),
        *((name, "step_seconds", value) for name, value in seconds.items()),
        ("metasense", "compile_seconds", compile_s),
        ("metasense", "peak_memory_mb", our_mb),
        ("pytorch", "peak_memory_mb", alone(torch_only, seed, weights)[1]),
        *(
            ("metasense", f"gradient_difference_{dtype}", value)
            for dtype, value in agreement.items()
        ),
    ]
    rows = [row("simulated", method, metric, float(value)) for method, metric, value in measured]
    for steps, episodes in () if quick else ((30, 10), (300, 100)):
        peak = alone(evaluate_watch, steps, episodes)[1]
        rows.append(
            row("watch", f"metasense_{steps}_steps_{episodes}_episodes", "peak_memory_mb", peak)
        )
    return Results({"rounds": rounds, "torch": torch.__version__}, rows), ()


if __name__ == "__main__":
    launch("speed", "Speed of a second-order meta-gradient", experiment)
