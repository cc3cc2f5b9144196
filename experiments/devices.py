"""Measures the time and memory of reading a week at 100 Hz from a device's file.

    python -m experiments.devices --preset standard --out results/devices

It takes about a minute on one core and 0.8 GB of temporary files, all simulated. Each measurement
has a process of its own. `docs/data.md` has the scores; `time_vs_quickest_peer` should be below 2.
The peers are actfast and, for `.cwa`, scikit-digital-health, where they are installed.
"""

import importlib.util

from experiments.lib.launch import Setup, launch
from experiments.lib.reader_timing import PEERS, time_device_readers
from experiments.lib.simulated_files import RATE_HZ, write_bin, write_cwa, write_gt3x


def experiment(setup: Setup) -> None:
    hours = setup.pick(7, 168, 168)
    for kind, write in {"cwa": write_cwa, "gt3x": write_gt3x, "bin": write_bin}.items():
        peers = [p for p in PEERS if importlib.util.find_spec(p) and (kind == "cwa" or p != "skdh")]
        runs = [(reader, hours) for reader in ("whole", *peers)]
        runs += [("whole", hours // 7), ("pieces", hours)] if kind == "cwa" else []
        seconds = time_device_readers(setup, kind, write, runs)
        if peers:
            ratio = seconds["whole", hours] / min(seconds[peer, hours] for peer in peers)
            setup.report.add(kind, "whole", {"time_vs_quickest_peer": ratio})
    setup.report.config.update(hours=hours, rate_hz=RATE_HZ)


if __name__ == "__main__":
    launch("devices", "Reading devices' files", experiment)
