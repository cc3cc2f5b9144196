"""Counts repetitions on a live stream, with a live file and without JAX.

    python examples/live_loop.py live.tflite < samples.csv

Each line of the input is one sample: the model's channels with commas between them, in its units
and at its rate. A serial port that prints such lines will do as well as a file. A line that is no
sample, such as a header or one that was cut short, counts as a lost sample.

The tests run this example.
"""

import sys
from collections.abc import Iterator

import numpy as np

import metasense_jax as ms


def main(path: str) -> None:
    stream = ms.Stream(path)
    for update in updates(stream):
        for each in update.repetitions:
            print(f"{each.label} {each.number} {each.form}".strip(), flush=True)
        for done in update.sets:
            print(
                f"A set of {done.repetitions} {done.label}, from {done.start_s:.0f} s", flush=True
            )


def updates(stream: ms.Stream) -> Iterator:
    width = len(stream.model.layout.channels)
    for line in sys.stdin:
        try:
            sample = np.array(line.split(","), float).reshape(1, width)
        except ValueError:
            sample = np.full((1, width), np.nan)
        yield stream.push(sample, np.isfinite(sample))
    yield stream.finish()


if __name__ == "__main__":
    main(sys.argv[1])
