"""Test two maps from the means of their blocks, and from what varies within the blocks."""

from typing import NamedTuple

import numpy as np

from ....._io import MIN_SITES
from ....._moments import ratio
from ....._out_of_core import GridWindow, block_sums
from ....._pair_sums import Execution
from ....._runtime import one_blas_thread
from ....._typing import Floats
from ... import constants
from ...geometry import SiteGeometry, sums_of_squares
from ...pair_results import PairTests
from ...products import ListedPairs
from ...steps import run_steps
from ...variables import Maps, Variables
from .lazy_pair import block_means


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
    pair = np.array([[0, 1]])
    by_grid = [lags.between_other_cells(centred, pair) for lags in geometry.lags]
    by_lag = np.mean(by_grid) if by_grid else by_sector
    squares = sums_of_squares(sites, centred).prod()
    independent = squares * sites.weight_squares / sites.n_sites**2
    return ProductVariances(*independent + np.array([by_ring, by_sector, by_lag]))


class BlockPair(ListedPairs):
    """Two maps of unit length, of which `z` has the centred means by block."""

    def __init__(self, geometry: SiteGeometry, z: Floats, within: Within) -> None:
        by_ring, by_sector, _ = within.variances
        variables = Variables.of(geometry, z[None])
        whole = _with_more_variance(variables.whole, by_ring, by_ring)
        remainders = _with_more_variance(variables.remainders, by_ring, by_sector)
        variables = variables._replace(whole=whole, remainders=remainders)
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
    local_factors = np.c_[maps.local_factors, np.sqrt([local, local])]
    factors = np.c_[maps.factors, np.sqrt([overall, overall])]
    return maps._replace(local_factors=local_factors, factors=factors)


_ROUNDING = 1e-20


class TileSums(NamedTuple):
    """What the test needs of two maps in one tile. Sums are weighted."""

    blocks: Floats  # Images of the weight, the means of x and y, and xy within a block.
    squares: Floats  # xx and yy within the blocks.
    hidden: ProductVariances  # Those of the cells, less those of the blocks.
    has_wave: bool
    weight_squares: float
    with_map: Floats  # The products of a band of x, and of y, with the whole map.


class Summary(NamedTuple):
    """The same for all tiles together."""

    blocks: Floats
    squares: Floats
    hidden: ProductVariances
    with_map: Floats

    @classmethod
    def of(cls, rows: list[list[TileSums]]) -> "Summary":
        """Join rows of tiles."""
        tiles = [tile for row in rows for tile in row]
        blocks = np.block([[tile.blocks for tile in row] for row in rows])
        squares = np.sum([tile.squares for tile in tiles], axis=0)
        with_map = np.sum([tile.with_map for tile in tiles], axis=0)
        return cls(blocks, squares, _hidden_variances(tiles), with_map)

    @property
    def totals(self) -> Floats:
        """The weighted sums of x and of y."""
        return (self.blocks[0] * self.blocks[1:3]).sum(axis=(1, 2))

    @property
    def means(self) -> Floats:
        """The weighted means of x and of y."""
        return self.totals / self.blocks[0].sum()

    @property
    def variances(self) -> Floats:
        """Their variances."""
        between = self.blocks[0] * (self.blocks[1:3] - self.means[:, None, None]) ** 2
        return (between.sum(axis=(1, 2)) + self.squares) / self.blocks[0].sum()

    def covariances_with(self, whole: "Summary") -> Floats:
        """Return those of a band of x, and of y, with its whole map."""
        return self.with_map / self.blocks[0].sum() - whole.means * self.means

    @property
    def products(self) -> Floats:
        """The image of each block's weighted sum of the centred maps' product."""
        x, y = self.blocks[1:3] - self.means[:, None, None]
        return self.blocks[0] * x * y + self.blocks[3]


