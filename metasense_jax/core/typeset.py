"""A table's cells as LaTeX or Markdown, in which any name stays text."""

import re
import unicodedata
from collections.abc import Sequence

Cells = Sequence[Sequence[str]]  # The first row is the header.

_LATEX = {
    **{own: f"\\{own}" for own in "&%$#_{}"},
    **{own: f"{{{own}}}" for own in "[]*"},  # After a line's end, these would be its arguments.
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''",
    "±": r"$\pm$", "\u00d7": r"$\times$", "†": r"\dag{}", "ß": r"\ss{}", "ø": r"\o{}",
    "°": r"$^\circ$",
}  # fmt: skip
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def latex(cells: Cells, names: int, footnote: str = "") -> str:
    r"""Returns a `tabular` that needs no package. Its first `names` columns are set to the left.

    >>> print(latex([["method", "1 shot"], ["src_tgt", "95.1 ± 2.0"]], 1))
    \begin{tabular}{lr}
    \hline
    method & 1 shot \\
    \hline
    src\_tgt & 95.1 $\pm$ 2.0 \\
    \hline
    \end{tabular}
    """
    width = len(cells[0])
    header, *body = (" & ".join(map(_in_latex, row)) + r" \\" for row in cells)
    below = [rf"\multicolumn{{{width}}}{{l}}{{\footnotesize {_in_latex(footnote)}}}"]
    start = rf"\begin{{tabular}}{{{'l' * names}{'r' * (width - names)}}}"
    lines = [start, r"\hline", header, r"\hline", *body, r"\hline", *below * bool(footnote)]
    return "\n".join([*lines, r"\end{tabular}"])


def markdown(cells: Cells, names: int, footnote: str = "") -> str:
    """Returns a table in GitHub's Markdown, with the same arguments as `latex`."""
    header, *body = ([_in_markdown(cell) for cell in row] for row in cells)
    rule = ["---"] * names + ["---:"] * (len(header) - names)
    lines = [f"| {' | '.join(row)} |" for row in (header, rule, *body)]
    return "\n".join([*lines, *["", footnote] * bool(footnote)])


def _in_latex(text: str) -> str:
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    return "".join(map(_character, text)).replace("--", "-{}-")


def _character(own: str) -> str:
    """Returns one character for pdfLaTeX; or its code point, if the standard fonts lack it."""
    if own in _LATEX or (own.isascii() and own.isprintable()):
        return _LATEX.get(own, own)
    if own in _GREEK:
        name = unicodedata.name(own).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.lower() if own.islower() else name.title()}$"
    parts = unicodedata.normalize("NFD", own)
    if parts[0].isascii() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"{{[}}U+{ord(own):04X}{{]}}"


def _in_markdown(text: str) -> str:
    text = re.sub(r"[\\`*\[\]|~$]|(?<!\w)_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;")
