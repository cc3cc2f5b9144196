"""A study is one call: variants, seeds and sweeps, its folder and its file, and other data."""

import dataclasses
import enum
import json
import subprocess
import sys
import textwrap
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn import metrics

import metasense_jax as ms
from metasense_jax.datasets.tagged import Tagged
from metasense_jax.evaluation import few_shot, study_folder
from metasense_jax.evaluation.few_shot import FewShot
from metasense_jax.evaluation.figures import sweeps
from metasense_jax.methods.episodes import episodes, padded
from metasense_jax.training.code_checksum import code_checksum
from tests import simulate
from tests.methods.test_own_code import Nearest
from tests.methods.test_traps import Small

SOURCES = simulate.windows(each=6)
BRIEF = {"shots": [1], "folds": [0, 1], "episodes": 2, "calibrate": False}
MODULE = """
    import dataclasses
    from tests.methods.test_own_code import Nearest

    GAIN = 1.0

    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Mine(Nearest):
        gain: float = 1.0

        def predict(self, adapted, signals):
            return helper(self.gain * super().predict(adapted, signals))

    def helper(logits):
        return GAIN * logits
"""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sharp(Nearest):
    continuous = ("gain",)
    gain: float = 1.0

    def predict(self, adapted, signals):
        return self.gain * super().predict(adapted, signals)


@pytest.fixture
def ran(monkeypatch):
    """The variant, seed and fold of each job that runs. No figure is drawn meanwhile."""
    jobs, usual, write = [], FewShot.run, study_folder.write_study

    def run(self, variant, seed, fold, run):
        jobs.append((variant.name, seed, fold))
        return usual(self, variant, seed, fold, run)

    monkeypatch.setattr(FewShot, "run", run)
    monkeypatch.setattr(study_folder, "write_study", lambda *given: write(*given[:3], ()))
    return jobs


def test_a_sweep_is_loaded_drawn_and_repeated_from_its_file(tmp_path, cli):
    for person in range(3):
        simulate.write_person(tmp_path / "data" / f"p{person}", person, each=8)
    out, method = tmp_path / "study", f"{__name__}:Sharp"
    flags = "--seeds 0,1 --shots 1,2 --folds 0,1 --episodes 2 --nocalibrate --sweep gain=1,10.5"
    cli(
        "evaluate",
        "--data",
        tmp_path / "data",
        "--methods",
        f"{method},stats",
        "--out",
        out,
        *flags.split(),
    )
    results = ms.Results.load(out)
    assert results.config["methods"] == ["Sharp gain=1", "Sharp gain=10.5", "stats"]
    assert len(results.by_person()) == 3 * 2 * 2 * 2
    assert (results.compare("Sharp gain=10.5", "Sharp gain=1", metric="nll")["a_wins"] == 2).all()
    names = {"shots", "people", "sweep_gain", "reliability"}
    assert {f.name for f in (out / "figures").iterdir()} == {
        f"{n}.{s}" for n in names for s in ("pdf", "svg")
    }
    saved = tomllib.loads((out / "study.toml").read_text())
    assert saved["versions"]["jax"] and saved["fingerprint"]
    (tmp_path / "flags").write_text(f"--config={out / 'study.toml'}\n# A comment.\n--episodes=2\n")
    assert "10.5" in cli("evaluate", "--flagfile", tmp_path / "flags")[0]
    for again in (ms.evaluate(config=out / "study.toml"), ms.evaluate(**results.config)):
        assert again.scores == results.scores and again.config == results.config
    with pytest.warns(ms.InputWarning, match="not what this study first ran on"):
        ms.evaluate(config=out / "study.toml", window_seconds=1.0, methods=["stats"], seed=3)


def test_a_released_calls_config_repeats_it(released):
    config = ms.Results.load(released("d1f9668") / "evaluation").config
    first = ms.evaluate("watch", methods=["stats"], folds=[0], episodes=1, calibrate=False)
    assert ms.evaluate(**first.config).scores == first.scores
    assert set(config) <= set(first.config) | {"validation_folds", "steps"}


