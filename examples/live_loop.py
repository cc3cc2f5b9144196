"""Counts repetitions on a live stream, with a live file and without JAX.

    python examples/live_loop.py live.tflite < samples.csv

Each line of the input is one sample: the model's channels with commas between them, and no time.
They are in its units, and at the rate that the export printed. A serial port that prints such lines
will do as well as a file. A line that is no sample, such as a header, counts as a lost sample.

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
    channels, wrong = stream.model.layout.channels, 0
    for line in sys.stdin:
        try:
            sample, wrong = np.array(line.split(","), float).reshape(1, len(channels)), 0
        except ValueError:
            sample, wrong = np.full((1, len(channels)), np.nan), wrong + 1
        if wrong > 20:
            sys.exit(f"Each line must be {','.join(channels)}, and these are like: {line}")
        yield stream.push(sample, np.isfinite(sample))
    yield stream.finish()


if __name__ == "__main__":
    main(sys.argv[1])
