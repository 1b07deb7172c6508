"""Spatial models fitted by restricted maximum likelihood, with fixed effects.

REML uses only the contrasts that the fixed effects leave, so unlike a variogram of residuals it
is not biased by them (Patterson & Thompson 1971). The total variance is profiled out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import linalg, optimize, special

from fieldplan.arrays import Floats, Ints
from fieldplan.errors import InputError
from fieldplan.numerics.anova import indicators
from fieldplan.numerics.covariance import AR1xAR1, Model, Nugget, Ranged, Spherical
from fieldplan.numerics.least_squares import Family, Verdict

# Each likelihood factorises a matrix of this side, some hundreds of times over.
MAX_PLOTS = 1_500
MIN_CONTRASTS = 10
LONGEST_RANGE_IN_EXTENTS = 10
NUGGET_SHARES = (0.1, 0.4, 0.75)
LEAST_NUGGET_SHARE = 1e-6
STARTS_REFINED = 3
DROP_95 = float(special.chdtri(1, 0.05)) / 2

Structure = Ranged | AR1xAR1


@dataclass(frozen=True, eq=False)
class Sample:
    """Values at ``x`` (along rows) and ``y``. Each of ``factors`` codes one set of fixed effects.

    Plots of different ``patch`` are taken as independent.
    """

    x: Floats
    y: Floats
    values: Floats
    factors: Sequence[Ints] = ()
    patch: Ints | None = None


@dataclass(frozen=True)
class RemlFit:
    """``p_value`` is that of the likelihood ratio against independent errors; it errs high.

    With no spatial structure, ``model`` is a nugget alone, and only ``peak`` has the best fit.
    """

    model: Model
    peak: Model
    verdict: Verdict
    log_likelihood: float
    p_value: float


class Likelihood:
    """The restricted likelihood of a sample, up to a constant, for models of total variance one."""

    def __init__(self, sample: Sample) -> None:
        count = len(sample.values)
        effects = [np.ones((count, 1)), *(indicators(codes).toarray() for codes in sample.factors)]
        if count > MAX_PLOTS:
            raise InputError(
                f"There are {count:,} values, but REML takes at most {MAX_PLOTS:,}. "
                "Fit their variogram instead."
            )
        basis = linalg.orth(np.hstack(effects))
        left = sample.values - basis @ (basis.T @ sample.values)
        self.contrasts = count - basis.shape[1]
        if self.contrasts < MIN_CONTRASTS or left.std() <= 1e-10 * np.abs(sample.values).max():
            raise InputError(
                f"The fixed effects leave {self.contrasts} degrees of freedom, but a spatial model "
                f"needs {MIN_CONTRASTS}, and some variation among them. Use a larger trial."
            )
        self.scale = float(left @ left) / self.contrasts
        self.columns = np.column_stack([basis, left / np.sqrt(self.scale)])
        # A grid has few distinct offsets, so the model is evaluated at those alone.
        offsets = np.abs(sample.x[:, None] - sample.x) + 1j * np.abs(sample.y[:, None] - sample.y)
        patch = np.zeros(count) if sample.patch is None else sample.patch
        related = patch[:, None] == patch
        self.offsets, index = np.unique(offsets[related], return_inverse=True)
        self.index = np.full((count, count), len(self.offsets))
        self.index[related] = index

    def __call__(self, structure: Model) -> tuple[float, float]:
        """The log-likelihood and the total variance. The nugget is what ``structure`` leaves."""
        shared = np.append(structure.covariance(self.offsets.real, self.offsets.imag), 0)
        correlation = shared[self.index]
        np.fill_diagonal(correlation, 1)
        try:
            root = linalg.cholesky(correlation, lower=True, overwrite_a=True, check_finite=False)
            white = linalg.solve_triangular(root, self.columns, lower=True, check_finite=False)
            pivots = np.diag(linalg.cholesky(white.T @ white, check_finite=False))
        except linalg.LinAlgError:
            return -np.inf, np.nan
        variance = float(pivots[-1] ** 2 / self.contrasts)
        half_log_determinants = np.log(np.diag(root)).sum() + np.log(pivots[:-1]).sum()
        value = -half_log_determinants - self.contrasts * np.log(variance) / 2
        return float(value), variance * self.scale


def fit_reml(
    sample: Sample,
    family: Family = Spherical,
    anisotropic: bool = False,
    near: Ranged | None = None,
) -> RemlFit:
    """A nugget and one structure, with one range or with one along rows and one along columns.

    A spherical likelihood has several peaks, so the best few of a grid are each refined. ``near``
    asks instead for the peak nearest to a structure, whose sill is its share of the variance. A
    range is identified if it exceeds the least distance, and far longer ones are rejected.
    """
    likelihood = Likelihood(sample)
    used = likelihood.offsets
    anisotropic = bool(anisotropic and used.real.any() and used.imag.any())
    spans = [d[d > 0] for d in ((used.real, used.imag) if anisotropic else (np.abs(used),))]
    bounds = [np.log([span.min(), LONGEST_RANGE_IN_EXTENTS * span.max()]) for span in spans]

    def structure(theta: Floats) -> Structure:
        return family(1 - theta[0], float(np.exp(theta[1])), float(np.exp(theta[-1] - theta[1])))

    tried = [np.linspace(low + 0.5, high - 1, 5 if anisotropic else 12) for low, high in bounds]
    grid = list(product(NUGGET_SHARES, *tried))
    if near is not None:
        reaches = near.practical_range * np.array([1, near.anisotropy])
        grid = [(1 - near.sill, *np.log(reaches[: len(spans)]))]
    theta, fit = _maximise(likelihood, structure, grid, [(LEAST_NUGGET_SHARE, 1), *bounds])
    if fit.verdict == Verdict.NONE:
        return fit
    longest = theta[1:] + min(high - at for at, (_, high) in zip(theta[1:], bounds, strict=True))
    far = optimize.minimize_scalar(
        lambda share: -likelihood(structure(np.append(share, longest)))[0],
        bounds=(LEAST_NUGGET_SHARE, 1),
    )
    too_short = all(at < low + 0.05 for at, (low, _) in zip(theta[1:], bounds, strict=True))
    open_ended = fit.log_likelihood + far.fun < DROP_95
    return replace(fit, verdict=Verdict.UNIDENTIFIED) if too_short or open_ended else fit


def fit_ar1(sample: Sample, nugget: bool = False) -> RemlFit:
    """AR1 × AR1, for a sample whose ``x`` and ``y`` count columns and rows."""

    def structure(theta: Floats) -> Structure:
        return AR1xAR1(1 - float(theta[2]) if nugget else 1, float(theta[0]), float(theta[1]))

    rhos = (-0.3, 0.2, 0.6, 0.9)
    grid = list(product(rhos, rhos, *[NUGGET_SHARES] * nugget))
    bounds = [(-0.999, 0.999)] * 2 + [(LEAST_NUGGET_SHARE, 1)] * nugget
    theta, fit = _maximise(Likelihood(sample), structure, grid, bounds)
    open_ended = fit.verdict == Verdict.STRUCTURE and theta[:2].max() > 0.99
    return replace(fit, verdict=Verdict.UNIDENTIFIED) if open_ended else fit


def _maximise(
    likelihood: Likelihood,
    structure: Callable[[Floats], Structure],
    grid: Sequence[Sequence[float]],
    bounds: Sequence[Sequence[float] | Floats],
) -> tuple[Floats, RemlFit]:
    low, high = np.transpose(np.array(bounds))

    def loss(theta: Floats) -> float:
        # The simplex only compares values, so once they are rounded any processor takes one path.
        return round(-likelihood(structure(theta))[0], 7)

    def refine(start: Floats, tolerance: float, size: float) -> optimize.OptimizeResult:
        steps = size * (high - low) * np.where(start > (low + high) / 2, -1, 1)
        simplex = np.vstack([start, start + np.diag(steps)])
        options = {"xatol": tolerance, "fatol": tolerance**2, "initial_simplex": simplex}
        return optimize.minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=options)

    starts = sorted(map(np.array, grid), key=loss)[:STARTS_REFINED]
    if len(starts) > 1:
        starts = [min((refine(start, 0.1, 0.08) for start in starts), key=lambda at: at.fun).x]
    theta = refine(starts[0], 1e-3, 0.01).x
    best, (independent, plain_variance) = structure(theta), likelihood(Nugget(0))
    value, variance = likelihood(best)
    p_value = float(special.chdtrc(len(theta), max(2 * (value - independent), 0)))
    peak = Nugget(variance * (1 - best.sill)) + replace(best, partial_sill=best.sill * variance)
    if p_value >= 0.05:
        return theta, RemlFit(Nugget(plain_variance), peak, Verdict.NONE, independent, p_value)
    return theta, RemlFit(peak, peak, Verdict.STRUCTURE, value, p_value)
