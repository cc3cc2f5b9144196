"""The page in Chromium, on real recordings: `watch` for activities, `air_letters` for gestures."""

import json
import urllib.parse

import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from metasense_jax.app.site import build_app
from metasense_jax.core import orientations
from metasense_jax.core.cutting import cut
from metasense_jax.core.resample import resample
from tests import simulate
from tests.app.phone import CHANNELS, Phone, served
from tests.export.runtimes import BUILD, assert_same_on_the_oldest_runtime, need
from tests.lifts import as_a_file_answers

pytestmark = pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
RATE, TAKE = 50, 600  # Of `watch`; and the samples that a countdown and an example take.
TURNED = np.float32([-1, -1, 1, -1, -1, 1])
IPHONE = "Mozilla/5.0 (iPhone; CPU iPhone OS 17_0 like Mac OS X) AppleWebKit/605.1.15 Safari/604.1"


@pytest.fixture(scope="module")
def site(browser, runtime, tmp_path_factory):
    """It lies in a subfolder of its host, as on most."""
    pytest.importorskip("tensorflow")
    root = tmp_path_factory.mktemp("host")
    report = build_app(root / "site")
    with served(root) as url:
        yield root / "site", f"{url}site/", report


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


def taught(made, moves, names=("ABD", "PEN", "ROW")):
    for name in names:
        made.record(name, moves[name][:TAKE], RATE)
    made.press("Recognise")
    return made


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


def streamed(model, recording):
    signals = resample(recording.time, recording.signals, recording.rate_hz, model.layout.rate_hz)
    return ms.Stream(model).push(signals).windows


def test_the_files_are_small_and_run_on_the_oldest_runtime(site):
    assert len(site[2].model_bytes) == 2 and sum(site[2].model_bytes.values()) <= 1.5e6
    for name in site[2].model_bytes:
        assert_same_on_the_oldest_runtime(site[0] / name)


