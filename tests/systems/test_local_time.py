"""Each kind of clock gives its days, with and without a zone; and what `health` refuses."""

import datetime
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metasense_jax as ms
from metasense_jax import InputError, InputWarning
from metasense_jax.core.local_time import Stamped, on_time_line
from metasense_jax.recognition import non_wear
from tests import simulate
from tests.readers import writers
from tests.systems.wrist import BOUT_MINUTES, ax3, bouts, table_at

PARIS = "Europe/Paris"
GT3X = "Acceleration Scale: 256\r\nTimeZone: -05:00:00"
NIGHTS = ["2024-10-26 23:30", "2024-10-27 00:30", "2024-10-28 00:30"]


def walked(days):
    """The bouts of walking on each day, and the day's length in minutes."""
    return {
        day.day: (
            round(day.minutes.get("walk", 0) / BOUT_MINUTES, 2),
            round(day.unrecorded_minutes + day.unknown_minutes + sum(day.minutes.values())),
        )
        for day in days
    }


def in_paris(table):
    return table.assign(time=table["time"].dt.tz_localize(PARIS))


SPELLINGS = {
    "wall": (lambda t: t, PARIS, "wall", PARIS),
    "offsets": (in_paris, None, "utc", "UTC+02:00 and UTC+01:00"),
    "offsets and a zone": (in_paris, PARIS, "utc", PARIS),
    "the zone's name": (
        lambda t: t.assign(time=in_paris(t)["time"].dt.strftime(f"%F %T.%f%z [{PARIS}]")),
        None,
        "utc",
        PARIS,
    ),
    "GMT and an offset": (
        lambda t: t.assign(time=in_paris(t)["time"].dt.strftime("%F %T.%f GMT%z")),
        PARIS,
        "utc",
        PARIS,
    ),
    "the zone's name alone": (
        lambda t: t.assign(time=t["time"].dt.strftime(f"%F %T.%f [{PARIS}]")),
        None,
        "wall",
        PARIS,
    ),
    "Unix time": (
        lambda t: t.assign(time=in_paris(t)["time"].map(pd.Timestamp.timestamp)),
        PARIS,
        "utc",
        PARIS,
    ),
    "a spreadsheet's days": (
        lambda t: t.assign(time=(t["time"] - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)),
        PARIS,
        "wall",
        PARIS,
    ),
}


@pytest.mark.parametrize(("spell", "timezone", "kind", "zone"), SPELLINGS.values(), ids=SPELLINGS)
def test_a_bout_lies_on_its_local_day(wrist_model, tmp_path, spell, timezone, kind, zone):
    path = simulate.write(tmp_path / "r.csv", spell(table_at(*NIGHTS)))
    assert ms.read_recordings(path)[0].clock.kind == kind
    days = ms.health(path, checkpoint=wrist_model, timezone=timezone)
    expected = {"2024-10-26": (1, 1440), "2024-10-27": (1, 1500), "2024-10-28": (1, 1440)}
    assert walked(days) == expected and {day.zone for day in days} == {zone}
    assert [day.spans[0][0] for day in days] == pytest.approx([23.5, 0.5, 0.5])


def test_a_frame_keeps_its_zone_and_utc_is_said(wrist_model, tmp_path, cli):
    assert ms.read_recordings(in_paris(table_at(*NIGHTS)))[0].clock.zone == PARIS
    path = simulate.write(tmp_path / "r.csv", SPELLINGS["Unix time"][0](table_at(*NIGHTS)))
    ms.predict(wrist_model, path, events=tmp_path / "e.csv")
    assert {day.zone for day in ms.health(path, checkpoint=wrist_model)} == {"UTC"}
    flags = "health", "--data", tmp_path / "e.csv", "--timezone", PARIS
    assert "--clock fixed" in cli(*flags)[1]  # The table does not say which clock it is on.
    out, err = cli(*flags, "--clock", "utc")
    assert f"zone of the days: {PARIS}" in out and "2024-10-28" in out and not err


def test_a_devices_clock_stays_as_it_was_set(wrist_model, tmp_path):
    starts = ["2024-03-09 01:00", "2024-03-09 23:30", "2024-03-10 12:00", "2024-03-10 23:30"]
    path = ax3(tmp_path / "p.cwa", *((start, bouts("walk")) for start in starts))
    days = ms.health(path, checkpoint=wrist_model, timezone="America/New_York")
    assert walked(days) == {
        "2024-03-09": (2, 1440),
        "2024-03-10": (1, 1380),
        "2024-03-11": (1, 1440),
    }
    assert days[2].spans[0][0] == pytest.approx(0.5)
    assert [day.zone for day in ms.health(path, checkpoint=wrist_model)] == ["device clock"] * 2


@pytest.mark.parametrize(
    ("name", "content", "ahead_s"),
    [
        ("p.gt3x", writers.gt3x(b"".join(writers.gt3x_records()), info=GT3X), -5 * 3600),
        ("p.bin", writers.geneactiv().replace(b"\r\n", b"\r\nTime Zone:GMT +05:30\r\n", 1), 19_800),
        ("p.wav", writers.axivity_wav(), None),
    ],
    ids=["ActiGraph", "GENEActiv", "Axivity"],
)
def test_a_devices_file_has_a_fixed_clock_with_any_offset_it_states(
    tmp_path, name, content, ahead_s
):
    (tmp_path / name).write_bytes(content)
    assert ms.read_recordings(tmp_path / name)[0].clock == ms.Clock.fixed(ahead_s)


