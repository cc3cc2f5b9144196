import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metasense_jax as ms
from metasense_jax.core.semantic_tree import SemanticTree

GROUPS = {"swipe": ["left", "right"], "signal": ["swipe", "wave"]}
CLASSES = ("left", "right", "wave", "clap")
TEXT = 'version = 1\nsure = 0.7\n[groups]\nswipe = ["left", "right"]\nsignal = ["swipe", "wave"]\n'


@given(st.integers(0, 1000))
def test_the_answer_is_the_first_sure_name_on_the_way_up(seed):
    chances = np.random.default_rng(seed).dirichlet(np.full(4, 0.5))
    left, right, wave, clap = chances
    groups = [("swipe", left + right), ("signal", left + right + wave), ("any gesture", 1)]
    way = [(CLASSES[chances.argmax()], chances.max()), *groups[[0, 0, 1, 2][chances.argmax()] :]]
    name, chance = next(step for step in way if step[1] >= 0.8)
    found = SemanticTree.of(GROUPS).back_off(CLASSES, np.array([[left, right, wave, clap]]))
    assert (found[0][0], found[1][0]) == (name, pytest.approx(chance))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_alike_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "tree.toml").write_text(TEXT, encoding, newline="\r\n")
    tree = SemanticTree.of(tmp_path / "tree.toml")
    assert (tree.parents, tree.sure) == (SemanticTree.of(GROUPS).parents, 0.7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "Upgrade"),
        ("0.7", "70", "between 0 and 1"),
        ("sure", "shure", "shure"),
        ("[groups]", "", "has no groups"),
        ('"wave"', '"wave", "left"', "'left' twice"),
        ('"right"', '"right", "signal"', "hold each other"),
        ('"wave"', '"waev"', "waev"),
        ("signal", "clap", "name of a class"),
        ('["left", "right"]', '"left"', "not a list"),
        ('"wave"]', "wave", "not a TOML file"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    (tmp_path / "tree.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(ms.InputError, match=message):
        SemanticTree.of(tmp_path / "tree.toml").check(CLASSES)
