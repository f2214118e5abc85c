"""Select features by tests whose p-values allow for autocorrelation."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from ._docstrings import shared_docs
from ._estimators import CorrelationTest, ModifiedTTest, MultiscaleCorrelation
from ._estimators.base import REQUESTS_WITH_GROUPS, SpatialEstimator, check_same_columns
from ._estimators.parameters import (
    merge_parameters,
    read_adjustment,
)
from ._formulas.multiple_testing import adjust_fdr
from ._inputs import Requirements, Table, find_missing, read_groups
from ._pairs import read_execution_options
from ._parameters import check_count, check_number, check_option
from ._statistics.feature_scores import ColumnScores, score_columns
from ._typing import Floats, Mask
from .exceptions import warn

__all__ = ["SpatialFeatureSelector", "f_spatial"]


@shared_docs
class SpatialFeatureSelector(SelectorMixin, SpatialEstimator[ColumnScores]):
    """Keep the columns whose correlation with y survives a test for spatial data.

    This is the counterpart of ``SelectFdr(f_regression)`` and its kin for rows that
    are sites. Columns named in `coords_from` are neither tested nor passed on. A
    sparse X is made dense only a block of columns at a time.

    Parameters
    ----------
    mode : {"fdr", "fpr", "fwe", "k_best"}, default="fdr"
        Control the false discovery rate (Benjamini-Hochberg), the false positive rate
        of each test, or the family-wise error rate (Bonferroni); or keep the `k`
        smallest p-values, which are ranked rightly also where they underflow.
    alpha : float, default=0.05
        The rate to control.
    k : int or "all", default=10
        How many columns ``"k_best"`` keeps. It never keeps one that has no p-value.
    test : CorrelationTest, MultiscaleCorrelation or ModifiedTTest, default=None
        The test to select by; None is the modified t-test with `binning`. On real maps,
        prefer one of the first two; ``MultiscaleCorrelation`` selects by its overall p-value.
        A parameter that both have, such as `method` or `coords_from`, may be set on either.
    $binning log
    method : {"pearson", "spearman", "auto"}, default=None
        The test's `method`; None leaves the test its own. The modified t-test has no ``"auto"``.
    $n_directions
    $check_binning
    $warning_of_areas
    $reading
    $computing

    Attributes
    ----------
    scores_ : ndarray of shape (n_features,)
        The F statistics; for ``CorrelationTest`` the squared correlation over its null
        variance; for ``MultiscaleCorrelation`` minus the log of the p-value. NaN at coordinates.
    pvalues_ : ndarray of shape (n_features,)
        The unadjusted p-values; NaN at coordinates.
    upper_bounds_ : ndarray of shape (n_bins,) or None
        The bins' upper bounds; None but for the modified t-test.
    $algorithm_
    groups_ : ndarray of shape (n_groups,)
        The labels of the groups, after a fit with `groups`.
    $input_attributes

    See Also
    --------
    f_spatial : The same tests as a function.
    skspatialassoc.CorrelationTest : The test to prefer on real maps.

    Examples
    --------
    Of the two candidates, lead has the stronger evidence of a relation with zinc.

    >>> from skspatialassoc.datasets import load_meuse
    >>> from skspatialassoc.feature_selection import SpatialFeatureSelector
    >>> soil = load_meuse().frame
    >>> selector = SpatialFeatureSelector("k_best", k=1, coords_from=["x", "y"])
    >>> selector.fit(soil[["x", "y", "elev", "lead"]], soil.zinc).get_feature_names_out()
    array(['lead'], dtype=object)
    """

    _result_type = ColumnScores
    _requirements = Requirements(two_classes=True)
    # Weights that a pipeline routes to its model reach this step only on request.
    __metadata_request__fit: ClassVar = REQUESTS_WITH_GROUPS | {"sample_weight": False}
    scores_: Floats
    pvalues_: Floats
    _log_pvalues: Floats

    def __init__(
        self,
        mode: str = "fdr",
        *,
        alpha: float = 0.05,
        k: int | str = 10,
        test: Any = None,
        binning: Any = "log",
        method: str | None = None,
        n_directions: int = 1,
        check_binning: bool = True,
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
        self.mode = mode
        self.alpha = alpha
        self.k = k
        self.test = test
        self.binning = binning
        self.method = method
        self.n_directions = n_directions
        self.check_binning = check_binning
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

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, p)
            The candidate features.
        y : array-like of shape (n,)
            A number, or one of two classes, at each site.
        $coords
        $weights_and_covariates
        $groups

        $fitted
        """
        self._check_selection_parameters()
        test = self._merged_test()
        if self.method not in (None, test.method):
            warn(
                f"method is {self.method!r} in the selector, and {test.method!r} in its test, "
                "which counts. Set it on only one of them.",
                UserWarning,
            )
        execution = read_execution_options(
            test.algorithm, test.n_jobs, test.verbose, test.rtol
        )
        adjustment = read_adjustment(test, sample_weight, covariates)
        reader = replace(
            test._reader(execution, adjustment),
            caller=type(self).__name__,
            requirements=self._requirements,
        )
        data = read_groups(reader, X, y, coords, groups)
        if data.metadata.x_is_1d:
            raise _one_dimensional_error()
        if not isinstance(test, ModifiedTTest):
            tests, *_ = test._test_features(data)
        elif data.has_groups:
            tests = test._test_groups(data, execution)
        else:
            tests = test._test(data.parts[0], execution)
        scores = score_columns(tests, data.metadata)
        p = len(data.metadata.positions)
        untested = np.isnan(scores.pvalues[data.metadata.positions]).any()
        if self.mode == "k_best" and isinstance(self.k, int) and self.k > p:
            kept = "those with a p-value" if untested else "all"
            warn(
                f"k={self.k} is more than the {p} features; {kept} are kept. Use k='all'.",
                UserWarning,
            )
        self._store(data.metadata, scores)
        if groups is not None:
            self.groups_ = np.fromiter(data.labels, dtype=object)
        return self

    def transform(self, X: Any) -> Any:
        """Keep the selected columns; the others are never converted.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, n_features)
            The columns that ``fit`` saw.

        Returns
        -------
        ndarray or sparse matrix of shape (n, n_selected)
            Sparse if X is.
        """
        kept = np.flatnonzero(self.get_support())
        table = Table(X)
        if table.is_1d:
            raise _one_dimensional_error()
        check_same_columns(self, table.n_columns, table.feature_names)
        if not len(kept):
            warn("No features were selected: none passes the test.", UserWarning)
        if table.sparse:
            return (X if hasattr(X, "tocsr") else table.data).tocsr()[:, kept]
        selected = table.select(kept.tolist())
        policy = self._merged_test().nan_policy
        find_missing(selected.T, lambda k: table.describe(kept[k]), policy)
        return selected

    def _merged_test(self) -> Any:
        """Return the test, with the parameters that were set on the selector."""
        if self.test is None:
            return merge_parameters(ModifiedTTest(), self).set_params(
                binning=self.binning
            )
        if not isinstance(
            self.test, CorrelationTest | MultiscaleCorrelation | ModifiedTTest
        ):
            raise TypeError(
                "test must be a CorrelationTest(), a MultiscaleCorrelation(), a ModifiedTTest() or "
                f"None; got {self.test!r}."
            )
        names = set(self.get_params(deep=False))
        if self.method == "pearson" and self.test.method != type(self.test)().method:
            # It was the default, so the test's own has always counted.
            names.remove("method")
        return merge_parameters(self.test, self, names)

    def _check_selection_parameters(self) -> None:
        check_option("mode", self.mode, ("fdr", "fpr", "fwe", "k_best"))
        check_number("alpha", self.alpha, 0, 1, "[]")
        if self.k != "all":
            check_count("k", self.k, low=0)

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        self._check_selection_parameters()
        tested = ~np.isnan(self.pvalues_)
        if self.mode == "fdr":
            return adjust_fdr(self.pvalues_) <= self.alpha
        if self.mode == "k_best":
            ranks = np.argsort(np.argsort(self._log_pvalues, kind="stable"))
            return tested if self.k == "all" else tested & (ranks < int(self.k))
        n_tests = max(tested.sum(), 1) if self.mode == "fwe" else 1
        return self.pvalues_ < self.alpha / n_tests

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan &= getattr(self.test, "nan_policy", "omit") == "omit"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


