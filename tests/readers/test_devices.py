"""Devices' files give the motion that was written into them; damage gives gaps, never values."""

import gzip
import json
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from metasense_jax import InputError, InputWarning, ReadOptions
from metasense_jax.readers.formats import actigraph, axivity, geneactiv
from metasense_jax.readers.read import read_pieces
from tests import forms, simulate
from tests.forms import EPOCH, G, stamps, truth
from tests.readers import writers


@pytest.fixture(params=["one chunk", "many chunks"])
def chunks(request, monkeypatch):
    if request.param == "many chunks":
        for module, size in ((axivity, 1024), (actigraph, 180), (geneactiv, 4000)):
            monkeypatch.setattr(module, "CHUNK_BYTES", size)
        monkeypatch.setattr(actigraph, "_LONGEST_RECORD", 200)


def read(path, content, **options):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    (recording,) = ms.read_recordings(path, ReadOptions(**options))
    return recording


def assert_is_true(recording, atol=0.05, clock_s=EPOCH):
    """Within the devices' resolution: half of 1/128 g is 0.04 m/s^2."""
    assert recording.clock_s == pytest.approx(clock_s, abs=1e-3)
    width = len(recording.channels)
    assert recording.channels == simulate.CHANNELS[:width]
    np.testing.assert_allclose(recording.signals, truth(recording.time)[:, :width], atol=atol)


def gaps(recording):
    at = np.flatnonzero(np.diff(recording.time) > 0.2)
    return [(round(recording.time[i], 1), round(recording.time[i + 1], 1)) for i in at]


@pytest.mark.parametrize("pack", ["", ".gz"])
@pytest.mark.parametrize("name", writers.FILES)
def test_each_kind_of_file(tmp_path, chunks, name, pack):
    content = writers.FILES[name]()
    recording = read(tmp_path / f"{name}{pack}", gzip.compress(content) if pack else content)
    assert_is_true(recording)
    assert recording.duration_s == pytest.approx(12, abs=0.002)
    (in_folder,) = ms.read_recordings(tmp_path, ReadOptions(acc_unit="g"))  # Meant for tables.
    np.testing.assert_array_equal(in_folder.signals, recording.signals)


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :]


def damaged_files():
    cwa, pages, records = writers.cwa(), writers.geneactiv(), writers.gt3x_records()
    yield "sum.cwa", flipped(cwa, 1024 + 3 * 512 + 99), [(3.6, 4.8)]
    yield "zeros.cwa", cwa[:2048] + bytes(512) + cwa[2560:], [(2.4, 3.6)]
    yield "stray.cwa", cwa[:2560] + writers.cwa(start=9000)[2560:3072] + cwa[3072:], [(3.6, 4.8)]
    yield "cut.cwa", cwa[:-100], []
    for name, at in (("mark", 0), ("size", 6), ("sample", 40)):
        content = b"".join([*records[:7], flipped(records[7], at), *records[8:]])
        yield f"{name}.gt3x", writers.gt3x(content), [(5.0, 6.0)]
    yield "cut.gt3x", writers.gt3x(b"".join(records)[:-30]), []
    yield "digit.bin", pages[:5000] + b"Z" + pages[5001:], [(3.0, 6.0)]
    yield "short.bin", pages[:5000] + pages[5001:], [(3.0, 6.0)]


@pytest.mark.parametrize(
    ("name", "content", "expected"), list(damaged_files()), ids=lambda v: str(v)[:12]
)
def test_a_bad_block_is_a_gap_with_a_warning(tmp_path, chunks, name, content, expected):
    with pytest.warns(InputWarning, match="damaged or cut-off blocks"):
        recording = read(tmp_path / name, content)
    assert_is_true(recording)
    assert gaps(recording) == expected


@pytest.mark.parametrize("wakes_at", [9, 10])
def test_the_last_sample_is_held_through_idle_sleep(tmp_path, chunks, wakes_at):
    """The event may be stamped after the next samples. The last sleep lasts to the last record."""
    sleep, wake, battery = (3, b"\x08"), (3, b"\x09"), (2, b"\0\0")
    events = [(3, sleep), (5, battery), (wakes_at, wake), (11, sleep), (700, battery)]
    events = [writers.record(kind, second, payload) for second, (kind, payload) in events]
    before, after = (writers.gt3x_records(26, seconds=own)[2:] for own in ([0, 1, 2], [9, 10]))
    content = writers.gt3x(b"".join([*before, *events[:3], *after, *events[3:]]))
    recording = read(tmp_path / "r.gt3x", content)
    time = np.arange(700 * 25) / 25
    measured = np.where((time < 3) | (time >= 9), np.minimum(time, 10.96), 2.96)
    np.testing.assert_allclose(recording.time, time, atol=1e-6)
    np.testing.assert_allclose(recording.signals, truth(measured)[:, :3], atol=0.05)


