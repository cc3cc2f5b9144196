"""The page in Chromium. `ulift_dev`, `watch` and `air_letters` give it real recordings."""

import contextlib
import datetime
import io
import json
import shutil
import urllib.parse

import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from metasense_jax.app import site as building
from metasense_jax.app.daily_plan import Planned
from metasense_jax.cli.main import run
from metasense_jax.core import orientations
from metasense_jax.core.resample import resample
from metasense_jax.recognition import wearing
from tests import lifts, simulate
from tests.app.phone import CHANNELS, Phone, served
from tests.export.runtimes import BUILD, assert_same_on_the_oldest_runtime, need

pytestmark = pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
RATE, TAKE = 50, 750  # Of `watch`; and the samples of an example.
TURNED = np.float32([-1, -1, 1, -1, -1, 1])
IPHONE = "Mozilla/5.0 (iPhone; CPU iPhone OS 17_0 like Mac OS X) AppleWebKit/605.1.15 Safari/604.1"
PLAN = [Planned(2, "Curl", 2, 6), Planned(3, "raise", 1, 5)]


@pytest.fixture(scope="module")
def site(browser, runtime, tmp_path_factory):
    """It lies in a subfolder of its host, as on most."""
    pytest.importorskip("tensorflow")
    root = tmp_path_factory.mktemp("host")
    report = ms.build_app(root / "site")
    with served(root) as url:
        yield root / "site", f"{url}site/", report


@pytest.fixture(scope="module")
def own_site(site, trained, tmp_path_factory):
    """The command's site around a personal model that has no rings, with a plan."""
    root = tmp_path_factory.mktemp("own")
    model = ms.adapt(trained("fusion"), simulate.windows([9], each=1), out=root / "model")
    (root / "plan.csv").write_text("label,sets,repetitions\nWalk,1,\n")
    flags = {"checkpoint": "model", "plan": "plan.csv", "out": "site"}
    with contextlib.redirect_stdout(io.StringIO()) as said:
        assert run(["app", *(f"--{flag}={root / name}" for flag, name in flags.items())]) == 0
    return root / "site", model, said.getvalue()


@pytest.fixture
def rebuilt(site, request):
    """Builds a site of the same models at an address of the test's own, and returns that."""

    def build(plan=(), kinds=("activities", "gestures")):
        described = json.loads((site[0] / "site.json").read_bytes())
        models = [own for own in described["models"] if own["kind"] in kinds]
        names = [n for n in described["files"] if "/" in n] + [own["file"] for own in models]
        files = building.with_page({n: (site[0] / n).read_bytes() for n in names}, models, plan)
        (folder / "runtime").mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
        return urllib.parse.urljoin(site[1], f"../{folder.name}/")

    build.folder = folder = site[0].parent / request.function.__name__
    yield build
    shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture
def phone(browser, site):
    """Opens the page in a new profile. In the end it must have thrown and fetched nothing else."""
    opened = []

    def new(url=site[1], prepare=None, **options):
        opened.append((made := Phone(browser, **options), url))
        if prepare:
            prepare(made)
        return made.open(url)

    yield new
    for made, url in opened:
        made.context.close()
        assert not made.errors
        assert not [r for r in made.requests if not r.startswith((url, "blob:"))]


@pytest.fixture(scope="module")
def moves():
    """One person's shoulder exercises, by name."""
    watch = ms.load_windows("watch")
    own = watch[(watch.users == "p1") & (watch.devices == "right")]
    return {n: own.signals[own.labels == i].reshape(-1, 6) for i, n in enumerate(own.classes)}


@pytest.fixture
def examples(tmp_path):
    """A file with a set of six of two simulated exercises."""
    takes = [(name, lifts.take(name).signals) for name in ("curl", "raise")]
    return table_of(tmp_path / "examples.csv", takes, 25, repetitions=6)


def table_of(path, takes, rate_hz, **columns):
    frames = [
        simulate.frame(signals, rate_hz).assign(recording=i, label=label, **columns)
        for i, (label, signals) in enumerate(takes)
    ]
    return simulate.write(path, pd.concat(frames))


def do(made, *parts, **how):
    made.move(lifts.recording(*parts).signals, 25, **how)


def streamed(model, recording):
    """The library's updates, live, for what the page heard."""
    signals = resample(recording.time, recording.signals, recording.rate_hz, model.layout.rate_hz)
    stream = ms.Stream(model)
    return stream.push(signals), stream.finish()


def sets_of(updates):
    return [one for update in updates for one in update.sets]


def paired(answers, start, found):
    """For each of the library's windows, whether the page gave the same label and flag."""
    starts = np.array([answer["start"] for answer in answers]) - start
    nearest = np.abs(found.start_s[:, None] - starts).argmin(axis=1)
    is_there = np.abs(starts[nearest] - found.start_s) < 0.1
    ours = [(answers[i]["labels"][0], answers[i]["unfamiliar"]) for i in nearest]
    same = [
        a == b for a, b in zip(ours, zip(found.labels, found.unfamiliar, strict=True), strict=True)
    ]
    return is_there & same


