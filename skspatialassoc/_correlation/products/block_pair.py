"""The sums of two maps in blocks of cells, with what their means do not show added back."""

from typing import NamedTuple

import numpy as np

from ..._formulas.moments import ratio
from ..._threads import one_blas_thread
from ..._typing import Floats
from ..covariances import sums_of_squares
from ..geometry import SiteGeometry
from ..variables import Maps, Variables
from .pairing import ListedPairs


class ProductVariances(NamedTuple):
    """The stationary variance of the weighted sum of xy, as three sets of strata measure it."""

    by_ring: float = 0.0
    by_sector: float = 0.0
    by_lag: float = 0.0


class Within(NamedTuple):
    """What varies within the blocks, of two maps of unit length."""

    products: Floats  # Each block's mean of xy.
    squares: Floats  # The shares of the two maps' variances.
    variances: ProductVariances  # What that adds to those of the means.


@one_blas_thread()
def product_variances(geometry: SiteGeometry, values: Floats) -> ProductVariances:
    """Measure the variances for the two rows of `values`."""
    sites = geometry.sites
    centred = values - sites.weigh(values).mean(axis=1, keepdims=True)
    rings, factors = geometry.by_ring_and_sector(centred)
    by_ring = np.mean([np.dot(*each.factors()) for each in rings])
    by_sector = np.dot(*factors)
    by_grid = [
        lags.between_other_cells(centred, np.array([[0, 1]])) for lags in geometry.lags
    ]
    by_lag = np.mean(by_grid) if by_grid else by_sector
    squares = sums_of_squares(sites, centred).prod()
    independent = squares * sites.weight_squares / sites.n_sites**2
    return ProductVariances(*independent + np.array([by_ring, by_sector, by_lag]))


class BlockPair(ListedPairs):
    """Two maps of unit length, of which `z` has the centred means by block."""

    def __init__(self, geometry: SiteGeometry, z: Floats, within: Within) -> None:
        by_ring, by_sector, _ = within.variances
        variables = Variables.of(geometry, z[None])
        variables = variables._replace(
            whole=_with_more_variance(variables.whole, by_ring, by_ring),
            remainders=_with_more_variance(variables.remainders, by_ring, by_sector),
        )
        super().__init__(variables, np.array([[0, 1]]))
        self.within = within

    def products(self, maps: Maps) -> Floats:
        return super().products(maps) + self.within.products

    def r_squared(self, maps: Maps) -> Floats:
        inner = self.variables.geometry.sites.weigh(self.products(maps)).sum(axis=1)
        return ratio(inner**2, self.product(maps.squares + self.within.squares))

    def by_lag(self) -> list[Floats]:
        return [added + self.within.variances.by_lag for added in super().by_lag()]


def _with_more_variance(maps: Maps, local: float, overall: float) -> Maps:
    """Append a factor to both maps, whose product is the variance to add."""
    return maps._replace(
        local_factors=np.c_[maps.local_factors, np.sqrt([local, local])],
        factors=np.c_[maps.factors, np.sqrt([overall, overall])],
    )