def test_more_seeds_and_variants_add_and_only_the_missing_jobs_run(tmp_path, ran):
    sharp = ms.Variant("sharp", Sharp, gain=5.0)
    ms.evaluate(SOURCES, methods=["stats"], out=tmp_path, **BRIEF)
    ms.evaluate(SOURCES, methods=["stats"], seeds=[0, 1], out=tmp_path, **BRIEF)
    results = ms.evaluate(SOURCES, methods=[sharp], seeds=[1], out=tmp_path, **BRIEF)
    assert ran == [(*job, f) for job in [("stats", 0), ("stats", 1), ("sharp", 1)] for f in (0, 1)]
    assert results == ms.Results.load(tmp_path) and "fewer: sharp (1)" in results.notes[0]
    whole = ms.evaluate(SOURCES, config=tmp_path / "study.toml")
    pd.testing.assert_frame_equal(whole.by_person(), results.by_person())
    seed_1 = results.by_person().query("seed == 1").groupby("method")["nll"].mean()
    found = results.compare("sharp", "stats", metric="nll")["difference"].item()
    assert found == pytest.approx(seed_1["sharp"] - seed_1["stats"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"episodes": 3}, "they have episodes 2, and this call has 3"),
        ({"folds": [0]}, r"they have folds \[0, 1\]"),
        ({"data": simulate.windows(each=6, seed=1)}, "other data"),
        ({"methods": [ms.Variant("a", Sharp, gain=2.0)]}, "'a' differs .* in its gain"),
    ],
)
def test_a_conflict_is_refused_before_any_job(tmp_path, ran, changes, message):
    given = {"data": SOURCES, "methods": [ms.Variant("a", Sharp, gain=1.0)], "out": tmp_path}
    ms.evaluate(**given | BRIEF)
    before = (tmp_path / "results.json").read_bytes()
    with pytest.raises(ms.InputError, match=message):
        ms.evaluate(**given | BRIEF | changes)
    assert len(ran) == 2 and (tmp_path / "results.json").read_bytes() == before
    with pytest.warns(ms.InputWarning, match="were moved"):
        ms.evaluate(**given | BRIEF | changes, overwrite=True)
    assert (tmp_path / "earlier_1" / "results.json").read_bytes() == before


def test_a_released_kind_of_call_moves_other_results_aside(tmp_path, ran):
    (tmp_path / "study.toml").write_text("# Mine.\n")
    first = ms.evaluate(SOURCES, methods=["stats"], out=tmp_path, **BRIEF)
    ms.evaluate(SOURCES, methods=["stats"], out=tmp_path, **BRIEF)
    with pytest.warns(ms.InputWarning, match="earlier_1, since they have other methods or seeds"):
        second = ms.evaluate(SOURCES, methods=["stats"], out=tmp_path, seed=1, **BRIEF)
    assert len(ran) == 4 and set(second.by_person()["seed"]) == {1}
    assert ms.Results.load(tmp_path / "earlier_1").scores == first.scores
    assert (tmp_path / "study.toml").read_text() == "# Mine.\n"
    assert tomllib.loads((tmp_path / "study.repeat.toml").read_text())["seed"] == 1
    for file in (tmp_path / "jobs").iterdir():
        file.unlink()
    with pytest.raises(ms.InputError, match="jobs that are gone"):
        ms.evaluate(SOURCES, methods=["stats"], out=tmp_path, seeds=[2], **BRIEF)


def defined(source):
    scope = {"__name__": "__main__"}
    exec(textwrap.dedent(source), scope)  # As a notebook's cell runs, without a file.
    return scope["Mine"]


