"""Covariance models. A model is its formula; everything else derives from it.

Offsets are ``dx``, along a row, and ``dy``, along a column, in any one unit of length.

"Range" always means the *practical* range: the distance at which the correlation reaches zero
(spherical) or falls to exp(−3), about 5% (the others). It is measured along a row, and
``anisotropy`` is the range along a column divided by it. The formulas are those of Webster &
Oliver (2007, chapter 5), rescaled to this range.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from fieldplan.arrays import Floats
from fieldplan.errors import InputError


class Model(ABC):
    """A stationary model. Models add up: ``Nugget(1) + Spherical(2, 30)``."""

    @property
    @abstractmethod
    def sill(self) -> float:
        """The variance of one unit."""

    @abstractmethod
    def covariance(self, dx: ArrayLike, dy: ArrayLike = 0.0) -> Floats: ...

    def semivariance(self, dx: ArrayLike, dy: ArrayLike = 0.0) -> Floats:
        """Half the variance of the difference between two units.

        >>> (Nugget(1) + Exponential(2, 30)).semivariance([0, 10, 30]).round(4)
        array([0.    , 2.2642, 2.9004])
        """
        return self.sill - self.covariance(dx, dy)

    @property
    def parts(self) -> tuple["Model", ...]:
        return (self,)

    @property
    def nugget(self) -> float:
        return sum(part.variance for part in self.parts if isinstance(part, Nugget))

    def __add__(self, other: "Model") -> "Sum":
        return Sum(self.parts + other.parts)


@dataclass(frozen=True)
class Sum(Model):
    terms: tuple[Model, ...]

    @property
    def parts(self) -> tuple[Model, ...]:
        return self.terms

    @property
    def sill(self) -> float:
        return sum(term.sill for term in self.terms)

    def covariance(self, dx: ArrayLike, dy: ArrayLike = 0.0) -> Floats:
        return sum((term.covariance(dx, dy) for term in self.terms), np.zeros(()))

    def semivariance(self, dx: ArrayLike, dy: ArrayLike = 0.0) -> Floats:
        return sum((term.semivariance(dx, dy) for term in self.terms), np.zeros(()))


@dataclass(frozen=True)
class Nugget(Model):
    """Variation that no two units share."""

    variance: float

    def __post_init__(self) -> None:
        _require("nugget", self.variance, self.variance >= 0, "zero or more", 1)

    @property
    def sill(self) -> float:
        return self.variance

    def covariance(self, dx: ArrayLike, dy: ArrayLike = 0.0) -> Floats:
        return np.where(np.equal(dx, 0) & np.equal(dy, 0), float(self.variance), 0.0)


@dataclass(frozen=True)
class Ranged(Model):
    """A correlation that depends on the distance h, counted in ranges."""

    partial_sill: float
    practical_range: float
    anisotropy: float = 1.0

    def __post_init__(self) -> None:
        _require("partial_sill", self.partial_sill, self.partial_sill >= 0, "zero or more", 1)
        _require("range", self.practical_range, self.practical_range > 0, "above zero", 10)
        _require("anisotropy", self.anisotropy, self.anisotropy > 0, "above zero", 1)

    @abstractmethod
    def correlation(self, h: Floats) -> Floats: ...

    @property
    def sill(self) -> float:
        return self.partial_sill

    def covariance(self, dx: ArrayLike, dy: ArrayLike = 0.0) -> Floats:
        # np.hypot guards against an overflow that no field has, and is several times slower.
        across, along = self.practical_range, self.practical_range * self.anisotropy
        h = np.sqrt(np.square(np.divide(dx, across)) + np.square(np.divide(dy, along)))
        return self.partial_sill * self.correlation(h)


class Spherical(Ranged):
    """1 − 3h/2 + h³/2 up to the range, and zero beyond."""

    def correlation(self, h: Floats) -> Floats:
        h = np.minimum(h, 1.0)
        return 1 - h * (1.5 - 0.5 * h * h)


class Exponential(Ranged):
    """exp(−3h), which is ρ^d for ρ = exp(−3 / range)."""

    def correlation(self, h: Floats) -> Floats:
        return np.exp(-3 * h)

    @classmethod
    def from_rho(cls, rho: float, variance: float = 1.0) -> "Exponential":
        """The model σ²ρ^d.

        >>> Exponential.from_rho(0.5, 10).covariance([0, 1, 2]).round(6)
        array([10. ,  5. ,  2.5])
        """
        _require("rho", rho, 0 < rho < 1, "between 0 and 1, as a correlation of neighbours", 0.3)
        return cls(variance, -3 / math.log(rho))

    @property
    def rho(self) -> float:
        return math.exp(-3 / self.practical_range)

    def derivatives(self, dx: Floats, dy: Floats) -> tuple[Floats, Floats, Floats]:
        """The first three derivatives of the covariance with respect to ``dx``, for dx > 0."""
        rate, across = 3 / self.practical_range, dy / self.anisotropy
        distance = np.hypot(dx, across)
        first = -rate * dx / distance
        second = -rate * across**2 / distance**3
        third = -3 * second * dx / distance**2
        value = self.covariance(dx, dy)
        return (
            value * first,
            value * (first**2 + second),
            value * (first**3 + 3 * first * second + third),
        )


class Gaussian(Ranged):
    """exp(−3h²)."""

    def correlation(self, h: Floats) -> Floats:
        return np.exp(-3 * h * h)


@dataclass(frozen=True)
class Matern(Ranged):
    """2^(1−ν) u^ν K_ν(u) / Γ(ν), for u in proportion to h. With ν = 1/2 it is the exponential."""

    smoothness: float = field(default=1.5, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        _require("smoothness", self.smoothness, 0.05 <= self.smoothness <= 20, "0.05 to 20", 1.5)

    def correlation(self, h: Floats) -> Floats:
        return self._unscaled(h * self._scale)

    def _unscaled(self, u: ArrayLike) -> Floats:
        nu, safe = self.smoothness, np.maximum(u, 1e-12)
        value = 2 ** (1 - nu) / special.gamma(nu) * safe**nu * special.kv(nu, safe)
        return np.where(np.equal(u, 0), 1.0, value)

    @cached_property
    def _scale(self) -> float:
        return optimize.brentq(lambda u: self._unscaled(u) - math.exp(-3), 1e-6, 100, xtol=1e-14)


@dataclass(frozen=True)
class Power(Model):
    """γ(d) = slope · d^exponent. It has no sill, and so no covariance."""

    slope: float
    exponent: float
    anisotropy: float = 1.0

    def __post_init__(self) -> None:
        _require("slope", self.slope, self.slope >= 0, "zero or more", 1)
        _require("exponent", self.exponent, 0 < self.exponent < 2, "between 0 and 2", 1)
        _require("anisotropy", self.anisotropy, self.anisotropy > 0, "above zero", 1)

    @property
    def sill(self) -> float:
        return math.inf

    def covariance(self, dx: ArrayLike, dy: ArrayLike = 0.0) -> Floats:
        raise InputError("A power model has no sill, and so no covariance. Use its semivariance.")

    def semivariance(self, dx: ArrayLike, dy: ArrayLike = 0.0) -> Floats:
        return self.slope * np.hypot(dx, np.divide(dy, self.anisotropy)) ** self.exponent


@dataclass(frozen=True)
class AR1xAR1(Model):
    """ρ_x^|dx| · ρ_y^|dy|, with offsets counted in units (Gilmour, Cullis & Verbyla 1997).

    A negative ρ stands for competition between neighbours, and needs whole offsets.
    """

    partial_sill: float
    rho_along_rows: float
    rho_along_columns: float

    def __post_init__(self) -> None:
        _require("partial_sill", self.partial_sill, self.partial_sill >= 0, "zero or more", 1)
        for rho in (self.rho_along_rows, self.rho_along_columns):
            _require("rho", rho, -1 <= rho <= 1, "from -1 to 1", 0.5)

    @property
    def sill(self) -> float:
        return self.partial_sill

    def covariance(self, dx: ArrayLike, dy: ArrayLike = 0.0) -> Floats:
        along_rows = np.float_power(self.rho_along_rows, np.abs(dx))
        return self.partial_sill * along_rows * np.float_power(self.rho_along_columns, np.abs(dy))


@dataclass(frozen=True)
class SmithLaw(Model):
    """The mean of any rectangle of x units has the variance ``variance`` / x^b (Smith 1938).

    It is fractional Gaussian noise along rows times the same along columns. Offsets are in units.
    """

    variance: float
    b: float

    def __post_init__(self) -> None:
        _require("b", self.b, 0 < self.b <= 1, "above 0 and at most 1", 0.5)

    @property
    def sill(self) -> float:
        return self.variance

    def covariance(self, dx: ArrayLike, dy: ArrayLike = 0.0) -> Floats:
        def along(d: Floats) -> Floats:
            return (np.abs(d - 1) ** (2 - self.b) + (d + 1) ** (2 - self.b)) / 2 - d ** (2 - self.b)

        return self.variance * along(np.abs(dx)) * along(np.abs(dy))


def _require(name: str, value: float, holds: bool, rule: str, example: float) -> None:
    if not (holds and math.isfinite(value)):
        raise InputError(f"{name} is {value}, but it must be {rule}. Try {name} {example}.")
