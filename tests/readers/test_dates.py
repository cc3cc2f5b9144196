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
