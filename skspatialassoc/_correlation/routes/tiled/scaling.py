"""Rank and adjust the cells of a lazy raster, each by itself, from figures of the whole."""

from typing import NamedTuple

import numpy as np

from ...._typing import Floats

_N_QUANTILES = 2**14
# Covariates that leave less than this share of a variance, or of their own, explain it entirely.
_EXPLAINED = 1e-12


class Scaling(NamedTuple):
    """What turns x, y and the covariates into numbers near 0, or into their ranks as shares."""

    centre: Floats
    unit: Floats
    quantiles: Floats | None
    weight: float  # A typical one.
    mixing: Floats | None = (
        None  # From those numbers to what the covariates leave of x and y.
    )

    @classmethod
    def of(cls, weights: Floats, sample: Floats, ranked: bool) -> "Scaling":
        """Take the figures from a sample of the cells, which has a row for each variable."""
        quantiles = None
        if ranked:
            places = (np.arange(_N_QUANTILES) + 0.5) * sample.shape[1] / _N_QUANTILES
            quantiles = np.sort(sample)[:, places.astype(int)]
        ranges = np.ptp(sample, axis=1)
        unit = np.where(ranges, ranges, 1)
        return cls(np.median(sample, axis=1), unit, quantiles, float(weights.mean()))

    def scaled(self, weights: Floats, values: Floats) -> Floats:
        """Overwrite the images of the variables with their numbers; gaps become 0."""
        for k, image in enumerate(values):
            if self.quantiles is None:
                image[:] = (image - self.centre[k]) / self.unit[k]
            else:
                image[:] = _shares_below(self.quantiles[k], image) - 0.5
        values[:, weights == 0] = 0
        return values

    def residuals(self, weights: Floats, values: Floats) -> Floats:
        """Return the images of x and y, less what the covariates explain but for a constant."""
        values = self.scaled(weights, values)
        return (
            values
            if self.mixing is None
            else np.einsum("vk,kij->vij", self.mixing, values)
        )

    def moments(self, weights: Floats, values: Floats) -> Floats:
        """Return the weighted sums of products of a constant and the variables."""
        rows = np.array([weights > 0, *self.scaled(weights, values)])
        return np.einsum("vij,wij->vw", rows * (weights / self.weight), rows)

    def adjusted(self, moments: Floats) -> "Scaling":
        """Return the scaling that takes the covariates out, from the `moments` of all cells."""
        means = moments[0, 1:] / moments[0, 0]
        covariance = moments[1:, 1:] / moments[0, 0] - np.outer(means, means)
        spread = np.sqrt(covariance.diagonal()[2:].clip(_EXPLAINED**2))
        among = covariance[2:, 2:] / np.outer(spread, spread)
        slopes = (
            covariance[:2, 2:] / spread @ np.linalg.pinv(among, _EXPLAINED) / spread
        )
        mixing = np.hstack([np.eye(2), -slopes])
        left = (mixing @ covariance @ mixing.T).diagonal()
        mixing[left <= _EXPLAINED * covariance.diagonal()[:2]] = 0
        return self._replace(mixing=mixing)


def _shares_below(quantiles: Floats, values: Floats) -> Floats:
    levels, counts = np.unique(quantiles, return_counts=True)
    return np.interp(values, levels, (np.cumsum(counts) - counts / 2) / len(quantiles))
