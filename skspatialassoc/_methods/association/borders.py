"""Test whether one variable jumps where the many classes of another change.

Each of many classes is too small a part of the map to be found alone. So pairs of neighbours
become the sites, and "the classes differ" is correlated with the other variable's step.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import rankdata

from ..._moments import PEARSON
from ..._pair_sums import Execution
from ..._sites import PointSites, Sites
from ..._typing import Floats, Ints
from ..correlation.constants import MOST_STEPS
from ..correlation.listed import correlate_listed
from ..correlation.pair_results import PairResults
from ..correlation.pipeline import Options
from ..correlation.prepare import Columns
from ..correlation.site_layout import SiteLayout
from ..shared.adjustment import DesignMatrix

# Set on ``python -m benchmarks.classes``.
# Three neighbours cross too few borders where the polygons are large.
_N_NEIGHBORS = 6
# Where sites are many more, each class can be found alone.
_MOST_SITES = 2**14


class Neighbors(NamedTuple):
    """Pairs of near sites, once each."""

    ends: Ints  # (2, n_pairs)
    midpoints: PointSites
    distances: Floats

    @classmethod
    def of(cls, sites: Sites) -> "Neighbors":
        """Pair each site with its nearest, whatever the order of the rows."""
        flat = sites.projected()
        assert isinstance(flat, PointSites)
        order = flat.canonical_order()
        points = flat.axes.T[order]
        own = np.arange(0, len(points), 1 + len(points) // _MOST_SITES)
        count = min(_N_NEIGHBORS + 1, len(points))
        nearest = KDTree(points).query(points[own], count)[1]
        pairs = np.unique(np.sort([own.repeat(count), nearest.ravel()], axis=0), axis=1)
        ends = order[pairs[:, pairs[0] != pairs[1]]]
        first, second = flat.axes[:, ends].swapaxes(0, 1)
        midpoints = PointSites((first + second) / 2, flat.offset)
        if sites.weights is not None:
            midpoints = midpoints.weighted(np.sqrt(sites.weights[ends].prod(axis=0)))
        return cls(ends, midpoints, np.linalg.norm(first - second, axis=0))

    def steps(self, values: Floats, are_classes: bool) -> Floats:
        """Return how much each pair differs; for classes, whether it does."""
        steps = np.abs(values[self.ends[0]] - values[self.ends[1]])
        return np.sign(steps) if are_classes else steps

    def are_patchy(self, values: Floats) -> bool:
        """Return whether neighbours are equal far more often than any two sites."""
        counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
        by_chance = 1 - counts @ counts / max(counts.sum(), 1) ** 2
        steps = self.steps(values, True)
        return np.nansum(steps) <= MOST_STEPS * by_chance * np.sum(~np.isnan(steps))

    def correlate(
        self, steps: Floats, pairs: Ints, execution: Execution
    ) -> PairResults:
        """Test pairs of rows of `steps`, less what distance brings to both."""
        # Rounding must not rank the equal distances of a lattice.
        ranks = rankdata((self.distances / self.distances.max()).round(6))
        cubic = (ranks / len(ranks)) ** np.c_[1:4]
        design = DesignMatrix.empty(len(ranks))._replace(trends=cubic)
        options = Options("pearson", "greater", execution)
        options = options._replace(one_geometry=True, with_details=False)
        methods = np.full(len(pairs), PEARSON)
        layout = SiteLayout(self.midpoints, execution)
        return correlate_listed(Columns(steps, pairs, design), methods, layout, options)
