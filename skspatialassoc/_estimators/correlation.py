"""The test of a correlation that has nothing to tune."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._methods.correlation.report import report_correlations
from .._methods.correlation.routes.features import Correlations
from .._methods.shared.pvalues import adjust_fdr
from .._methods.shared.result import pick, tabulate
from .._parameters import check_flag
from ..plotting import CorrelationTestDisplay, ForestDisplay
from .base import RENAMED, estimator_class, only_row
from .one_test import DIAGNOSES, CorrelationEstimator


@estimator_class
class CorrelationTest(CorrelationEstimator[Correlations]):
    r"""Test whether two maps or series are correlated beyond chance, with nothing to tune.

    It does not assume that a map behaves alike everywhere. A few large patterns, such
    as slopes, each add a term :math:`T_k` to the correlation, whose sign may be a
    coincidence. The finer variation adds a normal term, whose variance :math:`V`
    allows for autocorrelation, shared stripes or seasons, and maps that vary most in
    the same places. The p-value is

    .. math:: P\left( \left| \sum_k \pm T_k + N(0, V) \right| \ge |r| \right) .

    It fails where both maps are mostly made of the same few standing patterns, such as
    El Nino in two winters' sea temperatures: from one pair of maps, that looks like a
    relation.

    Parameters
    ----------
    $method_or_auto
    $alternative
    $adjustments
    $adjust
    $reading
    $computing_of_tests

    Attributes
    ----------
    coef_ : float
        The correlation r. Results gain a leading feature axis when X is 2-D.
    pvalue_ : float
        The p-value.
    pvalue_fdr_ : float
        Its Benjamini-Hochberg adjustment over the features. Read this one with several.
    ess_ : float
        The effective sample size: so many independent sites would let r vary as much.
    $method_
    $n_samples_
    $rtol_
    algorithm_ : str
        The engine that summed by distance. Single lags are always summed by FFT.
    $group_attributes
    $adjusted_for_
    $input_attributes

    See Also
    --------
    ModifiedTTest : The published test, by distance bins.
    Codispersion : At which distances two variables change together.
    SurrogateTest : With other years or subjects as the null, for standing patterns.

    Notes
    -----
    The test is this package's own construction, and has not been peer reviewed. Its
    evidence is the study of real and simulated maps in the manual.

    References
    ----------
    $cite own clifford dutilleul bartlett

    Examples
    --------
    Low ground on the Meuse plain holds more zinc. Neighbouring samples repeat each
    other, but enough evidence is left.

    >>> from skspatialassoc import CorrelationTest
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> test = CorrelationTest().fit(meuse.frame.elev, meuse.frame.zinc, meuse.coords)
    >>> print(f"r = {test.coef_:.2f}, p < 0.001: {test.pvalue_ < 0.001}")
    r = -0.60, p < 0.001: True
    """

    _result_type = Correlations
    _adjusts_tiles = True
    _added: ClassVar = DIAGNOSES | {"_shared_season": False, "_is_trend": False}
    _renamed: ClassVar = RENAMED | {"_unevenness": "_variance_inflation"}

    _: KW_ONLY
    method: str = "auto"
    alternative: str = "two-sided"
    area_weights: bool | str = "auto"
    detrend: Any = None
    adjust: str = "auto"
    coords_from: Any = None
    metric: str = "auto"
    nan_policy: str = "omit"
    check_input: bool = True
    algorithm: str = "auto"
    rtol: float | str = "auto"
    n_jobs: int | None = None
    verbose: bool = False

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
        """Test each column of X against y.

        $fit_grouped
        """
        reader = self._reader(sample_weight, covariates)
        return self._store_tests(self._read_maps(reader, X, y, coords, groups))

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[Any, Any]:
        """Return the confidence interval of the correlation.

        It leaves out 0 exactly where ``pvalue_ < 1 - confidence_level``, and is
        one-sided if `alternative` is.

        $interval
        """
        return self._interval(confidence_level)

    def summary(self, by_group: bool = False) -> pd.DataFrame:
        """Return the results, with the 95% interval as ``ci_low`` and ``ci_high``.

        Parameters
        ----------
        $by_group

        $table A row per feature.
        """
        fit = self._result()
        if check_flag("by_group", by_group):
            return self._summary_by_group()
        low, high = self.confidence_interval()
        columns = {"coef": fit.coef, "ci_low": low, "ci_high": high}
        columns |= pick(fit, "pvalue", "n_samples", "ess")
        if not self._x_is_1d:
            columns |= pick(fit, "pvalue_fdr")
        return tabulate({"feature": self.features_}, columns)

    def report(self) -> str:
        """Put the results in words, with what cost the most evidence and what to try.

        Several features are judged by their `pvalue_fdr_`.

        Returns
        -------
        str
            A few sentences. For several features: a line of counts, and then one for each of
            the strongest.
        """
        return report_correlations(self._result(), self._labels(), self._groups())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # Release 0.2.0 had one method for all.
        self._fill_in("method_", state.get("_method"))
        if "pvalue_" in state and "pvalue_fdr_" not in state:
            adjusted = adjust_fdr(np.atleast_1d(state["pvalue_"]))
            self.pvalue_fdr_ = only_row(adjusted) if self._x_is_1d else adjusted

    def plot(
        self, ax: Any = None, **options: Any
    ) -> CorrelationTestDisplay | ForestDisplay:
        """Draw each correlation and its interval, beside what chance would give.

        After a fit with `groups`, draw each group's above the pooled one.

        $plot CorrelationTestDisplay or ForestDisplay
        """
        if hasattr(self, "groups_"):
            return ForestDisplay.from_estimator(self, ax=ax, **options)
        return CorrelationTestDisplay.from_estimator(self, ax=ax, **options)