@pytest.mark.parametrize(
    ("old", "new", "is_same"),
    [
        ("GAIN = 1.0", "UNRELATED = 3  # A comment.\n\n    GAIN = 1.0", True),
        ("GAIN = 1.0", "GAIN = 2.0", False),
        ("GAIN * logits", "GAIN + logits", False),
        ("gain: float = 1.0", "gain: float = 3.0", False),
        ("gain: float = 1.0", "gain: float = 1.0\n        needs_shots = False", False),
    ],
)
def test_own_code_is_keyed_by_all_that_it_reaches(old, new, is_same):
    first, second = (code_checksum([defined(own)]) for own in (MODULE, MODULE.replace(old, new)))
    assert (first == second) == is_same


REACHES = {
    "lab.util.sign(x)": ("lab/util.py", "-x", "+x"),
    "inner(x)": ("lab/late.py", "-x", "+x"),
    "Mine.held.sign(x)": ("lab/util.py", "-x", "+x"),
    "reverse(x)": ("main.py", "(-g,)", "(2 * g,)"),
    "scaled(x)": ("main.py", "@times(2)", "@times(3)"),
    "slope(x, x)": ("main.py", "argnums=0", "argnums=1"),
    "TABLE and ACT(x)": ("main.py", 'TABLE["relu"]', 'TABLE["gelu"]'),
    "Box()[x]": ("main.py", "i + 1", "i + 2"),
    "FLAGS.gain * x": ("main.py", '"gain", 1.0', '"gain", 2.0'),
}
MAIN = """
import functools, jax, lab.util
from absl import flags
FLAGS = flags.FlagValues()
flags.DEFINE_float("gain", 1.0, "", flag_values=FLAGS)
FLAGS(["main"])
def inner(x):
    from lab.late import sign
    return sign(x)
reverse = jax.custom_vjp(lambda x: x)
reverse.defvjp(lambda x: (x, None), lambda _, g: (-g,))
def times(n):
    return lambda f: functools.wraps(f)(lambda x: n * f(x))
@times(2)
def scaled(x): return x
slope = jax.grad(lambda a, b: a * b, argnums=0)
TABLE = {"relu": jax.nn.relu, "gelu": jax.nn.gelu}
ACT = TABLE["relu"]
class Box:
    def __getitem__(self, i): return i + 1
class Mine:
    def predict(self, x): return CALL
"""


@pytest.mark.parametrize("call", REACHES)
def test_the_key_follows_modules_wrappers_and_flags(call, tmp_path, monkeypatch):
    def key(folder, edit=None):
        files = dict.fromkeys(("lab/util.py", "lab/late.py"), "def sign(x): return -x")
        files["main.py"] = MAIN.replace("CALL", call) + "Mine.held = lab.util\n"
        if edit:
            files[edit[0]] = files[edit[0]].replace(*edit[1:])
        (tmp_path / folder / "lab").mkdir(parents=True)
        for name, source in files.items():
            (tmp_path / folder / name).write_text(source)
        with monkeypatch.context() as patch:
            patch.syspath_prepend(tmp_path / folder)
            found = code_checksum([defined(files["main.py"])])
        for name in [name for name in sys.modules if name.split(".")[0] == "lab"]:
            del sys.modules[name]
        return found

    assert key("first") == key("same") != key("edited", REACHES[call])


def test_a_helper_that_a_notebook_redefines_is_compiled_anew(monkeypatch):
    own, cleared = defined(MODULE), []
    given = {"methods": [own], **BRIEF, "folds": [0]}
    assert ms.evaluate(SOURCES, **given).value("Mine", 1) > 0.9
    own.predict.__globals__["helper"] = lambda logits: -logits
    assert ms.evaluate(SOURCES, **given).value("Mine", 1) < 0.1
    monkeypatch.setattr("jax.clear_caches", lambda: cleared.append(1))
    assert ms.evaluate(SOURCES, **given).value("Mine", 1) < 0.1 and not cleared


