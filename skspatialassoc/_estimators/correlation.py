"""The test of a correlation that has nothing to tune."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._docstrings import shared_docs
from .._inputs import Grouped, Observations, as_lazy_grid, read_groups
from .._pairs import ExecutionOptions, read_execution_options
from .._parameters import check_flag, check_number
from .._reporting.correlation import report_correlations
from .._reporting.groups import tabulate_groups
from .._reporting.tables import pick, tabulate
from .._statistics.correlation import (
    Correlations,
    GroupTests,
    correlation_test,
    correlation_test_by_group,
)
from .._statistics.tiled import correlation_test_by_tile, needs_tiles
from ..plotting import CorrelationTestDisplay, ForestDisplay
from .base import REQUESTS_WITH_GROUPS, SpatialEstimator, only_row
from .parameters import (
    read_adjustment,
    read_method_and_side,
)


@shared_docs
class CorrelationTest(SpatialEstimator[Correlations]):
    r"""Test whether two maps or series are correlated beyond chance, with nothing to tune.

    It does not assume that a map behaves alike everywhere. A few large patterns, such
    as slopes, each add a term :math:`T_k` to the correlation, whose sign may be a
    coincidence. The finer variation adds a normal term, whose variance :math:`V`
    allows for autocorrelation, a shared grain or season, and maps that vary most in
    the same places. The p-value is

    .. math:: P\left( \left| \sum_k \pm T_k + N(0, V) \right| \ge |r| \right) .

    It fails where both maps are mostly made of the same few standing patterns, such as
    El Nino in two winters' sea temperatures: from one pair of maps, that looks like a
    relation. On skewed values, use ``method="auto"``; the fit warns where they blind it.

    Parameters
    ----------
    $method_or_auto pearson
    $alternative
    $adjustments does so too
    $reading
    $computing

    Attributes
    ----------
    coef_ : float
        The correlation r. Results gain a leading feature axis when X is 2-D.
    pvalue_ : float
        The p-value.
    ess_ : float
        The effective sample size: so many independent sites would let r vary as much.
    $method_
    $n_samples_
    algorithm_ : str
        The engine that summed by distance. Single lags are always summed by FFT.
    $group_attributes
    $input_attributes

    See Also
    --------
    ModifiedTTest : The published test, which assumes stationary fields.
    Codispersion : At which distances two variables change together.
    SurrogateTest : With other years or subjects as the null, for standing patterns.

    Notes
    -----
    The test is this package's own construction, and has not been peer reviewed. Its
    evidence is the study of real and simulated maps in the manual.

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
    _renamed: ClassVar = SpatialEstimator._renamed | {
        "_unevenness": "_variance_inflation"
    }
    _weights_by_area = True
    __metadata_request__fit: ClassVar = REQUESTS_WITH_GROUPS

    def __init__(
        self,
        *,
        method: str = "pearson",
        alternative: str = "two-sided",
        area_weights: bool | str = "auto",
        detrend: Any = None,
        coords_from: Any = None,
        metric: str = "auto",
        nan_policy: str = "omit",
        algorithm: str = "auto",
        rtol: float = 0.0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.method = method
        self.alternative = alternative
        self.area_weights = area_weights
        self.detrend = detrend
        self.coords_from = coords_from
        self.metric = metric
        self.nan_policy = nan_policy
        self.algorithm = algorithm
        self.rtol = rtol
        self.n_jobs = n_jobs
        self.verbose = verbose

    @shared_docs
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
        adjustment = read_adjustment(self, sample_weight, covariates)
        execution = read_execution_options(
            self.algorithm, self.n_jobs, self.verbose, self.rtol
        )
        reader = self._reader(execution, adjustment)
        if groups is not None:
            grouped = read_groups(reader, X, y, coords, groups)
            return self._store(grouped.metadata, *self._test_groups(grouped, execution))
        source = reader.find(X, y, coords) if not isinstance(X, Observations) else None
        if (
            source
            and (grid := as_lazy_grid(reader, source))
            and needs_tiles(grid, execution)
        ):
            return self._store(
                grid.metadata,
                correlation_test_by_tile(grid, *read_method_and_side(self), execution),
            )
        data = reader.load(source) if source else X
        return self._store(data.metadata, self._test(data, execution))

    def _test(self, data: Observations, execution: ExecutionOptions) -> Correlations:
        return correlation_test(data, *read_method_and_side(self), execution)

    def _test_groups(
        self, grouped: Grouped, execution: ExecutionOptions
    ) -> tuple[Correlations, GroupTests]:
        return correlation_test_by_group(
            grouped, *read_method_and_side(self), execution
        )

    @shared_docs
    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[Any, Any]:
        """Return the confidence interval of the correlation.

        It leaves out 0 exactly where ``pvalue_ < 1 - confidence_level``, and is
        one-sided if `alternative` is.

        $interval
        """
        level = check_number("confidence_level", confidence_level, 0, 1)
        fit = self._result()
        low, high = fit.null_distribution.interval(fit.coef, level, fit.alternative)
        return (only_row(low), only_row(high)) if self._x_is_1d else (low, high)

    @shared_docs
    def summary(self, by_group: bool = False) -> pd.DataFrame:
        """Return the results, with the 95% interval as ``ci_low`` and ``ci_high``.

        Parameters
        ----------
        $by_group

        $table A row per feature.
        """
        fit = self._result()
        if check_flag("by_group", by_group):
            return tabulate_groups(
                self.features_, self._by_group(GroupTests), fit.alternative
            )
        low, high = self.confidence_interval()
        columns = {"coef": fit.coef, "ci_low": low, "ci_high": high}
        return tabulate(
            {"feature": self.features_},
            columns | pick(fit, "pvalue", "n_samples", "ess"),
        )

    def report(self) -> str:
        """Put the results in words, with what cost the most evidence and what to try.

        Several features are judged by their Benjamini-Hochberg adjusted p-values, which
        ``scipy.stats.false_discovery_control(test.pvalue_)`` gives for all of them.

        Returns
        -------
        str
            A few sentences. For several features: a line of counts, and then one for each of
            the strongest.
        """
        groups = self._by_group(GroupTests) if hasattr(self, "groups_") else None
        return report_correlations(self._result(), self._labels(), groups)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.2.0 had one method for all, and no diagnostics.
        if "_method" in state:
            state = dict(state)
            added = {
                "method_": state.pop("_method"),
                "_influential_sites": "",
                "_shared_season": False,
            }
            for name, value in added.items():
                by_feature = np.full(len(state["features_"]), value, dtype=object)
                state[name] = by_feature if np.ndim(state["coef_"]) else value
        super().__setstate__(state)

    @shared_docs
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
