"""The one training loop."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import optax
from tqdm.auto import tqdm

from metasense_jax.core.errors import InputError
from metasense_jax.training.devices import in_float32, is_chief, replicate
from metasense_jax.training.run import QUIET, Metrics, Run

Validate = Callable[[dict[str, Any]], Metrics]


class TrainState(NamedTuple):
    variables: dict[str, Any]  # The optimiser trains some, and the rest are carried along.
    optimiser: optax.OptState


class Diverged(InputError):
    """Training met NaN or infinity, so there is nothing to resume."""


def fit(
    train_step: Callable[[TrainState, Any], tuple[TrainState, dict[str, jax.Array]]],
    state: TrainState,
    batch_at: Callable[[int], Any],
    steps: int,
    *,
    validate: Validate | None = None,
    run: Run = QUIET,
) -> tuple[TrainState, list[Metrics]]:
    """Returns the state after `steps` updates, and a log of at most 21 rows.

    Args:
        train_step: a jitted update whose metrics include `loss`.
        batch_at: the batch for a step number. A run depends on nothing else, so one that
            resumes from a checkpoint ends as an uninterrupted one does.
        validate: metrics of the variables on held-out data, logged four times.
    """
    state, done, log, recent = run.restore(state)
    state = replicate(state)  # As every later state is, so that the step compiles once.
    period, saved = max(1, math.ceil(steps / 20)), time.monotonic()
    hidden = None if run.progress and is_chief() else True
    with (
        tqdm(total=steps, initial=done, desc=run.title, disable=hidden, leave=False) as bar,
        run.board() as show,
        _deferred_interrupt() as interrupted,
    ):
        batch = batch_at(done)
        for step in range(done + 1, steps + 1):
            with in_float32():
                state, metrics = train_step(state, batch)
            batch = batch_at(step)
            recent.append({name: float(value) for name, value in jax.device_get(metrics).items()})
            if not all(map(math.isfinite, recent[-1].values())):
                raise Diverged(
                    f"Training diverged: NaN or infinity at step {step} of {steps}. Lower "
                    "`learning_rate` or `inner_rate`, and look for extreme values in the data."
                )
            if step % period == 0 or step == steps:
                row = {name: sum(r[name] for r in recent) / len(recent) for name in metrics}
                if validate and (step % (5 * period) == 0 or step == steps):
                    row |= validate(jax.device_get(state.variables))
                log.append({"step": step, **row})
                show(step, row)
                bar.set_postfix(loss=f"{row['loss']:.3f}", refresh=False)
                recent = []
            bar.update()
            stop = interrupted.is_set()
            if stop or step == steps or time.monotonic() - saved >= run.checkpoint_seconds:
                run.save(state, step, log, recent)
                saved = time.monotonic()
            if stop:
                break
    if interrupted.is_set():
        raise KeyboardInterrupt
    return jax.device_get(state), log


@contextlib.contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Yields an event that the first Ctrl-C sets, so that the step can finish and be saved.

    A second Ctrl-C stops at once.
    """
    asked = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield asked
        return

    def note(*_: Any) -> None:
        asked.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield asked
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