def test_the_quarter_turn_of_one_firmware_is_undone(tmp_path):
    log, info = b"".join(writers.gt3x_records()), "Serial Number: MOS2\r\nFirmware: 1.6."
    assert_is_true(usual := read(tmp_path / "r.gt3x", writers.gt3x(log, info=f"{info}1")))
    x, y, z = usual.signals.T
    turned = read(tmp_path / "r.gt3x", writers.gt3x(log, info=f"{info}0"))
    np.testing.assert_array_equal(turned.signals.T, [y, -x, z])


def test_records_that_are_not_read_are_named(tmp_path):
    for name in ("r.gt3x", "r.agdc"):
        with pytest.raises(InputError, match=r"type 27.*CSV"):
            read(tmp_path / name, writers.gt3x(writers.record(27, 0, bytes(range(108)))))
    log = b"".join([*writers.gt3x_records(), writers.record(25, 11, b"imu")])
    with pytest.warns(InputWarning, match="24 and 25"):
        assert_is_true(read(tmp_path / "r.gt3x", writers.gt3x(log)))


def test_a_pause_that_is_no_idle_sleep_is_a_gap_and_no_damage(tmp_path):
    content = writers.gt3x(b"".join(writers.gt3x_records(26, seconds=[0, 1, 2, 9, 10])))
    assert gaps(read(tmp_path / "r.gt3x", content)) == [(3.0, 9.0)]


def test_a_scale_is_never_guessed(tmp_path):
    content = writers.gt3x(b"".join(writers.gt3x_records()), info="Serial Number: TAS1")
    with pytest.raises(InputError, match="`counts_per_g"):
        read(tmp_path / "r.gt3x", content)
    assert_is_true(read(tmp_path / "r.gt3x", content, counts_per_g=256))
    with pytest.raises(InputError, match="not gravity"):
        read(tmp_path / "r.gt3x", content, counts_per_g=16)


def test_a_clock_that_is_set_back_begins_a_new_recording(tmp_path, chunks):
    (tmp_path / "r.cwa").write_bytes(writers.cwa() + writers.cwa(start=-500)[1024:])
    with pytest.warns(InputWarning, match="starts over"):
        first, second = ms.read_recordings(tmp_path / "r.cwa")
    assert_is_true(first)
    assert_is_true(second, clock_s=EPOCH - 500)


@pytest.mark.parametrize("name", ["slow.cwa", "padded.gt3x", "unix.bin", "export.wav"])
def test_pieces_are_the_whole_on_one_clock(tmp_path, chunks, name):
    whole = read(tmp_path / name, writers.FILES[name]())
    simulate.write(tmp_path / "table.csv", forms.plain())
    *pieces, table = read_pieces(tmp_path, seconds=5)
    assert [round(piece.duration_s) for piece in pieces] == [5, 5, 2] and len(table.time) == 600
    assert {(piece.name, piece.clock_s) for piece in pieces} == {(name, whole.clock_s)}
    np.testing.assert_allclose(np.hstack([p.time for p in pieces]), whole.time, atol=1e-6)
    np.testing.assert_array_equal(np.vstack([p.signals for p in pieces]), whole.signals)


def test_pieces_take_no_more_memory_of_a_longer_file(tmp_path):
    from experiments.devices import write_cwa

    peaks = []
    for hours in (1, 6):
        write_cwa(tmp_path / "r.cwa", hours, seed=0)
        tracemalloc.start()
        samples = sum(len(piece.time) for piece in read_pieces(tmp_path / "r.cwa", seconds=600))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert samples == hours * 360_000
    assert peaks[1] < 1.5 * peaks[0] and peaks[1] < 20 * samples / 2  # A sample takes 20 bytes.


def packets(sensors=("Acc", "Gyro")):
    signals = truth(stamps(52)) * [1, 1, 1, *[180 / np.pi] * 3]
    for first in range(0, len(signals), 4):
        arrays = {"Acc": signals[first : first + 4, :3], "Gyro": signals[first : first + 4, 3:]}
        own = {
            f"Array{s}": [dict(zip("xyz", v, strict=True)) for v in arrays[s].tolist()]
            for s in sensors
        }
        yield {"Timestamp": 7000 + first * 1000 / 52, **own}


