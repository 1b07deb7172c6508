"""A report's tables for a manuscript, in LaTeX and in Word, with the digits that its page shows."""

import io
import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from html import unescape
from typing import Any

from fieldplan.site.outputs import payloads
from fieldplan.site.pages import render

# A longer table is data, for which there is the CSV.
MOST_LINES = 100
# In LaTeX, a table with more lines or letters than fit a page must run over several.
PAGE_LINES, PAGE_LETTERS = 40, 1_500
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi"
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{chr(ord("α") + n): f"$\\{name}$" for n, name in enumerate(_GREEK.split())},
    **{raised: f"$^{n}$" for n, raised in enumerate("⁰¹²³⁴")},
    **{chr(ord("₀") + n): f"$_{n}$" for n in range(10)},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "*": "{*}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "−": "$-$",
    "′": "$'$",
    "π": r"$\pi$",
    "ρ": r"$\rho$",
    "σ": r"$\sigma$",
    "χ": r"$\chi$",
    "Σ": r"$\Sigma$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "√": r"$\surd$",
    "ₓ": "$_x$",
    "″": "$''$",
    "×": r"$\times$",
}
_OPEN_XML = "http://schemas.openxmlformats.org"
_PACKAGE = {
    "[Content_Types].xml": (
        f'<Types xmlns="{_OPEN_XML}/package/2006/content-types"><Default Extension="rels" '
        'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        '<Override PartName="/word/document.xml" ContentType="application/vnd.openxmlformats-'
        'officedocument.wordprocessingml.document.main+xml"/></Types>'
    ),
    "_rels/.rels": (
        f'<Relationships xmlns="{_OPEN_XML}/package/2006/relationships"><Relationship Id="r1" '
        f'Type="{_OPEN_XML}/officeDocument/2006/relationships/officeDocument" '
        'Target="word/document.xml"/></Relationships>'
    ),
}


@dataclass(frozen=True)
class Table:
    """The text of a table's cells, headings first. Each column is a number, a label or prose."""

    name: str
    caption: str
    rows: list[list[str]]
    kinds: list[str]


def manuscript_files(notebook: Mapping[str, Any]) -> dict[str, bytes]:
    """One LaTeX file and one Word file, if the notebook shows any table whole."""
    tables = [table for table in map(_table, payloads(notebook, "table")) if table]
    if not tables:
        return {}
    latex = "% These need \\usepackage{booktabs,longtable,tabularx}.\n" + "".join(
        map(_latex, tables)
    )
    return {"manuscript/tables.tex": latex.encode(), "manuscript/tables.docx": _word(tables)}


def _table(payload: Mapping[str, Any]) -> Table | None:
    """Read back from the page's own HTML, in which every cell is escaped text."""

    def texts(pattern: str, html: str) -> list[str]:
        found = re.findall(pattern, html, re.DOTALL)
        return [re.sub(r"[\x00-\x1f]", " ", unescape(text)) for text in found]

    lines = re.findall(r"(?s)<tr>(.*?)</tr>", payload["html"])
    if not 1 < len(lines) <= MOST_LINES + 1 or "the CSV has all.</caption>" in payload["html"]:
        return None
    rows = [texts(r"<t[hd][^>]*>(.*?)</t[hd]>", line) for line in lines]
    kinds = re.findall(r'<th scope="col"(?: class="(\w+)")?>', lines[0])
    caption = texts("<caption>(.*?)</caption>", payload["html"])[0]
    return Table(payload["name"], caption, rows, [kind or "prose" for kind in kinds])


def _latex(table: Table) -> str:
    def plain(text: str) -> str:
        return "".join(_LATEX.get(sign, sign) for sign in text)

    head, *body = (" & ".join(map(plain, row)) + " \\\\\n" for row in table.rows)
    columns = "".join({"number": "r", "label": "l", "prose": "X"}[kind] for kind in table.kinds)
    caption = f"\\caption{{{plain(table.caption)}}}\\label{{tab:{table.name}}}"
    top, rest = f"\\toprule\n{head}\\midrule\n", f"{''.join(body)}\\bottomrule\n"
    letters = sum(len(cell) for row in table.rows for cell in row)
    if len(body) > PAGE_LINES or ("X" in columns and letters > PAGE_LETTERS):
        share = 0.7 / max(columns.count("X"), 1)
        columns = columns.replace("X", f"p{{{share:.2f}\\linewidth}}")
        return (
            f"\n{{\\small\n\\begin{{longtable}}{{{columns}}}\n{caption}\\\\\n{top}\\endfirsthead\n"
            f"{top}\\endhead\n{rest}\\end{{longtable}}}}\n"
        )
    kind, width = ("tabularx", "{\\linewidth}") if "X" in columns else ("tabular", "")
    return (
        f"\n\\begin{{table}}\n\\centering\\small\n{caption}\n"
        f"\\begin{{{kind}}}{width}{{{columns}}}\n{top}{rest}\\end{{{kind}}}\n\\end{{table}}\n"
    )


def _word(tables: list[Table]) -> bytes:
    """Three small parts make a document. It has no date, so a rebuild gives the same bytes."""
    saved = io.BytesIO()
    parts = _PACKAGE | {"word/document.xml": render("tables.xml", tables=tables)}
    with zipfile.ZipFile(saved, "w") as package:
        for name, xml in parts.items():
            package.writestr(zipfile.ZipInfo(name), xml, zipfile.ZIP_DEFLATED)
    return saved.getvalue()
