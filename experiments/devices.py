"""Time and memory of reading a week at 100 Hz from a device's file, against other readers.

    python -m experiments.devices --preset standard --out results/devices

Takes about a minute on one core and 0.8 GB of temporary files, all simulated. Each measurement has
a process of its own. `docs/data.md` has the scores; `time_vs_quickest_peer` should be below 2.
The peers are actfast and, for `.cwa`, scikit-digital-health, where they are installed.
"""

import importlib.util
import tempfile
import time
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.lib.launch import Figures, Settings, alone, launch
from metasense_jax.core.results import Results, row
from metasense_jax.readers.read import read_pieces, read_recordings

RATE_HZ, START = 100, 1_709_546_400
PEERS = {"actfast": "actfast", "skdh": "skdh.io"}


def an_hour(seed: int) -> np.ndarray:
    """Counts at 256 to 1 g, of a device that lies face up and trembles."""
    return np.random.default_rng(seed).integers(-8, 9, (3600 * RATE_HZ, 3)) + np.array([0, 0, 256])


def write_cwa(path: Path, hours: int, seed: int) -> None:
    """An AX3's packed blocks of 120 samples."""
    blocks = np.zeros((3000, 512), np.uint8)
    words = blocks.view("<u2")
    blocks[:, :4], blocks[:, 24:26], words[:, 14] = list(b"AX\xfc\x01"), [0x4A, 0x30], 120
    packed = ((an_hour(seed) & 0x3FF) << [0, 10, 20]).sum(axis=1).astype("<u4")
    blocks[:, 30:510] = packed.view(np.uint8).reshape(3000, 480)
    seconds, hundredths = np.divmod(120 * np.arange(3000), RATE_HZ)
    words[:, 13] = (-hundredths).astype("<i2").view("<u2")
    with path.open("wb") as file:
        file.write((b"MD\xfc\x03".ljust(35, b"\0") + b"\xff\x4a").ljust(1024, b"\0"))
        for hour in range(hours):
            at = pd.to_datetime(START + 3600 * hour + seconds, unit="s")
            fields = np.stack([at.year - 2000, at.month, at.day, at.hour, at.minute, at.second], 1)
            dates = (fields.astype(np.int64) << [26, 22, 17, 12, 6, 0]).sum(axis=1)
            words[:, 5], words[:, 6] = np.divmod(3000 * hour + np.arange(3000), 2**16)[::-1]
            words[:, 7], words[:, 8] = dates & 0xFFFF, dates >> 16
            words[:, 255] = -words[:, :255].sum(axis=1, dtype=np.uint16)
            file.write(blocks.tobytes())


def write_gt3x(path: Path, hours: int, seed: int) -> None:
    """Records of 12-bit samples, which is the kind that actfast reads."""
    first, second = (an_hour(seed)[:, [1, 0, 2]] & 0xFFF).reshape(-1, 2).T
    records = np.zeros((3600, 459), np.uint8)
    records[:, 0], records[:, 6:8] = 0x1E, list((450).to_bytes(2, "little"))
    packed = np.stack([first >> 4, (first & 15) << 4 | second >> 8, second & 255], axis=1)
    records[:, 8:-1] = packed.reshape(3600, 450)
    ticks = [621_355_968_000_000_000 + 10**7 * (START + 3600 * h) for h in (0, hours)]
    info = f"Sample Rate: {RATE_HZ}\nStart Date: {ticks[0]}\nLast Sample Time: {ticks[1]}\n"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("info.txt", f"{info}Acceleration Scale: 256.0\n")
        with archive.open("log.bin", "w") as file:
            for hour in range(hours):
                stamps = (START + 3600 * hour + np.arange(3600)).astype("<u4")
                records[:, 2:6] = stamps.view(np.uint8).reshape(-1, 4)
                records[:, -1] = ~np.bitwise_xor.reduce(records[:, :-1], axis=1)
                file.write(records.tobytes())


def write_bin(path: Path, hours: int, seed: int) -> None:
    """A GENEActiv's pages of 300 samples, below a header of its usual 59 lines."""
    samples = [f"{x:03X}{y:03X}{z:03X}000" for x, y, z in (an_hour(seed) & 0xFFF).tolist()]
    pages = ["".join(samples[i : i + 300]) for i in range(0, len(samples), 300)]
    header = ["Device Identity", *[""] * 58]
    header[18:20] = "Configuration Info", f"Measurement Frequency:{RATE_HZ} Hz"
    scales = [f"{axis} {key}" for axis in "xyz" for key in ("gain:25600", "offset:0")]
    header[46:55] = "Calibration Data", *scales, "Volts:300", "Lux:800"
    header[56:58] = "Memory Status", f"Number of Pages:{hours * len(pages)}"
    with path.open("w", newline="\r\n") as file:
        file.write("\n".join(header) + "\n")
        for i in range(hours * len(pages)):
            date = time.strftime("%Y-%m-%d %H:%M:%S:000", time.gmtime(START + 3 * i))
            file.write(
                f"Recorded Data\nDevice Unique Serial Code:0\nSequence Number:{i}\n"
                f"Page Time:{date}\nUnassigned:\nTemperature:21.5\nBattery voltage:4.1\n"
                f"Device Status:Recording\nMeasurement Frequency:{RATE_HZ}.0\n"
                f"{pages[i % len(pages)]}\n"
            )


def timed(reader: str, path: Path, samples: int) -> float:
    peer = importlib.import_module(PEERS[reader]) if reader in PEERS else None
    start = time.perf_counter()
    if peer and reader == "actfast":
        found = max(len(own["datetime"]) for own in peer.read(path)["timeseries"].values())
    elif peer:
        with warnings.catch_warnings(action="ignore"):  # Of the time zone.
            found = len(peer.ReadCwa().predict(file=path)["time"])
    else:
        parts = read_pieces(path) if reader == "pieces" else read_recordings(path)
        found = sum(len(part.time) for part in parts)
    took = time.perf_counter() - start
    assert found == samples, f"{reader} read {found} of {samples} samples in {path.name}"
    return took


def experiment(settings: Settings) -> tuple[Results, Figures]:
    hours = 7 if settings.preset == "quick" else 168
    rows = []
    for kind, write in {"cwa": write_cwa, "gt3x": write_gt3x, "bin": write_bin}.items():
        peers = [p for p in PEERS if importlib.util.find_spec(p) and (kind == "cwa" or p != "skdh")]
        runs = [(reader, hours) for reader in ("whole", *peers)]
        runs += [("whole", hours // 7), ("pieces", hours)] if kind == "cwa" else []
        seconds = {}
        with tempfile.TemporaryDirectory() as scratch:
            for reader, length in runs:
                if not (path := Path(scratch) / f"{length}.{kind}").exists():
                    write(path, length, settings.seed)
                took, peak = alone(timed, reader, path, length * 3600 * RATE_HZ)
                seconds[reader, length] = took
                rows.append(row(kind, f"{reader}_{length}_hours", "read_seconds", took))
                rows.append(row(kind, f"{reader}_{length}_hours", "peak_memory_mb", peak))
        if peers:
            ratio = seconds["whole", hours] / min(seconds[peer, hours] for peer in peers)
            rows.append(row(kind, "whole", "time_vs_quickest_peer", ratio))
    return Results({"hours": hours, "rate_hz": RATE_HZ}, rows), ()


if __name__ == "__main__":
    launch("devices", "Reading devices' files", experiment)
