"""Tables and formulas of Pal's curvature rule."""

import math
from collections.abc import Iterable, Mapping

import pandas as pd
from IPython.display import Markdown

from fieldplan.display.text import series
from fieldplan.fields.sizes import PlotShape
from fieldplan.methods.pal import paper
from fieldplan.methods.pal.curvature import closed_form
from fieldplan.methods.pal.study import CurvatureStudy

YIELD_FACTORS = {"A hundredth": 0.01, "A tenth": 0.1, "As given": 1, "Ten times": 10}
BESIDE_DECIMALS = {"h printed": 2, "h computed": 3, "r printed": 2, "r computed": 3, "ρ": 1}


def knees(study: CurvatureStudy) -> pd.DataFrame:
    picked = study.optimum
    rows = [
        (str(k.shape), k.shape.units, k.h_opt, k.r_c, study.limits.allow(k.shape), k in picked)
        for k in study.knees
    ]
    names = ["Shape, l × k", "Units", "Knee, h_opt (plots)", "Radius, r_c", "Allowed", "Picked"]
    return pd.DataFrame(rows, columns=names)


def units_of_yield(study: CurvatureStudy) -> pd.DataFrame:
    """The same field, weighed in other units."""
    first = (study.optimum or study.knees)[0].shape
    rows = []
    for name, factor in YIELD_FACTORS.items():
        other = study.rescaled(factor)
        knee = next(knee for knee in other.knees if knee.shape == first)
        picked = series(sorted(knee.shape for knee in other.optimum))
        rows.append((name, other.model.sill, knee.h_opt, knee.r_c, picked))
    return pd.DataFrame(
        rows, columns=["Yields", "σ²", f"h_opt of {first}", f"r_c of {first}", "Picked"]
    )


def picked(studies: Mapping[float, CurvatureStudy]) -> pd.DataFrame:
    rows = [
        (rho, series(paper.OPTIMUM_PLOTS), series(sorted(knee.shape for knee in study.optimum)))
        for rho, study in studies.items()
    ]
    return pd.DataFrame(rows, columns=["ρ", "Printed", "Computed"])


def beside_paper(cells: pd.DataFrame) -> pd.DataFrame:
    """``paper.beside_table_1`` with headings for a reader."""
    differs = [
        " and ".join(name for name, agrees in (("h", h), ("r", r)) if not agrees)
        for h, r in zip(cells.h_agrees, cells.r_agrees, strict=True)
    ]
    table = cells.drop(columns=["h_agrees", "r_agrees"]).assign(Differs=differs)
    names = {"rho": "ρ", "shape": "Shape"}
    return table.rename(columns=lambda name: names.get(name, name.replace("_", " ")))


def misprints() -> pd.DataFrame:
    rows = [
        (
            str(shape),
            sum(printed.values()),
            sum(closed_form(shape).within.values()),
            "; ".join(_misprint(d, *pair) for d, pair in paper.misprinted_terms(shape).items()),
        )
        for shape, printed in paper.VARIANCE_TERMS.items()
    ]
    return pd.DataFrame(rows, columns=["Shape", "Printed sum", "Counted sum", "Misprint"])


def closed_forms(shapes: Iterable[PlotShape]) -> Markdown:
    """Each term is its own piece of mathematics, so that a long formula wraps like text."""
    paragraphs = []
    for shape in shapes:
        form, k = closed_form(shape), shape.cols
        within = [_term(count, _distance(d2)) for d2, count in form.within.items()]
        between = [_term(count, _lag(k, *offset)) for offset, count in form.between.items()]
        terms = [rf"2\gamma(h) = 2\sigma^2 [ {within[0]}", *(f"+ {term}" for term in within[1:])]
        terms += [f"- {term}" for term in between]
        terms[-1] += " ]"
        paragraphs.append(f"**{shape}:** " + " ".join(f"${term}$" for term in terms))
    return Markdown("\n\n".join(paragraphs))


def _misprint(squared: int, printed: int, counted: int) -> str:
    power = "ρ" if squared == 1 else f"ρ^√{squared}"
    return (
        f"{printed}{power} should be {counted}{power}"
        if printed
        else f"{counted}{power} is left out"
    )


def _term(count: int, exponent: str) -> str:
    if exponent == "0":
        return str(count)
    return f"{count if count > 1 else ''}" + (
        r"\rho" if exponent == "1" else rf"\rho^{{{exponent}}}"
    )


def _distance(squared: int) -> str:
    root = math.isqrt(squared)
    return str(root) if root**2 == squared else rf"\sqrt{{{squared}}}"


def _lag(k: int, col: int, row: int) -> str:
    along = f"{k if k > 1 else ''}h" + (f"{col:+d}" if col else "")
    return rf"\sqrt{{({along})^2+{row**2}}}" if row else along
