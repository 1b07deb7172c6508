"""An executed notebook as one HTML page, which asks nothing of the network."""

import re
from collections.abc import Mapping
from functools import cache
from html import escape

import jinja2
from latex2mathml.converter import convert
from nbconvert.filters import Highlight2HTML, strip_ansi, text_base64
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat import NotebookNode

from fieldplan.formats import MIME, PAGE, XLSX, csv_url, data_url
from fieldplan.site.pages import TEMPLATES
from fieldplan.site.references import with_references
from fieldplan.site.runs import Run, versions


def report_page(executed: NotebookNode, run: Run, files: Mapping[str, bytes], in_site: bool) -> str:
    """The page, which holds its own figures and downloads."""

    def figure_url(name: str) -> str:
        svg, png = files[f"figures/{name}.svg"], files[f"figures/{name}.png"]
        if len(svg) < 3 * len(png):
            return data_url(svg, "image/svg+xml")
        return data_url(png, "image/png")

    manuscript = {
        path.removeprefix("manuscript/"): data_url(content, "application/octet-stream")
        for path, content in files.items()
        if path.startswith("manuscript/")
    }
    page = page_template().render(
        cells=executed.cells,
        run=run,
        in_site=in_site,
        versions=versions(),
        manuscript=manuscript,
        figure_url=figure_url,
    )
    return with_references(page.lstrip())


@cache
def page_template() -> jinja2.Template:
    """The template. A notebook's outputs are HTML already, so it escapes the rest one by one."""
    highlight = Highlight2HTML("python3")
    highlight("")  # the lexer takes a moment to compile, which is best spent while a kernel starts
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(TEMPLATES))
    environment.globals |= {"MIME": MIME, "PAGE": PAGE, "XLSX": XLSX}
    environment.filters |= {
        "prose": _prose,
        "highlight_code": highlight,
        "strip_ansi": strip_ansi,
        "text_base64": text_base64,
        "csv_url": csv_url,
    }
    return environment.get_template("report.html.j2")


def _prose(markdown: str, attachments: Mapping[str, object] | None = None) -> str:
    renderer = _MathMLRenderer(
        escape=False,
        attachments=dict(attachments or {}),  # type: ignore[arg-type]
        exclude_anchor_links=True,
    )
    html = MarkdownWithMath(renderer=renderer).render(markdown)
    table = r"(?s)<table>.*?</table>"
    return re.sub(table, r'<div class="table plain" tabindex="0">\g<0></div>', html)


class _MathMLRenderer(IPythonRenderer):
    def inline_math(self, body: str) -> str:
        return mathml(body, "inline")

    def block_math(self, body: str) -> str:
        return f'<span class="formula" tabindex="0">{mathml(body, "block")}</span>'

    def latex_environment(self, name: str, body: str) -> str:
        return self.block_math(rf"\begin{{{name}}}{body}\end{{{name}}}")


def mathml(latex: str, display: str) -> str:
    """A formula as MathML. One that cannot be converted is shown as it was typed."""
    try:
        markup = convert(latex, display=display)
    except Exception:  # latex2mathml has a dozen errors, and no common base for them
        return f"<code>{escape(latex)}</code>"
    # Only browsers with a maths font can stretch a bracket, and the rest pad it oddly.
    markup = re.sub(r"<mo>(&#x0005[BD];)</mo>", r'<mo stretchy="false">\1</mo>', markup)
    # Without one, a prime that is raised again is too small to see.
    markup = re.sub(r"<msup>(<mi>\w</mi><mi>&#x0203[23];</mi>)</msup>", r"<mrow>\1</mrow>", markup)
    return markup.replace(' xmlns="http://www.w3.org/1998/Math/MathML"', "")
