"""How much a map changes between neighbours. Amounts jump at the borders of classes that matter."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import rankdata

from ..._moments import ratio
from ..._sites import PointSites, Sites
from ..._typing import Floats, Ints, Mask
from ..correlation.constants import MOST_STEPS
from ..shared.least_squares import COLLINEAR, residuals

# On a lattice or a series, no other site is as near as the last of these.
_N_NEIGHBORS = 4


class Neighbors(NamedTuple):
    """Each site's nearest, in arrays of a row for each site."""

    nearest: Ints
    distances: Floats

    @classmethod
    def of(cls, sites: Sites) -> "Neighbors":
        """Find them, with the site itself, whatever the order of the rows."""
        assert isinstance(sites, PointSites)
        order = sites.canonical_order()
        points = sites.axes.T
        count = min(_N_NEIGHBORS + 1, sites.n_sites)
        distances, nearest = KDTree(points[order]).query(points, count)
        return cls(order[nearest], distances)

    def are_patchy(self, values: Floats) -> bool:
        """Return whether most neighbours are equal, as in a map that has borders of its own."""
        steps = values[:, None] != values[self.nearest]
        pairs = self._pairs(values)
        return bool(steps[pairs].sum() <= MOST_STEPS * pairs.sum())

    def changes(self, values: Floats, are_classes: bool) -> Floats:
        """Return each site's total change to its neighbours, beyond what distance brings."""
        pairs = self._pairs(values)
        steps = np.abs(values[:, None] - values[self.nearest])
        left = np.zeros(steps.shape)
        if pairs.any():
            own = np.sign(steps[pairs]) if are_classes else steps[pairs]
            distances = self.distances[pairs]
            # Rounding must not rank the equal distances of a lattice.
            rounded = ratio(distances, distances.max()).round(6)
            ranks = rankdata(rounded) / len(rounded)
            cubic = ranks ** np.c_[1:4]
            left[pairs] = residuals(own[None], cubic, None, COLLINEAR)[0][0]
        return left.sum(axis=1)

    def _pairs(self, values: Floats) -> Mask:
        known = ~np.isnan(values)
        are_others = self.nearest != np.arange(len(values))[:, None]
        return are_others & known[:, None] & known[self.nearest]
