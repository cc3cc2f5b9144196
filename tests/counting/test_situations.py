"""The situations in which other counters go wrong, from the files of `../shared/cases`."""

import warnings

import numpy as np
import pytest

import metasense_jax as ms

COUNTS = {"curl": 8, "press": 8, "raise": 8}
EXPECTED = {
    "unrack": [("press", 5)],
    "ends_at_top": [("curl", 5)],
    "pause": [("curl", 7)],
    "two_sets": [("curl", 4), ("curl", 3)],
    "grind": [("press", 5)],
    "alternating": [("curl", 6)],
    "half": [("curl", 7)],
    "superset": [("curl", 4), ("raise", 4)] * 2,
    "compound": [("compound", 6)],
    "walking": [],
}


@pytest.fixture(scope="module")
def files(request):
    if not (folder := request.config.rootpath.parent / "shared" / "cases" / "counting").is_dir():
        pytest.skip("../shared/cases is not there")
    return folder


def as_take(path, label):
    (own,) = ms.read_recordings(path)
    return ms.Recording(
        own.time, own.signals, own.channels, intervals=(ms.Interval(0, 999, label),)
    )


@pytest.fixture(scope="module")
def model(files):
    compound = as_take(files / "compound_shot.csv", "compound")
    taught = ms.teach(files / "shots", repetitions=COUNTS)
    return ms.adapt(taught, compound, repetitions={"compound": 4})


@pytest.mark.parametrize("name", EXPECTED)
def test_each_gives_its_count_in_hindsight_live_and_as_events(files, model, name):
    with warnings.catch_warnings(action="ignore"):
        sets = ms.count(model, files / f"{name}.csv").sets
        bouts = ms.find_bouts(ms.predict(model, files / f"{name}.csv"))
    assert list(zip(sets["label"], sets["repetitions"], strict=True)) == EXPECTED[name]
    assert [bout.label for bout in bouts if bout.label] == list(sets["label"])
    stream = ms.Stream(model)
    updates = stream.push(ms.read_recordings(files / f"{name}.csv")[0].signals), stream.finish()
    live = [one for update in updates for one in update.sets]
    assert [(one.label, one.repetitions) for one in live] == EXPECTED[name]
    assert [len(one.each) for one in live] == list(sets["repetitions"])


def test_the_times_and_the_form(files, model):
    unrack, grind, half = (ms.count(model, files / f"{n}.csv") for n in ("unrack", "grind", "half"))
    np.testing.assert_allclose(
        unrack.sets.loc[0, ["start_s", "end_s"]].tolist(), [5, 17.5], atol=0.5
    )
    assert list(unrack.repetitions["form"]) == ["good"] * 5
    assert list(grind.repetitions["form"]) == ["good"] * 4 + ["slow"]
    assert list(half.repetitions["form"]) == ["good"] * 4 + ["shallow"] * 3
    np.testing.assert_allclose(half.repetitions["range"][4:], 0.55, atol=0.08)


def test_the_takes_are_counted_without_being_told(files):
    assert ms.teach(files / "shots").repetitions == {name: [8] for name in COUNTS}
    assert ms.teach(as_take(files / "compound_shot.csv", "lift")).repetitions == {"lift": [4]}


def test_counting_both_arms_gets_a_message(files):
    with pytest.warns(ms.InputWarning, match="seems to hold 6 repetitions, and not 12"):
        ms.teach(as_take(files / "alternating.csv", "curl"), repetitions={"curl": 12})
