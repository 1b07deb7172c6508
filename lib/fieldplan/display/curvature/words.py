"""The computed sentences of the reports on Pal's curvature rule."""

from collections.abc import Mapping

import pandas as pd

from fieldplan.display.text import fixed, number, series
from fieldplan.methods.pal import paper
from fieldplan.methods.pal.curvature import approximate_radius
from fieldplan.methods.pal.study import CurvatureStudy, FieldFit

POOR_FIT = 0.2


def answer(study: CurvatureStudy) -> str:
    rho = f"{study.model.rho:.6g}"
    if study.fit:
        rho = f"{fixed(study.model.rho, 2)} (estimated from the field)"
    opening = f"When neighbouring units have a correlation of ρ = {rho}"
    picked, sharpest = study.optimum, min(study.knees, key=lambda knee: knee.r_c)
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
    if picked[0].shape.cols == max(
        k.shape.cols for k in study.knees if study.limits.allow(k.shape)
    ):
        words += (
            " The rule favours the longest plot allowed, so this choice comes from the limits on "
            "shape, not from the field."
        )
    return words


def cautions(study: CurvatureStudy) -> list[str]:
    found = []
    if study.fit and study.fit.worst_misfit > POOR_FIT:
        found.append("One ρ, the same in every direction, describes this field poorly.")
    if study.fit and not study.fit.significant:
        found.append("The correlation between neighbours is weak enough to be chance.")
    return found


def limits(study: CurvatureStudy) -> str:
    rule = study.limits
    return (
        f"A shape is allowed if its sides differ by at most {rule.max_side_difference} units and "
        f"neither is under {rule.min_side}. It is picked if its radius is at most "
        f"{rule.radius_tolerance:g} times the least among the allowed."
    )


def approximation(study: CurvatureStudy) -> str:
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
    words = (
        f"{cells.r_agrees.sum()} of {len(cells)} printed radii agree with ours within "
        f"{paper.R_TOLERANCE}, and {cells.h_agrees.sum()} of {len(cells)} lags of the knee within "
        f"{paper.H_TOLERANCE}."
    )
    return (
        words
        if (cells.r_agrees & cells.h_agrees).all()
        else f"{words} The cause of the rest is unknown."
    )


def paper_answer(studies: Mapping[float, CurvatureStudy], cells: pd.DataFrame) -> str:
    same = sum(sorted(k.shape for k in s.optimum) == paper.OPTIMUM_PLOTS for s in studies.values())
    return (
        f"{agreement(cells)} Our reading of the rule gives the paper's plots, "
        f"{series(paper.OPTIMUM_PLOTS)}, for {same} of its {len(studies)} values of ρ. They are "
        "simply the longest that its limits on shape allow."
    )
