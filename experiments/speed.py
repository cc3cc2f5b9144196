"""Times one second-order meta-gradient, against the same computation in PyTorch's best form.

    python -m experiments.speed --preset standard --out results/speed

It needs the `bench` extra, and takes about 6 minutes on 2 cores. The JAX side is the gradient of
the public `maml.meta_loss`. `docs/scale.md` has the scores.
"""

from experiments.lib import meta_gradients
from experiments.lib.launch import Setup, launch
from experiments.lib.measuring import alone
from metasense_jax.core.errors import require


def experiment(setup: Setup) -> None:
    torch, report, seed = require("torch", "bench"), setup.report, setup.seed
    rounds, dtypes = (3, ["float64"]) if setup.quick else (15, ["float64", "float32"])
    # In float32, rounding flips a few ReLUs and pooling choices, and five inner steps amplify that.
    apart = {dtype: alone(meta_gradients.difference, seed, dtype)[0] for dtype in dtypes}
    if apart["float64"] > 1e-6:
        raise RuntimeError(f"The gradients differ by {apart['float64']:.1e}, so none is timed.")
    seconds, _ = alone(meta_gradients.race, seed, rounds)
    ours, *theirs = seconds.values()
    report.add("simulated", "metasense", {"speedup_vs_best_pytorch": min(theirs) / ours})
    report.add("simulated", "metasense", {"speedup_vs_pytorch": seconds["pytorch"] / ours})
    for name, took in seconds.items():
        report.add("simulated", name, {"step_seconds": took})
    (weights, compile_s), peak = alone(meta_gradients.jax_only, seed)
    report.add("simulated", "metasense", {"compile_seconds": compile_s, "peak_memory_mb": peak})
    _, peak = alone(meta_gradients.torch_only, seed, weights)
    report.add("simulated", "pytorch", {"peak_memory_mb": peak})
    report.add("simulated", "metasense", {f"gradient_difference_{d}": apart[d] for d in dtypes})
    for steps, episodes in () if setup.quick else ((30, 10), (300, 100)):
        _, peak = alone(meta_gradients.evaluate_watch, steps, episodes)
        name = f"metasense_{steps}_steps_{episodes}_episodes"
        report.add("watch", name, {"peak_memory_mb": peak})
    report.config.update(rounds=rounds, torch=torch.__version__)


if __name__ == "__main__":
    launch("speed", "Speed of a second-order meta-gradient", experiment)
