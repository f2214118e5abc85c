"""Sums of products at every single lag of a lattice."""

import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import Runner, spans
from ..._sites import LatticeSites
from ..._typing import Floats, Ints, Mask
from .spectra import at_lag_zero, count_by_lag, mask_spectrum, rasterize
from .transforms import Transform, real_product

# Small lattices are transformed in batches of about this many cells.
BATCH_CELLS = 2**20
# Transforms of so many cells stay in the cache.
_CACHED_CELLS = 2**18
# The spectra of partners that several rows share are kept, up to so many cells.
_MOST_KEPT = 2**25
# From here on single precision, which moves a variance by about a millionth, halves a long wait.
_SINGLE_PRECISION_CELLS = 2**22
# A lag's weight below this share of the sites is the rounding of the FFT.
_NO_PAIRS = 1e-12


class LagFactors(NamedTuple):
    """For two rows, the sum is ``power . weights - same_cell * (cells . cells) ** 2``."""

    power: Floats
    weights: Floats
    cells: Floats
    same_cell: float
    noise: float  # The error of its last term on noise, over the variance of that.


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
        is_large = sites.has_repeats and transform.size >= _SINGLE_PRECISION_CELLS
        self._dtype: Any = np.float32 if is_large else np.float64
        self._per_weight = np.zeros(weights.shape, self._dtype)
        np.divide(1, weights, out=self._per_weight, where=has_pairs)

    def between_other_cells(self, values: Floats, pairs: Ints) -> Floats:
        """Sum the first row's products over all lags, weighted by the second's autocovariance.

        Each two cells are in both estimates of their lag. Where the maps are related, that adds
        much at lags with few pairs, and is no autocorrelation; so it is left out.
        """
        size = self.transform.size
        partners, partner_of = np.unique(pairs[:, 1], return_inverse=True)
        few = 2 * len(partners) <= len(pairs) and len(partners) * size <= _MOST_KEPT
        single = few and len(pairs) * size >= _SINGLE_PRECISION_CELLS
        dtype = np.float32 if single else self._dtype
        between_cells = self._between_cells.ravel()
        kept = self._as_partner(values[partners]) if few else None

        def of_pairs(chosen: slice, own: ProductsByLag) -> Floats:
            rows, row_of = np.unique(pairs[chosen, 0], return_inverse=True)
            first = self.sites.weigh(values[rows])
            images = own._rasterize(first).astype(dtype, copy=False)
            if kept:
                weights, at_zero, seconds = kept
                second_of = partner_of[chosen]
                total = (own._power(images) @ weights.T)[row_of, second_of]
            else:
                weights, at_zero, seconds = own._as_partner(values[pairs[chosen, 1]])
                second_of = np.arange(len(weights))
                total = np.einsum("vf,vf->v", own._power(images)[row_of], weights)
            squares = np.einsum("vn,vn->v", first, first)
            in_cells = np.multiply(images[row_of], seconds[second_of], dtype=dtype)
            same_cell = own._power(in_cells) @ between_cells
            return total - at_zero[second_of] * squares[row_of] - same_cell

        least = len(partners) if few and size < _CACHED_CELLS else 1
        chunks = spans(len(pairs), max(least, _CACHED_CELLS // size))
        if size >= BATCH_CELLS:  # The threads share each transform, as memory is dear.
            return np.concatenate([of_pairs(chunk, self) for chunk in chunks])
        alone = copy.copy(self)
        alone.transform = replace(self.transform, workers=1)
        runner = Runner(self.transform.workers)
        tasks = [(chunk, alone) for chunk in chunks]
        return np.concatenate(runner.map_on_threads(of_pairs, tasks))

    def between_present_cells(
        self, first: Floats, second: Floats, present: Mask
    ) -> Floats:
        """Do the same for pairs of rows that are 0 where they are not `present`."""
        sites = self.sites
        sums = []
        for rows in spans(len(first), BATCH_CELLS // self.transform.size // 2):
            every = (each[rows].astype(float) for each in (first, second, present))
            a, b, weights = map(partial(lag_products, sites, self.transform), every)
            images = self._rasterize(sites.weigh(first[rows]))
            images = images * self._rasterize(sites.weigh(second[rows]))
            spectra = self.transform.forward(images)
            in_both = self.transform.to_lags(real_product(spectra, spectra))
            at_lag_zero(in_both)[...] = 0
            weights[weights < _NO_PAIRS * sites.n_sites] = np.inf
            by_lag = (a * b - in_both) / weights
            by_lag[:, 1:] *= 2  # A lag array lacks the opposites of these lags.
            sums.append(by_lag.reshape(len(by_lag), -1).sum(axis=1))
        return np.concatenate(sums)

    def factors(self, values: Floats) -> "LagFactors":
        """Return what gives about the same for all pairs of rows, by matrix products."""
        parts = []
        for span in spans(len(values), BATCH_CELLS // self.transform.size):
            rows = values[span]
            weights, at_zero, images = self._as_partner(rows)
            squares = (self.sites.weigh(rows) ** 2).sum(axis=1)
            power = np.c_[self._power(images), squares]
            found = power, np.c_[weights, -at_zero], images.reshape(len(rows), -1)
            parts.append([each.astype(np.float32) for each in found])
        # The cells' products are taken at their mean, which is all that grows with the relation.
        even = self._rasterize(self.sites.weigh(np.ones((1, self.sites.n_sites)))) ** 2
        same_cell = self._power(even / even.sum()) @ self._between_cells.ravel()
        noise = float(np.sqrt(4 * self._per_weight.sum()) / self.sites.n_sites)
        power, weights, images = map(np.concatenate, zip(*parts, strict=True))
        cells = images[:, even.ravel() > 0]
        return LagFactors(power, weights, cells, same_cell.item(), noise)

    def same_cell_terms(self, first: Floats, second: Floats) -> Floats:
        """Return what `between_other_cells` leaves out, for a few pairs of rows."""
        a, b = (self._rasterize(self.sites.weigh(each)) for each in (first, second))
        return self._power(a * b) @ self._between_cells.ravel()

    def _as_partner(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the autocovariances as weights of power spectra and at lag 0, and the images."""
        by_lag = lag_products(self.sites, self.transform, values, self._dtype)
        by_lag *= self._per_weight
        weights = self.transform.to_frequencies(by_lag).reshape(len(values), -1)
        images = self._rasterize(self.sites.weigh(values))
        return (weights, at_lag_zero(by_lag).ravel(), images)

    def _power(self, images: np.ndarray) -> Floats:
        spectra = self.transform.forward(images)
        parts = spectra.reshape(len(images), -1).view(images.dtype)
        parts *= parts
        return np.add(parts[:, ::2], parts[:, 1::2], dtype=float)

    @cached_property
    def _between_cells(self) -> Floats:
        per_weight = self._per_weight.copy()
        at_lag_zero(per_weight)[...] = 0
        return self.transform.to_frequencies(per_weight)

    def _rasterize(self, values: Floats) -> Floats:
        return rasterize(self.sites, self.transform, values)


def lag_products(
    sites: LatticeSites, transform: Transform, values: Floats, dtype: Any = float
) -> Floats:
    """Return the lag arrays of each row's weighted products, less those of a site with itself."""
    values = sites.weigh(values)
    images = rasterize(sites, transform, values).astype(dtype, copy=False)
    spectra = transform.forward(images)
    del images
    power = real_product(spectra, spectra)
    del spectra
    by_lag = transform.to_lags(power)
    if sites.has_repeats:
        at_lag_zero(by_lag)[...] -= np.einsum("vn,vn->v", values, values)
    else:
        at_lag_zero(by_lag)[...] = 0
    return by_lag