def test_the_same_windows_split_in_another_way_are_another_study(tmp_path, ran):
    given = {"methods": ["stats"], "seeds": [0], "out": tmp_path, **BRIEF, "folds": None}
    ms.evaluate(SOURCES[:36], target=SOURCES[36:], **given)
    with pytest.raises(ms.InputError, match="tested on other people"):
        ms.evaluate(SOURCES[:54], target=SOURCES[54:], **given)
    with pytest.warns(ms.InputWarning, match="moved"):
        found = ms.evaluate(SOURCES[:54], target=SOURCES[54:], overwrite=True, **given)
    assert found.by_person()["person"].tolist() == ["p3"]


class Sign(enum.Enum):
    PLUS, MINUS = 1, -1


@dataclasses.dataclass(frozen=True, kw_only=True)
class Odd(Nearest):
    cap: float | None = 0.0
    sign: Sign = Sign.MINUS
    channels: int = 1

    def predict(self, adapted, signals):
        logits = self.channels * self.sign.value * super().predict(adapted, signals)
        return logits if self.cap is None else logits * self.cap


def test_a_file_keeps_none_and_enums_and_a_call_wins_over_what_its_variants_share(tmp_path, ran):
    variants = [ms.Variant("odd", Odd, cap=None, sign=Sign.PLUS), "stats"]
    first = ms.evaluate(SOURCES, methods=variants, out=tmp_path, **BRIEF)
    assert first.value("odd", 1) > 0.9
    assert ms.evaluate(SOURCES, config=tmp_path / "study.toml").scores == first.scores
    again = ms.evaluate(SOURCES, config=tmp_path / "study.toml", sign=Sign.MINUS, methods=["odd"])
    assert again.value("odd", 1) < 0.1


def test_an_option_that_is_named_like_a_later_argument_still_reaches_its_method():
    given = {"methods": [Odd, "stats"], "cap": None, **BRIEF}
    assert ms.evaluate(SOURCES, channels=-1, **given).value("Odd", 1) > 0.9


def test_the_key_of_own_code_is_the_same_in_another_process():
    script = (
        "from tests.methods.test_traps import Descent, Net, Small;"
        "from metasense_jax.training.code_checksum import code_checksum;"
        "print(code_checksum([Descent, Small(), Net()]))"
    )
    from tests.methods.test_traps import Descent, Net

    found = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert found.stdout.strip() == code_checksum([Descent, Small(), Net()])
    others = [[Descent, Small(rate=0.1), Net()], [Descent, Small(), Net(seed=1)]]
    assert found.stdout.strip() not in map(code_checksum, others)


def test_own_code_shards_and_resumes_and_an_edit_is_noticed(tmp_path, ran):
    logging = MODULE.replace("GAIN = 1.0", "GAIN, CALLS = 1.0, []")
    logging = logging.replace("return GAIN", "CALLS.append(1)\n        return GAIN")
    given = {"out": tmp_path, "seeds": [0], **BRIEF}
    with pytest.raises(ms.Unfinished):
        ms.evaluate(SOURCES, methods=[defined(logging)], shard="0/2", **given)
    own = defined(logging)
    for _ in range(3):
        ms.evaluate(SOURCES, methods=[own], **given)
    assert ran == [("Mine", 0, 0), ("Mine", 0, 1)]
    with pytest.raises(ms.InputError, match="differs from this call's in its code"):
        ms.evaluate(SOURCES, methods=[defined(logging.replace("GAIN *", "GAIN /"))], **given)


def test_a_module_in_the_current_folder_runs_and_loading_imports_nothing(
    tmp_path, cli, monkeypatch, ran
):
    (tmp_path / "my_module.py").write_text(textwrap.dedent(MODULE))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    ms.evaluate(SOURCES, methods=["my_module:Mine"], out="study", **BRIEF)
    del sys.modules["my_module"]
    assert ms.Results.load("study").value("Mine", 1) > 0.9 and "my_module" not in sys.modules
    _, error = cli("evaluate", "--data", "watch", "--methods", "no_module:Mine", status=2)
    assert "Cannot import no_module:Mine" in error