def _hidden_variances(tiles: list[TileSums]) -> ProductVariances:
    """Add the tiles' variances; but a wave is in step in all of them, so its deviations add."""
    tiles = [tile for tile in tiles if tile.weight_squares > 0]
    if not tiles:
        return ProductVariances()
    by_tile = [tile.hidden for tile in tiles]
    total = ProductVariances(*np.sum(by_tile, axis=0) / _unevenness(tiles))
    if np.mean([tile.has_wave for tile in tiles]) < 0.5:
        return total
    of_wave = np.clip([each.by_lag - each.by_sector for each in by_tile], 0, None)
    return total._replace(by_lag=total.by_sector + np.sqrt(of_wave).sum() ** 2)


def _unevenness(tiles: list[TileSums]) -> float:
    """Return the factor that loud tiles put on the variance. Kappa measures it anew."""
    weights = np.array([tile.blocks[0].sum() for tile in tiles])
    variances = np.array([tile.squares for tile in tiles]) / weights[:, None]
    even = np.average(variances, axis=0, weights=weights).prod()
    squares = [tile.weight_squares for tile in tiles]
    found = np.average(variances.prod(axis=1), weights=squares)
    return float(found / even) if min(found, even) > 0 else 1.0


def summarise_tile(
    window: GridWindow, images: Floats, pairs: Floats, factor: int
) -> list[TileSums]:
    """Summarise pairs of images in blocks, with the weights and the whole maps in `images`."""
    weights = images[0]
    cells = coarse = None
    if factor > 1:
        cells = geometry_of(window, weights, 1)
        block_weights = block_sums(weights, factor)
        coarse = geometry_of(window.coarsen(factor), block_weights, factor)
    rows, columns = (np.arange(length) // factor for length in window.shape)
    tiles = []
    for pair in pairs:
        fine = np.array([weights, *pair])
        blocks = block_means(fine, factor)
        within = pair - blocks[1:, rows][:, :, columns]
        products = block_sums(weights * within[0] * within[1], factor)
        variances = _variances(cells, fine)
        hidden = ProductVariances(*np.subtract(variances, _variances(coarse, blocks)))
        of_wave = hidden.by_lag - hidden.by_sector
        sums = TileSums(
            blocks=np.array([*blocks, products]),
            squares=np.einsum("ij,vij,vij->v", weights, within, within),
            hidden=hidden,
            has_wave=of_wave > constants.WAVE_IN_TILE * variances.by_sector,
            weight_squares=float((weights**2).sum()),
            with_map=np.einsum("ij,vij,vij->v", weights, pair, images[1:]),
        )
        tiles.append(sums)
    return tiles


def geometry_of(
    window: GridWindow, weights: Floats, factor: int, with_eigenvectors: bool = False
) -> SiteGeometry | None:
    """Return the geometry of blocks that are `factor` cells wide; None if they are too few."""
    if np.count_nonzero(weights) < MIN_SITES:
        return None
    sites = window.sites(weights > 0, weights)
    return SiteGeometry.of(sites, Execution(), factor, with_eigenvectors)


def _variances(geometry: SiteGeometry | None, images: Floats) -> ProductVariances:
    if geometry is None:
        return ProductVariances()
    present = images[0] > 0
    # The geometry's weights have a mean of 1.
    scale = images[0][present].mean() ** 2
    variances = product_variances(geometry, images[1:, present])
    return ProductVariances(*np.multiply(variances, scale))


@one_blas_thread()
def correlate_summary(geometry: SiteGeometry | None, summary: Summary) -> PairTests:
    """Test the two maps. `geometry` is that of the blocks."""
    if geometry is None:
        return PairTests.undefined(1)
    present = summary.blocks[0] > 0
    blocks = summary.blocks[:, present]
    weights = blocks[0]
    means = blocks[1:3] - summary.means[:, None]
    squares = summary.variances * weights.sum()
    if squares.min() <= _ROUNDING * weights.sum():
        return PairTests.undefined(1)
    unit = np.sqrt(squares.prod())
    coef = np.array([summary.products.sum() / unit])
    products = blocks[3] / unit * weights.mean() / weights
    hidden = ProductVariances(*np.clip(summary.hidden, 0, None) / unit**2)
    within = Within(products, summary.squares / squares, hidden)
    z = means * np.sqrt(weights.mean() / squares)[:, None]
    return run_steps(BlockPair(geometry, z, within), coef, 0)
