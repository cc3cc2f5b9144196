"""One recording, written in the likeness of each app and in each way that people save a table."""

import gzip
import json
import shutil
import zipfile

import numpy as np
import pandas as pd

from tests import simulate

G, SECONDS = 9.80665, 12
EPOCH = 1_700_006_394  # Six seconds before midnight, UTC.
FORMS = {}


def truth(time):
    return simulate.motion("walk", np.asarray(time), person=9)


def stamps(rate=50):
    return np.arange(round(SECONDS * rate)) / rate


def plain(time=None):
    time = stamps() if time is None else time
    return simulate.frame(truth(time)).assign(time=time)


def dated(time, pattern):
    return pd.to_datetime(
        EPOCH * 10**3 + np.round(np.array(time) * 1e3).astype(int), unit="ms"
    ).strftime(pattern)


def gravity(signals):
    return G * signals[:, :3] / np.linalg.norm(signals[:, :3], axis=1, keepdims=True)


def columns(pattern, values, letters="xyz"):
    return {pattern.format(letter): values[:, i] for i, letter in enumerate(letters)}


def form(write):
    FORMS[write.__name__] = write
    return write


def table(name, change=lambda t: t, edit=lambda text: text, encoding="utf-8", **to_csv):
    def write(folder):
        text = edit(change(plain()).to_csv(index=False, **to_csv))
        (folder / "r.csv").write_bytes(text.encode(encoding))
        return folder / "r.csv"

    FORMS[name] = write


def scaled(t, acc=1.0, gyro=1.0):
    return t * [1, acc, acc, acc, gyro, gyro, gyro]


table("plain")
for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"):
    table(name, encoding=name)
table(
    "cp1252",
    edit=lambda s: "Größe der Übung\n" + s.replace("acc_x", "acc_x (m/s²)"),
    encoding="cp1252",
)
table("tabs", sep="\t")
table("spaces", sep=" ", edit=lambda s: "# " + s)
table("decimal_commas", sep=";", decimal=",")
table("quoted_decimal_commas", decimal=",")
table("old_mac_lines", lineterminator="\r")
table("title_rows", edit=lambda s: "My walk\nRate,50\n\n" + s)
table(
    "units_row",
    lambda t: scaled(t, 1 / G, 180 / np.pi),
    lambda s: s.replace("\n", "\ns,g,g,g,°/s,°/s,°/s\n", 1),
)
table(
    "units_row_under_units",
    lambda t: scaled(t, 1 / G).rename(columns={f"acc_{a}": f"acc_{a} [g]" for a in "xyz"}),
    lambda s: s.replace("\n", "\ns,g,g,g,rad/s,rad/s,rad/s\n", 1),
)
table("blank_rows", edit=lambda s: "\n" + s.replace("\n", "\n\n,,,,,,\n"))
table("trailing_separators", edit=lambda s: s.replace("\n", ",,\r\n"))
table("repeated_header", edit=lambda s: s.replace("\n6.0,", "\n" + s.split("\n")[0] + "\n6.0,"))
table("header_spelling", lambda t: t.rename(columns=lambda c: f" {c.upper().replace('_', ' ')} "))
table("column_order", lambda t: t[t.columns[::-1]].assign(note="fine"))
table("row_numbers", lambda t: t.reset_index(names=""))
for name, factor in {"ms": 1e3, "us": 1e6, "ns": 1e9}.items():
    table(name, lambda t, k=factor: t.assign(time=(t.time * k).round().astype(int)))
    table(
        f"unix_{name}",
        lambda t, k=factor: t.assign(time=(t.time * k).round().astype(int) + EPOCH * int(k)),
    )
table("iso", lambda t: t.assign(time=dated(t.time, "%Y-%m-%dT%H:%M:%S.%f+02:00")))
table(
    "day_first_dates", lambda t: t.assign(time=dated(t.time - 13 * 86400, "%d/%m/%Y %H:%M:%S.%f"))
)
table(
    "month_first_dates", lambda t: t.assign(time=dated(t.time - 13 * 86400, "%m/%d/%Y %H:%M:%S.%f"))
)
table("clock_across_midnight", lambda t: t.assign(time=dated(t.time, "%H:%M:%S.%f")))
table("whole_second_stamps", lambda t: t.assign(time=EPOCH + t.time.astype(int)))
table("g_unstated", lambda t: scaled(t, acc=1 / G))
table("degrees_unstated", lambda t: scaled(t, gyro=180 / np.pi))
table(
    "short_names",
    lambda t: scaled(t, 1 / G).set_axis(["t", "ax", "ay", "az", "gx", "gy", "gz"], axis=1),
)
table("faster", lambda _: plain(stamps(208)))
table(
    "jitter",
    lambda _: plain(stamps() + np.random.default_rng(0).uniform(0, 0.012, 600) * (stamps() > 0)),
)
table("repeated_stamps", lambda t: pd.concat([t, t[::7]]).sort_index())
table("resent_block", lambda t: pd.concat([t[:300], t[250:]]))
table("shuffled", lambda t: t.sample(frac=1, random_state=0))
table("swapped_blocks", lambda t: pd.concat([t[200:400], t[:200], t[400:]]))
table("newest_first", lambda t: t[::-1])


