"""Writes long simulated recordings: a phone's CSV file, and the files of three wrist devices."""

import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as arrow
import pyarrow.csv

from metasense_jax.core.channels import GRAVITY, axes

CSV_RATE_HZ, RATE_HZ = 50, 100  # The second is the devices'.
START = 1_709_546_400


def write_csv(path: Path, rows: int, seed: int) -> None:
    """Writes noise whose timestamps have jitter, as a phone's do, so that it must be resampled."""
    random = np.random.default_rng(seed)
    stamps = (np.arange(rows) + random.uniform(0, 0.3, rows)) / CSV_RATE_HZ
    columns = {"time": stamps.round(4)}
    for name in axes("acc", "gyro"):
        columns[name] = (random.normal(size=rows) + GRAVITY * (name == "acc_z")).round(5)
    arrow.csv.write_csv(arrow.table(columns), path)


def write_cwa(path: Path, hours: int, seed: int) -> None:
    """Writes the file of an Axivity AX3 that lies face up and trembles."""
    write_ax3(path, _an_hour(seed), 0, 3000 * hours, START)


def write_ax3(
    path: Path, counts: np.ndarray, exponent: int, blocks: int, start: int, true_hz: float = RATE_HZ
) -> None:
    """Writes an Axivity AX3 file of so many packed `blocks`, each of 120 samples.

    Args:
        counts: (samples, 3), in units of 2**exponent / 256 g. They are repeated to fill the file.
        start: the time of the first sample, in seconds since 1970.
        true_hz: the rate at which it ran, though it was set to 100 Hz.
    """
    packed = ((counts[: len(counts) // 120 * 120] & 0x3FF) << [0, 10, 20]).sum(axis=1)
    samples = (packed | exponent << 30).astype("<u4").view("<u2").reshape(-1, 240)
    with path.open("wb") as file:
        file.write((b"MD\xfc\x03".ljust(35, b"\0") + b"\xff\x4a").ljust(1024, b"\0"))
        for numbers in np.array_split(np.arange(blocks), 1 + blocks // 3000):
            seconds, late = np.divmod(120 * numbers, true_hz)  # In samples, after that second.
            at = pd.to_datetime(start + seconds, unit="s")
            fields = np.stack([at.year - 2000, at.month, at.day, at.hour, at.minute, at.second], 1)
            dates = (fields.astype(np.int64) << [26, 22, 17, 12, 6, 0]).sum(axis=1)
            words = np.zeros((len(numbers), 256), "<u2")
            words[:, [0, 1, 12, 14]] = 0x5841, 508, 0x304A, 120
            words[:, 5:9] = np.stack([numbers, dates], axis=1).astype("<u4").view("<u2")
            words[:, 10] = 260 + numbers // 500 % 20  # The temperature, for those who fit to it.
            words[:, 13], words[:, 15:255] = (
                -late.round().astype(int),
                samples[numbers % len(samples)],
            )
            words[:, 255] = -words.sum(axis=1, dtype=np.uint16)
            file.write(words.tobytes())


def write_gt3x(path: Path, hours: int, seed: int) -> None:
    """Writes an ActiGraph file with records of 12-bit samples, the kind that actfast reads."""
    first, second = (_an_hour(seed)[:, [1, 0, 2]] & 0xFFF).reshape(-1, 2).T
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
    """Writes a GENEActiv file with pages of 300 samples, below a header of the usual 59 lines."""
    samples = [f"{x:03X}{y:03X}{z:03X}000" for x, y, z in (_an_hour(seed) & 0xFFF).tolist()]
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


def _an_hour(seed: int) -> np.ndarray:
    """Returns the counts, at 256 to 1 g, of a device that lies face up and trembles."""
    return np.random.default_rng(seed).integers(-8, 9, (3600 * RATE_HZ, 3)) + np.array([0, 0, 256])
