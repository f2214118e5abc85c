"""The modified t-test."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar, Self

import pandas as pd

from .._io import Grouped, Observations
from .._methods.modified_tests.report import report_t_tests
from .._methods.modified_tests.t_test import TTests, modified_t_test, score_t_test
from .._methods.shared.by_level import can_use_pyramid
from .._methods.shared.result import bin_axes, pick, tabulate
from .._out_of_core import LazyRaster, read_lazily
from .._parameters import check_number, check_option
from ..plotting import CorrelogramDisplay
from .base import REQUESTS, SpatialEstimator, estimator_class, only_row
from .parameters import (
    PLAIN_METHODS,
    read_method_and_side,
    read_stratification,
    takes_durations,
    with_numbers,
)


@estimator_class
class ModifiedTTest(SpatialEstimator[TTests]):
    r"""Test the correlation of two spatial variables, allowing for autocorrelation.

    Moran's I by distance bin estimates each variable's correlation matrix
    :math:`R`. With :math:`B` the centring matrix, the effective sample size is

    .. math:: M = 1 + \frac{\operatorname{tr}(B R_x) \operatorname{tr}(B R_y)}
                           {\operatorname{tr}(B R_x B R_y)},

    and :math:`F = (M - 2) r^2 / (1 - r^2)` is referred to :math:`F(1, M - 2)`.

    By default the figures are SpatialPack's wherever those can stand. Its bins miss
    autocorrelation at short distances, and no bins see crowded sites, uneven variance, ridges
    or a season. There the fit takes a smaller :math:`M`, and :meth:`report` says why. That
    correction is our own, and not peer reviewed.

    Parameters
    ----------
    $binning_of_tests
    $n_directions
    $method
    $alternative
    $check_binning
    $adjustments
    $adjust
    $reading
    $computing

    Attributes
    ----------
    coef_ : float
        The correlation r. Like all results but `upper_bounds_`, it gains a leading
        feature axis when X is 2-D.
    fstat_ : float
        The F statistic.
    dof_ : float
        Its denominator degrees of freedom: ``ess_ - 2``, less the rank of any covariates.
    pvalue_ : float
        The p-value.
    ess_ : float
        The effective sample size. It may exceed the number of sites.
    $upper_bounds_
    n_pairs_ : ndarray of shape (n_bins,) or (n_directions, n_bins)
        The pairs of sites in each bin.
    moran_x_, moran_y_ : ndarray shaped like `n_pairs_`
        Moran's I of each variable; NaN in empty bins.
    $n_samples_
    $algorithm_
    $adjusted_for_
    $input_attributes

    See Also
    --------
    CorrelationTest : The test that needs no bins, and checks this one.
    ModifiedFTest : One test of several columns together.

    References
    ----------
    $cite clifford dutilleul

    Examples
    --------
    Zinc falls with elevation, and the 155 sites are worth 49 independent ones.

    >>> from skspatialassoc import ModifiedTTest
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> test = ModifiedTTest().fit(meuse.frame.zinc, meuse.frame.elev, meuse.coords)
    >>> print(f"r = {test.coef_:.2f}, ess = {test.ess_:.0f} of {test.n_samples_}")
    r = -0.60, ess = 49 of 155
    """

    _result_type = TTests
    _added: ClassVar = {"_departures": 0, "_widening": 1.0}
    __metadata_request__score: ClassVar = REQUESTS
    __metadata_request__fit: ClassVar = REQUESTS

    binning: Any = "auto"
    _: KW_ONLY
    n_directions: int = 1
    method: str = "pearson"
    alternative: str = "two-sided"
    check_binning: bool = True
    area_weights: bool | str = "auto"
    detrend: Any = None
    adjust: str = "auto"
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
    ) -> Self:
        """Test each column of X against y.

        $fit_adjusted
        """
        execution = self._execution()

        def by_tiles(raster: LazyRaster) -> bool:
            return self.method == "pearson" and can_use_pyramid(raster, execution)

        reader = self._reader(sample_weight, covariates)
        data = read_lazily(reader, X, y, coords, by_tiles)
        return self._store(data.metadata, self._test(data))

    def _test(self, data: Observations | LazyRaster | Grouped) -> TTests:
        strata = read_stratification(with_numbers(self, data.metadata.labels.unit))
        method, alternative = read_method_and_side(self, PLAIN_METHODS)
        return modified_t_test(data, strata, method, alternative, self._execution())

    @takes_durations
    def score(
        self,
        X: Any,
        y: Any,
        coords: Any = None,
        *,
        sample_weight: Any = None,
        covariates: Any = None,
    ) -> float:
        """Measure how well the fitted correlograms predict held-out pairs.

        The score is the fall in the squared error of ``z_i * z_j`` against "no
        autocorrelation", averaged over the variables. It says nothing of the
        association itself, so a search over bins by it is not p-hacking.

        $score a flat correlogram
        """
        method = check_option("method", self.method, PLAIN_METHODS)
        data = self._read_held_out(X, y, coords, sample_weight, covariates, None)
        return score_t_test(self._result(), data, method, self._execution())

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[Any, Any]:
        """Return the confidence interval of the correlation, by Fisher's z.

        It is one-sided if `alternative` is, and NaN where ``dof_ <= 1``. Where x or y is
        skewed, it is widened by the jackknife, so it may hold 0 though the test is significant.

        $interval
        """
        level = check_number("confidence_level", confidence_level, 0, 1)
        low, high = self._result().interval(level)
        return (only_row(low), only_row(high)) if self._x_is_1d else (low, high)

    def summary(self) -> pd.DataFrame:
        """Return the results.

        $table A row per feature.
        """
        fit = self._result()
        columns = pick(fit, "coef", "fstat", "dof", "pvalue", "ess", "n_samples")
        return tabulate({"feature": self.features_}, columns)

    def report(self) -> str:
        """Put the results in words.

        $report feature
        """
        return report_t_tests(self._result(), self._labels())

    def correlogram(self) -> pd.DataFrame:
        """Return Moran's I of both variables.

        $table A row per feature, direction (if there are several) and bin.
        """
        fit = self._result()
        axes = {"feature": self.features_, **bin_axes(fit.n_pairs.shape[1:])}
        columns = pick(fit, "upper_bounds", "n_pairs", "moran_x", "moran_y")
        return tabulate(axes, columns)

    def plot(
        self, ax: Any = None, *, unit: str | None = None, **options: Any
    ) -> CorrelogramDisplay:
        """Draw the correlograms.

        $plot_in_unit CorrelogramDisplay
        """
        return CorrelogramDisplay.from_estimator(self._in_unit(unit), ax=ax, **options)