def test_variants_that_differ_only_in_adapting_share_their_training(monkeypatch):
    trainings, usual = [], few_shot.learn
    monkeypatch.setattr(few_shot, "learn", lambda *a, **k: trainings.append(1) or usual(*a, **k))
    given = {"methods": ["trc"], "model": Small(), "steps": 3, **BRIEF}
    swept = ms.evaluate(SOURCES, sweep={"inner_rate": [0.0, 0.1]}, **given).by_person()
    assert len(trainings) == 2
    alone = ms.evaluate(SOURCES, inner_rate=0.1, **given).by_person()
    assert swept["nll"].tolist()[2:] == alone["nll"].tolist() != swept["nll"].tolist()[:2]


def test_sweeps_are_recognised_among_variants():
    own = {f"{m}{r}": {"method": m, "rate": r, "steps": 9} for m in "ab" for r in (2, 1)}
    found = dict(sweeps(own | {"c": {"method": "a", "rate": 3, "steps": 8}}))
    assert found == {"rate": {"a": [(1, "a1"), (2, "a2")], "b": [(1, "b1"), (2, "b2")]}}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"seed": [0, 1]}, "give `evaluate` its `seeds`"),
        ({"seeds": 3}, "`seeds` must list"),
        ({"seeds": [0], "seed": 1}, "not both"),
        ({"methods": ["metasense"], "inner_rate": [0.1, 0.2]}, "`sweep`"),
        ({"sweep": {"inner_rate": [0.1]}}, "None of the methods stats has"),
        ({"methods": [Sharp], "sweep": {"gain": [1]}, "gain": 2}, "both swept and set"),
        ({"methods": [ms.Variant("stats", Sharp), "stats"]}, "a name of its own"),
        ({"methods": ["stats", "cruft"]}, "different kinds"),
        ({"holdout_classes": ["run"]}, "Unknown class"),
        ({"holdout_classes": ["sit", "walk"]}, "two classes or more"),
        ({"target": SOURCES[:40], "folds": None}, "40 windows of `target` are in `data`"),
        ({"methods": ["maml"], "first_order": "false"}, "must be true or false"),
        ({"methods": ["maml"], "sweep": {"steps": [10.5]}}, "must be a whole number"),
        ({"methods": [ms.Variant("a", Sharp, gain=1)], "gain": 2}, "would have no effect"),
        ({"variants": {"x": {"method": "stats"}}}, "not among `methods`"),
        ({"unlabelled": True}, "must `calibrate`"),
        ({"leave_out": "device"}, "Unknown `leave_out`"),
    ],
)
def test_a_mistake_in_a_study_names_its_remedy(given, message, ran):
    with pytest.raises(ms.InputError, match=message):
        ms.evaluate(SOURCES, **{"methods": ["stats"], **BRIEF} | given)
    assert not ran


def test_fewer_source_conditions_are_drawn_and_too_many_are_noted(monkeypatch):
    seen, usual = [], few_shot.learn
    monkeypatch.setattr(few_shot, "learn", lambda *a, **k: seen.append(a[1]) or usual(*a, **k))
    results = ms.evaluate(SOURCES, methods=["stats"], sweep={"source_conditions": [2, 4]}, **BRIEF)
    assert [len(own.people) for own in seen] == [2, 3, 2, 3]
    assert "Fold 0 has only 3 source conditions" in results.notes[0]


def test_the_warning_about_confidences_is_among_the_notes():
    with pytest.warns(ms.InputWarning, match="too sure"):
        results = ms.evaluate(SOURCES, methods=["stats"], folds=[0], shots=[1], validation_folds=0)
    assert "too sure" in results.notes[0]