def test_the_files_are_small_and_run_on_the_oldest_runtime(site):
    assert len(site[2].model_bytes) == 2 and sum(site[2].model_bytes.values()) <= 1.5e6
    for name in site[2].model_bytes:
        assert_same_on_the_oldest_runtime(site[0] / name)


def test_a_real_workout_gets_the_librarys_sets_in_the_form_of_count(phone, public_data, tmp_path):
    folder = public_data("workouts") / "workouts"
    marks = pd.read_csv(folder / "ulift_dev.sets.csv")
    first, second = sorted(set(marks["recording"]))[:2]
    table = pd.read_parquet(
        folder / "ulift_dev.parquet", filters=[("recording", "in", [first, second])]
    )

    def piece(name, start_s, end_s):
        rows = table[(table["recording"] == name) & table["time"].between(start_s, end_s)]
        return np.pad(rows[list(CHANNELS[:3])].to_numpy(), ((0, 0), (0, 3)))

    made = phone(user_agent=IPHONE)
    made.sign, made.width = -1, 3
    taught, later = (marks[marks["recording"] == name].head(4) for name in (first, second))
    offered = [
        made.record(one.label, piece(first, one.start_s - 2, one.end_s + 2), 25, one.repetitions)
        for one in taught.itertuples()
    ]
    assert sum(offered == taught["repetitions"]) >= 3
    made.press("Today")
    made.forget().move(piece(second, later["start_s"].min() - 20, later["end_s"].max() + 20), 25)
    heard = made.heard()[1]

    model = ms.teach(made.download(tmp_path), rate_hz=25)
    assert model.repetitions == {one.label: [one.repetitions] for one in taught.itertuples()}
    found = sets_of(streamed(model, heard))
    assert [one.label for one in found] == list(later["label"])
    made.press("Today")
    assert made.log() == [(one.label, str(one.repetitions)) for one in found]

    ms.count(model, heard, out=tmp_path / "library")
    sets, each = (pd.read_csv(made.download(tmp_path, name)) for name in ("sets", "repetitions"))
    for ours, name in ((sets, "sets.csv"), (each, "repetitions.csv")):
        theirs = pd.read_csv(tmp_path / "library" / name)
        assert list(ours) == list(theirs) and set(ours["workout_format"]) == {1}
    starts = np.array([one.start_s for one in found])
    np.testing.assert_allclose(sets["start_s"], starts - starts[0], atol=0.5)
    assert list(each.groupby("set").size()) == list(sets["repetitions"])
    forms = each.fillna("").set_index(["set", "number"])["form"]
    same = [forms[i + 1, own.number] == own.form for i, one in enumerate(found) for own in one.each]
    assert np.mean(same) >= 0.9


def test_offline_it_counts_the_browsers_own_events(phone, moves, tmp_path):
    made = phone(prepare=Phone.fit_sensors)
    takes = [(name, moves[name][:TAKE]) for name in ("ABD", "ROW")]
    made.load(table_of(tmp_path / "in.csv", takes, RATE))
    made.page.evaluate("navigator.serviceWorker.ready.then(() => 0)")
    made.context.set_offline(True)
    rows = np.arange(TAKE, TAKE + 12 * RATE).clip(max=TAKE + 9 * RATE)  # It ends at rest.
    made.open().forget().play(moves["ROW"][rows], RATE)
    assert made.text("#label") == "ROW"
    made.press("Pause")
    heard = made.heard()[1]
    made.page.wait_for_selector("#log li")
    model = ms.teach(made.download(tmp_path), rate_hz=25)
    assert (model.method, model.classes) == ("activities", ("ABD", "ROW"))
    assert {answer["wearing"] for answer in made.answers()} == {"as_is"}
    (one,) = sets_of(streamed(model, heard))
    made.press("Today")
    assert made.log() == [("ROW", str(one.repetitions))]


