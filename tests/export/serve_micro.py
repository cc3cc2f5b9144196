"""Runs a C++ program, and TFLite Micro's interpreter for its stand-in. It imports nothing of ours.

python serve_micro.py PROGRAM
"""

import contextlib
import itertools
import os
import subprocess
import sys

import numpy as np
from tflite_micro.python.tflite_micro.runtime import Interpreter


def shapes(details):
    found = []
    with contextlib.suppress(IndexError):
        found.extend(details(i)["shape"] for i in itertools.count())
    return found


def main(program):
    (asked, to_micro), (from_micro, answered) = os.pipe(), os.pipe()
    ends = {"TO_MICRO": to_micro, "FROM_MICRO": from_micro}
    child = subprocess.Popen(
        [program], env={name: str(fd) for name, fd in ends.items()}, pass_fds=ends.values()
    )
    for end in ends.values():
        os.close(end)
    with open(asked, "rb") as given, open(answered, "wb") as taken:
        arena, size = np.frombuffer(given.read(8), np.uint32).tolist()
        micro = Interpreter.from_bytes(given.read(size), arena_size=arena)
        inputs, outputs = shapes(micro.get_input_details), shapes(micro.get_output_details)
        for own in (inputs, outputs):
            taken.write(np.uint32([*(4 * np.prod(shape) for shape in own), 0]).tobytes())
        while taken.flush() or given.peek(1):
            for i, shape in enumerate(inputs):
                micro.set_input(
                    np.frombuffer(given.read(4 * np.prod(shape)), "f4").reshape(shape), i
                )
            micro.invoke()
            taken.write(b"".join(micro.get_output(i).tobytes() for i in range(len(outputs))))
    return child.wait()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
