"""Runs the notebooks at a small size and the manual's Python, and follows the manual's links."""

import importlib
import json
import re
from pathlib import Path

import pytest

import metasense_jax as ms
from metasense_jax.cli.commands import COMMANDS
from metasense_jax.cli.main import _parse
from metasense_jax.registry import option_names

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "data" / "README.md"])


def blocks(page, language):
    found = re.findall(rf"^( *)```{language}\n(.*?)^ *```", page.read_text("utf-8"), re.S | re.M)
    return [re.sub(rf"^{indent}", "", code, flags=re.M) for indent, code in found]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    nbclient, nbformat = map(pytest.importorskip, ("nbclient", "nbformat"))
    monkeypatch.setenv("METASENSE_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    done = nbclient.execute(nbformat.read(path, 4), cwd=tmp_path)
    outputs = [output for cell in done.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
@pytest.mark.slow
def test_a_pages_python_runs_with_fewer_steps(page, tmp_path, monkeypatch, capsys):
    train = ms.train

    def briefly(data, **options):
        has_steps = "steps" in option_names(options.get("method", "fusion"))
        return train(data, **options | ({"steps": 20} if has_steps else {}))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ms, "train", briefly)
    if page.stem == "export":
        pytest.importorskip("ai_edge_litert")
        ms.export_tflite(train("watch", method="stats"), "model.tflite", adaptable=True)
    exec("\n".join(blocks(page, "python")), {"__name__": __name__})
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    "name",
    ["losses", "sequences", "cycles", "rotations", "meta", "features", "models", "uncertainty"],
)
def test_every_function_of_the_pure_library_has_an_example(name):
    module = importlib.import_module(f"metasense_jax.{name}")
    own = [n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__]
    found = [getattr(module, n) for n in getattr(module, "__all__", own) if n[0] != "_"]
    functions = [f for f in found if callable(f) and not isinstance(f, type)]
    assert functions and not [f.__name__ for f in functions if ">>>" not in (f.__doc__ or "")]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_is_stored_with_its_figures(path):
    cells = [c for c in json.loads(path.read_bytes())["cells"] if c["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in out.get("data", {}) for cell in cells for out in cell["outputs"])
    assert path.stat().st_size < 100_000


def test_every_command_in_the_manual_parses():
    lines = [line for page in PAGES for code in blocks(page, "sh") for line in code.splitlines()]
    commands = [
        re.split("[#&]", line)[0].split()[1:] for line in lines if line.startswith("metasense ")
    ]
    for name, *flags in commands:
        _parse(name, flags)
    assert {name for name, *_ in commands} == set(COMMANDS)


def test_every_link_in_the_manual_leads_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([\w./]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
                slugs = [re.sub(r"[^\w-]", "", title.replace(" ", "-")) for title in titles]
                assert anchor in slugs, f"{page.name}: {path}#{anchor}"
