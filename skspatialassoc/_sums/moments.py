"""The means and standard deviations of a raster's variables, pooled over its tiles."""

from typing import NamedTuple

import numpy as np

from .._formulas.moments import standardize
from .._typing import Floats, Ints
from .short_pairs import TileImages


class PairMoments(NamedTuple):
    """The moments of each feature, and of the target at that feature's cells."""

    n_samples: Ints
    mean: Floats  # (2, p): of the feature, and of the target.
    deviation: Floats

    @classmethod
    def of(cls, images: TileImages) -> "PairMoments":
        """Measure one tile."""
        p = len(images.features)
        moments = cls(np.zeros(p, np.int64), np.zeros((2, p)), np.zeros((2, p)))
        for k, feature in enumerate(images.features):
            both = np.array([feature, images.target])[:, ~np.isnan(feature)]
            moments.n_samples[k] = both.shape[1]
            if both.size:
                _, moments.mean[:, k], moments.deviation[:, k] = standardize(both)
        return moments

    def pooled_with(self, other: "PairMoments") -> "PairMoments":
        """Return the moments of the cells of both."""
        n_samples = self.n_samples + other.n_samples
        shift = other.mean - self.mean
        share = other.n_samples / np.maximum(n_samples, 1)
        within = np.hypot(
            np.sqrt(1 - share) * self.deviation, np.sqrt(share) * other.deviation
        )
        between = np.sqrt(share * (1 - share)) * shift
        return PairMoments(
            n_samples, self.mean + share * shift, np.hypot(within, between)
        )
