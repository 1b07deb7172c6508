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
# In LaTeX, a table with more lines than this runs over several pages.
PAGE_LINES = 36
# The letters that fit across an article's page in each size of type, and those that a gap takes.
LETTERS, GAP = {"small": 70, "footnotesize": 78, "scriptsize": 84, "tiny": 100}, 1.4
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi mathrm{o} pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{chr(ord("α") + n): f"$\\{name}$" for n, name in enumerate(_GREEK.split())},
    **{sign: f"$\\{name}$" for sign, name in zip("ΓΔΘΛΞΠΣΦΨΩ", _CAPITALS.split(), strict=True)},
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
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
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
    latex = "".join(map(_latex, tables))
    needs = "% These need \\usepackage{array,booktabs,longtable}.\n"
    if any(letter.isalpha() and letter > "ÿ" for letter in latex):
        needs += "% Some letters need XeLaTeX or LuaLaTeX, with a font that has them.\n"
    latex = needs + latex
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
        return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(sign, sign) for sign in text))

    head, *body = (" & ".join(map(plain, row)) + " \\\\\n" for row in table.rows)
    size, columns, lines = _fitted(table)
    style = f"\\{size}\\setlength{{\\tabcolsep}}{{3pt}}"
    caption = f"\\caption{{{plain(table.caption)}}}\\label{{tab:{table.name}}}"
    top, rest = f"\\toprule\n{head}\\midrule\n", f"{''.join(body)}\\bottomrule\n"
    if lines > PAGE_LINES:
        return (
            f"\n{{{style}\n\\begin{{longtable}}{{{columns}}}\n{caption}\\\\\n{top}\\endfirsthead\n"
            f"{top}\\endhead\n{rest}\\end{{longtable}}}}\n"
        )
    return (
        f"\n\\begin{{table}}\n\\centering{style}\n{caption}\n"
        f"\\begin{{tabular}}{{{columns}}}\n{top}{rest}\\end{{tabular}}\n\\end{{table}}\n"
    )


def _fitted(table: Table) -> tuple[str, str, int]:
    """The size of type, the columns and the lines of a table, with text wrapped to fit the page."""
    columns = list(zip(*table.rows, strict=True))
    whole = [max(map(len, column)) + GAP for column in columns]
    if sum(whole) <= LETTERS["small"]:
        sides = "".join("r" if kind == "number" else "l" for kind in table.kinds)
        return "small", sides, len(table.rows)

    # Each column gets room for its longest word. What is left goes to those that would wrap most.
    least = [1.1 * max(map(len, ["", *" ".join(column).split()])) + GAP for column in columns]
    size = next((size for size, room in LETTERS.items() if 1.1 * sum(least) <= room), "tiny")
    spare = max(LETTERS[size] - sum(least), 0)
    wishes = [max(most - fewest, 0.01) for most, fewest in zip(whole, least, strict=True)]
    widths = [own + spare * wish / sum(wishes) for own, wish in zip(least, wishes, strict=True)]

    wrapped = "".join(
        f">{{\\ragged{'left' if kind == 'number' else 'right'}\\arraybackslash}}"
        f"p{{\\dimexpr{0.995 * width / sum(widths):.3f}\\linewidth-2\\tabcolsep}}"
        for width, kind in zip(widths, table.kinds, strict=True)
    )
    lines = sum(
        max(len(cell) // int(width) + 1 for cell, width in zip(row, widths, strict=True))
        for row in table.rows
    )
    return size, wrapped, lines


def _word(tables: list[Table]) -> bytes:
    """Three small parts make a document. It has no date, so a rebuild gives the same bytes."""
    saved = io.BytesIO()
    parts = _PACKAGE | {"word/document.xml": render("tables.xml", tables=tables)}
    with zipfile.ZipFile(saved, "w") as package:
        for name, xml in parts.items():
            package.writestr(zipfile.ZipInfo(name), xml, zipfile.ZIP_DEFLATED)
    return saved.getvalue()
