"""The sentences and tables of the reports on Pal's curvature rule."""

import math
from collections.abc import Iterable, Mapping

import pandas as pd
from IPython.display import Markdown

from fieldplan.fields.sizes import PlotShape, parse_shapes
from fieldplan.formats import fixed, number, series
from fieldplan.topics.curvature import paper
from fieldplan.topics.curvature.method import (
    CurvatureStudy,
    FieldFit,
    approximate_radius,
    closed_form,
    radius_at,
)

POOR_FIT = 0.2
YIELD_FACTORS = {"A hundredth": 0.01, "A tenth": 0.1, "As given": 1, "Ten times": 10}
BESIDE_DECIMALS = {"h printed": 2, "h computed": 3, "r printed": 2, "r computed": 3, "ρ": 1}
BESIDE_DECIMALS["r at the printed h"] = 2


def answer(study: CurvatureStudy) -> str:
    """The shapes that the rule picks."""
    rho = f"{study.model.rho:.6g}"
    if study.fit:
        rho = f"{fixed(study.model.rho, 2)} (estimated from the field)"
    opening = f"When neighbouring units have a correlation of ρ = {rho}"
    picked = study.optimum
    sharpest = min(study.knees, key=lambda knee: knee.r_c)
    if not picked:
        return (
            f"{opening}, the variogram of {sharpest.shape} plots bends most sharply (radius "
            f"{number(sharpest.r_c)}), but the limits on shape allow none of the shapes given. "
            "Add others to shapes, or loosen the limits."
        )
    shapes = series(sorted(knee.shape for knee in picked), "or")
    words = (
        f"{opening}, Pal's rule picks plots of {shapes} units. "
        f"Of the allowed shapes, {picked[0].shape} has the sharpest bend in its variogram "
        f"(radius {number(picked[0].r_c, 2)}, at {fixed(picked[0].h_opt, 1)} plots apart)."
    )
    longest = max(knee.shape.cols for knee in study.knees if study.limits.allow(knee.shape))
    if picked[0].shape.cols == longest:
        words += (
            " The rule favours the longest plot allowed, so this choice comes from the limits on "
            "shape, not from the field."
        )
    return words


def cautions(study: CurvatureStudy) -> list[str]:
    """Where one ρ does not suit the field."""
    found = []
    if study.fit and study.fit.worst_misfit > POOR_FIT:
        found.append("One ρ, the same in every direction, describes this field poorly.")
    if study.fit and not study.fit.significant:
        found.append("The correlation between neighbours is weak enough to be chance.")
    return found


def limits(study: CurvatureStudy) -> str:
    """The limits on shape, in words."""
    rule = study.limits
    return (
        f"A shape is allowed if its sides differ by at most {rule.max_side_difference} units and "
        f"neither is under {rule.min_side}. It is picked if its radius is at most "
        f"{rule.radius_tolerance:g} times the least among the allowed."
    )


def approximation(study: CurvatureStudy) -> str:
    """How near the radii are to the formula that knows only ρ and k."""
    inside = [knee for knee in study.knees if not knee.on_boundary]
    edge = [knee.shape for knee in study.knees if knee.on_boundary]
    words = []
    if inside:
        worst = max(
            abs(k.r_c / approximate_radius(study.model.rho, k.shape.cols) - 1) for k in inside
        )
        words.append(
            f"Here that formula is within {fixed(100 * worst, 1)}% of the radius at every knee."
        )
    if edge:
        words.append(
            f"For {series(edge)} the least radius lies at h = 1, the edge of the range: in this "
            "unit of yield the curve has no knee, and its radius says little."
        )
    return " ".join(words)


def fit(found: FieldFit) -> str:
    """The fitted ρ and σ², and how well they fit."""
    correlations = series(
        f"{fixed(r, 2)} along the {direction}"
        for direction, r in found.neighbour_correlations.items()
    )
    return (
        f"The fit gives ρ = {fixed(found.model.rho, 2)} and σ² = {number(found.model.sill)}, with "
        f"distance counted in units whatever their shape. Next-door units have a correlation of "
        f"{correlations}. The model misses the semivariances by up to {found.worst_misfit:.0%}."
    )


