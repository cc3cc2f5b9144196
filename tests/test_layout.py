"""The shape of the package: imports flow one way, and only the command line spells flags."""

import ast
import graphlib
import re
from pathlib import Path

import metasense_jax as ms

ROOT = Path(ms.__file__).parent
LAYERS = [
    "core",
    "readers",
    "datasets",
    "sequences",
    "rotations",
    "cycles",
    "losses",
    "features",
    "models",
    "uncertainty",
    "meta",
    "training",
    "methods",
    "baselines",
    "registry",
    "open_set",
    "recognition",
    "personal",
    "live",
    "reports",
    "evaluation",
    "export",
    "systems",
    "api",
    "app",
    "cli",
]
PURE = {"sequences", "rotations", "cycles", "losses", "features", "models", "uncertainty", "meta"}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
    if path.parent != ROOT or not path.stem.startswith("_")
}


def imported(tree):
    """Each name that a module takes from the package, by its dotted path."""
    return [
        f"{node.module}.{alias.name}".removeprefix("metasense_jax.")
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("metasense_jax.")
        for alias in node.names
    ]


def test_a_layer_imports_only_from_those_above_it():
    for module, tree in SOURCES.items():
        own = LAYERS.index(module.split(".")[0])
        assert not [n for n in imported(tree) if LAYERS.index(n.split(".")[0]) > own], module


def test_no_modules_import_each_other():
    graph = {
        module: {n if n in SOURCES else n.rpartition(".")[0] for n in imported(tree)}
        for module, tree in SOURCES.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(SOURCES)


def test_the_pure_library_knows_neither_windows_nor_files():
    foreign = re.compile(r"core\.windows\.Windows|core\.(files|recording)|readers|datasets")
    for module, tree in SOURCES.items():
        if module.split(".")[0] in PURE:
            assert not list(filter(foreign.match, imported(tree))), module


def test_only_the_command_line_spells_flags():
    for module, tree in SOURCES.items():
        texts = [n.value for n in ast.walk(tree) if isinstance(n, ast.Constant)]
        ours = [t for t in texts if isinstance(t, str) and not re.search(r"\b(pip|npm)\b", t)]
        if not module.startswith(("cli", "app")):
            assert not [text for text in ours if re.search(r"(?<![\w!-])--[a-z]|\w --$", text)], (
                module
            )


def test_the_quick_tests_touch_every_folder():
    tests = Path(__file__).parent
    listed = (tests / "quick.txt").read_text().split()
    folders = {path.parent.name for path in tests.glob("*/test_*.py")}
    assert folders <= {line.split("/")[1] for line in listed}


def test_the_public_names_resolve():
    assert all(callable(getattr(ms, name)) for name in ms.__all__)


def test_two_different_things_do_not_have_one_name():
    """Each system has files for the same roles, and a launcher is named after what it studies."""
    lib = sorted((ROOT.parent / "experiments" / "lib").glob("*.py"))
    launchers = sorted((ROOT.parent / "experiments").glob("*.py"))
    trees = [*SOURCES.values(), *(ast.parse(path.read_text("utf-8")) for path in lib + launchers)]
    classes = [n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef)]
    modules = [name.rpartition(".")[2] for name in SOURCES] + [path.stem for path in lib]
    roles = {"__init__", "entry", "figures", "kind", "model", "network", "simulate"}
    assert not {name for name in classes if classes.count(name) > 1}
    assert {name for name in modules if modules.count(name) > 1} <= roles


def test_the_package_holds_nothing_that_imports_the_experiments():
    for module, tree in SOURCES.items():
        sources = [n.module for n in ast.walk(tree) if isinstance(n, ast.ImportFrom)]
        assert not [name for name in sources if name.startswith("experiments")], module
