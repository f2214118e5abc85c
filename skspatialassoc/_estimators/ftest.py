"""The modified F-test of one variable against several."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar, Self

import pandas as pd

from .._io import Requirements
from .._methods.modified_tests.f_test import FTest, modified_f_test, score_f_test
from .._methods.modified_tests.report import report_f_test
from .._methods.shared.result import bin_axes, pick, tabulate
from .._parameters import check_flag
from ..plotting import CorrelogramDisplay
from .base import REQUESTS, SpatialEstimator, estimator_class
from .parameters import read_stratification, takes_durations


@estimator_class
class ModifiedFTest(SpatialEstimator[FTest]):
    r"""Test the multiple correlation of y with all columns of X together.

    y is regressed on X. The modified t-test of y against the fitted values gives
    :math:`r` and the effective sample size :math:`M`. With :math:`q` the rank of
    the centred X,

    .. math:: F = \frac{M - q - 1}{q} \frac{r^2}{1 - r^2} \sim F(q, M - q - 1).

    Sites with any missing value are left out. The test is conservative with several
    long-range predictors.

    Parameters
    ----------
    $binning_of_tests
    fit_intercept : bool, default=True
        False reproduces SpatialPack, whose answer changes when X is shifted.
    $n_directions
    $check_binning
    $adjustments
    $adjust
    $reading
    $computing

    Attributes
    ----------
    coef_ : float
        The multiple correlation.
    fstat_ : float
        The F statistic.
    dof_num_ : int
        Its numerator degrees of freedom, q.
    dof_ : float
        Its denominator degrees of freedom.
    pvalue_ : float
        The p-value.
    ess_ : float
        The effective sample size.
    $upper_bounds_
    n_pairs_ : ndarray of shape (n_bins,) or (n_directions, n_bins)
        The pairs of sites in each bin.
    moran_x_, moran_y_ : ndarray shaped like `n_pairs_`
        Moran's I of the fitted values, and of y.
    $n_samples_
    $algorithm_
    $adjusted_for_
    $input_attributes

    See Also
    --------
    ModifiedTTest : A test of each column by itself.

    References
    ----------
    $cite pelletier

    Examples
    --------
    Elevation and the distance to the river together explain half of the variance of zinc.

    >>> from skspatialassoc import ModifiedFTest
    >>> from skspatialassoc.datasets import load_meuse
    >>> soil = load_meuse().frame
    >>> test = ModifiedFTest(coords_from=["x", "y"])
    >>> test = test.fit(soil[["x", "y", "elev", "dist"]], soil.zinc)
    >>> print(f"R = {test.coef_:.2f} on {test.dof_num_} predictors")
    R = 0.71 on 2 predictors
    """

    _result_type = FTest
    _departures = 0  # Of fits stored up to 0.4.0.
    _requirements = Requirements(listwise_deletion=True)
    __metadata_request__score: ClassVar = REQUESTS
    __metadata_request__fit: ClassVar = REQUESTS

    binning: Any = "auto"
    _: KW_ONLY
    fit_intercept: bool = True
    n_directions: int = 1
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
        """Test y against all columns of X; the results have no feature axis.

        $fit_adjusted
        """
        stratification = read_stratification(self)
        fit_intercept = check_flag("fit_intercept", self.fit_intercept)
        data = self._reader(sample_weight, covariates).read(X, y, coords)
        test = modified_f_test(data, stratification, fit_intercept, self._execution())
        return self._store(data.metadata, test)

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

        This is :meth:`ModifiedTTest.score` for y and the regression's predictions.

        $score a flat correlogram
        """
        data = self._read_held_out(X, y, coords, sample_weight, covariates, None)
        return score_f_test(self._result(), data, self._execution())

    def summary(self) -> pd.DataFrame:
        """Return the results.

        $table One row, labelled with the name of y.
        """
        names = ("coef", "fstat", "dof_num", "dof", "pvalue", "ess", "n_samples")
        columns = pick(self._result(), *names)
        return tabulate({"target": [self._labels().target]}, columns)

    def report(self) -> str:
        """Put the result in words.

        Returns
        -------
        str
            A few sentences.
        """
        return report_f_test(self._result(), self._labels())

    def correlogram(self) -> pd.DataFrame:
        """Return Moran's I of the fitted values and of y.

        $table A row per direction (if there are several) and bin.
        """
        fit = self._result()
        columns = pick(fit, "upper_bounds", "n_pairs", "moran_x", "moran_y")
        return tabulate(bin_axes(fit.n_pairs.shape), columns)

    def plot(
        self, ax: Any = None, *, unit: str | None = None, **options: Any
    ) -> CorrelogramDisplay:
        """Draw the correlograms.

        $plot_in_unit CorrelogramDisplay
        """
        return CorrelogramDisplay.from_estimator(self._in_unit(unit), ax=ax, **options)
