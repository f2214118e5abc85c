"""The codispersion coefficient at exact lag vectors."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._docstrings import shared_docs
from .._geometry import LatticeSites, Sites
from .._inputs import Observations, lattice_lags, read_lags
from .._memory import require_memory
from .._pairs import Increments, Plan, leading_sign, reach_in_cells
from .._parameters import check_number
from .._typing import Floats, Ints
from .base import require_planar
from .increments import conclude, sum_by_feature, sum_by_tile
from .lagged import LaggedCodispersion


@dataclass(frozen=True)
class _ByLag:
    plan: Plan
    steps: Ints

    @property
    def size(self) -> int:
        return len(self.steps)

    def __call__(
        self, sites: LatticeSites, values: Floats, couples: Ints
    ) -> Increments:
        return self.plan.increments_at(sites, values, couples, self.steps)


@shared_docs
class LagCodispersion(LaggedCodispersion):
    r"""Compute the codispersion over the pairs exactly a lag vector apart.

    With :math:`\Delta x = x(s + h) - x(s)` over all sites s of a lattice or series,

    .. math:: \rho(h) = \frac{\sum \Delta x \, \Delta y}
                             {\sqrt{\sum \Delta x^2 \sum \Delta y^2}} .

    On a series this is the comovement coefficient. For scattered sites, use
    :class:`KernelCodispersion`.

    Parameters
    ----------
    lags : array-like of shape (n_lags, d), default=None
        Lag vectors in the units of the coordinates; flat for a series. They may be
        negative. With neither this nor `max_lag`, one step along each axis.
    max_lag : float, default=None
        Take every lag up to this length instead: one of each h and -h, which give
        the same result, and not 0.
    $coords_from
    metric : {"auto", "euclidean"}, default="auto"
        ``"auto"`` refuses geographic coordinates; ``"euclidean"`` takes their degrees
        as planar.
    $nan_policy
    algorithm : {"auto", "brute", "fft"}, default="auto"
        ``"brute"`` subtracts lag by lag, which is faster for a few lags.
    $n_jobs
    $verbose

    Attributes
    ----------
    lags_ : ndarray of shape (n_lags, d)
        The lags.
    coef_ : ndarray of shape (n_lags,)
        The coefficient; NaN at a lag without pairs. Like all results but `lags_`, it
        gains a leading feature axis when X is 2-D.
    n_pairs_ : ndarray of shape (n_lags,)
        The pairs of sites at each lag.
    variogram_x_, variogram_y_, cross_variogram_ : ndarray of shape (n_lags,)
        The semivariograms.
    $n_samples_
    $algorithm_
    $input_attributes

    Examples
    --------
    >>> from skspatialassoc import LagCodispersion
    >>> from skspatialassoc.datasets import load_uk_lung_deaths
    >>> deaths = load_uk_lung_deaths().frame.set_index("month")
    >>> fit = LagCodispersion([1, 12]).fit(deaths.male, deaths.female)
    >>> fit.n_pairs_, fit.distance_unit_
    (array([71, 60]), 'months')
    """

    def __init__(
        self,
        lags: Any = None,
        *,
        max_lag: float | None = None,
        coords_from: Any = None,
        metric: str = "auto",
        nan_policy: str = "omit",
        algorithm: str = "auto",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.lags = lags
        self.max_lag = max_lag
        self.coords_from = coords_from
        self.metric = metric
        self.nan_policy = nan_policy
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.verbose = verbose

    @shared_docs
    def fit(self, X: Any, y: Any, coords: Any = None) -> Self:
        """Compute the coefficient of each column of X with y at each lag.

        Parameters
        ----------
        $data

        Returns
        -------
        self : object
            The fitted estimator.
        """
        if self.lags is not None and self.max_lag is not None:
            raise ValueError("Got both lags and max_lag. Set one of them to None.")
        plan = self._plan()
        reader = self._reader(plan)
        source = reader.find(X, y, coords)
        raster = reader.defer(source)
        data = raster or reader.load(source)
        sites = _require_lattice(data.sites)
        lags = self._choose_lags(sites)
        steps = lattice_lags(lags, sites)
        n_variables = len(data.about.features) + 1
        if isinstance(data, Observations):
            summer = _ByLag(plan.settle_lags(sites, steps, n_variables), steps)
            totals = sum_by_feature(data, summer)
        else:
            reach = (np.abs(steps) * (np.abs(steps) < sites.shape)).max(axis=0)
            tile = LatticeSites(tuple(reach + 64), sites.spacing, sites.offset)
            summer = _ByLag(plan.settle_lags(tile, steps, n_variables), steps)
            totals = sum_by_tile(data, summer, reach)
        occupancy = sites.n_sites / sites.n_cells
        # Rounded coordinates always form a lattice, but a nearly empty one, on which
        # two sites are a given lag apart only by chance.
        if occupancy < 1e-3 and totals.counts.max() < max(3, sites.n_sites / 50):
            raise _scattered_error()
        results = conclude(totals, data.about) | {"n_pairs_": totals.counts}
        return self._store(
            data.about, results, lags_=lags, algorithm_=summer.plan.algorithm
        )

    def _choose_lags(self, sites: LatticeSites) -> Floats:
        if self.lags is not None:
            return read_lags(self.lags, sites.n_dims)
        if self.max_lag is None:
            return np.diag(sites.spacing)[np.array(sites.shape) > 1]
        max_lag = check_number("max_lag", self.max_lag, 0)
        reach = np.minimum(reach_in_cells(sites, max_lag), np.array(sites.shape) - 1)
        require_memory(
            (2 * reach + 1).prod() * (64 + 24 * sites.n_dims),
            f"Listing every lag up to max_lag={max_lag:g}",
            "Use a smaller max_lag, or Codispersion with distance bins.",
        )
        steps = (
            np.indices((2 * reach + 1).astype(int)).reshape(sites.n_dims, -1).T - reach
        )
        lags = steps[leading_sign(steps) > 0] * sites.spacing
        lags = lags[(lags**2).sum(axis=1) <= sites.limits(np.array([max_lag]))]
        if not len(lags):
            raise ValueError(
                f"max_lag={max_lag:g} is below the lattice's spacing of "
                f"{sites.spacing.tolist()}. Give it in the units of the coordinates."
            )
        return lags


def _require_lattice(sites: Sites) -> LatticeSites:
    planar = require_planar(sites, "LagCodispersion", None)
    if not isinstance(planar, LatticeSites):
        raise _scattered_error()
    return planar


def _scattered_error() -> ValueError:
    return ValueError(
        "Exact lags need sites on a regular lattice, and these are scattered. Use "
        "KernelCodispersion, which takes any lag on any sites."
    )
