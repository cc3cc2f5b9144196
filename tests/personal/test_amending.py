"""`inspect` lists what a model holds, and `adapt` drops and renames it."""

import dataclasses
import json

import numpy as np
import pytest

import metasense_jax as ms
from metasense_jax.core.semantic_tree import SemanticTree
from tests import lifts, simulate

pytestmark = pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
QUERIES = simulate.windows([9], each=3, seed=1)
TAKES = {
    "curl/1.csv": lifts.take("curl"),
    "raise/1.csv": lifts.take("raise"),
    "raise/2.csv": lifts.take("raise", 5, seconds=2.0),
    "twist/1.csv": lifts.take("twist"),
    "anything else/1.csv": lifts.recording(lifts.rest(6)),
}


def write(folder, takes):
    for name, take in takes.items():
        simulate.write(folder / name, simulate.frame(take.signals))
    return folder


@pytest.fixture(scope="module")
def mine(tmp_path_factory):
    home = tmp_path_factory.mktemp("care")
    ms.teach(write(home / "shots", TAKES), home / "mine", kind="activities")
    return home / "mine"


@pytest.fixture(scope="module")
def personal(trained):
    shots = simulate.windows([9], 2)
    return ms.adapt(trained("stats"), shots, unlabelled=simulate.windows([9], 6, seed=2))


def takes_of(model, key="shots"):
    return [(own["label"], own["take"]) for own in ms.inspect(model)[key]]


def test_a_stored_model_lists_its_takes_and_their_counts(mine, cli):
    found = json.loads(cli("inspect", mine, "--json")[0])
    assert found == ms.inspect(ms.load(mine)) == ms.inspect(mine / "model.json")
    assert takes_of(mine) == [(name.split("/")[0], name) for name in TAKES]
    counts = {own["take"]: own["repetitions"] for own in found["counts"]}
    assert counts == {"curl/1.csv": 6, "raise/1.csv": 6, "raise/2.csv": 5, "twist/1.csv": 6}
    assert found["thresholds"]["unfamiliar"] == ms.load(mine).limits().unfamiliar
    lines = [line.split() for line in cli("inspect", mine)[0].splitlines()]
    assert ["raise", "raise/2.csv", str(found["shots"][2]["windows"]), "5"] in lines
    assert "is a model" in cli("inspect", mine, "--plot", "x.png", status=2)[1]


def test_teach_names_anything_else(mine, cli, tmp_path):
    assert (
        "2 of anything else" in cli("teach", "--data", mine.parent / "shots", "--out", tmp_path)[0]
    )


def test_two_names_for_one_motion_are_confused_and_doubted(trained):
    again = dataclasses.replace(simulate.windows([9], 3, ("walk",), seed=5), classes=("stroll",))
    shots = ms.Windows.concatenate([simulate.windows([9], 3), again])
    found = ms.inspect(ms.adapt(trained("stats"), shots))
    assert [set(pair["classes"]) for pair in found["confused"]] == [{"walk", "stroll"}]
    assert "stroll" in " ".join(found["doubts"])


def test_released_models_and_files_of_every_kind_are_described(released, cli):
    stored = released("c55be09")
    for name in ("cruft", "car", "fusion", "gestures.others.tflite"):
        assert ms.inspect(stored / name)["kind"] in cli("inspect", stored / name)[0]
    assert "does not list its shots" in cli("inspect", stored / "gestures.others.tflite")[0]
    assert "Cannot read" in cli("inspect", stored / "none.tflite", status=2)[1]
    with pytest.raises(ms.InputError, match="no classifier"):
        ms.adapt(stored / "cruft", drop="walk")


@pytest.mark.parametrize(
    ("drop", "gone"),
    [
        ("Raise", "raise/"),
        (["shots/raise/2.csv"], "raise/2"),
        (["twist:1.csv", "anything-else"], ("twist", "any")),
    ],
)
def test_dropping_gives_the_model_that_was_never_taught_it(mine, drop, gone, tmp_path):
    rest = {name: take for name, take in TAKES.items() if not name.startswith(gone)}
    expected = ms.teach(write(tmp_path / "rest", rest), kind="activities")
    ms.adapt(mine, drop=drop, out=tmp_path / "less")
    assert ms.inspect(tmp_path / "less") == ms.inspect(expected)
    windows = ms.load(mine).shots
    np.testing.assert_allclose(
        *(ms.predict(own, windows).probabilities for own in (tmp_path / "less", expected)),
        atol=1e-5,
    )


