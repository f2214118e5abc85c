"""Select features by tests whose p-values allow for autocorrelation."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, field, replace
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from . import _io
from ._docstrings import shared_docs
from ._estimators.association import AssociationTest
from ._estimators.base import (
    REQUESTS_WITH_GROUPS,
    SpatialEstimator,
    check_same_columns,
    estimator_class,
)
from ._estimators.correlation import CorrelationTest
from ._estimators.multiscale import MultiscaleCorrelation
from ._estimators.parameters import merge_parameters
from ._estimators.ttest import ModifiedTTest
from ._methods.association import selection
from ._methods.association.selection import (
    ColumnScores,
    ScreenFigures,
    score_columns,
    warn_of_ignored_parameters,
    warn_of_integer_classes,
)
from ._methods.correlation.routes.features import correlate_features
from ._methods.shared.pvalues import adjust_fdr
from ._methods.shared.result import Result
from ._parameters import check_count, check_number, check_option
from ._typing import Floats, Mask
from .exceptions import UndefinedStatisticWarning, warn

__all__ = ["SpatialFeatureSelector", "f_spatial"]


@estimator_class
class SpatialFeatureSelector(SelectorMixin, SpatialEstimator[ColumnScores]):
    """Keep the columns that a test for spatial data relates to y, or screen a table for a model.

    Before a paper, use a mode that controls an error rate: it keeps what you can publish.
    Before a model, use ``mode="screen"``: it gives a shorter table at about the same score.
    The other modes drop columns that miss significance and still predict, so they often
    lower a model's score; no mode reliably raises it.

    Columns named in `coords_from` are not tested, and are passed on only if `keep` names
    them. A sparse X is made dense only a block of columns at a time.

    Parameters
    ----------
    mode : {"fdr", "fpr", "fwe", "k_best", "screen"}, default="fdr"
        Control the false discovery rate (Benjamini-Hochberg), the false positive rate
        of each test, or the family-wise error rate (Bonferroni); or keep the `k`
        smallest p-values, which are ranked rightly also where they underflow.
        ``"screen"`` drops only a column that cannot be tested, or that is smooth (``ess_``
        below a fifth of the sites) and shows no evidence (p above 0.2). It keeps a strength
        above 0.95, and always one column at least.
    alpha : float, default=0.05
        The rate to control.
    k : int or "all", default=10
        How many columns ``"k_best"`` keeps. It never keeps one that has no p-value.
    keep : list of str or int, default=None
        Names or positions of columns that pass in every mode, beside those selected.
    test : AssociationTest, CorrelationTest, MultiscaleCorrelation or ModifiedTTest, default=None
        The test to select by. None is ``AssociationTest``, which takes any table and any y. But
        outside the screen, None is the modified t-test if `binning`, `method` or `n_directions`
        is set, or the distances are precomputed.
        ``MultiscaleCorrelation`` selects by its overall p-value.
        A parameter that both have, such as `method` or `coords_from`, may be set on either.
    binning : str, int, array-like, Binning or callable, default=None
        That of :class:`~skspatialassoc.ModifiedTTest`; None leaves the test its own.
    method : {"pearson", "spearman", "auto"}, default=None
        The test's `method`; None leaves the test its own. The modified t-test has no ``"auto"``.
    $n_directions
    $check_binning
    $adjustments
    $adjust
    $reading
    $computing_of_tests

    Attributes
    ----------
    scores_ : ndarray of shape (n_features,)
        The ``coef_`` of ``AssociationTest``; for the modified t-test the F statistics; for
        ``CorrelationTest`` the squared correlation over its null variance; for
        ``MultiscaleCorrelation`` minus the log of the p-value. NaN at coordinates.
    pvalues_ : ndarray of shape (n_features,)
        The unadjusted p-values; NaN at coordinates.
    upper_bounds_ : ndarray of shape (n_bins,) or None
        The bins' upper bounds; None but for the modified t-test.
    $algorithm_
    groups_ : ndarray of shape (n_groups,)
        The labels of the groups, after a fit with `groups`.
    $adjusted_for_
    $input_attributes

    See Also
    --------
    f_spatial : The modified t-test as a function.
    skspatialassoc.AssociationTest : The test for tables of any types.

    Examples
    --------
    Of the two candidates, lead has the stronger evidence of a relation with zinc.

    >>> from skspatialassoc.datasets import load_meuse
    >>> from skspatialassoc.feature_selection import SpatialFeatureSelector
    >>> soil = load_meuse().frame
    >>> selector = SpatialFeatureSelector("k_best", k=1, coords_from=["x", "y"])
    >>> selector.fit(soil[["x", "y", "dist", "lead"]], soil.zinc).get_feature_names_out()
    array(['lead'], dtype=object)
    """

    _result_type = ColumnScores
    _requirements = _io.Requirements(two_classes=True)
    # Weights that a pipeline routes to its model reach this step only on request.
    __metadata_request__fit: ClassVar = REQUESTS_WITH_GROUPS | {"sample_weight": False}
    scores_: Floats = field(init=False)
    pvalues_: Floats = field(init=False)
    # The labels of a frame's columns, which need not be text.
    _column_labels: list[Any] | None = field(default=None, init=False)
    _has_screen_figures = False
    # Why a column could not be read, by its position.
    _refusals = cast(Mapping[int, str], {})

    mode: str = "fdr"
    _: KW_ONLY
    alpha: float = 0.05
    k: int | str = 10
    keep: Any = None
    test: Any = None
    binning: Any = None
    method: str | None = None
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

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, p)
            The candidate features; with ``AssociationTest``, of any types.
        y : array-like of shape (n,)
            A number, or one of two classes, at each site; with ``AssociationTest``, of many.
        $coords
        $weights_and_covariates
        $groups

        $fitted
        """
        self._check_selection_parameters()
        test = self._merged_test()
        if self.method == "pearson" and isinstance(test, AssociationTest):
            warn(
                "method='pearson' has no effect on AssociationTest, which ranks. Leave it out."
            )
        warn_of_ignored_parameters(self, SpatialFeatureSelector())
        reader = self._reader_of(test, sample_weight, covariates)
        data = _io.read_groups(reader, X, y, coords, groups)
        scores, *figures = _test_columns(test, data, reader, y)
        assert isinstance(scores, ColumnScores)
        labels = list(X.columns) if isinstance(X, pd.DataFrame) else None
        names = data.metadata.column_names
        known = labels if names is None else list(names)
        _locate_kept(self.keep, known, data.metadata.n_columns)
        positions = data.metadata.positions
        p = len(positions)
        untested = np.isnan(scores.pvalues[positions]).any()
        if self.mode == "k_best" and isinstance(self.k, int) and self.k > p:
            kept = "those with a p-value" if untested else "all"
            warn(
                f"k={self.k} is more than the {p} features; {kept} are kept. Use k='all'."
            )
        self._store(data.metadata, scores, *figures)
        self._column_labels = labels
        self._refusals = {positions[k]: why for k, why in reader.refusals.items()}
        self._nan_policy = test.nan_policy
        self._has_screen_figures = bool(figures)
        if groups is not None:
            self.groups_ = np.fromiter(data.labels, dtype=object)
        if selection.LAST_RESORT in self._selection().reasons:
            warn(
                "No column passes the screen, so the strongest is kept. See summary(); name "
                "columns in keep to pass them on."
            )
        return self

    def _reader_of(self, test: Any, sample_weight: Any, covariates: Any) -> Any:
        """Return the test's reader, with the selector's name and needs."""
        read = test._table_reader if isinstance(test, AssociationTest) else test._reader
        reader = replace(read(sample_weight, covariates), caller=type(self).__name__)
        return replace(reader, requirements=self._requirements, refusals={})

    def summary(self) -> pd.DataFrame:
        """Return each column's figures, whether it is kept, and why.

        $table A row per column of X. ``direction`` says how those with p < 0.05 are related.
        """
        kept, reasons = self._selection()
        columns = {"score": self.scores_, "pvalue": self.pvalues_}
        columns["pvalue_fdr"] = adjust_fdr(self.pvalues_)
        last = {}
        if self._has_screen_figures:
            figures = self._stored(ScreenFigures)
            columns |= {"rank_coef": figures.rank_coef, "ess": figures.ess}
            last = {"direction": figures.direction}
        names = self._names() or [f"x{k}" for k in range(len(kept))]
        index = pd.Index(names, name="feature", tupleize_cols=False)
        return pd.DataFrame(columns | {"kept": kept, "reason": reasons} | last, index)

    def transform(self, X: Any) -> Any:
        """Keep the selected columns; the others are never converted.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, n_features)
            The columns that ``fit`` saw.

        Returns
        -------
        ndarray or sparse matrix of shape (n, n_selected)
            Sparse if X is. With ``set_output``, a frame whose columns keep their types.
        """
        kept = np.flatnonzero(self.get_support())
        table = _io.Table(X)
        if table.is_1d:
            raise _one_dimensional_error()
        check_same_columns(self, table.n_columns, table.feature_names)
        labels = self._column_labels
        is_frame = isinstance(X, pd.DataFrame)
        if labels and is_frame and not X.columns.equals(pd.Index(labels)):
            raise ValueError(
                "X must have the columns that fit saw, in the same order: "
                f"{_io.list_some(list(map(repr, labels)))}."
            )
        if not len(kept):
            warn("No features were selected: none passes the test.")
        output = getattr(self, "_sklearn_output_config", {}).get("transform")
        output = output or get_config()["transform_output"]
        any_type = self._has_screen_figures or self.keep is not None
        return _io.kept_columns(
            X, table, kept.tolist(), output, self._nan_policy, any_type
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "scores_" in state and "_nan_policy" not in state:
            # Up to 0.4.0 the default binning was "log", and a given test kept its own.
            test = state.get("test")
            if test is not None and str(state["binning"]) == "log":
                state = state | {"binning": None}
            policies = state["nan_policy"], getattr(test, "nan_policy", "omit")
            state = state | {"_nan_policy": "raise" if "raise" in policies else "omit"}
        if "_causes" in state:  # Up to 0.4.0 no direction was kept.
            state = {"_direction": np.full_like(state["_causes"], "")} | state
        super().__setstate__(state)

    def _takes_any_table(self) -> bool:
        """Return whether the test is an `AssociationTest`."""
        if self.mode == "screen" or isinstance(self.test, AssociationTest):
            return True
        named = any(each is not None for each in (self.test, self.binning, self.method))
        return not named and self.n_directions == 1 and self.metric != "precomputed"

    def _merged_test(self) -> Any:
        """Return the test, with the parameters that were set on the selector."""
        if self._takes_any_table():
            if not isinstance(self.test, AssociationTest | None):
                raise ValueError(
                    f"mode='screen' needs test=AssociationTest() or None; got {self.test!r}."
                )
            return merge_parameters(self.test or AssociationTest(), self)
        if self.test is None:
            return merge_parameters(ModifiedTTest(), self)
        others = CorrelationTest | MultiscaleCorrelation | ModifiedTTest
        if not isinstance(self.test, others):
            raise TypeError(
                "test must be a CorrelationTest(), a MultiscaleCorrelation(), a ModifiedTTest(), "
                f"an AssociationTest() or None; got {self.test!r}."
            )
        return merge_parameters(self.test, self)

    def _check_selection_parameters(self) -> None:
        check_option("mode", self.mode, selection.MODES)
        check_number("alpha", self.alpha, 0, 1, "[]")
        if self.k != "all":
            check_count("k", self.k, low=0)

    def _names(self) -> list[Any] | None:
        names = getattr(self, "feature_names_in_", None)
        return self._column_labels if names is None else list(names)

    def _get_support_mask(self) -> Mask:
        return self._selection().kept

    def _selection(self) -> selection.Selection:
        """Apply the mode as it is set now, which needs no new fit."""
        check_is_fitted(self)
        self._check_selection_parameters()
        figures = self._stored(ScreenFigures) if self._has_screen_figures else None
        if self.mode == "k_best":
            chosen = selection.by_rank(self._result().log_pvalues, self.k)
        elif self.mode != "screen":
            chosen = selection.by_significance(self.mode, self.pvalues_, self.alpha)
        elif figures:
            chosen = selection.by_screen(self.scores_, self.pvalues_, figures)
        else:
            raise ValueError("mode='screen' needs a fit in that mode. Call fit again.")
        untested = np.isnan(self.pvalues_) & ~chosen.kept
        chosen = chosen.overrule(untested, False, "cannot be tested")
        for cause in set(figures.causes) - {""} if figures else ():
            assert figures is not None
            because = untested & (figures.causes == cause)
            chosen = chosen.overrule(because, False, f"cannot be tested: {cause}")
        for position, why in self._refusals.items():
            refused = np.arange(len(untested)) == position
            chosen = chosen.overrule(refused, False, f"cannot be tested: {why}")
        features = set(self.features_)
        names = self._names() or [f"x{k}" for k in range(len(untested))]
        aside = untested & np.array([name not in features for name in names])
        chosen = chosen.overrule(aside, False, "a coordinate, covariate or group")
        named = _locate_kept(self.keep, self._names(), len(untested))
        return chosen.overrule(named, True, "named in keep")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan &= getattr(self.test, "nan_policy", "omit") == "omit"
        any_table = self._takes_any_table()
        tags.input_tags.categorical = any_table
        tags.input_tags.string = any_table
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


@shared_docs
def f_spatial(
    X: Any,
    y: Any,
    *,
    coords: Any,
    binning: Any = "auto",
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    **options: Any,
) -> tuple[Floats, Floats]:
    """Test each column of X against y: ``f_regression`` for rows that are sites.

    The test is :class:`~skspatialassoc.ModifiedTTest`. Inside cross-validation, use
    :class:`SpatialFeatureSelector`, whose coordinates follow the folds.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n, p)
        The features.
    y : array-like of shape (n,)
        A number, or one of two classes, at each site.
    coords : array-like of shape (n,) or (n, d), or "grid"
        Where the sites are.
    $binning_of_tests
    $weights_and_covariates
    $groups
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
    >>> F, p = f_spatial(meuse.frame[["elev", "lead"]], meuse.frame.zinc, coords=meuse.coords)
    >>> p < 0.01
    array([ True,  True])
    """
    if options.get("test") is not None and str(binning) == "auto":
        binning = None  # A given test keeps its own.
    selector = SpatialFeatureSelector(binning=binning, **options)
    given = {"sample_weight": sample_weight, "covariates": covariates, "groups": groups}
    selector.fit(X, y, coords, **given)
    return selector.scores_, selector.pvalues_


def _test_columns(test: Any, data: _io.Grouped, reader: Any, y: Any) -> list[Result]:
    """Return the `ColumnScores` of what `reader` has read, and any `ScreenFigures`."""
    metadata = data.metadata
    if metadata.x_is_1d:
        raise _one_dimensional_error()
    if isinstance(test, AssociationTest):
        found = test._associate(data, reader)
        return [score_columns(found, metadata), ScreenFigures.of(found, metadata)]
    for why in reader.refusals.values():
        warn(f"A column cannot be tested, and is NaN: {why}", UndefinedStatisticWarning)
    warn_of_integer_classes(y, data)
    if not isinstance(test, ModifiedTTest):
        tests, *_ = correlate_features(data, test._options(metadata.labels.unit))
    else:
        tests = test._test(data if data.has_groups else data.parts[0])
    return [score_columns(tests, metadata)]


def _locate_kept(keep: Any, names: list[Any] | None, n_columns: int) -> Mask:
    """Return the columns that `keep` names."""
    kept = np.zeros(n_columns, bool)
    kept[_io.ColumnNames(names, n_columns).find_all(keep, "keep")] = True
    return kept


def _one_dimensional_error() -> ValueError:
    return ValueError(
        "Expected a 2D array of features, and X is 1D. Reshape your data with "
        "X.reshape(-1, 1), or test one variable with ModifiedTTest."
    )