def test_a_target_is_tested_on_its_own_classes_after_training_on_all_data(monkeypatch):
    seen, usual = [], few_shot.learn
    monkeypatch.setattr(few_shot, "learn", lambda *a, **k: seen.append(a[1]) or usual(*a, **k))
    target = simulate.windows([7, 8], each=6, classes=["wave", "sit"])
    target = dataclasses.replace(target, classes=("Sit", "wave"))
    given = {"target": target, "shots": [1], "episodes": 2, "calibrate": False}
    results = ms.evaluate(SOURCES, methods=["stats"], **given)
    assert seen[0].people == SOURCES.people and seen[0].classes == SOURCES.classes
    assert results.by_person()["person"].tolist() == ["p7", "p8"] and results.value("stats", 1) == 1
    with pytest.raises(ms.InputError, match="src cannot learn a new class: wave"):
        ms.evaluate(SOURCES, methods=["stats", "src"], **given)


def test_held_out_classes_reach_no_training_and_are_tested_as_new_and_unknown(monkeypatch):
    seen, usual = [], few_shot.train_base
    monkeypatch.setattr(few_shot, "train_base", lambda *a, **k: seen.append(a[0]) or usual(*a, **k))
    windows = simulate.windows(each=6, classes=[*simulate.CLASSES, "wave"])
    found = ms.evaluate(
        windows, methods=["stats", Sharp], holdout_classes=["wave"], folds=[0], shots=[1],
        episodes=2, validation_folds=1,
    ).by_person().set_index("method")  # fmt: skip
    assert [(own.classes, len(own)) for own in seen] == [(simulate.CLASSES, 3 * 3 * 6)] * 2
    assert found.loc["stats", "accuracy_on_new_classes"] == 1
    assert np.isnan(found.loc["Sharp", "accuracy_on_new_classes"])
    assert (found["detector_auroc"] == 1).all()


def test_the_area_of_unknown_classes_counts_the_pairs_that_confidence_ranks_rightly():
    windows = simulate.windows(each=6, classes=[*simulate.CLASSES, "wave"])
    given = BRIEF | {"folds": [0], "episodes": 1, "holdout_classes": "walk"}
    found = ms.evaluate(windows, methods=[Sharp], **given).value("Sharp", 1, "unknown_auroc")
    known = ms.load_windows(windows.with_classes(("jump", "sit", "wave")))
    sources, person = known[known.users != "p0"], known[known.users == "p0"]
    method, (_, support, query) = (
        ms.Variant("a", Sharp).build(sources),
        next(episodes(person, 1, 1, 0)),
    )
    adapted = method.adapt(method.init(None, sources), padded(person[support]))
    usual, strange = (
        special.softmax(method.predict(adapted, own), axis=1).max(axis=1)
        for own in (person.signals[query], simulate.windows([0], 6, ["walk"]).signals)
    )
    assert found == pytest.approx(np.mean(strange[:, None] < usual))


def test_cruft_is_studied_with_its_own_episodes_and_metrics(tmp_path):
    windows = simulate.windows(range(3), each=20)
    windows = dataclasses.replace(windows, classes=("jump|moving", "sit", "walk|moving"))
    windows = dataclasses.replace(windows, recordings=np.arange(len(windows)) % 20 // 10 * 1)
    windows = dataclasses.replace(windows, recordings=windows.recordings.astype(str))
    results = ms.evaluate(
        windows, model="cruft", arms="mlp", steps=60, folds=[0], seeds=[0, 1], out=tmp_path
    )
    assert results.by_person()[["seed", "person", "shots"]].values.tolist() == [
        [0, "p0", 0],
        [1, "p0", 0],
    ]
    model = ms.train(windows[windows.users != "p0"], model="cruft", arms="mlp", steps=60, seed=1)
    later = Tagged.of(windows[(windows.users == "p0") & (windows.recordings == "1")])
    said = model.learner.predict(model.stored.arrays["variables"], later.windows)[0] > 0.5
    expected = np.mean(list(map(metrics.balanced_accuracy_score, later.tags.T, said.T)))
    assert results.by_person()["balanced_accuracy"][1] == pytest.approx(expected) and expected > 0.6
    assert json.loads((tmp_path / "results.json").read_text())["config"]["methods"] == ["cruft"]
    with pytest.raises(ms.InputError, match="`unlabelled` does not apply"):
        ms.evaluate(windows, model="cruft", unlabelled=True)