@pytest.mark.parametrize("device", ["iphone", "no gyroscope"])
def test_the_answers_agree_with_a_stream(phone, moves, tmp_path, monkeypatch, device):
    # A live file always searches the wearing by waveform, as a stream does only if it has rings.
    monkeypatch.setattr(
        wearing, "ByOpenSetScore",
        lambda model, rule, _: wearing.ByWaveform(
            model, [wearing.LiveRotation(*model.references(rule.any_angle), rule.any_angle)]
        ),
    )  # fmt: skip
    made = phone(**{"user_agent": IPHONE} if device == "iphone" else {})
    made.sign, made.width = -1 if device == "iphone" else 1, 3 if device == "no gyroscope" else 6
    names = list(moves)[:5]
    for name in names:  # Just three windows, so that the library has the same shots.
        made.record(name, moves[name][:385], RATE, count=0)
    made.press("Today")
    rest = np.concatenate([signals[TAKE:][:1024] for signals in moves.values()])
    made.forget().move(np.concatenate([rest, rest * TURNED]), RATE)
    (start, heard), answers = made.heard(), made.answers()
    assert ("no gyroscope" in made.text("#sensor")) == (made.width == 3)
    assert list(answers[0]) == ["start", "end", "labels", "confidence", "unfamiliar", "wearing"]

    path = made.download(tmp_path)
    first = pd.read_csv(path).query("recording == 'take1'")[list(CHANNELS[: made.width])]
    truth = moves[names[0]][:385, : made.width]
    np.testing.assert_allclose(first.mean()[:3], truth.mean(axis=0)[:3], atol=0.7)
    np.testing.assert_allclose(first.std(), truth.std(axis=0), rtol=0.2)
    found = streamed(ms.teach(path, rate_hz=25), heard)[0].windows
    assert found.unfamiliar.any() and set(found.labels) == set(names)
    wearings = {answer["wearing"] for answer in answers}
    assert len(wearings) > 1 and wearings <= {*orientations.NAMES, orientations.ROTATED}
    assert len(found) > 80 and paired(answers, start, found)[:-1].mean() >= 0.97


