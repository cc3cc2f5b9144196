"""Measures the time and the peak memory of a call, or of a whole command."""

import multiprocessing
import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from metasense_jax.core.errors import InputError

Measured = dict[str, float]
_PRINT_PEAK = """
import atexit, pathlib
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: status.exists() and print(status.read_text().split("VmHWM:")[1].split()[0]))
"""


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """Returns the result of a call, and the seconds that it took."""
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def alone(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Returns the result of a call in a new process, and that process's peak memory in MB.

    Warnings are hidden, since the simulated input of such calls rightly raises some.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def run_python(code: str, *words: object, **environment: str) -> Measured:
    """Returns the seconds and, on Linux, the peak memory of `python -c code words...`."""
    line = [sys.executable, "-P", "-c", _PRINT_PEAK + code, *map(str, words)]
    done, seconds = timed(subprocess.run, line, env=os.environ | environment, capture_output=True)
    if done.returncode:
        raise InputError(f"{' '.join(map(str, words))} failed: {done.stderr.decode()[-500:]}")
    last = done.stdout.split()[-1]
    return {"seconds": seconds} | ({"peak_memory_mb": int(last) / 1024} if last.isdigit() else {})


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    with warnings.catch_warnings(action="ignore"):
        result = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's peak too.
        return result, int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
