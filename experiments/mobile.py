"""Measures the size, latency and accuracy of exported files, which adapt to a person inside LiteRT.

    python -m experiments.mobile --preset standard --out results/mobile

It uses `watch`, needs the `tflite` extra, and takes about 5 minutes. Latencies are of one thread of
this machine, not of a phone. `docs/benchmarks.md` has the scores; `fusion` should take under 1 ms.
"""

import metasense_jax as ms
from experiments.lib.exported_files import compare_files
from experiments.lib.launch import Setup, launch
from metasense_jax.core.splits import by_person

# The files of each method: the suffix of its name, and the options of its export.
ADAPTABLE: dict[str, dict] = {"": {"adaptable": True}}
QUANTIZED = {f"_{kind}": {"adaptable": True, "quantize": kind} for kind in ("float16", "int8")}
PLAIN = {"_plain": {}, "_plain_unfamiliar": {"unfamiliar": True}}


def experiment(setup: Setup) -> None:
    windows = ms.load_windows("watch")
    splits = by_person(windows)[: setup.pick(1, 2, 5)]
    files = ADAPTABLE | ({} if setup.quick else QUANTIZED)
    folds = [(split, files | (PLAIN if fold == 0 else {})) for fold, split in enumerate(splits)]
    size = {"steps": 20} if setup.quick else {}
    for method in ("fusion",) if setup.quick else ("fusion", "metasense"):
        compare_files(setup, windows, method, size, folds)
    setup.report.config.update(folds=len(splits), max_shots=5 * len(windows.classes))


if __name__ == "__main__":
    launch("mobile", "Exported files in LiteRT", experiment)