def test_renamed_and_merged_classes_keep_their_rings(mine, cli, tmp_path):
    flags = "--rename_class", "curl=twist,twist=lift,raise=lift", "--drop", "raise/2.csv"
    cli("adapt", "--checkpoint", mine, *flags, "--out", tmp_path)
    model = ms.load(tmp_path)
    assert model.classes == ("twist", "lift") and model.repetitions == {
        "twist": [6],
        "lift": [6, 6],
    }
    day = [
        part for name in lifts.EXERCISES for part in (lifts.rest(12, name), lifts.moves(name, 7))
    ]
    sets = ms.count(model, lifts.recording(*day, lifts.rest(5, "twist"))).sets
    assert list(sets["label"]) == ["twist", "lift", "lift"]


def test_a_class_becomes_anything_else_and_back(mine):
    model = ms.adapt(mine, rename_class={"twist": "Anything-Else"})
    assert model.classes == ("curl", "raise") == tuple(model.repetitions)
    assert ("anything else", "twist/1.csv") in takes_of(model)
    model = ms.adapt(model, rename_class={"anything else": "rest"})
    assert model.classes[-1] == "rest" and not len(model.others)


def test_another_days_take_of_the_same_name_can_be_dropped_alone(mine, tmp_path):
    later = write(tmp_path, {"curl/1.csv": lifts.take("curl", 7, seconds=2.1)})
    model = ms.adapt(ms.adapt(mine, later), later)
    for key in ("shots", "counts"):
        own = [take for label, take in takes_of(model, key) if label == "curl"]
        assert own == ["curl/1.csv", "curl/1.csv (2)"]
    assert ms.adapt(model, drop="curl/1.csv").repetitions["curl"] == [7]


def test_a_trained_model_keeps_its_answers_under_new_names(personal, tmp_path):
    tree = SemanticTree.of({"moving": ["walk", "jump"], "still": ["sit"]})
    settings = dataclasses.replace(personal.settings, tree=tree)
    model = dataclasses.replace(
        personal, trained=dataclasses.replace(personal.trained, settings=settings)
    )
    ms.adapt(model, rename_class={"walk": "amble"}, out=tmp_path)
    after = ms.load(tmp_path)
    assert after.classes == ("jump", "sit", "amble") and "moving" in after.settings.tree.lineage(
        "amble"
    )
    assert len(after.guesses) and after.guesses.labels.tolist() == model.guesses.labels.tolist()
    assert np.array_equal(after.trained.examples.labels, model.trained.examples.labels)
    np.testing.assert_allclose(*(own.read(QUERIES.signals)[0] for own in (after, model)), atol=1e-6)
    assert dict(ms.adapt(model, drop="sit").settings.tree.parents).keys() == {"walk", "jump"}


def test_a_source_class_is_dropped_or_merged_with_its_pseudo_labels(personal, trained, tmp_path):
    ms.adapt(personal, drop="jump", out=tmp_path)
    less = ms.load(tmp_path)
    assert less.classes == less.guesses.present_classes == ("sit", "walk")
    assert "p9/jump" not in less.guesses.recordings
    assert list(ms.predict(less, QUERIES[3:]).labels) == ["sit"] * 3 + ["walk"] * 3
    with pytest.warns(ms.InputWarning, match="from its shots alone"):
        merged = ms.adapt(personal, rename_class={"jump": "walk"})
    assert merged.classes == ("sit", "walk") and len(merged.shots) == 6
    assert ("walk", "p9/jump") in takes_of(merged, "guesses")
    with pytest.raises(ms.InputError, match="only shots can"):
        ms.adapt(trained("stats"), rename_class={"jump": "walk"})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"drop": "curls"}, "Did you mean 'curl'"),
        ({"drop": "1.csv"}, "fits several takes"),
        ({"drop": ["curl", "raise", "twist"]}, "0 classes left"),
        ({"rename_class": {"squat": "x"}}, "Unknown class"),
        ({"rename_class": {"curl": " "}}, "use `drop`"),
        ({"rename_class": "curl"}, "must map"),
        ({"drop": "curl", "repetitions": {"raise": 3}}, "Give the takes again"),
    ],
)
def test_a_mistake_names_its_remedy(mine, given, message):
    with pytest.raises(ms.InputError, match=message):
        ms.adapt(mine, **given)
