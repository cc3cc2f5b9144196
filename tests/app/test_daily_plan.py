import pytest

from metasense_jax import InputError
from metasense_jax.app.daily_plan import Planned, for_classes, read_plan

HEADER = "label,sets,repetitions\n"


@pytest.fixture
def read(tmp_path):
    def written(text, encoding="utf-8"):
        (tmp_path / "plan.csv").write_bytes(text.encode(encoding))
        return read_plan(tmp_path / "plan.csv")

    return written


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEADER + '"Übung, links",3,10\nplank,2,\nTotal,5,10\n', "utf-8-sig"),
        (
            "Week 1\r\n\r\nReps;Label;Sets;Notes\r\n10,0;Übung, links;3;slow\r\n;plank;2\r\n",
            "utf-16",
        ),
    ],
)
def test_a_plan_is_read_as_spreadsheets_save_it(read, text, encoding):
    assert [row[1:] for row in read(text, encoding)] == [("Übung, links", 3, 10), ("plank", 2, 0)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("label,sets\nsquat,3\n", "line 1: .* lacks repetitions"),
        ("", "line 1: .* lacks label"),
        (HEADER, "no exercise after its header on line 1"),
        (HEADER + "squat,3,10\n\ncurl,three,10\n", "line 4: sets must be .* not 'three'"),
        (HEADER + "squat,0,10\n", "line 2: sets"),
        (HEADER + "squat,3,8-12\n", "line 2: repetitions"),
        (HEADER + "squat,3,2.5\n", "line 2: repetitions"),
        (HEADER + ",3,10\n", "line 2: the label"),
        (HEADER + "squat,3,10,12\n", "line 2 has more cells"),
        (HEADER + "squat,3,10\nSquat,1,5\n", "line 3: 'Squat' is on line 2 too"),
    ],
)
def test_a_bad_plan_is_refused_by_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_plan_must_fit_the_model():
    def fitted(label, repetitions, classes=("Squat", "plank")):
        return for_classes("plan.csv", [Planned(7, label, 3, repetitions)], classes, ["Squat"])

    assert fitted("squat", 10)[0].label == "Squat"
    assert fitted("plank", 0)[0].label == "plank"
    assert fitted("sqat", 10, classes=())[0].label == "sqat"
    with pytest.raises(InputError, match="line 7: the model does not know 'sqat'"):
        fitted("sqat", 10)
    with pytest.raises(InputError, match="line 7: the model times 'plank'"):
        fitted("plank", 10)


def test_a_missing_plan_is_refused_before_any_work(cli, tmp_path):
    _, error = cli("app", "--out", tmp_path / "site", "--plan", tmp_path / "none.csv", status=2)
    assert "none.csv" in error and not list(tmp_path.iterdir())


def test_a_plan_that_the_page_could_not_follow_is_refused(tmp_path):
    (path := tmp_path / "plan.csv").write_text("label,sets,repetitions,Seconds\nplank,2,,30\n")
    with pytest.raises(InputError, match=r"line 1: .* leave out the column 'Seconds'"):
        read_plan(path)
    path.write_text("label,sets,repetitions\n" + "".join(f"e{i},1,5\n" for i in range(13)))
    with pytest.raises(InputError, match="line 14: the page can learn 12 exercises"):
        for_classes(path, read_plan(path), (), ())
