"""Empirical variograms, on grids with gaps and on scattered points.

The classical semivariance is half the mean squared difference (Matheron 1963). The robust one is
that of Cressie & Hawkins (1980): mean(|difference|^½)⁴ / (2 (0.457 + 0.494 / pairs)).
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, spatial

from fieldplan.arrays import Floats, Ints
from fieldplan.errors import InputError

Direction = Literal["rows", "columns", "all"]
PAIRS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Variogram:
    """Semivariances by lag. Lags without pairs are left out, so nothing here is NaN.

    For a batch of fields, ``semivariance`` and ``variance`` have a first axis. ``lag`` is the mean
    distance of the pairs. For independent normal values, semivariance / variance would have the
    variance 1 / ``effective_pairs``.
    """

    lag: Floats
    semivariance: Floats
    pairs: Ints
    variance: Floats
    effective_pairs: Floats


@dataclass(frozen=True, eq=False)
class OffsetVariogram:
    """The two-dimensional variogram, by rows ``down`` and columns ``across``, both from zero up."""

    down: Ints
    across: Ints
    semivariance: Floats
    pairs: Ints


def offset_variogram(values: Floats) -> OffsetVariogram:
    """To half of each side. Beyond 24, offsets are thinned to a geometric series."""
    sides = []
    for side in values.shape:
        far = max(side // 2, min(side - 1, 2))
        sides.append(
            np.unique(np.minimum(np.r_[:25, np.geomspace(24, max(far, 24), 16).round()], far))
        )
    down, across = (a.ravel()[1:].astype(np.intp) for a in np.meshgrid(*sides, indexing="ij"))
    sums, pairs = _square_sums(values, np.tile(down, 2), np.append(across, -across))
    sums, pairs = (a.reshape(2, -1).sum(axis=0) for a in (sums, pairs))
    # Along a row or a column, the two signs of an offset are the same pairs.
    counted, found = np.where(down * across, pairs, pairs // 2), pairs > 0
    return OffsetVariogram(
        down[found], across[found], sums[found] / pairs[found] / 2, counted[found]
    )


def grid_variogram(
    values: Floats,
    direction: Direction = "all",
    max_lag: float | None = None,
    step: tuple[float, float] = (1, 1),
    bins: int | None = None,
    robust: bool = False,
) -> Variogram:
    """The variogram of a grid, or of a batch of grids with the same gaps on the first axis.

    Along "rows", pairs lie in one row. ``step`` is a unit's width and length. ``max_lag`` is half
    the greatest lag unless given. Without ``bins``, each distinct distance is a lag.

    >>> variogram = grid_variogram(np.array([[1.0, 3, 2, np.nan, 4]]), "rows")
    >>> variogram.semivariance.round(9), variogram.pairs
    (array([1.25, 1.25]), array([2, 2]))
    """
    rows, cols = values.shape[-2:]
    reach = ((cols - 1) * (direction != "columns"), (rows - 1) * (direction != "rows"))
    nearest = min((s for s, r in zip(step, reach, strict=True) if r), default=np.inf)
    if max_lag is None:
        max_lag = max(float(np.hypot(reach[0] * step[0], reach[1] * step[1])) / 2, nearest)
    if np.isinf(nearest):
        raise InputError(
            f"A grid of {rows} × {cols} has no two units along its {direction}. "
            "Ask for the other direction."
        )
    _check_reach(max_lag, nearest)
    down, across, distance = offsets_within(max_lag, reach, step)
    sums, pairs = (_root_sums if robust else _square_sums)(values, down, across)
    if bins is None:
        group = np.unique((distance / max_lag).round(9), return_inverse=True)[1]
    else:
        group = bin_of(distance, max_lag, bins)
    order = np.argsort(group, kind="stable")
    starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    sums, pairs, distances = (
        np.add.reduceat(a[..., order], starts, -1) for a in (sums, pairs, pairs * distance)
    )
    variance = np.nanvar(values, axis=(-2, -1), ddof=1)
    return _variogram(sums, pairs, distances, variance, 0.0, robust, max_lag)


def axis_variograms(values: Floats, most_lags: int) -> dict[Direction, Variogram]:
    """Along the rows and along the columns, to half of each side, where there are pairs."""
    found: dict[Direction, Variogram] = {}
    sides: dict[Direction, int] = {"rows": values.shape[1], "columns": values.shape[0]}
    for direction, side in sides.items():
        with suppress(InputError):
            found[direction] = grid_variogram(values, direction, min(max(side // 2, 1), most_lags))
    return found


def offsets_within(
    max_lag: float, reach: tuple[int, int], step: tuple[float, float]
) -> tuple[Ints, Ints, Floats]:
    """Rows down, columns across and distance, one way round. ``reach`` is columns, then rows."""
    far_col, far_row = (min(r, int(max_lag / s + 1e-9)) for s, r in zip(step, reach, strict=True))
    down, across = np.mgrid[: far_row + 1, -far_col : far_col + 1]
    distance = np.hypot(across * step[0], down * step[1])
    wanted = ((down > 0) | (across > 0)) & (distance <= max_lag * (1 + 1e-9))
    return down[wanted], across[wanted], distance[wanted]


def point_variogram(
    x: Floats,
    y: Floats,
    values: Floats,
    direction: Direction = "all",
    max_lag: float | None = None,
    bins: int = 15,
    tolerance_degrees: float = 22.5,
    robust: bool = False,
) -> Variogram:
    """The variogram of scattered points, in equal bins that hold their upper edge.

    ``max_lag`` is a third of the diagonal unless given. "rows" is the direction of ``x``. Pairs
    are found by a k-d tree, a bounded number at a time.
    """
    tree = spatial.KDTree(np.column_stack([x, y]))
    if max_lag is None:
        max_lag = float(np.hypot(np.ptp(x), np.ptp(y))) / 3
    _check_reach(max_lag, float(tree.query(tree.data, k=2)[0][:, 1].min()))
    sums, distances, squared_shares = np.zeros((3, bins))
    pairs = np.zeros(bins, np.intp)
    for first, second, distance in _pairs_within(tree, max_lag):
        keep = first != second
        if direction != "all":
            along = x if direction == "rows" else y
            cosine = np.cos(np.radians(tolerance_degrees))
            keep &= np.abs(along[first] - along[second]) >= distance * (cosine - 1e-12)
        first, second, distance = first[keep], second[keep], distance[keep]
        group, gap = bin_of(distance, max_lag, bins), np.abs(values[first] - values[second])
        sums += np.bincount(group, np.sqrt(gap) if robust else gap**2, bins)
        pairs += np.bincount(group, minlength=bins)
        distances += np.bincount(group, distance, bins)
        spots, uses = np.unique(first * bins + group, return_counts=True)
        squared_shares += np.bincount(spots % bins, uses**2.0, bins)
    # Points that enter a bin unevenly add to its noise. Each pair was met from both its ends.
    unevenness = 2 * (squared_shares / np.maximum(pairs, 1) ** 2.0 - 1 / len(x))
    variance = np.var(values, ddof=1)
    return _variogram(sums / 2, pairs // 2, distances / 2, variance, unevenness, robust, max_lag)


def _check_reach(max_lag: float, nearest: float) -> None:
    if max_lag * (1 + 1e-9) < nearest or max_lag <= 0:
        raise InputError(
            f"The greatest lag is {max_lag:g}, but the nearest two units lie {nearest:g} apart, "
            f"so there is no pair. Give a greatest lag of several times {nearest:g}."
        )


def bin_of(distance: Floats, max_lag: float, bins: int) -> Ints:
    return np.clip(np.ceil(distance * (bins / max_lag) - 1e-9).astype(np.intp) - 1, 0, bins - 1)


def _variogram(
    sums: Floats,
    pairs: Ints,
    distances: Floats,
    variance: ArrayLike,
    unevenness: Floats | float,
    robust: bool,
    max_lag: float,
) -> Variogram:
    found = pairs > 0
    if not found.any():
        raise InputError(
            f"No two values lie within the greatest lag, {max_lag:g}, in this direction. "
            "Give a longer lag or another direction."
        )
    noise = 1 / np.maximum(pairs, 1) + unevenness
    means, pairs = sums[..., found] / pairs[found], pairs[found]
    semivariance = means**4 / (0.457 + 0.494 / pairs) / 2 if robust else means / 2
    return Variogram(
        distances[found] / pairs, semivariance, pairs, np.asarray(variance), 1 / noise[found]
    )


def _square_sums(values: Floats, down: Ints, across: Ints) -> tuple[Floats, Ints]:
    """Sums of squared differences, and pair counts, at each offset, by FFT (Marcotte 1996)."""
    gaps = np.isnan(values).reshape(-1, *values.shape[-2:])
    if (gaps != gaps[0]).any():
        raise InputError("The fields of a batch must have the same gaps. Pass them one by one.")
    present = (~gaps[0]).astype(float)
    centred = np.where(gaps[0], 0.0, values - np.nanmean(values, axis=(-2, -1), keepdims=True))
    size = (
        fft.next_fast_len(present.shape[0] + int(down.max())),
        fft.next_fast_len(present.shape[1] + int(np.abs(across).max()), real=True),
    )
    mask, plain, squared = (fft.rfft2(a, size) for a in (present, centred, centred**2))
    pairs = fft.irfft2(np.abs(mask) ** 2, size)[down, across]
    spectrum = (mask.conj() * squared).real - plain.real**2 - plain.imag**2
    sums = 2 * fft.irfft2(spectrum, size)[..., down, across]
    return np.maximum(sums, 0), np.rint(pairs).astype(np.intp)


def _root_sums(values: Floats, down: Ints, across: Ints) -> tuple[Floats, Ints]:
    """Sums of root differences have no FFT form, so the grid is shifted once for each offset."""
    rows, cols = values.shape[-2:]
    sums, pairs = [], []
    for i, j in zip(down, across, strict=True):
        first = values[..., : rows - i, max(-j, 0) : cols - max(j, 0)]
        roots = np.sqrt(np.abs(values[..., i:, max(j, 0) : cols - max(-j, 0)] - first))
        sums.append(np.nansum(roots, axis=(-2, -1)))
        pairs.append(np.isfinite(roots).sum(axis=(-2, -1)).min())
    return np.stack(sums, axis=-1), np.array(pairs)


def _pairs_within(tree: spatial.KDTree, max_lag: float) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Ordered pairs, in chunks that each hold all the pairs of their first points."""
    reach, order = max_lag * (1 + 1e-9), tree.indices
    load = np.cumsum(tree.query_ball_point(tree.data[order], reach, return_length=True))
    for chunk in np.split(order, np.flatnonzero(np.diff(load // PAIRS_AT_ONCE)) + 1):
        near = spatial.KDTree(tree.data[chunk])
        found = near.sparse_distance_matrix(tree, reach, output_type="ndarray")
        yield chunk[found["i"]], found["j"], found["v"]