def test_teach_recognise_reload_and_download_with_the_browsers_own_events(phone, moves, tmp_path):
    made = phone(prepare=Phone.fit_sensors)
    for name in ("ABD", "ROW"):
        for _ in range(4):  # A busy machine can stall the browser, and the page drops that take.
            made.play(moves[name][:20], RATE)
            made.page.fill("#name", name)
            made.press("Record")
            made.play(moves[name], RATE, until="#recorder:not([open])")
            if "stopped" not in made.text("#toast"):
                break
        made.shows(f"Recorded {name}.")
    made.page.evaluate("navigator.serviceWorker.ready.then(() => 0)")
    made.context.set_offline(True)
    made.open(made.page.url).forget()
    for name in ("ROW", "ABD"):
        made.play(moves[name][TAKE : 2 * TAKE], RATE)
        assert made.text("#label") == name
    (start, heard), answers = made.heard(), made.answers()
    assert all(name in made.text("#counts") for name in ("ABD", "ROW"))

    model = ms.teach(made.download(tmp_path), rate_hz=25)
    assert (model.method, model.classes, len(model.shots)) == ("activities", ("ABD", "ROW"), 6)
    windows = cut([heard], model.layout, step=model.layout.samples // 4)
    assert {answer["wearing"] for answer in answers} == {"as_is"}
    same = paired(answers, start, ms.predict(model, windows[:-1]))
    assert len(same) >= 15 and same.mean() >= 0.97


@pytest.mark.parametrize("device", ["iphone", "no gyroscope"])
def test_the_page_agrees_with_a_stream(phone, moves, tmp_path, device):
    made = phone(**{"user_agent": IPHONE} if device == "iphone" else {})
    made.sign, made.width = -1 if device == "iphone" else 1, 3 if device == "no gyroscope" else 6
    names = list(moves)[:5]
    taught(made, moves, names).forget()
    rest = np.concatenate([signals[TAKE:][:1024] for signals in moves.values()])
    made.move(np.concatenate([rest, rest * TURNED]), RATE)
    (start, heard), answers = made.heard(), made.answers()
    assert ("no gyroscope" in made.text("#sensor")) == (made.width == 3)

    path = made.download(tmp_path)
    first = pd.read_csv(path).query("recording == 'take1'")[list(CHANNELS[: made.width])]
    truth = moves[names[0]][3 * RATE : TAKE, : made.width]
    np.testing.assert_allclose(first.mean()[:3], truth.mean(axis=0)[:3], atol=0.7)
    np.testing.assert_allclose(first.std(), truth.std(axis=0), rtol=0.2)
    found = streamed(as_a_file_answers(ms.teach(path, rate_hz=25)), heard)
    assert found.unfamiliar.any() and set(found.labels) == set(names)
    assert len(set(found.wearing)) > 1 and set(found.wearing) <= set(orientations.NAMES)
    assert len(found) > 80 and paired(answers, start, found)[:-1].mean() >= 0.97


def test_gestures_are_taught_spotted_and_counted(phone, public_data, tmp_path):
    table = pd.read_parquet(public_data("motion") / "motion" / "air_letters.parquet")
    own, by_letter = table[table.user == "user02"], {}
    for (letter, _), rows in own.groupby(["label", "recording"], observed=True):
        by_letter.setdefault(letter[-1].upper(), []).append(rows[list(CHANNELS)].to_numpy())

    def between_rests(takes):
        """Spliced, with 4 s of the hand's usual posture on both sides of each."""
        rest = np.tile([*own[list(CHANNELS[:3])].median(), 0, 0, 0], (100, 1))
        return np.concatenate([rest, *(part for take in takes for part in (take, rest))])

    made = phone()
    made.page.get_by_label("Gestures").check()
    letters = ["O", "V", "Z"]
    for letter in letters:
        made.record(letter, between_rests(by_letter[letter][:1]), 25)
    made.open(made.page.url).forget()
    made.move(between_rests([by_letter[x][i] for i in range(1, 7) for x in [*letters, "B"]]), 25)
    (start, heard), answers = made.heard(), made.answers()
    counts = made.text("#counts").split()
    model = ms.teach(made.download(tmp_path), rate_hz=25)
    found = ms.predict(model, heard)
    assert model.method == "gestures" and len(found) == len(answers) >= 24
    assert paired(answers, start, found).mean() >= 0.97
    for letter in letters:
        count = np.sum((found.labels == letter) & ~found.unfamiliar)
        assert counts[counts.index(letter) - 1] == f"{count}×" and count >= 4


def test_labels_stay_text_and_examples_can_be_redone_deleted_and_imported(phone, moves, tmp_path):
    names = ['<img src=x onerror="x()">', '=1+1, "é"']
    made = phone()
    for name, signals in zip(names, moves.values(), strict=False):
        made.record(name, signals[:TAKE], RATE)
    assert made.page.locator("#motions h2").all_inner_texts() == names
    assert not made.page.locator("main img").count()
    before = pd.read_csv(made.download(tmp_path))
    made.move(moves["ROW"][:3], RATE)
    made.press(f"Redo example 1 of {names[0]}")
    made.move(moves["ROW"][:TAKE], RATE)
    made.shows(f"Recorded {names[0]}")
    after = pd.read_csv(path := made.download(tmp_path))
    same = before.groupby("label").acc_x.mean() == after.groupby("label").acc_x.mean()
    assert same.to_dict() == {names[0]: False, f"'{names[1]}": True}
    assert set(ms.teach(path).classes) == set(names)

    made.press(f"Delete example 1 of {names[1]}")
    made.press("Undo")
    made.press(f"Delete example 1 of {names[0]}")
    made.shows(f"Deleted an example of {names[0]}")
    assert made.open(made.page.url).page.locator("#motions h2").all_inner_texts() == names[1:]
    made.pick("Import examples", path)
    made.shows("Imported 2 examples")
    assert made.page.locator("#motions svg").count() == 3


def test_nothing_reaches_across_a_gap_or_a_time_in_the_background(phone, moves):
    made = taught(phone(), moves)
    made.forget()
    made.move(moves["ROW"][:400], RATE)
    made.move(moves["ROW"][400:800], RATE, gap_s=30)
    spans = np.array([(a["start"], a["end"]) for a in made.answers()])
    gap = np.diff(spans[:, 0]).argmax()
    assert spans[gap + 1, 0] - spans[gap, 1] > 29.9 and "2×" in made.text("#counts")
    made.press("Teach")
    made.move(moves["ROW"][:3], RATE)
    made.press("Add example of ROW")
    made.move(moves["ROW"][:300], RATE)
    made.page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    made.shows("the example was not kept")
    assert made.page.locator("#motions svg").count() == 3
    made.move(moves["ROW"][:3], RATE, patient=False)
    made.shows("The sensors have paused")
    made.width = 3
    made.move(moves["ROW"][:300], RATE)
    made.shows("no gyroscope here")


def test_without_a_sensor_a_recording_is_replayed_and_odd_ones_are_refused(phone, moves, tmp_path):
    made = taught(phone(), moves)
    made.open(made.page.url).shows("No motion sensor answers")
    table = simulate.frame(moves["PEN"][TAKE : 2 * TAKE], RATE)
    for odd, message in (
        (table.rename(columns={"acc_x": "ax"}), "with rows of time, acc_x"),
        (table.assign(time=table.time * 1000), "Time must be in seconds"),
        (table * [1, 0.1, 0.1, 0.1, 1, 1, 1], "must be in m/s²"),
        (table * [1, 1, 1, 1, 57, 57, 57], "radians a second"),
        (table[::-1], "backwards at line 3"),
        (table.assign(acc_y=table.acc_y.where(table.index != 5)), "Line 7 lacks a number"),
    ):
        made.pick("Replay a recording", simulate.write(tmp_path / "odd.csv", odd))
        made.shows(message)
    made.pick("Replay a recording", simulate.write(tmp_path / "pen.csv", table))
    made.press("10× speed")
    made.page.wait_for_selector("#faster", state="hidden")
    assert made.text("#log").split() == ["0:00", "PEN", "for", "0:12"]


@pytest.mark.parametrize(("answer", "message"), [("granted", "Sensing"), ("denied", "was refused")])
def test_permission_is_asked_for_in_a_tap(phone, moves, answer, message):
    as_on_ios = f"""
    const listen = window.addEventListener; let granted = false;
    window.addEventListener = (type, f) =>
      listen(type, type === "devicemotion" ? (event) => granted && f(event) : f);
    DeviceMotionEvent.requestPermission = async () => {{
      if (window.event?.type !== "click") throw new Error("Not in a tap");
      granted = {json.dumps(answer == "granted")};
      return "{answer}";
    }};"""
    made = phone(script=as_on_ios, user_agent=IPHONE)
    made.press("Allow motion sensors")
    made.move(moves["ROW"][:50], RATE)
    made.shows(message)


def test_an_insecure_page_and_unreadable_examples_get_a_plain_message(phone, site):
    def answer(route):  # From the folder: no request leaves the browser.
        name = urllib.parse.urlsplit(route.request.url).path.lstrip("/") or "index.html"
        route.fulfill(path=site[0] / name)

    made = phone("http://site.test/", lambda made: made.context.route("**", answer))
    made.shows("only to secure pages")
    made = phone(
        script="localStorage.setItem('metasense /site/ [\"activities\"]', '{\"version\": 9}')"
    )
    made.move(np.ones((9, 6)), RATE)
    made.shows("Saved examples cannot be read")


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_every_view_is_accessible_and_fits_a_small_screen(phone, moves, scheme):
    axe = BUILD / "js/node_modules/axe-core/axe.min.js"
    need(axe.exists(), "axe-core: make tools")
    made = phone(
        script=axe.read_text("utf-8"), color_scheme=scheme, viewport={"width": 320, "height": 568}
    )

    def check():
        assert not made.page.evaluate("axe.run().then((found) => found.violations)")
        assert made.page.evaluate("document.documentElement.scrollWidth") == 320

    check()
    made.record("W" * 40, moves["PEN"][:TAKE], RATE)
    made.record("ROW", moves["ROW"][:TAKE], RATE)
    check()
    made.move(moves["ROW"][:3], RATE)
    made.page.get_by_label("Add example of ROW").press("Enter")
    check()
    made.page.keyboard.press("Escape")
    made.page.press("#to-live", "Space")
    made.move(moves["PEN"][TAKE : 2 * TAKE], RATE)
    made.page.wait_for_selector("#log li")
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


def test_a_personal_model_keeps_its_shots_and_learns_a_new_motion(phone, cli, trained, tmp_path):
    model = ms.adapt(trained("fusion"), simulate.windows([9], each=1), out=tmp_path / "own")
    out, _ = cli("app", "--checkpoint", tmp_path / "own", "--out", tmp_path / "site")
    assert "holds the model's 3 shots" in out
    with served(tmp_path / "site") as url:
        made = phone(url)
        made.press("Teach")
        made.record("wave", simulate.noisy("wave", 200, 9), simulate.RATE)
        made.forget()
        motions = [simulate.noisy(name, 320, 9, seed=1) for name in (*simulate.CLASSES, "wave")]
        made.move(np.concatenate(motions), simulate.RATE)
        (start, heard), answers = made.heard(), made.answers()
        found = streamed(ms.adapt(model, made.download(tmp_path)), heard)
    assert len(set(found.labels)) == 4 and paired(answers, start, found)[:-1].mean() >= 0.97
