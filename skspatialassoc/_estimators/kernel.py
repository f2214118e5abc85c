"""The Nadaraya-Watson estimator of the codispersion coefficient."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from .._docstrings import shared_docs
from .._formulas.kernels import KERNELS, product_weights
from .._geometry import PointSites
from .._inputs import read_lags
from .._pairs import Plan, Window, settle_window, window_increments
from .._parameters import check_number, check_option
from .._typing import Floats, Ints
from .base import require_planar
from .increments import conclude, sum_by_feature
from .lagged import LaggedCodispersion

_TERMS = ("x", "y", "cross")


@dataclass(frozen=True)
class _ByWindow:
    plan: Plan
    lags: Floats
    window: Window

    @property
    def size(self) -> int:
        return len(self.lags)

    def __call__(
        self, sites: PointSites, values: Floats, couples: Ints
    ) -> tuple[Floats, Floats]:
        return window_increments(
            self.plan, sites, values, couples, self.lags, self.window
        )


@shared_docs
class KernelCodispersion(LaggedCodispersion):
    r"""Estimate the codispersion at any lag, on any planar sites, by kernel smoothing.

    Each semivariogram is a weighted mean over all ordered pairs of sites, a site with
    itself included as in SpatialPack. At lag :math:`h` and bandwidth :math:`b`, the
    weights are

    .. math:: w_{ij} = \prod_k K\left(\frac{h_k - (s_{ik} - s_{jk})}{b}\right).

    Parameters
    ----------
    lags : array-like of shape (n_lags, d)
        Lag vectors in the units of the coordinates; flat for a series.
    bandwidth : float or mapping
        One bandwidth, or one each under the keys ``"x"``, ``"y"`` and ``"cross"``.
        With several, the coefficient can leave [-1, 1].
    kernel : str, default="epanechnikov"
        ``"uniform"``, ``"epanechnikov"``, ``"biweight"`` and ``"triangular"`` live on
        (-1, 1), and visit only the pairs in reach. ``"gaussian"`` has standard
        deviation 1, and visits nearly all.
    $coords_from
    metric : {"auto", "euclidean"}, default="auto"
        ``"auto"`` refuses geographic coordinates; ``"euclidean"`` takes their degrees
        as planar.
    $nan_policy
    $algorithm
    $n_jobs
    $verbose

    Attributes
    ----------
    lags_ : ndarray of shape (n_lags, d)
        The lags.
    coef_ : ndarray of shape (n_lags,)
        The coefficient; NaN where no pair is in reach. Like all results but `lags_`,
        it gains a leading feature axis when X is 2-D.
    variogram_x_, variogram_y_, cross_variogram_ : ndarray of shape (n_lags,)
        The semivariograms.
    $n_samples_
    $algorithm_
    $input_attributes

    Notes
    -----
    The method is due to Cuevas, Porcu and Vallejos (2013).

    Examples
    --------
    >>> from skspatialassoc import KernelCodispersion
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> fit = KernelCodispersion([[200, 200], [200, -200]], bandwidth=150)
    >>> fit.fit(meuse.frame.zinc, meuse.frame.elev, meuse.coords).coef_.round(2)
    array([-0.54, -0.6 ])
    """

    def __init__(
        self,
        lags: Any,
        *,
        bandwidth: float | Mapping[str, float],
        kernel: str = "epanechnikov",
        coords_from: Any = None,
        metric: str = "auto",
        nan_policy: str = "omit",
        algorithm: str = "auto",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.lags = lags
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.coords_from = coords_from
        self.metric = metric
        self.nan_policy = nan_policy
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.verbose = verbose

    @shared_docs
    def fit(self, X: Any, y: Any, coords: Any = None) -> Self:
        """Estimate the coefficient of each column of X with y at each lag.

        Parameters
        ----------
        $data

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_option("kernel", self.kernel, KERNELS)
        bandwidths, plan = self._bandwidths(), self._plan()
        data = self._reader(plan).read(X, y, coords)
        sites = require_planar(data.sites, "KernelCodispersion", None)
        lags = read_lags(self.lags, sites.n_dims)
        weigh = partial(
            product_weights,
            kernel=self.kernel,
            bandwidths=bandwidths,
            tolerance=sites.tolerance,
        )
        window = Window(weigh, max(bandwidths) * KERNELS[self.kernel][1])
        summer = _ByWindow(settle_window(plan, sites, lags, window.reach), lags, window)
        totals = sum_by_feature(data, summer, weighted=True)
        results = conclude(totals, data.about, bounded=len(set(bandwidths)) == 1)
        return self._store(
            data.about, results, lags_=lags, algorithm_=summer.plan.algorithm
        )

    def _bandwidths(self) -> tuple[float, ...]:
        if not isinstance(self.bandwidth, Mapping):
            return (check_number("bandwidth", self.bandwidth, 0),) * 3
        if set(self.bandwidth) != set(_TERMS):
            raise ValueError(
                "A mapping of bandwidths needs exactly the keys 'x', 'y' and 'cross'; "
                f"got {list(self.bandwidth)}."
            )
        return tuple(
            check_number(f"bandwidth[{k!r}]", self.bandwidth[k], 0) for k in _TERMS
        )
