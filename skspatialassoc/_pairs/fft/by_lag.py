"""Sums of products at every single lag of a lattice."""

from collections.abc import Iterator

import numpy as np

from ..._geometry import LatticeSites, leading_sign
from ..._typing import Floats
from .spectra import at_lag_zero, count_by_lag, mask_spectrum, rasterize
from .transforms import Transform, real_product

# Small lattices are transformed in batches of about this many cells.
BATCH_CELLS = 2**20


class ProductsByLag:
    """Sums over the pairs at each lag. Of h and -h, only one has pairs."""

    def __init__(self, sites: LatticeSites, transform: Transform) -> None:
        self.sites = sites
        self.transform = transform
        weights = count_by_lag(sites, transform, mask_spectrum(sites, transform))
        if sites.weights is not None:
            ones = np.ones((1, sites.n_sites))
            weights = lag_products(sites, transform, ones) * (weights > 0)
        # Where the first lag is 0, the array holds both h and -h; at lag 0, both orders.
        others = np.meshgrid(
            *map(transform.lags, range(1, len(transform.shape))), indexing="ij"
        )
        signs = leading_sign(np.reshape(others, (len(others), -1)).T)
        weights[0, 0] *= (signs.reshape(others[0].shape) + 1) / 2
        self.pair_weights: Floats = weights.ravel()

    def batches(self, values: Floats) -> Iterator[Floats]:
        """Yield the sums of a few rows at a time. Ignore those at lags without pairs."""
        size = max(1, BATCH_CELLS // self.transform.size)
        for start in range(0, len(values), size):
            sums = lag_products(
                self.sites, self.transform, values[start : start + size]
            )
            at_lag_zero(sums)[...] /= 2
            yield sums.reshape(len(sums), -1)


def lag_products(sites: LatticeSites, transform: Transform, values: Floats) -> Floats:
    """Return the lag arrays of each row's weighted products, less those of a site with itself."""
    values = sites.weigh(values)
    spectra = transform.forward(rasterize(sites, transform, values))
    power = real_product(spectra, spectra)
    del spectra
    by_lag = transform.to_lags(power)
    if sites.has_repeats:
        at_lag_zero(by_lag)[...] -= np.einsum("vn,vn->v", values, values)
    else:
        at_lag_zero(by_lag)[...] = 0
    return by_lag
