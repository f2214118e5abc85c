"""The codispersion coefficient by distance."""

from dataclasses import KW_ONLY
from functools import partial
from typing import Any, ClassVar, Self

import pandas as pd

from .._io import Requirements, read_groups
from .._methods.codispersion import by_distance
from .._methods.shared.result import VARIOGRAMS, pick, tabulate
from .._out_of_core import read_lazily
from .._parameters import check_flag
from ..plotting import CodispersionDisplay
from .base import REQUESTS_WITH_GROUPS, SpatialEstimator, estimator_class
from .parameters import read_directed_lag_classes, takes_durations


@estimator_class
class Codispersion(SpatialEstimator[by_distance.Curves]):
    r"""Measure, by distance, whether two variables change together between sites.

    Over the pairs of sites in a bin, with :math:`\Delta` the difference between the
    two ends of a pair,

    .. math:: \rho = \frac{\sum \Delta x \, \Delta y}
                          {\sqrt{\sum \Delta x^2 \sum \Delta y^2}} .

    It lies in [-1, 1], and describes; for p-values, use :class:`SurrogateTest`.

    Parameters
    ----------
    $binning
    $max_distance
    $tail
    $direction
    $angle_tolerance
    $adjustments
    $reading
    $computing

    Attributes
    ----------
    coef_ : ndarray of shape (n_bins,)
        The coefficient; NaN in empty bins. Like all results but `upper_bounds_`, it
        gains a leading feature axis when X is 2-D.
    $upper_bounds_
    n_pairs_ : ndarray of shape (n_bins,)
        The pairs of sites in each bin.
    variogram_x_, variogram_y_, cross_variogram_ : ndarray of shape (n_bins,)
        The semivariograms: half the mean of each product of differences.
    $n_samples_
    $algorithm_
    groups_ : ndarray of shape (n_groups,)
        The labels, after a fit with `groups`. The other attributes add up the pairs within groups.
    group_coef_ : ndarray of shape (n_groups, n_bins)
        Each group's own curve, after such a fit.
    $input_attributes

    See Also
    --------
    SurrogateTest : Gives it p-values that allow for autocorrelation.
    CodispersionMap : By direction too.
    LagCodispersion : At exact lags of a lattice or series.

    References
    ----------
    $cite rukhin

    Examples
    --------
    From one site to another, zinc rises where the ground falls, at all three distances.

    >>> from skspatialassoc import Codispersion
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> curve = Codispersion([150.5, 300.5, 450.5])
    >>> curve.fit(meuse.frame.zinc, meuse.frame.elev, meuse.coords).coef_.round(2)
    array([-0.55, -0.57, -0.58])
    """

    _result_type = by_distance.Curves
    _requirements = Requirements(unit_matters=True)
    __metadata_request__score: ClassVar = REQUESTS_WITH_GROUPS
    __metadata_request__fit: ClassVar = REQUESTS_WITH_GROUPS

    binning: Any = "auto"
    _: KW_ONLY
    max_distance: float | None = None
    tail: str = "drop"
    direction: float | None = None
    angle_tolerance: float = 22.5
    area_weights: bool | str = "auto"
    detrend: Any = None
    coords_from: Any = None
    metric: str = "auto"
    nan_policy: str = "omit"
    check_input: bool = True
    algorithm: str = "auto"
    rtol: float = 0.0
    n_jobs: int | None = None
    verbose: bool = False

    @takes_durations
    def fit(
        self,
        X: Any,
        y: Any,
        coords: Any = None,
        *,
        sample_weight: Any = None,
        covariates: Any = None,
        groups: Any = None,
    ) -> Self:
        """Compute the curve of each column of X with y.

        $fit_grouped
        """
        lag_classes = self._lag_classes()
        execution = self._execution()
        reader = self._reader(sample_weight, covariates)
        if groups is not None:
            grouped = read_groups(reader, X, y, coords, groups)
            results = by_distance.codispersion_by_group(grouped, lag_classes, execution)
            return self._store(grouped.metadata, *results)
        wanted = partial(lag_classes.can_stay_lazy, execution=execution)
        data = read_lazily(reader, X, y, coords, wanted)
        curves = by_distance.codispersion_curves(data, lag_classes, execution)
        return self._store(data.metadata, curves)

    @takes_durations
    def score(
        self,
        X: Any,
        y: Any,
        coords: Any = None,
        *,
        sample_weight: Any = None,
        covariates: Any = None,
        groups: Any = None,
    ) -> float:
        """Measure how well the fitted semivariograms predict held-out pairs.

        The score is the fall in the squared error of the standardised ``dx * dx``,
        ``dy * dy`` and ``dx * dy`` against their mean over all bins, averaged over
        the three. Compare only candidates that share `max_distance`.

        $score_grouped flat semivariograms
        """
        data = self._read_held_out(X, y, coords, sample_weight, covariates, groups)
        lag_classes = self._lag_classes()
        return by_distance.score_curves(
            self._result(), data, lag_classes, self._execution()
        )

    def summary(self, by_group: bool = False) -> pd.DataFrame:
        """Return the results.

        Parameters
        ----------
        $by_group

        $table A row per feature and bin.
        """
        fit = self._result()
        bins = {"bin": range(len(fit.upper_bounds))}
        if check_flag("by_group", by_group):
            each = self._by_group(by_distance.GroupCurves)
            axes = {"feature": self.features_, "group": each.groups} | bins
            return tabulate(axes, pick(fit, "upper_bounds") | {"coef": each.group_coef})
        columns = pick(fit, "upper_bounds", "n_pairs", "coef", *VARIOGRAMS)
        return tabulate({"feature": self.features_} | bins, columns)

    def report(self, *, unit: str | None = None) -> str:
        """Put the curve in words.

        $in_unit

        $report feature
        """
        return by_distance.report_curves(self._result(), self._in_unit(unit)._labels())

    def _lag_classes(self) -> by_distance.LagClasses:
        return read_directed_lag_classes(self)

    def _display(self) -> Any:
        return CodispersionDisplay

    def plot(
        self, ax: Any = None, *, unit: str | None = None, **options: Any
    ) -> CodispersionDisplay:
        """Draw the curve, with open markers where it rests on few pairs.

        $plot_in_unit CodispersionDisplay
        """
        return CodispersionDisplay.from_estimator(self._in_unit(unit), ax=ax, **options)
