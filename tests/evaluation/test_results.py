"""Results that can be loaded, compared and typeset."""

import itertools
import json
import shutil
import subprocess

import numpy as np
import pytest
from scipy import special, stats
from sklearn import metrics

import metasense_jax as ms
from metasense_jax.core.paired import holm
from metasense_jax.evaluation.score_rows import mean_rows
from metasense_jax.methods import episodes
from metasense_jax.methods.learn import learn
from tests import simulate
from tests.export.runtimes import need


def of(values, metric="accuracy"):
    """Results from an array of methods by seeds by people by devices."""
    scores = [
        {"method": "abc"[m], "seed": s, "person": f"p{p}", "device": str(d), "shots": 1, metric: v}
        for (m, s, p, d), v in np.ndenumerate(values)
    ]
    return ms.Results({}, mean_rows("data", scores), scores=scores)


def test_each_persons_metrics_are_scikit_learns():
    windows = simulate.windows()
    noise = np.random.default_rng(0).normal(0, 6, windows.signals.shape)
    windows = ms.load_windows((windows.signals + noise, windows.labels, windows.users), rate_hz=25)
    variant = ms.Variant("stats", "stats", calibrate=False)
    found = ms.evaluate(windows, methods=[variant], shots=[1], folds=[0], episodes=3).by_person()
    sources, person = windows[windows.users != "p0"], windows[windows.users == "p0"]
    method = variant.build(sources)
    scored = list(episodes.score(method, learn(method, sources, 0)[0], person, 1, 3, 0))
    labels = np.concatenate([episode.labels for episode in scored])
    odds = special.softmax(np.concatenate([episode.logits for episode in scored], dtype=float), 1)
    expected = {
        "accuracy": metrics.accuracy_score(labels, odds.argmax(axis=1)),
        "macro_f1": metrics.f1_score(labels, odds.argmax(axis=1), average="macro"),
        "nll": metrics.log_loss(labels, odds),
        "brier": np.square(odds - np.eye(3)[labels]).sum(axis=1).mean(),
    }
    assert list(found) == ["method", "seed", "person", "device", "shots", *expected, "ece"]
    assert expected["accuracy"] < 0.9
    assert found[list(expected)].iloc[0].to_dict() == pytest.approx(expected)


def test_intervals_and_tests_are_scipys_on_each_persons_mean():
    values = np.random.default_rng(0).normal(0.8, 0.05, (3, 2, 8, 2))
    results, (a, b, c) = of(values), values.mean(axis=(1, 3))
    low, high = stats.ttest_1samp(a, 0).confidence_interval()
    assert results.rows[0]["ci95"] == pytest.approx((high - low) / 2)
    found = results.compare("a").set_index("b")
    assert tuple(found.loc["b", ["low", "high"]]) == pytest.approx(
        tuple(stats.ttest_rel(a, b).confidence_interval())
    )
    flips = np.array(list(itertools.product((1, -1), repeat=8)))
    exact = [np.mean(np.abs(flips @ (a - own)) >= abs(sum(a - own)) - 1e-12) for own in (b, c)]
    assert found["p_value"].tolist() == pytest.approx(exact)
    assert found["p_holm"].min() == pytest.approx(min(2 * min(exact), 1))
    assert found.loc["c", ["a_wins", "b_wins", "people"]].tolist() == [sum(a > c), sum(a < c), 8]
    ranked = results.compare("a", "b", test="wilcoxon")["p_value"].item()
    assert ranked == pytest.approx(stats.wilcoxon(a, b).pvalue)
    assert of(values, "nll").compare("a", "c", metric="nll")["a_wins"].item() == sum(a < c)
    same = results.compare("a", "a").iloc[0]
    assert (same["difference"], same["p_value"], same["ties"]) == (0, 1, 8)


def test_95_percent_intervals_cover_95_percent_when_a_persons_arms_are_alike():
    """Over conditions, the same intervals would cover about 86%."""
    random, held, naive = np.random.default_rng(0), [], []
    for _ in range(400):
        people = random.normal(0, 0.05, (2, 1, 7, 1))
        values = np.array([0.8, 0.77])[:, None, None, None] + people
        results = of(values := values + random.normal(0, 0.02, (2, 2, 7, 2)))
        row, pair = results.rows[0], results.compare("a", "b").iloc[0]
        held.append([abs(row["value"] - 0.8) < row["ci95"], pair["low"] < 0.03 < pair["high"]])
        naive.append(values[0].mean(axis=0).ravel())
    np.testing.assert_allclose(np.mean(held, axis=0), 0.95, atol=0.033)  # Three standard errors.
    assert np.mean(stats.ttest_1samp(naive, 0.8, axis=1).pvalue > 0.05) < 0.9


def test_holms_correction_by_hand():
    found = holm([0.01, np.nan, 0.04, 0.03, 0.6])
    np.testing.assert_allclose(found, [0.04, np.nan, 0.09, 0.09, 0.6])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"b": "z"}, "Unknown method 'z'"),
        ({"shots": 5}, "`shots` must be among"),
        ({"metric": "f1"}, "Unknown `metric`"),
        ({"metric": "nll", "b": "b"}, "for no common seed"),
        ({"test": "t"}, "Unknown `test`"),
    ],
)
def test_a_comparison_that_cannot_be_made_says_why(given, message):
    with pytest.raises(ms.InputError, match=message):
        of(np.random.default_rng(0).random((2, 1, 3, 1))).compare("a", **given)


NAMES = ["[1] a_b & 5% #2", r"\input{x} $y^2~$ <|>", "*α=0.1, Λ é ü 日本\nz"]


def named():
    rows = [
        {"dataset": "d", "method": n, "shots": 1, "metric": "accuracy", "value": 0.9, "ci95": 0.012}
        for n in NAMES
    ]
    return ms.Results({}, rows, transductive=NAMES[:1])


def test_the_latex_table_compiles_with_any_names(tmp_path):
    table = named().to_latex()
    assert r"{[}1{]} a\_b \& 5\% \#2 \dag{} & 90.0 $\pm$ 1.2 \\" in table and table.isascii()
    page = rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}"
    (tmp_path / "t.tex").write_text(page)
    command = [need(shutil.which("pdflatex"), "pdflatex"), "-halt-on-error", "t.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, stdin=subprocess.DEVNULL)


def test_the_markdown_table_shows_any_names_as_text():
    markdown = pytest.importorskip("markdown")
    page = markdown.markdown(named().to_markdown(), extensions=["tables"])
    assert page.count("<td") == 6 and "<em>" not in page
    assert "[1] a_b &amp; 5% #2 †" in page and "&lt;|&gt;" in page


def test_the_first_releases_results_open_and_hold_no_people(released):
    folder = released("d1f9668") / "evaluation"
    results, saved = ms.Results.load(folder), json.loads((folder / "results.json").read_text())
    assert (results.rows, results.versions) == (saved["rows"], saved["versions"])
    assert results.by_person().empty and "nll" in results.by_person()
    assert r"\begin{tabular}" in results.to_latex()
    with pytest.raises(ms.InputError, match="no scores by person"):
        results.compare("stats")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "has no results.json"),
        ("{", "damaged"),
        ("[]", "damaged"),
        ('{"format_version": 2, "config": {}, "rows": [1]}', "damaged"),
        ('{"format_version": 3}', "later release"),
    ],
)
def test_what_is_no_result_is_refused(tmp_path, content, message):
    if content:
        (tmp_path / "results.json").write_text(content)
    with pytest.raises(ms.InputError, match=message):
        ms.Results.load(tmp_path)
