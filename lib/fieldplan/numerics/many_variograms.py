"""The binned variograms of thousands of fields on one grid, at one FFT a field.

A bin's sum of squared differences is a weighted sum of the squared values, less one of the power
spectrum. The weights depend only on the grid and its gaps, so they are found once.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from fieldplan.arrays import Floats
from fieldplan.numerics.variogram import Variogram, bin_of, grid_variogram, offsets_within


class ManyVariograms:
    """As ``grid_variogram`` in all directions, for fields with the gaps of ``like``."""

    def __init__(self, like: Floats, max_lag: float, step: tuple[float, float], bins: int) -> None:
        self.first = grid_variogram(like, "all", max_lag, step, bins)
        self.gaps, (rows, cols) = np.isnan(like), like.shape
        down, across, distance = offsets_within(max_lag, (cols - 1, rows - 1), step)
        self.size = (
            fft.next_fast_len(rows + int(down.max())),
            fft.next_fast_len(cols + int(across.max()), real=True),
        )
        rings, group = np.zeros((bins, *self.size)), bin_of(distance, max_lag, bins)
        rings[group, down, across] = rings[group, -down, -across] = 1
        spectra = fft.rfft2(rings).real
        partners = fft.irfft2(spectra * fft.rfft2(~self.gaps, self.size), self.size)
        partners = (partners[:, :rows, :cols].round() * ~self.gaps).reshape(bins, -1)
        # The half spectrum stands for both halves, but for the columns that are their own mirror.
        spectra[..., 1 : (self.size[1] + 1) // 2] *= 2
        used, twice = partners.any(axis=1), 2 * self.first.pairs
        self.of_squares = partners[used].T / twice
        self.of_power = spectra[used].reshape(used.sum(), -1).T / (twice * rings[0].size)

    def __call__(self, fields: Floats) -> Variogram:
        count = self.gaps.size - np.count_nonzero(self.gaps)
        centred = np.where(self.gaps, 0, fields)
        centred -= centred.sum(axis=(1, 2), keepdims=True) / count * ~self.gaps
        spectrum = fft.fft(fft.rfft(centred, self.size[1]), self.size[0], axis=1, overwrite_x=True)
        squares, power = (
            terms.reshape(len(fields), -1)
            for terms in (centred**2, spectrum.real**2 + spectrum.imag**2)
        )
        semivariance = np.maximum(squares @ self.of_squares - power @ self.of_power, 0)
        return replace(self.first, semivariance=semivariance, variance=squares.sum(1) / (count - 1))