def agreement(cells: pd.DataFrame) -> str:
    """How many cells of the paper's Table 1 agree with ours."""
    words = (
        f"{cells.r_agrees.sum()} of {len(cells)} printed radii agree with ours within "
        f"{paper.R_TOLERANCE}, and {cells.h_agrees.sum()} of {len(cells)} lags of the knee within "
        f"{paper.H_TOLERANCE}."
    )
    all_agree = (cells.r_agrees & cells.h_agrees).all()
    return words if all_agree else f"{words} The ledger gives the known causes of the rest."


def paper_answer(studies: Mapping[float, CurvatureStudy], cells: pd.DataFrame) -> str:
    """Whether the paper's table and its picks reproduce."""
    same = sum(sorted(k.shape for k in s.optimum) == paper.OPTIMUM_PLOTS for s in studies.values())
    return (
        f"{agreement(cells)} Our reading of the rule gives the paper's plots, "
        f"{series(paper.OPTIMUM_PLOTS)}, for {same} of its {len(studies)} values of ρ. They are "
        "simply the longest in its table that its limits on shape allow."
    )


def knees_table(study: CurvatureStudy) -> pd.DataFrame:
    """Each shape's knee and radius, and whether it is allowed and picked."""
    picked = study.optimum
    rows = [
        (str(k.shape), k.shape.units, k.h_opt, k.r_c, study.limits.allow(k.shape), k in picked)
        for k in study.knees
    ]
    names = ["Shape, l × k", "Units", "Knee, h_opt (plots)", "Radius, r_c", "Allowed", "Picked"]
    return pd.DataFrame(rows, columns=names)


def units_of_yield_table(study: CurvatureStudy) -> pd.DataFrame:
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


def picked_table(studies: Mapping[float, CurvatureStudy]) -> pd.DataFrame:
    """The paper's plots beside ours, for each ρ."""
    rows = [
        (rho, series(paper.OPTIMUM_PLOTS), series(sorted(knee.shape for knee in study.optimum)))
        for rho, study in studies.items()
    ]
    return pd.DataFrame(rows, columns=["ρ", "Printed", "Computed"])


def beside_paper_table(cells: pd.DataFrame) -> pd.DataFrame:
    """``paper.beside_table_1`` with headings for a reader."""
    differs = [
        " and ".join(name for name, agrees in (("h", h), ("r", r)) if not agrees)
        for h, r in zip(cells.h_agrees, cells.r_agrees, strict=True)
    ]
    table = cells.drop(columns=["h_agrees", "r_agrees"]).assign(Differs=differs)
    names = {"rho": "ρ", "shape": "Shape"}
    return table.rename(columns=lambda name: names.get(name, name.replace("_", " ")))


def misprints_table() -> pd.DataFrame:
    """The sum of each printed closed form's coefficients, beside the count."""
    rows = []
    for shape, printed in paper.VARIANCE_TERMS.items():
        counted = closed_form(shape).within
        slips = [_misprint(d, *pair) for d, pair in paper.misprinted_terms(shape).items()]
        rows.append((str(shape), sum(printed.values()), sum(counted.values()), "; ".join(slips)))
    return pd.DataFrame(rows, columns=["Shape", "Printed sum", "Counted sum", "Misprint"])


def closed_forms(shapes: Iterable[PlotShape]) -> Markdown:
    """Each shape's closed form. A term is a formula of its own, so that long ones wrap."""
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
    if not printed:
        return f"{counted}{power} is left out"
    return f"{printed}{power} should be {counted}{power}"


def _term(count: int, exponent: str) -> str:
    if exponent == "0":
        return str(count)
    power = r"\rho" if exponent == "1" else rf"\rho^{{{exponent}}}"
    return f"{count}{power}" if count > 1 else power


def _distance(squared: int) -> str:
    root = math.isqrt(squared)
    return str(root) if root**2 == squared else rf"\sqrt{{{squared}}}"


def _lag(k: int, col: int, row: int) -> str:
    along = f"{k if k > 1 else ''}h" + (f"{col:+d}" if col else "")
    return rf"\sqrt{{({along})^2+{row**2}}}" if row else along


def differences_table(studies: Mapping[float, CurvatureStudy], cells: pd.DataFrame) -> pd.DataFrame:
    """The cells of Table 1 that differ, each with the radius at its printed lag and its cause."""
    differing = cells[~(cells.h_agrees & cells.r_agrees)]
    table = beside_paper_table(differing)
    table["r at the printed h"] = [
        radius_at(studies[cell.rho].model, parse_shapes(cell.shape)[0], cell.h_printed)
        for cell in differing.itertuples()
    ]
    return table.assign(Cause=paper.causes(studies, cells))