@shared_docs
def f_spatial(
    X: Any,
    y: Any,
    *,
    coords: Any,
    binning: Any = "log",
    sample_weight: Any = None,
    covariates: Any = None,
    **options: Any,
) -> tuple[Floats, Floats]:
    """Test each column of X against y: ``f_regression`` for rows that are sites.

    Inside cross-validation, use :class:`SpatialFeatureSelector`, whose coordinates
    follow the folds.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n, p)
        The features.
    y : array-like of shape (n,)
        A number, or one of two classes, at each site.
    coords : array-like of shape (n,) or (n, d), or "grid"
        Where the sites are.
    $binning log
    $weights_and_covariates
    **options : dict
        Other parameters of :class:`SpatialFeatureSelector`, such as `test`,
        `detrend`, `method`, `metric` or `n_jobs`.

    Returns
    -------
    fstat : ndarray of shape (p,)
        The F statistics.
    pvalue : ndarray of shape (p,)
        The p-values.

    Examples
    --------
    >>> from skspatialassoc.datasets import load_meuse
    >>> from skspatialassoc.feature_selection import f_spatial
    >>> meuse = load_meuse()
    >>> F, p = f_spatial(meuse.frame[["elev", "dist"]], meuse.frame.zinc, coords=meuse.coords)
    >>> p < 0.01
    array([ True,  True])
    """
    selector = SpatialFeatureSelector(binning=binning, **options)
    selector.fit(X, y, coords, sample_weight=sample_weight, covariates=covariates)
    return selector.scores_, selector.pvalues_


def _one_dimensional_error() -> ValueError:
    return ValueError(
        "Expected a 2D array of features, and X is 1D. Reshape your data with "
        "X.reshape(-1, 1), or test one variable with ModifiedTTest."
    )
