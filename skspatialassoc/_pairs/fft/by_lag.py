"""Sums of products at every single lag of a lattice."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._geometry import LatticeSites
from ..._typing import Floats
from .spectra import at_lag_zero, count_by_lag, mask_spectrum, rasterize
from .transforms import Transform, real_product

# Small lattices are transformed in batches of about this many cells.
BATCH_CELLS = 2**20


class ProductsByLag:
    """Sums over the ordered site pairs at each lag of a lattice."""

    def __init__(self, sites: LatticeSites, transform: Transform) -> None:
        self.sites = sites
        self.transform = transform
        weights = count_by_lag(sites, transform, mask_spectrum(sites, transform))
        has_pairs = weights > 0
        if sites.weights is not None:
            weights = lag_products(sites, transform, np.ones((1, sites.n_sites)))
        has_pairs &= weights > 0
        self._per_weight = np.divide(
            1, weights, out=np.zeros(weights.shape), where=has_pairs
        )

    def autocovariance(self, values: Floats) -> Floats:
        """Return the lag array of one variable's mean products; 0 at lags without pairs."""
        return lag_products(self.sites, self.transform, values[None]) * self._per_weight

    def weighted_sums(self, values: Floats, by_lag: Floats) -> Floats:
        """Return each row's products, summed over all lags with the weights `by_lag`."""
        values = self.sites.weigh(values)
        sums = self._quadratic_forms(
            values, self.transform.to_frequencies(by_lag), self._rasterize
        )
        return sums - at_lag_zero(by_lag).item() * np.einsum("vn,vn->v", values, values)

    def same_cell_terms(self, first: Floats, second: Floats) -> Floats:
        """Return the part of `weighted_sums` that has the same two cells in both factors.

        That is for the rows of `first` with the autocovariance of the variable `second`.
        """
        partner = self._rasterize(self.sites.weigh(second[None]))

        def cell_products(values: Floats) -> Floats:
            return self._rasterize(values) * partner

        return self._quadratic_forms(
            self.sites.weigh(first), self._between_cells, cell_products
        )

    @cached_property
    def _between_cells(self) -> Floats:
        per_weight = self._per_weight.copy()
        at_lag_zero(per_weight)[...] = 0
        return self.transform.to_frequencies(per_weight)

    def _rasterize(self, values: Floats) -> Floats:
        return rasterize(self.sites, self.transform, values)

    def _quadratic_forms(
        self,
        values: Floats,
        by_frequency: Floats,
        to_images: Callable[[Floats], Floats],
    ) -> Floats:
        """Weigh the power spectrum of each row's image, which spares an inverse transform."""
        size = max(1, BATCH_CELLS // self.transform.size)
        sums = []
        for start in range(0, len(values), size):
            spectra = self.transform.forward(to_images(values[start : start + size]))
            power = real_product(spectra, spectra).reshape(len(spectra), -1)
            sums.append(np.einsum("vf,f->v", power, by_frequency.ravel()))
        return np.concatenate(sums)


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
