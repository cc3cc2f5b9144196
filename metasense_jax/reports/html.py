"""Writes `results.json`, and a `report.html` that needs no other file."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from metasense_jax.core.files import PathLike, check_replaceable, check_writable, write_text
from metasense_jax.core.results import Results
from metasense_jax.reports.style import as_png

_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem 1.4rem .2rem 0; text-align: left; border-bottom: 1px solid #ddd }
figure { margin: 1.5rem 0 } img { max-width: 100% } figcaption, dd { color: #555 }
"""
_MEANINGS = {
    "accuracy": "The share of test windows labelled correctly, averaged over conditions or folds.",
    "ece": "Expected calibration error: the mean gap between confidence and accuracy.",
    "coverage": "The share of label sets that hold the true label.",
    "set_size": "The mean number of labels in a set.",
    "single_label": "The share of sets that hold one label.",
    "macro_f1": "The mean F1 of the classes.",
    "nll": "Negative log likelihood: the mean of minus the log of the true class's probability.",
    "brier": "The mean squared distance from the probabilities to the one-hot truth.",
    "unknown_auroc": "How well low confidence tells held-out classes from others. Chance is 0.5.",
    "detector_auroc": "The same for the open-set score.",
    "accuracy_with_new": "The accuracy over all classes, when the held-out ones get shots too.",
    "accuracy_on_new": "The accuracy on the held-out classes' windows, in those episodes.",
    "lead_of_": "The first method's main metric minus this one's, on the same episodes.",
    "seed_std": "The standard deviation of the main metric over the seeds.",
    "train_seconds": "For one fold, with compilation, validation and calibration.",
}


def check_report(out: PathLike) -> None:
    """Raises `InputError` in advance if `write_report` would replace a user's file."""
    check_writable(out, folder=True)
    check_replaceable(Path(out) / "results.json", '"versions": {\n  "metasense_jax"')
    check_page(Path(out) / "report.html")


def check_page(path: PathLike) -> None:
    """Raises `InputError` if `path` holds a file that `write_page` did not write.

    A page is recognised by its style sheet, which every release has had.
    """
    check_replaceable(path, _CSS.splitlines()[1])


def write_report(
    out: PathLike, title: str, results: Results, figures: Iterable[tuple[str, Figure]]
) -> None:
    from metasense_jax.training.devices import is_chief  # A live file's report needs no JAX.

    if not is_chief():
        return
    check_report(out)
    write_text(Path(out) / "results.json", results.to_json() + "\n")
    pictures = [picture(caption, figure) for caption, figure in figures]
    metrics = dict.fromkeys(row["metric"] for row in results.rows)
    meanings = {
        m: text for m in metrics for start, text in _MEANINGS.items() if m.startswith(start)
    }
    settings = [
        [name, str(value)] for name, value in {**results.config, **results.versions}.items()
    ]
    parts = [
        *pictures[:1],
        *map(paragraph, results.notes),
        "<h2>Results</h2><p>Rates are fractions, and ± gives a 95% interval.</p>",
        table(results.table()),
        *(f"<dl><dt>{escape(name)}</dt><dd>{text}</dd></dl>" for name, text in meanings.items()),
        *pictures[1:],
        "<h2>Settings</h2>",
        table([["setting", "value"], *settings]),
    ]
    write_page(Path(out) / "report.html", title, parts)


def write_page(path: PathLike, title: str, parts: Iterable[str]) -> None:
    check_page(path)
    head = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_CSS}</style><h1>{escape(title)}</h1>",
    ]
    write_text(path, "\n".join([*head, *parts, "</html>\n"]))


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def picture(caption: str, figure: Figure) -> str:
    source = "data:image/png;base64," + base64.b64encode(as_png(figure)).decode()
    text = escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'


def table(rows: Sequence[Sequence[str]]) -> str:
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for i, row in enumerate(rows)
        for tag in ["td" if i else "th"]
    )
    return "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
