"""What all variables on one lattice share: its transform, mask and pair counts."""

from typing import NamedTuple

import numpy as np

from ..._geometry import LatticeSites
from ..._typing import Floats, Ints
from .lag_tables import LagTable
from .transforms import Transform, real_product


class LatticeSpectra(NamedTuple):
    """What all variables on one lattice share."""

    sites: LatticeSites
    transform: Transform
    table: LagTable
    mask: np.ndarray | None  # The spectrum of the sites per cell; None when full.
    counts: Ints
    # The spectrum of the weights per cell; without any, the mask.
    weight_spectrum: np.ndarray | None

    def pair_weights(self) -> np.ndarray:
        """Return the total weight of each stratum's pairs."""
        if self.sites.weights is None:
            return self.counts
        assert self.weight_spectrum is not None
        by_lag = self.transform.to_lags(
            real_product(self.weight_spectrum, self.weight_spectrum)
        )
        at_lag_zero(by_lag)[...] -= self.sites.weight_squares
        return self.table.collect(by_lag)[0] * (self.counts > 0)


def rasterize(sites: LatticeSites, transform: Transform, values: Floats) -> Floats:
    return sites.rasterize(values).reshape(-1, *transform.shape)


def mask_spectrum(sites: LatticeSites, transform: Transform) -> np.ndarray | None:
    if sites.full:
        return None
    return transform.forward(rasterize(sites, transform, np.ones((1, sites.n_sites))))


def at_lag_zero(lag_arrays: Floats) -> Floats:
    return lag_arrays[(slice(None),) + (slice(1),) * (lag_arrays.ndim - 1)].T


def count_by_lag(
    sites: LatticeSites, transform: Transform, mask: np.ndarray | None
) -> Floats:
    if mask is None:
        counts = transform.overlap()
    else:
        counts = transform.to_lags(real_product(mask, mask))
        np.rint(counts, out=counts)
    at_lag_zero(counts)[...] -= sites.n_sites
    return counts
