"""An executed notebook as one HTML file that asks nothing of the network."""

import re
from collections.abc import Mapping
from html import escape

from latex2mathml.converter import convert
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat import NotebookNode

from fieldplan.display.payload import MIME, XLSX
from fieldplan.reporting.runs import Run, versions
from fieldplan.reporting.templating import TEMPLATES, csv_url, data_url


class _MathMLRenderer(IPythonRenderer):
    def inline_math(self, body: str) -> str:
        return mathml(body, "inline")

    def block_math(self, body: str) -> str:
        return f'<span class="formula" tabindex="0">{mathml(body, "block")}</span>'

    def latex_environment(self, name: str, body: str) -> str:
        return self.block_math(rf"\begin{{{name}}}{body}\end{{{name}}}")


class _Exporter(HTMLExporter):
    def get_template_names(self) -> list[str]:
        """None of Jupyter's templates: ours stands alone, so theirs can add nothing to a page."""
        return []


def mathml(latex: str, display: str) -> str:
    """A formula that cannot be converted is shown as it was typed."""
    try:
        markup = convert(latex, display=display)
    except Exception:  # latex2mathml has a dozen errors, and no common base for them
        return f"<code>{escape(latex)}</code>"
    # Only browsers with a maths font can stretch a bracket, and the rest pad it oddly.
    markup = re.sub(r"<mo>(&#x0005[BD];)</mo>", r'<mo stretchy="false">\1</mo>', markup)
    # Without one, a prime that is raised again is too small to see.
    markup = re.sub(r"<msup>(<mi>\w</mi><mi>&#x0203[23];</mi>)</msup>", r"<mrow>\1</mrow>", markup)
    return markup.replace(' xmlns="http://www.w3.org/1998/Math/MathML"', "")


def report_page(executed: NotebookNode, run: Run, files: Mapping[str, bytes], in_site: bool) -> str:
    def markdown(source: str, attachments: Mapping[str, object] | None = None) -> str:
        renderer = _MathMLRenderer(
            escape=False,
            attachments=dict(attachments or {}),  # type: ignore[arg-type]
            exclude_anchor_links=True,
        )
        html = MarkdownWithMath(renderer=renderer).render(source)
        return re.sub(
            r"(?s)<table>.*?</table>", r'<div class="table plain" tabindex="0">\g<0></div>', html
        )

    def figure_url(name: str) -> str:
        svg, png = files[f"figures/{name}.svg"], files[f"figures/{name}.png"]
        return (
            data_url(svg, "image/svg+xml")
            if len(svg) < 3 * len(png)
            else data_url(png, "image/png")
        )

    exporter = _Exporter(
        template_file="report.html.j2",
        extra_template_paths=[str(TEMPLATES)],
        filters={"prose": markdown, "figure_url": figure_url, "csv_url": csv_url},
    )
    context = {"run": run, "versions": versions(), "in_site": in_site, "mime": MIME, "xlsx": XLSX}
    return exporter.from_notebook_node(executed, {"fieldplan": context})[0]
