"""The Nadaraya-Watson estimator of the codispersion coefficient."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Any, Self

import pandas as pd

from .._io import Requirements
from .._methods.codispersion.by_lag import SmoothedLags, codispersion_near_lags
from .._methods.shared.result import VARIOGRAMS, pick, tabulate_lags
from .._pair_sums import KERNELS
from .._parameters import check_number, check_option
from ..plotting import CodispersionDisplay, CodispersionMapDisplay
from ..plotting._map import display_for_lags
from .base import SpatialEstimator, estimator_class
from .parameters import takes_durations

_TERMS = ("x", "y", "cross")


@estimator_class
class KernelCodispersion(SpatialEstimator[SmoothedLags]):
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
    $check_input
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

    See Also
    --------
    SurrogateTest : Gives it p-values that allow for autocorrelation.
    LagCodispersion : Exact lags, on a lattice.

    References
    ----------
    $cite cuevas

    Examples
    --------
    Zinc opposes elevation a little more across the river than along it.

    >>> from skspatialassoc import KernelCodispersion
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> fit = KernelCodispersion([[200, 200], [200, -200]], bandwidth=150)
    >>> fit.fit(meuse.frame.zinc, meuse.frame.elev, meuse.coords).coef_.round(2)
    array([-0.54, -0.6 ])
    """

    _result_type = SmoothedLags
    _requirements = Requirements(unit_matters=True)

    lags: Any
    _: KW_ONLY
    bandwidth: float | Mapping[str, float]
    kernel: str = "epanechnikov"
    coords_from: Any = None
    metric: str = "auto"
    nan_policy: str = "omit"
    check_input: bool = True
    algorithm: str = "auto"
    n_jobs: int | None = None
    verbose: bool = False

    @takes_durations
    def fit(self, X: Any, y: Any, coords: Any = None) -> Self:
        """Estimate the coefficient of each column of X with y at each lag.

        $fit
        """
        kernel = check_option("kernel", self.kernel, KERNELS)
        bandwidths = self._bandwidths()
        execution = self._execution()
        data = self._reader().read(X, y, coords)
        result = codispersion_near_lags(data, self.lags, kernel, bandwidths, execution)
        return self._store(data.metadata, result)

    def summary(self) -> pd.DataFrame:
        """Return the results; ``lags_k`` is the lag along coordinate k.

        $table A row per feature and lag.
        """
        fit = self._result()
        return tabulate_lags(self.features_, fit.lags, pick(fit, "coef", *VARIOGRAMS))

    def plot(
        self, ax: Any = None, *, unit: str | None = None, **options: Any
    ) -> CodispersionDisplay | CodispersionMapDisplay:
        """Draw an image over 2-D lags, and otherwise a curve against the lag.

        $plot_in_unit CodispersionDisplay or CodispersionMapDisplay
        """
        return self._display().from_estimator(self._in_unit(unit), ax=ax, **options)

    def _display(self) -> Any:
        return display_for_lags(self._result().lags)

    def _bandwidths(self) -> tuple[float, ...]:
        if not isinstance(self.bandwidth, Mapping):
            return (check_number("bandwidth", self.bandwidth, 0),) * 3
        if set(self.bandwidth) != set(_TERMS):
            raise ValueError(
                "A mapping of bandwidths needs exactly the keys 'x', 'y' and 'cross'; "
                f"got {list(self.bandwidth)}."
            )
        given = {f"bandwidth[{k!r}]": self.bandwidth[k] for k in _TERMS}
        return tuple(check_number(name, value, 0) for name, value in given.items())