def test_a_stated_offset_that_is_not_the_zones_is_named():
    readings = np.array([pd.Timestamp("2021-03-19 15:57").timestamp()])
    with pytest.warns(InputWarning, match=r"set to UTC-05:00, and Australia/Sydney was at UTC\+11"):
        zone, (moments,) = on_time_line(
            [Stamped("p.gt3x", ms.Clock.fixed(-5 * 3600), readings)], "Australia/Sydney"
        )
    assert zone.local(moments) == readings


@pytest.mark.parametrize("timezone", [None, PARIS])
def test_a_repeated_hour_counts_twice(wrist_model, tmp_path, timezone):
    # The second pass begins in a gap of the first, and meets it only later.
    times = ["01:59", "02:10", "02:59", "02:00", "02:10", "03:00"]
    path = simulate.write(tmp_path / "r.csv", table_at(*(f"2024-10-27 {t}" for t in times)))
    found = ms.predict(wrist_model, path, events=tmp_path / "e.csv")
    for data in (found, tmp_path / "e.csv"):
        (day,) = ms.health(data, timezone=timezone, clock="wall" if timezone else None)
        assert walked([day]) == {"2024-10-27": (6, 1500)} and day.spans[-1][0] == pytest.approx(
            4, abs=0.01
        )


def test_an_hour_that_comes_twice_on_another_night_is_no_change_of_time(wrist_model, tmp_path):
    times = ["02:00", "02:59", "02:00", "02:59"]
    table = table_at(*(f"2024-07-10 {time}" for time in times))
    with (
        pytest.warns(InputWarning, match="starts over"),
        pytest.raises(InputError, match="the same"),
    ):
        ms.health(simulate.write(tmp_path / "r.csv", table), checkpoint=wrist_model)


@pytest.mark.parametrize("start", ["2024-03-31 01:00", "2024-10-27 01:00"])
def test_dates_that_run_through_a_change_are_of_a_clock_that_never_changes(start):
    readings = pd.Timestamp(start).timestamp() + 60.0 * np.arange(240)
    with pytest.warns(InputWarning, match="never changes"):
        _, (moments,) = on_time_line([Stamped("r.csv", ms.Clock("wall"), readings)], PARIS)
    assert set(np.diff(moments)) == {60}


@settings(max_examples=40)
@given(
    st.sampled_from([PARIS, "America/Sao_Paulo", "Australia/Lord_Howe", "America/Havana"]),
    st.integers(1_400_000_000, 1_700_000_000),
)
def test_local_times_and_midnights_are_those_of_zoneinfo(name, start):
    moments, info = start + 86_400.0 * np.arange(0, 300, 7.3), zoneinfo.ZoneInfo(name)
    zone, _ = on_time_line([Stamped("", ms.Clock(), moments)], name)
    local = [datetime.datetime.fromtimestamp(t, info).replace(tzinfo=datetime.UTC) for t in moments]
    assert zone.local(moments) == pytest.approx([own.timestamp() for own in local], abs=1e-3)
    dates, midnights = zone.days(moments[0], moments[-1])
    begins = [datetime.datetime.fromisoformat(date).replace(tzinfo=info) for date in dates]
    assert midnights[:-1].tolist() == [own.timestamp() for own in begins]


@pytest.mark.parametrize(("twitch_g", "is_worn"), [(0.1, True), (0.0, False)])
def test_a_quiet_sleeper_is_not_a_table(twitch_g, is_worn):
    time = np.arange(70 * 60 * 10) / 10
    twitches = twitch_g * np.sin(2 * np.pi * time) * (time % 600 < 2)
    signals = 9.80665 * (
        twitches[:, None] + np.random.default_rng(0).normal(0, 0.0014, (len(time), 3))
    )
    layout = ms.Layout(simulate.CHANNELS[:3], 20, 10)
    detector = non_wear.NonWearDetector(ms.Unworn(), layout.seconds, remembers=True)
    detector.push(time[::20], non_wear.summaries(layout, signals.reshape(-1, 20, 3)))
    assert signals.std() < 0.013 * 9.80665 and set(detector.in_hindsight()) == {is_worn}


def test_two_people_at_the_same_time_are_not_averaged(wrist_model, tmp_path):
    ax3(tmp_path / "anna.cwa", ("2025-03-01 08:00", bouts("walk")))
    ax3(tmp_path / "ben.cwa", ("2025-03-01 08:00", bouts("sit")))
    with pytest.raises(InputError, match=r"anna.cwa and ben.cwa cover the same 0.6 .* `cohort`"):
        ms.health(tmp_path, checkpoint=wrist_model)
    ax3(tmp_path / "ben.cwa", ("2025-03-01 09:00", bouts("walk")))
    assert walked(ms.health(tmp_path, checkpoint=wrist_model)) == {"2025-03-01": (2, 1440)}


@pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
def test_an_exported_file_gives_the_days_of_its_model(released):
    pytest.importorskip("ai_edge_litert")
    stored = released("c55be09")
    data, file = stored / "mirrored.csv", stored / "fusion.unlabelled.tflite"
    (day,), (expected,) = (ms.health(data, checkpoint=own) for own in (file, file.with_suffix("")))
    assert day.minutes == pytest.approx(expected.minutes) and day.index > 0


def test_a_table_without_rows_has_no_days_and_a_bad_cell_is_named(cli, tmp_path):
    header = "recording,start_s,end_s,label,confidence,kind\r\n"
    (path := tmp_path / "e.csv").write_text(header)
    assert ms.health(path) == [] and "index" in cli("health", "--data", path, "--out", tmp_path)[0]
    for row, column in [("5,x,walk,1,activity", "end_s"), ("5,9,walk,1,other", "kind")]:
        path.write_text(f"{header}r,0,5,walk,1,activity\nr,{row}\n")
        with pytest.raises(InputError, match=f"line 3: the column {column} "):
            ms.health(path)