@pytest.mark.parametrize(
    "content",
    [
        {"Meas": {"IMU9": list(packets()), "HR": [{"average": 70}]}},
        {"Meas": {"Acc": list(packets(["Acc"])), "Gyro": list(packets(["Gyro"]))}},
        {"data": [{"acc": packet} for packet in packets(["Acc"])]},
        {"Samples": [{"MeasIMU6": packet} for packet in packets()]},
        [{"Body": packet} for packet in packets()],
    ],
    ids=range(5),
)
def test_movesense(tmp_path, content):
    recording = read(tmp_path / "r.json", json.dumps(content))
    assert_is_true(recording, 1e-4, clock_s=7)
    assert len(recording.time) == 624


def xsens(tick_hz, gyro, **more):
    signals, ticks = truth(stamps()), (2**32 - 5 * tick_hz + np.arange(600) * tick_hz // 50) % 2**32
    sensors = {
        **forms.columns("Acc_{}", signals[:, :3], "XYZ"),
        **forms.columns("Gyr_{}", signals[:, 3:] * gyro, "XYZ"),
    }
    return pd.DataFrame(
        {"PacketCounter": range(600), "SampleTimeFine": ticks, **sensors, "Status": 0} | more
    )


@pytest.mark.parametrize(
    ("text", "clock_s"),
    [
        (xsens(10**6, 180 / np.pi).to_csv(index=False), 2**32 / 1e6 - 5),
        (
            "// Update Rate: 50.0Hz\n" + xsens(10**4, 1).to_csv(index=False, sep="\t"),
            2**32 / 1e4 - 5,
        ),
        ("// Update Rate: 50.0Hz\n" + xsens(10**4, 1, SampleTimeFine=None).to_csv(index=False), 0),
    ],
    ids=["dot", "mti", "mtw"],
)
def test_xsens_products_differ_in_clock_and_unit(tmp_path, text, clock_s):
    assert_is_true(read(tmp_path / "r.csv", text), 1e-3, clock_s)


def test_shimmer_with_tabs_one_accelerometer_and_many_other_signals(tmp_path):
    signals = truth(stamps())
    columns = {
        **{f"{name}_CAL": ("no_units", 3.5) for name in ("GSR", "PPG", "Temp", "Quat_W", "Quat_X")},
        "TimestampSync_Unix_CAL": ("ms", 1000 * (EPOCH + stamps())),
        **{f"Accel_LN_{a}_CAL": ("m/(s^2)", signals[:, i]) for i, a in enumerate("XYZ")},
        **{f"Accel_LN_{a}_UNCAL": ("no_units", 2048) for a in "XYZ"},
        **{f"Gyro_{a}_CAL": ("deg/s", np.degrees(signals[:, 3 + i])) for i, a in enumerate("XYZ")},
    }
    frame = pd.DataFrame({(f"left_arm_{n}", unit): v for n, (unit, v) in columns.items()})
    text = '"sep=\t"\n' + frame.to_csv(index=False, sep="\t", lineterminator="\t\n")
    assert_is_true(read(tmp_path / "r.csv", text), 1e-3)


def test_an_empatica_session_gives_motion_and_on_request_the_rest(tmp_path):
    counts = pd.DataFrame((truth(stamps(32))[:, :3] / G * 64).round().astype(int))
    clock = f"{EPOCH}.0, {EPOCH}.0, {EPOCH}.0\n32.0, 32.0, 32.0\n"
    (tmp_path / "ACC.csv").write_text(clock + counts.to_csv(index=False, header=False))
    (tmp_path / "EDA.csv").write_text(f"{EPOCH + 4}.0\n4.0\n" + "2.5\n" * 32)
    (tmp_path / "IBI.csv").write_text(f"{EPOCH}.0, IBI\n1.0,0.8\n")
    (tmp_path / "tags.csv").touch()
    (recording,) = ms.read_recordings(tmp_path)
    assert_is_true(recording, 0.08)
    assert len(recording.time) == 384
    (both,) = ms.read_recordings(tmp_path, ReadOptions(channels=["eda", "acc_z"]))
    assert both.signals[0, 0] == 2.5 and both.clock_s == pytest.approx(EPOCH + 4, abs=0.25)


@pytest.mark.parametrize(
    ("order", "date"),
    [("dd/MM/yy", "14/11/23"), ("dd-MMM-yy", "14-Nov-23"), ("yyyy-MM-dd", "2023-11-14")],
)
def test_actilifes_dates_and_filler(tmp_path, order, date):
    header = forms.actigraph_header().replace("d/M/yyyy", order).replace("14/11/2023", date)
    rows = truth(stamps(30))[:, :3] / G
    rows[60:150], rows[240:270] = rows[59], 0
    text = pd.DataFrame(forms.columns("Accelerometer {}", rows, "XYZ")).to_csv(index=False)
    with pytest.warns(InputWarning, match="read as gaps"):
        recording = read(tmp_path / "r.csv", header + text)
    assert recording.clock_s == EPOCH and gaps(recording) == [(8.0, 9.0)]
    np.testing.assert_allclose(recording.signals, G * rows[rows.any(axis=1)], atol=1e-3)


@pytest.mark.parametrize("has_stamps", [True, False])
def test_actilife_with_a_column_of_dates_or_with_no_names(tmp_path, has_stamps):
    start = EPOCH - 11 * 86400 - 3600  # The third of November, which could be the 11th of March.
    header = forms.actigraph_header().replace("d/M/", "M/d/").replace("14/11", "11/3")
    rows = pd.DataFrame(forms.columns("Accelerometer {}", truth(stamps(30))[:, :3] / G, "XYZ"))
    if has_stamps:
        rows.insert(0, "Timestamp", forms.dated(start - EPOCH + stamps(30), "%m/%d/%Y %T.%f"))
    text = header.replace("23:59", "22:59") + rows.to_csv(index=False, header=has_stamps)
    assert_is_true(read(tmp_path / "r.csv", text), 0.03, start)


def mutated(content, random):
    for _ in range(random.integers(1, 5)):
        at = int(random.random() ** 3 * len(content))  # Headers are short, and matter most.
        piece = [
            b"",
            b"\0" * 9,
            b"\xff" * 4,
            b"9" * 12,
            b"-",
            b"\n",
            random.bytes(1),
            random.bytes(70),
        ]
        new = piece[random.integers(len(piece))]
        lost = [len(new), len(new), 0, 40, len(content)][random.integers(5)]
        content = content[:at] + new + content[at + lost :]
    return content


def with_sums(cwa):
    """So that the damage reaches past the checksum."""
    words = np.frombuffer(cwa[: len(cwa) // 512 * 512], "<u2").reshape(-1, 256).copy()
    words[:, 255] = -words[:, :255].sum(axis=1, dtype=np.uint16)
    return words.tobytes()


def fuzzed(random):
    files = {name: write() for name, write in writers.FILES.items()}
    records, movesense = writers.gt3x_records(), json.dumps({"IMU6": list(packets())[:9]})
    while True:
        yield from ((name, mutated(content, random)) for name, content in files.items())
        yield (
            "r.cwa",
            with_sums(files["packed.cwa"][:1024] + mutated(files["packed.cwa"][1024:], random)),
        )
        yield "r.gt3x", writers.gt3x(mutated(b"".join(records), random))
        odd = writers.record(
            random.choice([0, 26]), random.integers(-9, 20), random.bytes(random.integers(200))
        )
        yield "r.gt3x", writers.gt3x(b"".join([*records[:5], odd, *records[5:]]))
        yield "r.json", mutated(movesense.encode(), random)
        yield (
            "ACC.csv",
            mutated(b"1700000000,1700000000,1700000000\n32,32,32\n" + b"1,2,63\n" * 9, random),
        )
        for case in (b"1,2,?:3,4,5:a\n", b"(0,1),(5,2):(0,3),(5,4):a\n"):
            keys = b"@timeStamps %r\n@classLabel true a\n@data\n" % (b"(" in case)
            yield "r.ts", mutated(keys + case * 3, random)


def test_a_fuzzed_file_gives_a_result_or_our_error_in_little_memory(tmp_path, capped):
    files = fuzzed(np.random.default_rng(0))
    for name, content in (next(files) for _ in range(600)):
        (tmp_path / name).write_bytes(content)
        with capped(), warnings.catch_warnings(action="ignore", category=InputWarning):
            found = ms.inspect(tmp_path / name, read=ReadOptions(input_rate_hz=10))
            json.dumps(found, allow_nan=False)
