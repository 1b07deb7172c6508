"""Exact simulation: circulant embedding, conditioned by kriging.

The grid is laid on a torus wide enough that nothing wraps within the model's reach. There the
Hartley transform diagonalises the covariance, so a field costs one real FFT. Samples need not lie
on nodes, or inside the grid: their unconditional values are drawn jointly with the torus
(Dietrich & Newsam 1996).
"""

import numpy as np
from scipy import fft, linalg

from fieldplan.arrays import Floats, Ints
from fieldplan.errors import InputError
from fieldplan.numerics.covariance import Model
from fieldplan.numerics.kriging import SAME_PLACE, Samples, covariances, precision
from fieldplan.numerics.simulation.grid import Grid, stream

# A correlation below this counts as none.
NEGLIGIBLE = 1e-7
MOST_TORUS_NODES, MOST_LOADINGS, NOISE_AT_ONCE = 1_500_000, 50_000_000, 1_500_000


def torus_shape(model: Model, grid: Grid, samples: Samples) -> tuple[int, int] | None:
    """Rows and columns of the torus; None if it would take too much memory."""
    sides = []
    for axis, (first, count, places) in enumerate(
        [(grid.y0, grid.rows, samples.y), (grid.x0, grid.cols, samples.x)]
    ):
        index = np.append((places - first) / grid.spacing, [0, count - 1])
        steps = grid.spacing * np.arange(1, 5_000)
        faded = (
            np.abs(model.covariance(*(steps * axis, steps * (1 - axis)))) <= NEGLIGIBLE * model.sill
        )
        if not faded.any():
            return None
        least = int(np.ceil(np.ptp(index))) + int(np.argmax(faded)) + 1
        sides.append(fft.next_fast_len(max(least, (2 * count - 2) * axis), real=True))
    nodes = sides[0] * sides[1]
    return (
        (sides[0], sides[1])
        if nodes <= MOST_TORUS_NODES and nodes * len(samples.x) <= MOST_LOADINGS
        else None
    )


class ExactSimulator:
    def __init__(self, model: Model, grid: Grid, samples: Samples, seed: int) -> None:
        shape = torus_shape(model, grid, samples)
        if shape is None:
            raise InputError(
                f"The range and the samples reach too far beyond a grid of {grid.spacing:g} m for "
                "exact simulation. Use a wider spacing, or sequential simulation."
            )
        self.grid, self.samples, self.seed, self.shape = grid, samples, seed, shape
        spectrum = np.maximum(_hartley(self._wrapped(model, 0, 0)), 0)
        self.amplitude = np.sqrt(spectrum / spectrum.size)
        scale = np.divide(
            1,
            spectrum.size * self.amplitude,
            np.zeros(shape),
            where=spectrum > 1e-12 * spectrum.max(),
        )
        # Each sample's unconditional value, as loadings on the torus's noise and on its own.
        self.loadings = np.empty((len(samples.x), spectrum.size))
        for row, x, y in zip(self.loadings, samples.x - grid.x0, samples.y - grid.y0, strict=True):
            row[:] = (_hartley(self._wrapped(model, x, y)) * scale).ravel()
        left = covariances(model, samples.x, samples.y, samples) - self.loadings @ self.loadings.T
        roots, vectors = linalg.eigh(left)
        # The symmetric root is unique, so no processor's choice of eigenvectors shows in a field.
        self.own = (vectors * np.sqrt(np.where(roots > 1e-10 * model.sill, roots, 0))) @ vectors.T
        self.weights = precision(model, samples) @ covariances(model, *grid.nodes, samples).T

    def __call__(self, numbers: range) -> Floats:
        step = NOISE_AT_ONCE // self.amplitude.size + 1
        return np.concatenate(
            [self._some(numbers[i : i + step]) for i in range(0, len(numbers), step)]
        )

    def _some(self, numbers: range) -> Floats:
        noise, extra = (
            np.empty((len(numbers), *self.shape)),
            np.empty((len(numbers), len(self.own))),
        )
        fields = np.empty((len(numbers), self.grid.rows, self.grid.cols))
        for i, number in enumerate(numbers):
            rng = stream(self.seed, number)
            rng.standard_normal(out=noise[i])
            rng.standard_normal(out=extra[i])
            # Only the grid's corner of the torus is transformed in full.
            half = fft.rfft(noise[i] * self.amplitude)[:, : self.grid.cols]
            corner = fft.fft(half, axis=0)[: self.grid.rows]
            np.subtract(corner.real, corner.imag, out=fields[i])
        at_samples = noise.reshape(len(numbers), -1) @ self.loadings.T + extra @ self.own
        return fields + ((self.samples.values - at_samples) @ self.weights).reshape(fields.shape)

    def _wrapped(self, model: Model, x: float, y: float) -> Floats:
        """The covariance of each node of the torus with a place, summed over both ways round."""
        (rows, dy), (cols, dx) = (
            _within_reach(side, at, self.grid.spacing, model, axis)
            for axis, (side, at) in enumerate(zip(self.shape, (y, x), strict=True))
        )
        spot = (rows[:, None] * self.shape[1] + cols).ravel()
        near = model.covariance(dx, dy[:, None]).ravel()
        return (
            np.bincount(spot, near, self.shape[0] * self.shape[1]).reshape(self.shape).astype(float)
        )


def _within_reach(
    side: int, at: float, spacing: float, model: Model, axis: int
) -> tuple[Ints, Floats]:
    """Along one side of the torus: the nodes that correlate with a place, and their offsets."""
    index = round(at / spacing) + np.arange(-side, side + 1)
    offset = index * spacing - at
    offset[np.abs(offset) <= SAME_PLACE / 2] = 0
    near = (
        np.abs(model.covariance(offset * axis, offset * (1 - axis)))
        > 1e-3 * NEGLIGIBLE * model.sill
    )
    return index[near] % side, offset[near]


def _hartley(values: Floats) -> Floats:
    """The real part less the imaginary of the Fourier transform, whose two halves mirror."""
    half = fft.rfft2(values)
    mirrored = np.roll(
        (half.real + half.imag)[::-1, (values.shape[1] - 1) // 2 : 0 : -1], 1, axis=0
    )
    return np.hstack([half.real - half.imag, mirrored])
