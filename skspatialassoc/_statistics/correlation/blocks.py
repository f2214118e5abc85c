"""The steps on blocks of cells, with what the means of the blocks do not show added back."""

from typing import NamedTuple

import numpy as np

from ..._formulas.moments import ratio
from ..._threads import one_blas_thread
from ..._typing import Floats
from .covariances import sums_of_squares, variance_if_independent
from .geometry import SiteGeometry
from .pairing import ListedPairs
from .steps import PairTests, run_steps
from .variables import Maps, Variables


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
    by_ring, by_sector = (
        np.dot(*factors) for factors in geometry.ring_and_sector_factors(centred)
    )
    by_grid = [
        lags.between_other_cells(centred[:1], centred[1:]) for lags in geometry.lags
    ]
    by_lag = np.mean(by_grid) if by_grid else by_sector
    independent = variance_if_independent(sites, sums_of_squares(sites, centred).prod())
    return ProductVariances(*independent + np.array([by_ring, by_sector, by_lag]))


@one_blas_thread()
def correlate_blocks(
    geometry: SiteGeometry, z: Floats, within: Within, coef: Floats, alternative: str
) -> PairTests:
    """Test two maps, of which `z` has the centred means by block and `coef` the correlation."""
    by_ring, by_sector, _ = within.variances
    variables = Variables.of(geometry, z)
    variables = variables._replace(
        whole=_with_more_variance(variables.whole, by_ring, by_ring),
        remainders=_with_more_variance(variables.remainders, by_ring, by_sector),
    )
    return run_steps(_BlockPair(variables, within), 0, alternative, coef)


def _with_more_variance(maps: Maps, local: float, overall: float) -> Maps:
    """Append a factor to both maps, whose product is the variance to add."""
    return maps._replace(
        local_factors=np.c_[maps.local_factors, np.sqrt([local, local])],
        factors=np.c_[maps.factors, np.sqrt([overall, overall])],
    )


class _BlockPair(ListedPairs):
    def __init__(self, variables: Variables, within: Within) -> None:
        super().__init__(variables, np.array([[0, 1]]))
        self.within = within

    def products(self, maps: Maps) -> Floats:
        return super().products(maps) + self.within.products

    def r_squared(self, maps: Maps) -> Floats:
        inner = self.variables.geometry.sites.weigh(self.products(maps)).sum(axis=1)
        return ratio(inner**2, self.product(maps.squares + self.within.squares))

    def by_lag(self) -> list[Floats]:
        return [added + self.within.variances.by_lag for added in super().by_lag()]
