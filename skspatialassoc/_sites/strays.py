"""The few sites that lie far from all the others, as a mistyped coordinate does."""

from typing import NamedTuple

import numpy as np

from .._typing import Mask
from .lattice import FILLED_SHARE, LatticeSites
from .sites import DistanceSites, PointSites, Sites
from .sphere import SphereSites

# Up to this share of the sites are strays if so many times as far out as all the others.
_MOST_SHARE = 0.04
_LEAST_FACTOR = 10
# Among fewer sites, a wide gap is common.
_LEAST_SITES = 8


class Strays(NamedTuple):
    """Sites far from all the others."""

    flags: Mask
    factor: float  # The nearest of them is so many times as far out as the others.


def find_strays(sites: Sites) -> Strays | None:
    """Return the stray sites, if there are any."""
    n = sites.n_sites
    if n < _LEAST_SITES or (isinstance(sites, LatticeSites) and not _is_listed(sites)):
        return None
    if isinstance(sites, SphereSites) and _fills_a_graticule(sites):
        return None
    if isinstance(sites, DistanceSites):
        radii = sites.distances[sites.distances.sum(axis=0).argmin()]
    else:
        assert isinstance(sites, PointSites)
        offsets = sites.axes - np.partition(sites.axes, n // 2)[:, [n // 2]]
        radii = np.sqrt(np.einsum("dn,dn->n", offsets, offsets))
    first = n - 1 - max(1, int(_MOST_SHARE * n))
    outer = np.sort(np.partition(radii, first)[first:])
    leaps = np.flatnonzero((outer[1:] > _LEAST_FACTOR * outer[:-1]) & (outer[:-1] > 0))
    if not len(leaps):
        return None
    last, beyond = outer[leaps[0] : leaps[0] + 2]
    return Strays(radii > last, beyond / last)


def _is_listed(sites: LatticeSites) -> bool:
    """Return whether the occupied cells are known, and few enough to leave any far out."""
    return sites.cells is not None and sites.n_sites < FILLED_SHARE * sites.n_cells


def _fills_a_graticule(sites: SphereSites) -> bool:
    grid = sites.graticule
    if grid is None:
        return False
    n_cells = (np.ptp(grid.rows) + 1) * (np.ptp(grid.columns) + 1)
    return bool(sites.n_sites >= FILLED_SHARE * n_cells)
