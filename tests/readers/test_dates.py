"""Dates that read in several ways are settled by the file, by the flag, or with a warning."""

import datetime

import pandas as pd
import pytest

import metasense_jax as ms
from metasense_jax import InputError, InputWarning, ReadOptions
from tests import forms, simulate

US, UK = "%m/%d/%Y %I:%M:%S.%f %p", "%d/%m/%Y %H:%M:%S.%f"


def dated(folder, pattern, *starts):
    rows = forms.plain()[:200]
    steps = pd.to_timedelta(20 * rows.index, "ms")
    takes = [rows.assign(time=(pd.Timestamp(at) + steps).strftime(pattern)) for at in starts]
    return simulate.write(folder / "r.csv", pd.concat(takes))


def start_of(path, **options):
    found = ms.read_recordings(path, ReadOptions(**options))[0]
    return f"{datetime.datetime.fromtimestamp(found.clock_s, datetime.UTC):%Y-%m-%d %H:%M:%S}"


@pytest.mark.parametrize(
    ("pattern", "starts"),
    [
        (US, ["2024-01-13 15:00:00"]),
        (UK, ["2024-01-13 15:00:00"]),
        (US, ["2024-01-02 23:59:58"]),
        (UK, ["2024-01-02 23:59:58"]),
        (US, ["2024-02-02 10:00:00"]),
        (US, ["2024-01-02 10:00:00", "2024-01-13 10:00:00"]),
        (UK, ["2024-01-02 10:00:00", "2024-01-13 10:00:00"]),
        ("%d.%m.%y %H:%M:%S.%f", ["2024-01-02 10:00:00"]),
        ("%y/%m/%d %H:%M:%S.%f", ["2024-02-01 10:00:00"]),
        ("%y-%m-%d %H:%M:%S.%f", ["2024-03-15 23:59:58"]),
    ],
)
def test_the_file_settles_the_order(tmp_path, pattern, starts):
    assert start_of(dated(tmp_path, pattern, *starts)) == starts[0]


@pytest.mark.parametrize(
    ("pattern", "starts", "order", "message"),
    [
        (US, ["2024-01-02 15:00:00"], "mdy", "gives 1 February 2024. If that is 2 January"),
        (UK, ["2024-02-01 10:00:00", "2024-03-01 10:00:00"], "dmy", "month first, which gives 2"),
        ("%y/%m/%d %H:%M:%S.%f", ["2024-03-15 10:00:00"], "ymd", "gives 24 March 2015"),
    ],
)
def test_a_doubt_is_told_and_the_flag_settles_it(tmp_path, pattern, starts, order, message):
    path = dated(tmp_path, pattern, *starts)
    with pytest.warns(InputWarning, match=f"{message}.*date_order='{order}'"):
        start_of(path)
    assert start_of(path, date_order=order) == starts[0]


@pytest.mark.parametrize("starts", [["2024-01-13"], ["2024-01-12", "2024-01-13"]])
def test_an_order_that_cannot_be_is_refused(tmp_path, starts):
    with pytest.raises(InputError, match=r"13/01/2024.*`date_order`"):
        start_of(dated(tmp_path, UK, *starts), date_order="mdy")


def test_an_actilife_header_that_states_no_order(tmp_path):
    header = forms.actigraph_header().replace("date format d/M/yyyy", "")
    rows = (forms.plain().iloc[:, 1:4] / forms.G).to_csv(index=False, header=False)
    (path := tmp_path / "r.csv").write_text(header.replace("14/11/2023", "1/2/2024") + rows)
    with pytest.warns(InputWarning, match="gives 2 January 2024"):
        start_of(path)
    assert start_of(path, date_order="dmy") == "2024-02-01 23:59:54"


def in_two_columns(starts, date, time="%H:%M:%S.%f"):
    rows = forms.plain()[:200]
    steps = pd.to_timedelta(20 * rows.index, "ms")
    moments = pd.DatetimeIndex([pd.Timestamp(at) + step for at in starts for step in steps])
    table = pd.concat([rows] * len(starts)).assign(time=moments.strftime(time))
    seconds = (moments - pd.Timestamp(0)).total_seconds().to_numpy()
    return table.assign(Date=moments.strftime(date)), seconds


@pytest.mark.parametrize(
    "date", ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%B %d, %Y", "%Y%m%d"]
)
@pytest.mark.parametrize("time", ["%H:%M:%S.%f", "%I:%M:%S.%f %p"])
def test_a_column_of_dates_gives_each_time_its_day(tmp_path, date, time):
    starts = ["2024-01-02 08:00", "2024-01-04 08:00", "2024-01-05 23:59:58"]
    table, seconds = in_two_columns(starts, date, time)
    table.to_csv(tmp_path / "r.csv", index=False, sep=";", decimal=",")
    (found,) = ms.read_recordings(tmp_path / "r.csv")
    assert found.clock.kind == "wall"
    assert found.clock_s + found.time == pytest.approx(seconds, abs=1e-3)


def test_a_date_that_stays_the_first_days_and_a_workbooks_cells(tmp_path):
    table, seconds = in_two_columns(["2024-01-02 23:59:58"], "2024-01-02")
    times = list(map(datetime.time.fromisoformat, table["time"]))
    table.assign(Date=pd.to_datetime(table["Date"]), time=times).to_excel(tmp_path / "r.xlsx")
    for given in (table, table.assign(Date=45293), tmp_path / "r.xlsx"):
        (found,) = ms.read_recordings(given)
        assert found.clock_s + found.time == pytest.approx(seconds, abs=1e-3)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_long_pause_in_times_of_day_does_not_go_back_a_day(direction):
    table, seconds = in_two_columns(["2024-01-02 08:00", "2024-01-02 23:59:58"], "")
    (found,) = ms.read_recordings(table.drop(columns="Date")[::direction])
    assert found.time == pytest.approx(seconds - seconds[0], abs=1e-3)


@pytest.mark.parametrize("start", [1, 8 * 3600 + 1, 1_704_182_401])
def test_labels_of_a_table_with_dates_count_from_its_start_midnight_or_1970(tmp_path, start):
    table = in_two_columns(["2024-01-02 08:00"], "%Y-%m-%d", "%H:%M:%S.%f")[0]
    table.to_csv(tmp_path / "r.csv", index=False)
    (tmp_path / "r.labels.csv").write_text(f"start,end,label\n{start},{start + 1},walk\n")
    assert ms.read_recordings(tmp_path / "r.csv")[0].intervals == (ms.Interval(1, 2, "walk"),)
