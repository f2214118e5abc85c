"""The codispersion coefficient at exact lag vectors."""

from dataclasses import KW_ONLY
from typing import Any, Self

import pandas as pd

from .._io import Requirements
from .._methods.codispersion.by_lag import ExactLags, codispersion_at_lags
from .._methods.shared.result import VARIOGRAMS, pick, tabulate_lags
from .._out_of_core import LazyRaster, read_lazily
from .._parameters import check_number
from ..plotting import CodispersionDisplay, CodispersionMapDisplay
from ..plotting._map import display_for_lags
from .base import SpatialEstimator, estimator_class
from .parameters import takes_durations


@estimator_class
class LagCodispersion(SpatialEstimator[ExactLags]):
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
        negative. With neither this nor `max_lag`, one typical step along each axis.
    max_lag : float, default=None
        Take every lag up to this length instead: one of each h and -h, which give
        the same result, and not 0. Steps that only a few odd sites have are left out.
    $coords_from
    metric : {"auto", "euclidean"}, default="auto"
        ``"auto"`` refuses geographic coordinates; ``"euclidean"`` takes their degrees
        as planar.
    $nan_policy
    $check_input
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

    See Also
    --------
    SurrogateTest : Gives it p-values that allow for autocorrelation.
    KernelCodispersion : Any lag, on scattered sites.

    References
    ----------
    $cite rukhin vallejos

    Examples
    --------
    The 72 months hold 71 pairs a month apart, and 60 pairs a year apart.

    >>> from skspatialassoc import LagCodispersion
    >>> from skspatialassoc.datasets import load_uk_lung_deaths
    >>> deaths = load_uk_lung_deaths().frame.set_index("month")
    >>> fit = LagCodispersion([1, 12]).fit(deaths.male, deaths.female)
    >>> fit.n_pairs_, fit.distance_unit_
    (array([71, 60]), 'months')
    """

    _result_type = ExactLags
    _requirements = Requirements(unit_matters=True)

    lags: Any = None
    _: KW_ONLY
    max_lag: float | None = None
    coords_from: Any = None
    metric: str = "auto"
    nan_policy: str = "omit"
    check_input: bool = True
    algorithm: str = "auto"
    n_jobs: int | None = None
    verbose: bool = False

    @takes_durations
    def fit(self, X: Any, y: Any, coords: Any = None) -> Self:
        """Compute the coefficient of each column of X with y at each lag.

        $fit
        """
        if self.lags is not None and self.max_lag is not None:
            raise ValueError("Got both lags and max_lag. Set one of them to None.")
        if self.max_lag is not None:
            check_number("max_lag", self.max_lag, 0)
        data = read_lazily(self._reader(), X, y, coords, _is_planar)
        result = codispersion_at_lags(data, self.lags, self.max_lag, self._execution())
        return self._store(data.metadata, result)

    def summary(self) -> pd.DataFrame:
        """Return the results; ``lags_k`` is the lag along coordinate k.

        $table A row per feature and lag.
        """
        fit = self._result()
        columns = pick(fit, "n_pairs", "coef", *VARIOGRAMS)
        return tabulate_lags(self.features_, fit.lags, columns)

    def plot(
        self, ax: Any = None, *, unit: str | None = None, **options: Any
    ) -> CodispersionDisplay | CodispersionMapDisplay:
        """Draw an image over 2-D lags, and otherwise a curve against the lag.

        $plot_in_unit CodispersionDisplay or CodispersionMapDisplay
        """
        return self._display().from_estimator(self._in_unit(unit), ax=ax, **options)

    def _display(self) -> Any:
        return display_for_lags(self._result().lags)


def _is_planar(raster: LazyRaster) -> bool:
    return not raster.window.on_globe
