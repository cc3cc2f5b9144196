"""What `make docs` adds to this folder: the pages beside it, and a reference from docstrings."""

import importlib
import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
PUBLIC = ("meta", "losses", "features", "models", "uncertainty", "sequences", "cycles", "rotations")


def on_files(files, config):
    """The site's root stands for both the repository's root and its folder docs."""
    for pattern in ("*.md", "*.cff", "LICENSE", "data/README.md", "notebooks/*.ipynb"):
        for path in ROOT.glob(pattern):
            name = path.relative_to(ROOT).as_posix()
            name = "index.md" if name == "README.md" else name
            files.append(File.generated(config, name, abs_src_path=str(path)))
    for name in ("metasense_jax", *(f"metasense_jax.{name}" for name in PUBLIC)):
        page = f"reference/{name.rpartition('.')[2]}.md"
        files.append(File.generated(config, page, content=_reference(name)))
    return files


def on_page_markdown(markdown, page, **_):
    if "/" not in page.file.src_uri:
        markdown = markdown.replace("](../README.md", "](index.md").replace("](../", "](")
    return re.sub(r"\]\((\.\./)?docs/", r"](\1", markdown)


def _reference(name):
    module = importlib.import_module(name)
    if not hasattr(module, "_HOMES"):
        options = "options: {show_root_heading: false, heading_level: 2}"
        return f"# {name}\n\n::: {name}\n    {options}\n"
    lines = [f"# {name}", module.__doc__]
    for home, names in module._HOMES.items():
        if name != "metasense_jax":  # There, the modules behind the names may change.
            lines += [f"## {home}", _fenced(importlib.import_module(f"{name}.{home}").__doc__)]
        lines += [f"::: {name}.{home}.{own}" for own in names]
    return "\n\n".join(lines)


def _fenced(docstring):
    """An example starts with >>>, and an equation is a paragraph that ends as no sentence does."""

    def fence(paragraph):
        if paragraph.startswith(">>>"):
            return f"```pycon\n{paragraph}\n```"
        is_prose = re.match(r"\s|\w+:\n", paragraph) or paragraph.endswith((".", ":"))
        is_prose = is_prose and not re.search(r"^\S.*(  |\] \+|_\w \w+\[)", paragraph, re.M)
        return paragraph if is_prose else f"```text\n{paragraph}\n```"

    return "\n\n".join(map(fence, docstring.strip().split("\n\n")))


class Fences(griffe.Extension):
    """Keeps Markdown from reading equations and examples as emphasis, links and quotations."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = _fenced(obj.docstring.value)
