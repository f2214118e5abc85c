"""How much the inner product of two unrelated maps varies, judged from their covariances.

With ``c_ij`` a variable's mean product in the stratum of a pair, and its mean square
where i = j, the variance of ``a . b`` is the sum over all i and j of ``w_i w_j ca_ij cb_ij``
(Clifford, Richardson and Hemon 1989). Every function here takes the features with the
target below them, as the rows of one array, and returns a number per feature.
"""

from typing import NamedTuple

import numpy as np

from .._geometry import LatticeSites, PointSites, Sites
from .._pairs import Partition, Plan, Strata, StrataWork, partition
from .._typing import Floats, Ints
from .bins import log_bounds

# The window within which products count as local spans 1.4 times this quantile of the
# distances.
_LOCAL_SHARE = 0.08
_LOCAL_STRETCH = 1.4
_MOST_SECTORS = 8
_SITES_PER_SECTOR = 40
# As a lattice fills from the first share of its cells to the second, single lags take
# over from sectors. A few holes more or less then never make the variance jump.
_SPARSE = 1 / 8
_FILLED = 1 / 4


class Covariances(NamedTuple):
    """Each row's mean product by stratum, and with itself."""

    weight_squares: float
    mass: np.ndarray  # The weight of each stratum's pairs.
    by_stratum: Floats
    own: Floats

    def diagonal(self) -> Floats:
        """Return what the variance would be without autocorrelation."""
        return self.weight_squares * self.own[:-1] * self.own[-1]

    def variance(self, window: Floats | None = None) -> Floats:
        """Return the variance, or the part of it in a window over the first strata."""
        weights = self.mass if window is None else self.mass[: len(window)] * window
        inside = self.by_stratum[:, : len(weights)]
        return self.diagonal() + 2 * (inside[:-1] * inside[-1]) @ weights

    @classmethod
    def of(
        cls, sites: Sites, rows: Floats, mass: np.ndarray, sums: Floats
    ) -> "Covariances":
        """Return the covariances of `rows`, from their sums of products."""
        by_stratum = sums / np.where(mass > 0, mass, 1)
        return cls(sites.weight_squares, mass, by_stratum, _mean_square(sites, rows))


def measure_covariances(
    sites: Sites, rows: Floats, split: Partition, plan: Plan
) -> Covariances:
    """Measure covariances over all pairs."""
    strata, [grouping] = partition([split], sites.tolerance)
    return Covariances.of(
        sites, rows, *map(grouping.collect, _sum_products(sites, rows, strata, plan))
    )


def local_window(bounds: Floats, counts: Ints) -> Floats:
    """Return the weights, falling from 1 to 0, of the first few log bins."""
    edges = np.append(0, bounds)
    shares = np.append(0, np.cumsum(counts) / counts.sum())
    width = _LOCAL_STRETCH * np.interp(_LOCAL_SHARE, shares, edges)
    middles = (edges[:-1] + edges[1:]) / 2
    weights = 1 - (middles / (width or np.finfo(float).eps * bounds[-1])) ** 2
    return weights[: max(1, np.count_nonzero(weights > 0))].clip(0)


def unevenness(
    sites: Sites,
    rows: Floats,
    bounds: Floats,
    window: Floats,
    plan: Plan,
    known: Covariances | None = None,
) -> Floats:
    """Return how much more the local products vary than stationarity predicts: kappa.

    That happens where both maps vary most in the same places. `known` spares measuring
    the rows' own covariances by `bounds` again.
    """
    products = rows[:-1] * rows[-1]
    products -= sites.weigh(products).mean(axis=1, keepdims=True)
    wanted = products if known else np.vstack([products, rows])
    counts, sums = _sum_products(sites, wanted, Strata(bounds[: len(window)]), plan)
    if known is None:
        known = Covariances.of(sites, rows, counts, sums[len(products) :])
    products = sites.weigh(products)
    found = (
        np.einsum("vn,vn->v", products, products) + 2 * sums[: len(products)] @ window
    )
    expected = np.maximum(known.variance(window), known.diagonal())
    return np.maximum(1, found / np.where(expected > 0, expected, np.inf))


def fine_variance(sites: Sites, rows: Floats, plan: Plan) -> Floats:
    """Return the variance by the finest strata that the sites can fill.

    Those show a shared grain or period: single lags on a lattice or along a line, and
    sectors of the log bins in the plane.
    """
    lattice, share = _lattice_for_lags(sites)
    variance = np.zeros(len(rows) - 1)
    if lattice is not None:
        variance += share * _variance_by_lag(
            lattice.weighted(sites.weights), rows, plan
        )
    if share < 1:
        split = Partition(log_bounds(sites.neighbors, sites.diameter))
        if isinstance(sites, PointSites) and sites.n_dims == 2:
            n_sectors = min(_MOST_SECTORS, sites.n_sites // _SITES_PER_SECTOR)
            split = Partition(split.bounds, max(n_sectors, 1))
        variance += (1 - share) * measure_covariances(
            sites, rows, split, plan
        ).variance()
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
        filled = np.count_nonzero(box.occupied) / box.n_cells
        share = 1.0 if is_line(box) else np.interp(filled, [_SPARSE, _FILLED], [0, 1])
        return (box, float(share)) if share else (None, 0.0)
    if not isinstance(sites, PointSites) or not is_line(sites):
        return None, 0.0
    # Irregular dates have seasons too. The nudge keeps rounding from choosing a cell.
    along = sites.axes[np.ptp(sites.axes, axis=1).argmax()]
    steps = (along - along.min()) / np.ptp(along) * (sites.n_sites - 1)
    cells = np.rint(steps + 1e-6).astype(np.int64)
    return LatticeSites((sites.n_sites,), np.ones(1), np.zeros(1), cells), 1.0


def _variance_by_lag(sites: LatticeSites, rows: Floats, plan: Plan) -> Floats:
    batches = plan.products_by_lag(sites, rows[::-1])  # The target comes first.
    counts, sums = next(batches)
    target = np.divide(sums[0], counts, out=np.zeros(len(counts)), where=counts > 0)
    between = np.concatenate(
        [sums[1:] @ target, *(part @ target for _, part in batches)]
    )
    # Each pair is in both estimates of its lag, which adds the square of the maps'
    # covariance at every lag: much on a small lattice, and no autocorrelation.
    covariance = rows[:-1] @ sites.weigh(rows[-1]) / sites.n_sites
    own = _mean_square(sites, rows)
    n_lags = 2.0 * np.count_nonzero(counts)
    if sites.weights is not None:  # Each lag then counts its pairs' own mean weight.
        _, [squares] = next(plan.products_by_lag(sites, sites.weights[None]))
        n_lags = 2 * np.sum(squares[counts > 0] / counts[counts > 0])
    return (
        sites.weight_squares * own[:-1] * own[-1]
        + 2 * between[::-1]
        - n_lags * covariance**2
    )


def _sum_products(
    sites: Sites, rows: Floats, strata: Strata, plan: Plan
) -> tuple[Ints, Floats]:
    engine = plan.settle(sites, StrataWork(strata, len(rows))).engine(sites)
    found = engine.products(rows, strata, per_site=False)
    return found.mass, found.sums


def _mean_square(sites: Sites, rows: Floats) -> Floats:
    return np.einsum("vn,vn->v", sites.weigh(rows), rows) / rows.shape[1]
