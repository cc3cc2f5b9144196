"""Measures the time and memory of reading long recordings, against `pandas.read_csv`.

    python -m experiments.reading --preset standard --out results/reading

It takes about 2 minutes on 2 cores and 1.1 GB of temporary files, all simulated. Each measurement
has a process of its own. `docs/benchmarks.md` has the scores; `time_vs_pandas` should be below 2.
"""

from experiments.lib.launch import Setup, launch
from experiments.lib.reader_timing import time_csv_readers, time_predict

READERS = {"metasense_jax": "read_recordings", "pandas": "read_csv"}


def experiment(setup: Setup) -> None:
    rows, hours, rounds = (500_000, 1, 1) if setup.quick else (10_000_000, 24, 3)
    tenth, whole = (time_csv_readers(setup, READERS, n, rounds) for n in (rows // 10, rows))
    ratios = {
        "time_vs_pandas": whole["metasense_jax"] / whole["pandas"],
        "time_for_ten_times_the_rows": whole["metasense_jax"] / tenth["metasense_jax"],
    }
    setup.report.add("simulated", "metasense_jax", ratios)
    time_predict(setup, hours)
    setup.report.config.update(rows=rows, hours=hours, rounds=rounds)


if __name__ == "__main__":
    launch("reading", "Reading long recordings", experiment)