table("class_codes", lambda t: t.assign(motion_code=np.arange(600) // 200))
table("time_spans", lambda t: t.assign(time=pd.to_timedelta(t.time.round(2), "s").astype(str)))
table(
    "unpadded_milliseconds",
    lambda t: t.assign(time=[f"9:05:{i // 50:02}:{i % 50 * 20}" for i in range(600)]),
)
table(
    "uptime_that_looks_like_unix_time", lambda t: t.assign(time=1_700_000_000 + 20 * np.arange(600))
)


def _by_sensor():
    return {
        name: pd.DataFrame({"time": stamps(), **columns("{}", truth(stamps())[:, part])})
        for name, part in (("Accelerometer", slice(3)), ("Gyroscope", slice(3, 6)))
    }


@form
def a_sheet_for_each_sensor(folder):
    with pd.ExcelWriter(folder / "r.xlsx") as book:
        for name, frame in _by_sensor().items():
            frame.to_excel(book, sheet_name=name, index=False)
    return folder / "r.xlsx"


@form
def a_file_for_each_sensor(folder):
    for name, frame in _by_sensor().items():
        simulate.write(folder / f"Walk{name}.csv", frame)
    return folder


@form
def nested_json(folder):
    rows = [
        {
            "time": t,
            "acc": dict(zip("xyz", v[:3], strict=True)),
            "gyro": dict(zip("xyz", v[3:], strict=True)),
        }
        for t, *v in plain().to_numpy().tolist()
    ]
    (folder / "r.json").write_text(json.dumps(rows))
    return folder / "r.json"


@form
def xlsx(folder):
    plain().to_excel(folder / "r.xlsx", index=False, startrow=2, startcol=1)
    return folder / "r.xlsx"


@form
def parquet(folder):
    plain().assign(time=pd.to_datetime(stamps(), unit="s", utc=True)).set_index("time").to_parquet(
        folder / "r.parquet"
    )
    return folder / "r.parquet"


@form
def gzipped(folder):
    (folder / "r.csv.gz").write_bytes(gzip.compress(plain().to_csv(index=False).encode()))
    return folder / "r.csv.gz"


@form
def a_row_for_each_sensor(folder):
    signals = truth(stamps())
    parts = [
        pd.DataFrame({"time": stamps(), "sensor": name, **columns("{}", values)})
        for name, values in (("Accelerometer", signals[:, :3]), ("Gyroscope", signals[:, 3:]))
    ]
    return simulate.write(folder / "r.csv", pd.concat(parts).sort_index())


def _sensor_logger(sign, total=False):
    time, signals = stamps(100), truth(stamps(100))
    sensors = {
        "Accelerometer": sign * (signals[:, :3] - gravity(signals)),
        "Gyroscope": signals[:, 3:],
        "AccelerometerUncalibrated": signals[:, 3:] * 0,
        **(
            {"TotalAcceleration": signals[:, :3]} if total else {"Gravity": sign * gravity(signals)}
        ),
    }
    clock = {
        "time": EPOCH * 10**9 + np.round(time * 1e9).astype(int),
        "seconds_elapsed": time + 0.7,
    }
    return {
        name: pd.DataFrame({**clock, **columns("{}", v[:, ::-1], "zyx")})
        for name, v in sensors.items()
    }


def _export(folder, tables, **metadata):
    for name, frame in {**tables, "Metadata": pd.DataFrame([{"version": 3, **metadata}])}.items():
        simulate.write(folder / "export" / f"{name}.csv", frame)
    (folder / "export" / "Annotation.csv").touch()
    (folder / "export" / ".DS_Store").write_bytes(b"\0\0\0\1Bud1")
    return folder / "export"


FORMS["sensor_logger_ios"] = lambda folder: _export(folder, _sensor_logger(-1), platform="ios")
FORMS["sensor_logger_android"] = lambda folder: _export(
    folder, _sensor_logger(1, True), platform="android"
)
FORMS["sensor_logger_standardised"] = lambda folder: _export(
    folder, _sensor_logger(1), platform="ios", standardisation="true"
)


@form
def sensor_logger_zip(folder):
    path = shutil.make_archive(folder / "r", "zip", folder, FORMS["sensor_logger_ios"](folder).name)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("__MACOSX/export/._Gravity.csv", b"\0\5\26\7")
    return path


@form
def sensor_logger_json(folder):
    rows = [
        row
        for name, t in _sensor_logger(-1).items()
        for row in t.astype(str).assign(sensor=name).to_dict("records")
    ]
    (folder / "r.json").write_text(json.dumps([*rows, {"sensor": "Metadata", "platform": "ios"}]))
    return folder / "r.json"


def wrist_motion():
    signals = truth(stamps())
    return pd.DataFrame(
        {
            "time": EPOCH * 10**9 + np.round(stamps() * 1e9).astype(int),
            "seconds_elapsed": stamps(),
            **columns("rotationRate{}", signals[:, 3:], "XYZ"),
            **columns("gravity{}", -gravity(signals) / G, "XYZ"),
            **columns("acceleration{}", (gravity(signals) - signals[:, :3]) / G, "XYZ"),
            "quaternionW": 0.5,
        }
    )


FORMS["sensor_logger_watch"] = lambda folder: _export(
    folder, {"WristMotion": wrist_motion()}, platform="ios"
)


@form
def phyphox(folder):
    for name, unit, rate, part in (
        ("Accelerometer", "m/s^2", 99, slice(3)),
        ("Gyroscope", "rad/s", 47, slice(3, 6)),
    ):
        values = columns(f"{{}} ({unit})", truth(stamps(rate))[:, part], "XYZ")
        frame = pd.DataFrame({"Time (s)": stamps(rate), **values})
        simulate.write(folder / f"{name}.csv", frame, sep=";", decimal=",", float_format="%.9E")
    simulate.write(
        folder / "meta" / "device.csv", pd.DataFrame({"property": ["version"], "value": ["1.1"]})
    )
    return folder


@form
def physics_toolbox(folder):
    signals = truth(stamps())
    frame = pd.DataFrame(
        {
            "time": dated(stamps(), "%H:%M:%S:%f").str[:-2],
            **columns("gF{}", signals[:, :3] / G),
            **columns("a{}", signals[:, :3] - gravity(signals)),
            **columns("w{}", signals[:, 3:]),
            "Azimuth": 12.5,
        }
    )
    (folder / "r.csv").write_text(
        "\n" + frame.to_csv(index=False, sep=";", decimal=",", lineterminator=";\n")
    )
    return folder / "r.csv"


@form
def androsensor(folder):
    signals = truth(stamps())
    frame = {
        **columns("ACCELEROMETER {} (m/s²)", signals[:, :3], "XYZ"),
        **columns("GYROSCOPE {} (rad/s)", signals[:, 3:], "XYZ"),
        "LIGHT (lux)": 80.0,
        "Time since start in ms ": 4 + 20 * np.arange(600),
        "YYYY-MO-DD HH-MI-SS_SSS": dated(stamps(), "%Y-%m-%d %H:%M:%S:%f").str[:-3],
    }
    return simulate.write(folder / "r.csv", pd.DataFrame(frame))


@form
def sensorlog(folder):
    signals = truth(stamps())
    frame = {
        "loggingTime(txt)": dated(stamps(), "%Y-%m-%d %H:%M:%S.%f +0100"),
        "loggingSample(N)": np.arange(600),
        "accelerometerTimestamp_sinceReboot(s)": 5000 + stamps(),
        **columns("accelerometerAcceleration{}(G)", -signals[:, :3] / G, "XYZ"),
        "motionTimestamp_sinceReboot(s)": 5000 + stamps(),
        **columns("motionRotationRate{}(rad/s)", signals[:, 3:], "XYZ"),
        "activity(txt)": "unknown",
        "label(N)": 0,
    }
    return simulate.write(folder / "r.csv", pd.DataFrame(frame))


@form
def metawear(folder):
    for name, unit, time, part, factor in (
        ("Accelerometer_25.000Hz", "g", stamps(25), slice(3), 1 / G),
        ("Gyroscope_50.000Hz", "deg/s", np.arange(-1, 599) / 50 + 0.02, slice(3, 6), 180 / np.pi),
    ):
        clock = {
            "epoch (ms)": EPOCH * 1000 + np.round(time * 1000).astype(int),
            "elapsed (s)": time - time[0],
        }
        frame = pd.DataFrame(
            {**clock, **columns(f"{{}}-axis ({unit})", truth(time)[:, part] * factor)}
        )
        simulate.write(
            folder / f"walk_MetaWear_2023-11-14T23.59.54.000_C0FFEE_{name}_1.4.4.csv", frame
        )
    return folder


@form
def edge_impulse(folder):
    sensors = [
        {"name": n + a, "units": u} for n, u in (("acc", "m/s2"), ("gyr", "rad/s")) for a in "XYZ"
    ]
    payload = {"interval_ms": 16, "sensors": sensors, "values": truth(stamps(62.5)).tolist()}
    (folder / "r.json").write_text(json.dumps({"protected": {"ver": "v1"}, "payload": payload}))
    return folder / "r.json"


def actigraph_header(epoch="00:00:00"):
    return (
        "--- Data File Created By ActiGraph GT9X date format d/M/yyyy at 30 Hz  Filter Normal ---\n"
        f"Start Time 23:59:54\nStart Date 14/11/2023\nEpoch Period (hh:mm:ss) {epoch}\n{'-' * 20}\n"
    )


@form
def actigraph(folder):
    signals = truth(stamps(30))
    frame = {
        **columns("Accelerometer {}", signals[:, :3] / G, "XYZ"),
        **columns("Gyroscope {}", np.degrees(signals[:, 3:]), "XYZ"),
    }
    (folder / "r.csv").write_text(actigraph_header() + pd.DataFrame(frame).to_csv(index=False))
    return folder / "r.csv"
