"""Runs a file on made-up inputs, in any Python that has a runtime. It imports nothing of ours.

python drive.py litert|micro FILE.tflite OUT.npz
"""

import contextlib
import sys

import numpy as np


def made_up(name, details):
    shape = details["shape"]
    if name.endswith("labels"):
        return np.arange(shape[0], dtype=np.int32) % 2
    if name in ("mask", "valid", "state", "ring_mask"):
        return np.full(shape, name in ("mask", "valid"), np.float32)
    if name == "length":
        return np.full(shape, 200, np.float32)
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


def litert(path):
    """Every output of every signature, in two rounds. Each call gets the latest `state`."""
    try:
        from ai_edge_litert.interpreter import Interpreter
    except ImportError:
        from tflite_runtime.interpreter import Interpreter

    interpreter = Interpreter(model_path=str(path))
    interpreter.allocate_tensors()  # Needless, but usual; old runtimes go wrong only after it.
    found, kept = {}, {}
    names = sorted(interpreter.get_signature_list(), key=lambda n: (n == "adapt", n))
    for turn in range(2):
        for name in names:
            run = interpreter.get_signature_runner(name)
            inputs = {k: kept.get(k, made_up(k, v)) for k, v in run.get_input_details().items()}
            outputs = run(**inputs)
            kept = {"state": outputs["state"]} if "state" in outputs else kept
            found |= {f"{turn} {name} {key}": value for key, value in outputs.items()}
    return found


def micro(path):
    """The outputs of the file's first graph, which is the only one that Micro runs."""
    from tflite_micro.python.tflite_micro.runtime import Interpreter

    interpreter = Interpreter.from_file(path, arena_size=1 << 20)
    window = made_up("window", interpreter.get_input_details(0))
    interpreter.set_input(window, 0)
    interpreter.invoke()
    found = {"window": window}
    for i in range(3):
        with contextlib.suppress(IndexError):
            found[f"output {i}"] = interpreter.get_output(i)
    return found


if __name__ == "__main__":
    np.savez(sys.argv[3], **{"litert": litert, "micro": micro}[sys.argv[1]](sys.argv[2]))
