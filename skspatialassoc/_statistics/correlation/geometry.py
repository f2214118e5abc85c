"""What the test needs to know of the sites alone."""

from typing import NamedTuple

import numpy as np

from ..._geometry import (
    DENSE_SHARE,
    FILLED_SHARE,
    EigenvectorMaps,
    LatticeSites,
    PointSites,
    Sites,
    leading_eigenvector_maps,
)
from ..._pairs import ExecutionOptions, Partition
from ..._typing import Floats, Ints
from ..common.bins import log_bounds
from .covariances import autocovariances, variance_by_lag

MOST_EIGENVECTORS = 8
# Along a line, more would take a short series' season for several coincidences.
_MOST_ON_A_LINE = 4
_MOST_SECTORS = 8
_SITES_PER_SECTOR = 40


class SiteGeometry(NamedTuple):
    """The strata and the eigenvector maps of one set of sites."""

    sites: Sites
    projected: Sites  # A region of the globe as a planar map, which has directions.
    bounds: Floats  # Of log bins.
    eigenvectors: EigenvectorMaps
    execution: ExecutionOptions

    @classmethod
    def of(cls, sites: Sites, execution: ExecutionOptions) -> "SiteGeometry":
        """Work out the geometry."""
        projected = sites.projected()
        most = _MOST_ON_A_LINE if is_line(projected) else MOST_EIGENVECTORS
        eigenvectors = leading_eigenvector_maps(
            projected, min(most, sites.n_sites // 3)
        )
        bounds = log_bounds(sites.neighbors, sites.diameter)
        return cls(sites, projected, bounds, eigenvectors, execution)

    def fine_variance(self, values: Floats, variable_pairs: Ints) -> Floats:
        """Return the variance of each product by the finest strata that the sites can fill.

        Those show a shared grain or period: single lags on a lattice or along a line, and
        sectors of the log bins in the plane.
        """
        sites = self.projected
        lattice, share = _lattice_for_lags(sites)
        variance = np.zeros(len(variable_pairs))
        if lattice is not None:
            lags = self.execution.products_by_lag(lattice.weighted(sites.weights))
            variance += share * variance_by_lag(lags, values, variable_pairs)
        if share < 1:
            split = Partition(log_bounds(sites.neighbors, sites.diameter))
            if isinstance(sites, PointSites) and sites.n_dims == 2:
                n_sectors = min(_MOST_SECTORS, sites.n_sites // _SITES_PER_SECTOR)
                split = Partition(split.bounds, max(n_sectors, 1))
            by_sector = autocovariances(sites, values, split, self.execution)
            variance += (1 - share) * by_sector.variance(variable_pairs)
        return variance


def is_line(sites: Sites) -> bool:
    """Return whether only one coordinate varies."""
    if isinstance(sites, LatticeSites):
        return np.count_nonzero(np.array(sites.cropped().shape) > 1) == 1
    return (
        isinstance(sites, PointSites)
        and np.count_nonzero(np.ptp(sites.axes, axis=1)) == 1
    )


def _lattice_for_lags(sites: Sites) -> tuple[LatticeSites | None, float]:
    """Return the lattice to take single lags on, and their share in the variance."""
    if isinstance(sites, LatticeSites) and (box := sites.cropped()).dense:
        # Lags take over from sectors by degrees, so that one more hole makes no jump.
        filled = np.count_nonzero(box.occupied) / box.n_cells
        share = (
            1.0
            if is_line(box)
            else np.interp(filled, [DENSE_SHARE, FILLED_SHARE], [0, 1])
        )
        return (box, float(share)) if share else (None, 0.0)
    if not isinstance(sites, PointSites) or not is_line(sites):
        return None, 0.0
    # Irregular dates have seasons too. The nudge keeps rounding from choosing a cell.
    along = sites.axes[np.ptp(sites.axes, axis=1).argmax()]
    steps = (along - along.min()) / np.ptp(along) * (sites.n_sites - 1)
    cells = np.rint(steps + 1e-6).astype(np.int64)
    return LatticeSites((sites.n_sites,), np.ones(1), np.zeros(1), cells), 1.0
