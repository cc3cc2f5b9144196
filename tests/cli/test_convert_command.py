"""`convert`, and the plain table that it shares with the page."""

import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from tests import lifts, simulate


@pytest.fixture
def in_g(tmp_path):
    """A file in other units, with other names and a table of labels beside it."""
    signals = simulate.noisy("walk", 500)
    table = pd.DataFrame(
        np.c_[40 * np.arange(500), signals[:, :3] / 9.80665, np.degrees(signals[:, 3:])],
        columns=["t (ms)", *(f"{s}{a} ({u})" for s, u in ["ag", ("g", "deg/s")] for a in "xyz")],
    )
    table.to_csv(tmp_path / "day.tsv", sep="\t", index=False)
    labels = 'start,end,label,repetitions\n2,8,"=1+1, é",7\n8,12,sit,0\n14,18,walk,\n'
    (tmp_path / "marks.csv").write_text(labels, "utf-8")
    return tmp_path / "day.tsv", signals


def test_units_labels_and_counts_come_back(cli, in_g, tmp_path):
    out = tmp_path / "plain.csv"
    said, _ = cli("convert", "--data", in_g[0], "--labels", tmp_path / "marks.csv", "--out", out)
    assert "1 recording, 20.0 s of acc_x" in said
    table = pd.read_csv(out)
    np.testing.assert_allclose(table[list(simulate.CHANNELS)], in_g[1], atol=1e-4)
    np.testing.assert_allclose(table["time"], np.arange(500) / 25)
    assert set(table["label"].dropna()) == {"'=1+1, é", "sit", "walk"}
    (back,) = ms.read_recordings(out)
    assert back.channels == simulate.CHANNELS
    assert back.intervals == ((2, 8, "=1+1, é"), (8, 12, "sit"), (14, 18, "walk"))
    assert back.repetitions == ((2, 8, 7), (8, 12, 0))


def test_nothing_is_replaced_unasked(cli, in_g, tmp_path):
    (out := tmp_path / "mine.csv").write_text("mine")
    assert "--overwrite" in cli("convert", "--data", in_g[0], "--out", out, status=2)[1]
    assert "end in .csv" in cli("convert", "--data", out, "--out", in_g[0], status=2)[1]
    for data in (out, tmp_path):
        _, error = cli("convert", "--data", data, "--out", out, "--overwrite", status=2)
        assert "among the files to read" in error
    assert out.read_text() == "mine"
    cli("convert", "--data", in_g[0], "--out", out, "--overwrite")
    assert len(pd.read_csv(out)) == 500


def test_each_take_of_a_folder_keeps_its_label_and_its_channels(tmp_path):
    for name, width in (("curl", 6), ("raise", 3)):
        (tmp_path / "takes" / name).mkdir(parents=True)
        table = simulate.frame(lifts.take(name).signals, 25).iloc[:, : 1 + width]
        simulate.write(tmp_path / "takes" / name / "1.csv", table)
    ms.convert(tmp_path / "takes", tmp_path / "plain.csv")
    found = ms.read_recordings(tmp_path / "plain.csv")
    assert [(r.intervals[0].label, len(r.channels)) for r in found] == [("curl", 6), ("raise", 3)]


def test_a_recording_that_the_page_cannot_use_gets_a_warning(tmp_path):
    table = pd.DataFrame({"time": np.arange(99) / 25, "force": np.sin(np.arange(99))})
    with pytest.warns(ms.InputWarning, match="The page cannot use"):
        ms.convert(table, tmp_path / "plain.csv")
    assert ms.read_recordings(tmp_path / "plain.csv")[0].channels == ("force",)


def test_teach_takes_the_kind_and_the_counts_that_a_plain_table_states(tmp_path):
    takes = [
        simulate.frame(lifts.take(name).signals, 25).assign(recording=name, label=name)
        for name in ("curl", "raise")
    ]
    table = pd.concat([takes[0].assign(repetitions=6), takes[1].assign(repetitions=0)])
    table, path = table.assign(samples_format=1), tmp_path / "plain.csv"
    model = ms.teach(simulate.write(path, table.assign(kind="activities")))
    assert (model.method, model.repetitions) == ("activities", {"curl": [6]})
    with pytest.warns(ms.InputWarning, match="No clear motion"):
        assert ms.teach(simulate.write(path, table.assign(kind="gestures"))).method == "gestures"
    for odd, message in (({"repetitions": 2.5}, "whole number"), ({"samples_format": 2}, "later")):
        with pytest.raises(ms.InputError, match=message):
            ms.teach(simulate.write(path, table.assign(**odd)))
