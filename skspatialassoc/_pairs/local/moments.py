"""Local correlations from the convolutions of an image, and where those keep their digits."""

from collections.abc import Callable

import numpy as np

from ..._typing import Floats, Mask

# A variance below this share of the input's typical square keeps fewer than nine digits.
_TRUSTED_SHARE = 2e-7


class WindowMoments:
    """The weights and the target of an image's windows."""

    def __init__(
        self,
        smooth: Callable[[np.ndarray], Floats],
        cell_weights: Floats,
        target: Floats,
    ) -> None:
        self.smooth = smooth
        self.cell_weights = cell_weights
        self.present = cell_weights > 0
        pair_weights = smooth(cell_weights)
        self.per_weight = 1 / np.maximum(pair_weights, 1e-12 * pair_weights.max())
        self.doubt = (
            _TRUSTED_SHARE * pair_weights.max() / cell_weights.max() * self.per_weight
        )
        self.target = self._measure(target)

    def _measure(self, image: Floats) -> tuple[Floats, Floats, Floats, Mask] | None:
        """Return the centred values, their local means and variances, and where those are sure."""
        values = image[self.present]
        if values.min() == values.max():
            return None
        centred = (image - values.mean()) * self.present
        weighted = centred * self.cell_weights
        mean = self.smooth(weighted) * self.per_weight
        weighted *= centred
        variance = self.smooth(weighted) * self.per_weight - mean**2
        return (
            centred,
            mean,
            variance,
            variance
            > self.doubt * (np.linalg.norm(weighted.ravel()) / np.sqrt(len(values))),
        )

    def correlate(self, feature: Floats) -> tuple[Floats, Mask]:
        """Return the coefficients, and where they are sure."""
        own = self.target and self._measure(feature)
        if own is None or self.target is None:
            return np.full(feature.shape, np.nan), np.ones(feature.shape, dtype=bool)
        x, mean_x, xx, sure_x = own
        y, mean_y, yy, sure_y = self.target
        sure = sure_x & sure_y
        covariance = (
            self.smooth(x * y * self.cell_weights) * self.per_weight - mean_x * mean_y
        )
        return covariance / np.sqrt(np.where(sure, xx * yy, np.nan)), sure
