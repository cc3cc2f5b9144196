"""The one training loop."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import optax
from tqdm.auto import tqdm

from metasense_jax.errors import InputError
from metasense_jax.training.devices import replicate

Metrics = dict[str, float]


class TrainState(NamedTuple):
    variables: dict[str, Any]  # The optimiser trains `params`; the rest is carried along.
    optimiser: optax.OptState


def fit(
    train_step: Callable[[TrainState, Any], tuple[TrainState, dict[str, jax.Array]]],
    state: TrainState,
    batch_at: Callable[[int], Any],
    steps: int,
    *,
    validate: Callable[[dict[str, Any]], Metrics] | None = None,
    progress: str | None = None,
) -> tuple[TrainState, list[Metrics]]:
    """Runs `steps` updates, and returns the last state with a log of at most 21 rows.

    Args:
        train_step: a jitted update whose metrics include `loss`.
        batch_at: the batch for a step number. A run depends on nothing else.
        validate: metrics of the variables on held-out data, logged four times.
        progress: the title of a progress bar, or None for silence.

    Raises:
        InputError: at the first step whose loss or gradient is not finite.
    """
    state = replicate(state)  # As every later state is, so that the step compiles once.
    period = max(1, math.ceil(steps / 20))
    log: list[Metrics] = []
    recent: list[Metrics] = []
    with tqdm(total=steps, desc=progress, disable=None if progress else True, leave=False) as bar:
        batch = batch_at(0)
        for step in range(1, steps + 1):
            state, metrics = train_step(state, batch)
            batch = batch_at(step)
            recent.append({name: float(value) for name, value in jax.device_get(metrics).items()})
            if not all(map(math.isfinite, recent[-1].values())):
                raise InputError(
                    f"Training diverged: NaN or infinity at step {step} of {steps}. Lower "
                    "--learning_rate or --inner_rate, and look for extreme values in the data."
                )
            if step % period == 0 or step == steps:
                row = {name: sum(r[name] for r in recent) / len(recent) for name in metrics}
                if validate and (step % (5 * period) == 0 or step == steps):
                    row |= validate(jax.device_get(state.variables))
                log.append({"step": step, **row})
                bar.set_postfix(loss=f"{row['loss']:.3f}", refresh=False)
                recent = []
            bar.update()
    return jax.device_get(state), log
