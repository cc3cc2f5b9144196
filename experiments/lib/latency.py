"""Times one answer of each classifier and car tracker. A network's weights do not change that."""

import functools
import time
import timeit
from collections.abc import Callable

import jax
import numpy as np

from experiments.lib import car_rivals
from experiments.lib.car_methods import CarMethod
from experiments.lib.classical import CLASSICAL
from experiments.lib.launch import Setup
from metasense_jax.core.windows import Windows
from metasense_jax.evaluation.variant import Variant
from metasense_jax.methods.method import Adapted
from metasense_jax.systems.car.journeys import stretches
from metasense_jax.systems.car.mounting import GRAVITY_SECONDS
from metasense_jax.systems.car.simulate import RATE_HZ, simulate

_ROUNDS = 51
_SECONDS = 256  # A network pads a shorter journey to this length.


def time_classifiers(setup: Setup, task: str, windows: Windows, variants: list[Variant]) -> None:
    """Reports the time from one raw window to its label. The rivals are fitted to the others."""
    one, sources = windows[:1], windows[1:]
    for variant in variants:
        if variant.method in CLASSICAL:
            classify = CLASSICAL[variant.method](sources, setup.seed, **variant.options)
            took_ms = _processor_ms(functools.partial(classify, one))
        else:
            took_ms = _untrained_ms(variant, sources, one.signals)
        setup.report.add(task, variant.name, {"ms_a_window": took_ms})


def time_trackers(setup: Setup, networks: list[CarMethod]) -> None:
    """Reports the time for each second of a journey whose mounting and heading are known."""
    journey = next(stretches(simulate(setup.seed), RATE_HZ))[:_SECONDS]
    calls = {}
    for name, tracker, _ in networks:
        assert tracker is not None
        variables = tracker.init(setup.seed, tracker.inputs(journey, 0.0))
        calls[name] = functools.partial(tracker.track, variables, journey, 0.0)
    calls["sensor_fusion"] = functools.partial(car_rivals.fuse, journey, GRAVITY_SECONDS[0], 0.0)
    calls["enav"] = functools.partial(car_rivals.enav, journey, 0.0)
    for name, call in calls.items():
        took_us = 1000 * _processor_ms(call) / len(journey)
        setup.report.add("car", name, {"microseconds_a_second": took_us})


def _untrained_ms(variant: Variant, sources: Windows, signals: np.ndarray) -> float:
    method = variant.build(sources)
    adapted = Adapted(jax.device_put(method.init(jax.random.key(0), sources)), {})
    predict = jax.jit(method.predict)
    return _processor_ms(lambda: np.asarray(predict(adapted, signals)).argmax())


def _processor_ms(call: Callable[[], object]) -> float:
    """Returns the median processor time of a call. Wall time would depend on other load."""
    call()
    return 1000 * float(
        np.median(timeit.repeat(call, timer=time.process_time, repeat=_ROUNDS, number=1))
    )