def test_a_count_is_shown_and_can_be_corrected_and_doubtful_takes_get_a_question(phone):
    made, still = phone(), lifts.recording(lifts.rest(8, "twist")).signals
    assert made.record("curl", lifts.take("curl", 7).signals, 25) == 7 and not made.questions
    made.press("7 repetitions in example 1 of curl: correct")
    made.page.wait_for_selector("#save:enabled")
    made.press("One more")
    made.save()
    made.shows("8 repetitions")
    made.press("8 repetitions in example 1 of curl: correct")
    made.save(30)
    assert "30" in made.questions[0]
    made.press("Undo")
    made.shows("8 repetitions")

    bumped = still + np.outer(np.arange(len(still)) // 2 == 50, [9, 0, 0, 0, 0, 0])
    for signals, question in ((still, "hardly moved"), (bumped, "like a bump")):
        made.start("table", signals, 25)
        made.shows(question)
        made.press("Discard")
    assert made.texts("#motions h2") == ["curl", "Anything else"]
    assert made.record("plank", still, 25) == 0
    made.shows("Timed")

    do(made, lifts.moves("curl", 6), lifts.rest(15))  # While teaching, nothing is logged.
    made.press("Today")
    assert not made.log()
    do(made, lifts.rest(20, "twist"))
    made.press("Pause")
    made.page.wait_for_selector("#log li")
    ((name, length),) = made.log()
    assert name == "plank" and "0:17" <= length <= "0:20"


def test_the_live_count_sounds_and_the_plan_is_ticked_off(phone, rebuilt, examples):
    made = phone(rebuilt(PLAN))
    assert made.texts("#motions h2") == ["Curl", "raise", "Anything else"]
    made.load(examples).forget()
    do(made, lifts.rest(3), lifts.moves("curl", 6), lifts.rest(2))
    assert made.texts("#label, #figure, #detail") == ["curl", "6", "of 6"]
    assert made.page.locator("#figure").bounding_box()["height"] > 160
    assert made.page.evaluate("sounds")[-4:] == [880] * 4
    made.page.select_option("#sound", "speak")
    made.forget()
    do(made, lifts.rest(13))
    assert made.text("#detail").split() == ["Set", "finished.", "6", "good"]
    do(made, lifts.rest(9))
    assert made.text("#label") == "Ready"
    do(made, lifts.moves("curl", 4, depth=0.6), lifts.rest(15))
    assert made.page.evaluate("sounds")[-3:] == ["3", "4", "curl: 4"]
    assert "4\xa0shallow" in made.texts("#log small")[0]
    assert made.texts("#plan small")[0] == "2 sets of 6 · 1 done, and 1 shorter"
    made.page.select_option("#sound", "off")
    made.open().press("Today")
    made.forget()
    for name, count in (("raise", 5), ("curl", 7)):
        do(made, lifts.moves(name, count), lifts.rest(15))
    assert made.text("#plan-title") == "Today’s plan is done" and not made.page.evaluate("sounds")
    made.page.clock.set_system_time(datetime.datetime.now() + datetime.timedelta(days=1))
    made.hide(False)
    assert made.texts("#plan small")[0] == "2 sets of 6 · 0 done" and not made.log()


def test_the_history_outlasts_the_page_and_can_be_corrected(phone, examples, tmp_path):
    made, today = phone().load(examples), datetime.datetime.now()
    made.page.clock.set_system_time(today - datetime.timedelta(days=2))
    do(made, lifts.rest(3), lifts.moves("curl", 5), lifts.rest(1))
    made.page.clock.set_system_time(today)
    made.open()  # The set is still under way.
    do(made, lifts.rest(3), lifts.moves("curl", 8), lifts.rest(15))
    do(made, lifts.moves("raise", 5), lifts.rest(1))
    url = made.page.url
    made.page.goto("about:blank")
    made.open(url).press("Teach")
    made.choose("Gestures")
    made.choose("Exercises")
    made.press("Today")
    assert made.log() == [("curl", "8"), ("raise", "5")]

    other = made.context.new_page()
    other.goto(url)
    other.wait_for_selector("#record:enabled", state="attached")
    made.page.click("#log li:last-child button")
    assert made.texts("#entry-rows td:first-child") == list("12345678")
    made.press("One fewer")
    made.press("Save")
    other.get_by_text("7", exact=True).wait_for()
    other.close()
    made.page.click("#log li:first-child button")
    made.press("Delete")
    assert made.open().log() == [("curl", "7")]
    made.press("Add a set")
    made.page.select_option("#entry-label", "raise")
    made.press("Save")
    made.press("History")
    assert made.texts("#trends li:has(h3:has-text('curl')) .trend b") == ["5", "7"]
    made.page.click("#days details:first-child summary")
    made.press("Delete this day")
    assert made.texts("#trends .trend b") == ["5"]
    made.press("Undo")
    sets = pd.read_csv(made.open().download(tmp_path, "sets"), parse_dates=["start_time"])
    assert sorted(zip(sets["label"], sets["repetitions"], strict=True)) == [
        ("curl", 5), ("curl", 7), ("raise", 10),
    ]  # fmt: skip
    assert list(sets["recording"]) == list(sets["start_time"].dt.strftime("%Y-%m-%d"))
    assert (sets["start_time"][1].date() - sets["start_time"][0].date()).days == 2
    assert len(pd.read_csv(made.download(tmp_path, "repetitions"))) == 22


def test_a_failed_write_is_told_and_never_undoes_a_later_correction(phone, examples):
    made = phone().load(examples)
    assert not made.page.is_visible("#undo")  # That of the import is gone.
    made.page.evaluate("() => { indexedDB.open = () => { throw new Error() } }")
    do(made, lifts.rest(3), lifts.moves("curl", 6), lifts.rest(15))
    made.shows("does not let the page save")
    made.page.evaluate("delete indexedDB.open")
    made.page.click("#log button")
    made.page.check("#entry-timed")
    assert 14 <= int(made.page.input_value("#entry-count")) <= 18  # Its seconds, and not 6.
    made.page.uncheck("#entry-timed")
    made.press("One more")
    made.press("Save")
    assert made.texts("#log small")[0].endswith("6\xa0good, 1\xa0not measured")
    made.page.wait_for_function("() => !Object.keys(localStorage).join().includes('unsaved')")
    assert made.open().log() == [("curl", "7")]


def test_trends_leave_out_replays_and_compare_ranges_under_the_same_examples(browser, site):
    script = """async () => {
      const { newEntry, progress, trends } = await import("./history.js");
      const set = (day, range, more) => ({
        ...newEntry("activities", "curl", 86400 * day + 43200), examples: "b",
        each: [{ number: 1, start_s: 0, end_s: 1, range, form: "good" }], ...more,
      });
      const all = [set(1, 1, { examples: "a" }), set(2, 0.5), set(3, 0.75)];
      all.push(set(3, 2, { replay: "x" }), set(4, 1, { repetitions: null, each: [], seconds: 9 }));
      const figures = (t) => [t.days.map((d) => d.total), t.ranges.map((r) => r.range)];
      const found = trends(all).map(figures);
      return [found, progress({ label: "curl", repetitions: 1 }, all).done];
    }"""
    with browser.new_page() as page:
        page.goto(f"{site[1]}site.json")
        assert page.evaluate(script) == [[[[9], []], [[1, 1, 1], [0.5, 0.75]]], 3]


def test_lost_events_and_a_hidden_page_invent_nothing(phone, examples):
    made = phone().load(examples)
    whole = lifts.recording(lifts.rest(3), lifts.moves("curl", 8), lifts.rest(15)).signals
    for start, stop in ((0, 200), (207, 400), (407, None)):  # Each hole lasts 0.3 s.
        made.move(whole[start:stop], 25, gap_s=0.3)
    assert made.log() == [("curl", "8")]
    do(made, lifts.moves("raise", 4))
    made.hide()
    do(made, lifts.moves("raise", 5))
    made.hide(False)
    made.forget()
    do(made, lifts.rest(3), lifts.moves("curl", 4))
    do(made, lifts.moves("curl", 5), lifts.rest(15), gap_s=3)
    assert made.log()[1:] == [("raise", "4"), ("curl", "4"), ("curl", "5")]
    start, heard = made.heard()
    gap = start + heard.time[np.diff(heard.time).argmax()] + 1.5
    assert not [one for one in made.answers() if one["start"] < gap < one["end"]]

    made.press("Teach")
    for seconds in (2, 8):  # In the countdown, and after it.
        made.press("Add an example of curl")
        do(made, lifts.rest(seconds))
        made.hide()
        made.hide(False)
        made.shows("the example was not kept")
        made.press("Dismiss")
    made.press("Add an example of curl")
    made.press("Cancel")
    made.shows("Nothing was recorded")
    made.press("Add an example of curl")
    do(made, lifts.rest(1), patient=False)
    made.shows("The sensors have paused")
    made.shows("the example was not kept")
    assert made.page.locator("#motions svg").count() == 2

    made.width = 3
    made.press("Today")
    do(made, lifts.rest(3), lifts.moves("raise", 7), lifts.rest(15))
    made.shows("It goes on without")
    assert made.log()[4:] == [("raise", "7")]


def test_gestures_are_taught_spotted_and_counted(phone, public_data, tmp_path):
    table = pd.read_parquet(public_data("motion") / "motion" / "air_letters.parquet")
    own, by_letter = table[table.user == "user02"], {}
    for (letter, _), rows in own.groupby(["label", "recording"], observed=True):
        by_letter.setdefault(letter[-1].upper(), []).append(rows[list(CHANNELS)].to_numpy())
    rest = np.tile([*own[list(CHANNELS[:3])].median(), 0, 0, 0], (50, 1))

    def between_rests(takes):
        """Spliced, with 2 s of the hand's usual posture on both sides of each."""
        return np.concatenate([rest, *(part for take in takes for part in (take, rest))])

    made, letters = phone(), ["O", "V", "Z"]
    made.choose("Gestures")
    made.start("table", np.tile(rest, (7, 1)), 25)
    made.shows("No single motion was found")
    made.page.press("#name", "Enter")
    made.move(between_rests([np.concatenate(by_letter["O"][:2])]), 25)
    made.shows("began before “Go”")
    made.press("Discard")
    for letter in letters:
        made.start(letter, between_rests(by_letter[letter][:1]), 25)
        made.page.wait_for_selector(f"#motions h2:has(:text-is('{letter}'))")
    made.open().forget()
    made.move(between_rests([by_letter[x][i] for i in range(1, 7) for x in letters]), 25)
    made.move(np.tile(rest, (2, 1)), 25)
    assert made.text("#label") == "Ready"
    taught = len(made.log())
    untaught = [takes[i] for x, takes in by_letter.items() if x not in letters for i in range(3)]
    made.move(between_rests(untaught), 25)
    (start, heard), answers, log = made.heard(), made.answers(), made.log()
    made.move(np.r_[rest, by_letter["O"][1][:-8]], 25)
    made.hide()
    made.hide(False)
    made.move(rest, 25)
    assert made.log() == log and len(made.answers()) == len(answers)
    assert taught >= 15 and len(log) - taught < len(untaught) / 2

    model = ms.teach(made.download(tmp_path), rate_hz=25)
    found = streamed(model, heard)[0].windows
    assert model.method == "gestures" and len(found) == len(answers) >= 39
    assert paired(answers, start, found).mean() >= 0.97
    assert [name[0] for name, _ in log] == list(found.labels[~found.unfamiliar])
    unsure = [len(a["labels"]) > 1 or a["confidence"] < 0.5 for a in answers if not a["unfamiliar"]]
    assert ["Not sure" in name for name, _ in log] == unsure
    for letter in letters:
        assert f"{log.count((letter, ''))}×{letter}" in made.texts("#counts li")


def test_names_stay_text_and_examples_can_be_redone_deleted_and_imported(phone, moves, tmp_path):
    names, made = ['<img src=x onerror="x()">', '=1+1, "é"'], phone()
    for name, signals in zip(names, moves.values(), strict=False):
        made.record(name, signals[:TAKE], RATE)
    for name in ("\u200b\u200d", "null"):
        made.page.fill("#name", name)
        made.press("Record")
        made.shows("Give the motion another name")
        made.press("Dismiss")
    made.start("Something else", moves["TRAP"][:TAKE], RATE)
    made.page.wait_for_selector("#motions li:last-child svg")
    assert made.texts("#motions h2") == [*names, "Anything else"]
    before = pd.read_csv(made.download(tmp_path))
    made.press(f"Redo example 1 of {names[0]}")
    made.follow(moves["ROW"][:TAKE], RATE)
    made.save()
    after = pd.read_csv(path := made.download(tmp_path))
    same = before.groupby("label").acc_x.mean() == after.groupby("label").acc_x.mean()
    assert same.to_dict() == {names[0]: False, f"'{names[1]}": True, "anything else": True}
    model = ms.teach(path)
    assert set(model.classes) == set(names) and len(model.others)

    made.press("Today")
    made.move(moves[list(moves)[1]][TAKE : 2 * TAKE], RATE)
    made.press("Pause")
    made.page.wait_for_selector("#log li")
    assert list(pd.read_csv(made.download(tmp_path, "sets"))["label"]) == [f"'{names[1]}"]
    made.press("Teach")
    assert not made.page.locator("main img").count()

    made.page.evaluate("""async () => {
      for (const wait of [200, 0]) {
        document.querySelector("#motions [aria-label^=Delete]").click();
        await new Promise((done) => setTimeout(done, wait));
      }
    }""")
    assert made.settle().texts("#motions h2") == [names[1], "Anything else"]
    made.press("Undo")
    assert made.settle().texts("#motions h2") == [*names, "Anything else"]
    made.pick("Import examples", path)
    made.shows("Those examples are here already")

    plain = pd.read_csv(table_of(tmp_path / "in.csv", [("row", moves["ROW"][99:999])], RATE))
    other = plain.assign(label="Row", recording=1, acc_x=-plain["acc_x"])
    two = pd.concat([plain, other]).drop(columns=list(CHANNELS[3:]))
    made.pick("Import examples", simulate.write(tmp_path / "in.csv", two))
    made.shows("Imported 2 examples")
    assert made.open().texts("#motions h2") == [*names, "row", "Anything else"]
    widths = [len(own.channels) for own in ms.read_recordings(made.download(tmp_path))]
    assert widths == [6, 6, 6, 3, 3]


def test_a_full_page_says_so_before_recording(phone, tmp_path):
    made = phone()
    takes = [(f"g{i % 12}", lifts.take("curl", 1, seconds=1 + i / 99).signals) for i in range(49)]
    made.pick("Import examples", table_of(tmp_path / "in.csv", takes, 25, kind="gestures"))
    made.shows("There is room for 48 examples")
    made.load(table_of(tmp_path / "in.csv", takes[:48], 25, kind="gestures")).press("Teach")
    made.press("Add an example of g0")
    made.shows("There is room for 48 examples")
    made.page.fill("#name", "another")
    made.press("Record")
    made.shows("There is room for 12 motions")
    assert not made.page.is_visible("#recorder")


def test_a_doubtful_row_is_marked_and_counts_only_once_it_is_confirmed(phone, tmp_path):
    alike = [lifts.recording(lifts.moves("curl", 4), seed=i).signals for i in range(3)]
    takes = zip(["أ", "ب", "ج"], alike, strict=True)
    made = phone().load(table_of(tmp_path / "in.csv", takes, 25, repetitions=0))
    do(made, lifts.moves("curl", 4))
    assert made.text("#label") == "Not sure" and "It may be \u2068" in made.text("#detail")
    made.press("Pause")
    made.page.wait_for_selector("#log mark")
    made.press("History")
    assert not made.texts("#trends h3")
    made.page.click("summary")
    made.page.click("#days li button")
    made.page.select_option("#entry-label", "ب")
    made.press("Save")
    assert made.texts("#trends h3") == ["ب"]


def test_a_converted_recording_is_replayed_and_odd_ones_are_refused(phone, examples, tmp_path):
    made = phone().load(examples)
    made.shows("No motion sensor answers")
    signals = lifts.recording(lifts.rest(2), lifts.moves("raise", 5), lifts.rest(2)).signals
    table = simulate.frame(signals, 25)
    foreign = (table * [1000, *[1 / 9.80665] * 3, 1, 1, 1]).iloc[:, :4]
    foreign.columns = ["Time (ms)", "ax (g)", "ay (g)", "az (g)"]
    for odd, message in (
        (table.assign(time=table.time * 1000), "Time must be in seconds"),
        (table * [1, 0.1, 0.1, 0.1, 1, 1, 1], "must be in m/s²"),
        (table * [1, 1, 1, 1, 57, 57, 57], "radians a second"),
        (table[::-1], "backwards at line 3"),
        (table.assign(acc_y=table.acc_y.where(table.index != 5)), "Line 7 lacks a number"),
        (foreign, "only rows of time, acc_x"),
    ):
        made.pick("Replay a recording", simulate.write(tmp_path / "odd.csv", odd))
        made.shows(message)
        assert "metasense convert" in made.text("#message")
    do(made, lifts.rest(2), lifts.moves("curl", 4), lifts.rest(1))
    ms.convert(tmp_path / "odd.csv", tmp_path / "plain.csv")
    made.pick("Replay a recording", tmp_path / "plain.csv")
    made.press("10× speed")
    made.page.wait_for_selector("#faster", state="hidden")
    assert sorted(made.log()) == [("curl", "4"), ("raise", "5")]


AS_ON_IOS = """
const listen = window.addEventListener; let granted = false;
const inTap = () => { if (window.event?.type !== "click") throw new Error("Not in a tap") };
window.addEventListener = (type, f, options) =>
  listen(type, type === "devicemotion" ? (event) => granted && f(event) : f, options);
DeviceMotionEvent.requestPermission = async () => {
  inTap();
  granted = ANSWER === "granted";
  return ANSWER;
};
navigator.audioSession = {type: "auto"};
navigator.wakeLock.request = async () => { inTap(); return window.lock = {released: false} };
"""


@pytest.mark.parametrize(("answer", "message"), [("granted", "Sensing"), ("denied", "was refused")])
def test_permission_is_asked_for_in_a_tap_also_after_a_replay(phone, examples, answer, message):
    made = phone(script=f"const ANSWER = '{answer}';{AS_ON_IOS}", user_agent=IPHONE)
    made.shows("after seven days without a visit")
    made.press("Today")
    made.pick("Replay a recording", examples)
    made.press("Stop replay")
    made.press("Allow motion sensors")
    do(made, lifts.rest(1))
    made.shows(message)


def test_an_iphone_keeps_its_screen_on_sounds_when_muted_and_shares(phone, examples):
    standalone = """const ANSWER = "granted";
    navigator.standalone = navigator.canShare = () => true;
    navigator.share = async ({files}) => { window.shared = [files[0].name, await files[0].text()] };
    """
    made = phone(script=f"{standalone}{AS_ON_IOS}granted = true", user_agent=IPHONE).load(examples)
    do(made.open(), lifts.rest(1))
    assert made.page.evaluate("window.lock") is None
    made.press("Tap for sound and to keep the screen on")
    assert made.page.evaluate("[lock.released, navigator.audioSession.type]") == [False, "playback"]
    assert not made.page.is_visible("#needs-tap") and not made.page.is_visible("#may-lock")
    made.page.evaluate("lock.released = true")
    made.hide(False)
    made.shows("cannot keep the screen on")
    made.press("Teach")
    made.press("Download examples")
    name, text = made.page.wait_for_function("() => window.shared").json_value()
    assert name == "activities.csv" and text.startswith("recording,label,time")
    assert not made.page.is_visible("#seven-days")


def test_what_a_browser_withholds_gets_a_plain_message(phone, site, examples):
    def answer(route):  # From the folder: no request leaves the browser.
        name = urllib.parse.urlsplit(route.request.url).path.lstrip("/") or "index.html"
        route.fulfill(path=site[0] / name)

    made = phone("http://site.test/", lambda made: made.context.route("**", answer))
    made.shows("only to secure pages")
    made = phone(script="indexedDB.open('metasense /site/', 9)").load(examples)
    made.shows("does not let the page save")
    do(made, lifts.rest(2), lifts.moves("curl", 6), lifts.rest(15), events_hz=10)
    made.shows("few samples a second")
    assert made.open().log() == [("curl", "6")]


def test_a_model_without_rings_keeps_its_shots_and_learns_a_new_motion(phone, own_site, tmp_path):
    folder, model, said = own_site
    assert "holds the model's 3 shots" in said
    with served(folder) as url:
        made = phone(url)
        made.press("Teach")
        made.record("wave", simulate.noisy("wave", 100, 9), simulate.RATE, count=0)
        made.press("Today")
        motions = [simulate.noisy(name, 320, 9, seed=1) for name in (*simulate.CLASSES, "wave")]
        made.forget().move(np.concatenate(motions), simulate.RATE)
        (start, heard), answers = made.heard(), made.answers()
        made.press("Pause")
        made.page.wait_for_selector("#log li:nth-child(4)")
        assert [name for name, _ in made.log()] == [*simulate.CLASSES, "wave"]
        made.shows("Today’s plan is done")
        found = streamed(ms.adapt(model, made.download(tmp_path)), heard)[0].windows
    assert len(set(found.labels)) == 4 and paired(answers, start, found)[:-1].mean() >= 0.97


def test_the_released_pages_examples_and_the_history_outlast_new_builds(phone, rebuilt, own_site):
    def stored(names, takes, version=1):
        """As commit c55be09 left it, under a key for each model."""
        key = f"metasense /{rebuilt.folder.name}/ {json.dumps(names, separators=(',', ':'))}"
        rows = [
            {"label": label, "samples": simulate.frame(signals, 25).round(4).to_numpy().tolist()}
            for label, signals in takes
        ]
        return {key: json.dumps({"version": version, "takes": rows})}

    curl, twist = (lifts.recording(lifts.moves(n, 4, 1.93)).signals for n in ("curl", "twist"))
    old = stored(["activities"], [("my curl", curl)])
    old |= stored(["activities", "jump"], [("my curl", curl), ("my twist", twist)])
    old |= stored(["gestures"], [("flick", lifts.take("raise", 1, seconds=1).signals)])
    old |= stored(["gestures", "later"], [], version=9)
    made = phone(rebuilt(), script=f"Object.assign(localStorage, {json.dumps(old)});")
    made.shows("Some saved examples cannot be read")
    assert made.texts("#motions h2") == ["my curl", "my twist", "Anything else"]
    do(made, lifts.rest(2, "twist"), lifts.moves("twist", 6), lifts.rest(15, "twist"))
    assert made.log() == [("my twist", "6")]
    made.press("Teach")
    made.press("Delete example 1 of my curl")
    made.page.evaluate("navigator.serviceWorker.ready.then(() => 0)")

    shutil.copytree(own_site[0], rebuilt.folder, dirs_exist_ok=True)
    made.open().shows("A new version is ready")
    assert not made.page.is_visible("#plan")  # It is still the old site, and all of it.
    made.press("Update")
    made.shows("1 set · 0 done")
    made.page.wait_for_selector("#record:enabled", state="attached")
    assert made.texts("#motions h2") == [*simulate.CLASSES, "my twist", "Anything else"]
    assert made.log() == [("my twist", "6")]
    made.press("Teach")
    with made.page.expect_download() as started:
        made.press("Download those")
    assert set(pd.read_csv(started.value.path())["label"]) == {"flick"}


def test_a_reload_at_any_moment_of_a_new_build_gives_one_whole_site(phone, rebuilt):
    made = phone(rebuilt())
    made.page.evaluate("navigator.serviceWorker.ready.then(() => 0)")
    rebuilt(PLAN, kinds=["gestures"])
    (rebuilt.folder / "activities.tflite").unlink()
    made.page.evaluate("navigator.serviceWorker.ready.then((r) => void r.update())")
    seen = []
    while len(seen) < 8 and (False, True) not in seen:
        made.open()
        seen.append((made.page.is_visible("#kinds"), "raise" in made.texts("#motions h2")))
    assert seen[-1] == (False, True) and set(seen[:-1]) <= {(True, False)}
    assert not made.page.is_visible("#update")
    rebuilt()  # The first build again.
    made.hide(False)
    made.press("Update")
    made.page.wait_for_selector("#kinds")


def test_a_damaged_model_is_not_run(browser, rebuilt):
    url, path = rebuilt(kinds=["gestures"]), rebuilt.folder / "gestures.tflite"
    path.write_bytes(path.read_bytes().replace(b"spare 1", b"spare 0"))
    made = Phone(browser)
    made.page.goto(url)
    made.shows("The model did not load")
    made.context.close()


def test_every_view_is_accessible_and_fits_a_small_screen(phone, rebuilt):
    axe = BUILD / "js/node_modules/axe-core/axe.min.js"
    need(axe.exists(), "axe-core: make tools")
    plan = [Planned(2, "W" * 40, 20, 10), Planned(3, "تمرين", 1, 0)]
    made = phone(
        rebuilt(plan), script=axe.read_text("utf-8"), viewport={"width": 320, "height": 568}
    )

    def check():
        for scheme in ("light", "dark"):
            made.page.emulate_media(color_scheme=scheme)
            assert not made.page.evaluate("axe.run().then((found) => found.violations)")
        widths = "[document.documentElement, ...document.querySelectorAll('dialog')]"
        assert max(made.page.evaluate(f"{widths}.map((one) => one.scrollWidth)")) == 320

    check()
    made.start("W" * 40, lifts.take("curl").signals, 25)
    made.page.wait_for_selector("#save:enabled")
    check()
    made.save()
    check()
    made.page.get_by_label("Record an example of تمرين").press("Enter")
    check()
    made.page.keyboard.press("Escape")
    made.page.press("#to-live", "Space")
    do(made, lifts.rest(1), lifts.moves("curl", 10), lifts.rest(14))
    box = made.page.locator("#answer").bounding_box()
    assert made.text("#figure") == "10" and 0 < box["y"] < box["y"] + box["height"] < 500
    check()
    made.page.click("#log button")
    check()
    made.press("Save")
    made.press("History")
    made.page.click("summary")
    check()


@pytest.mark.parametrize(("own_hz", "rate_hz"), [(60, 25), (100, 50), (50, 50), (15, 25)])
def test_the_page_resamples_as_the_library_does(browser, site, own_hz, rate_hz):
    random = np.random.default_rng(own_hz)
    time = (np.arange(300) + random.uniform(0, 0.3, 300)) / own_hz
    signals = random.normal(size=(300, 3)).astype(np.float32)
    with browser.new_page() as page:
        page.goto(f"{site[1]}site.json")
        script = "async ([x, hz]) => (await import('./resample.js')).resample(x, hz)"
        found = np.array(page.evaluate(script, [np.c_[time, signals].tolist(), rate_hz]))
    expected = resample(time, signals, 15 / (time[15] - time[0]), rate_hz)
    np.testing.assert_allclose(found[:, 1:], expected, atol=1e-4)
