"""By how much y changes with each column."""

from dataclasses import KW_ONLY, replace
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd
from sklearn.utils.metadata_routing import UNUSED

from .._io import Requirements, read_groups
from .._methods.regression.regress import Slopes, regress_by_scale
from .._methods.regression.report import report_slopes
from .._methods.regression.terms import TermReader
from .._methods.shared.result import pick, tabulate
from .._parameters import check_flag, check_number
from ..plotting import MultiscaleRegressionDisplay, PartialSlopeDisplay
from .base import estimator_class, only_row
from .one_test import TableEstimator
from .parameters import takes_durations


@estimator_class
class MultiscaleRegression(TableEstimator[Slopes]):
    """Find by how much y changes with each column, with intervals that hold on maps.

    Least squares takes its slopes from the few largest patterns, and its intervals ignore
    that. This regression gives each band of scale less weight the larger its errors are,
    and takes its intervals from :class:`CorrelationTest`, which needs no model of the errors.

    Its slopes are those among nearby sites. That removes much of the bias from a smooth
    hidden cause, but noise in a column shrinks them more than those of least squares; the
    slopes by band show both. There is no intercept, and no ``predict``.

    Parameters
    ----------
    $bandwidths
    categorical_features : list of str or int, or mask, default=None
        Further columns of X to read as classes, such as years. Text, boolean and categorical
        columns always are. Each class is set against the first: in the order of a
        ``Categorical``, and otherwise sorted.
    $area_weights
    $coords_from
    $metric_of_coordinates
    $nan_policy
    $check_input
    $computing_of_tests

    Attributes
    ----------
    terms_ : ndarray of shape (p,)
        The columns' names. A column of classes has a term such as ``soil[peat]`` for each
        level but the first.
    coef_, pvalue_ : ndarray of shape (p,)
        The slopes, in y's units for one unit of the term, and their p-values. NaN for a term
        that the others explain. If X is 1-D and numeric, these and the next three lose
        their first axis.
    feature_pvalue_ : ndarray of shape (n_features,)
        One test for each column, of all its levels together.
    whole_coef_ : ndarray of shape (p,)
        The slopes of least squares, with an intercept for each group.
    band_coef_ : ndarray of shape (p, K + 1)
        The slopes within each band, the finest first.
    bandwidths_ : ndarray of shape (K,)
        They separate the bands.
    $n_samples_
    $rtol_
    $algorithm_
    groups_ : ndarray of shape (n_groups,)
        The labels of the groups, after a fit with `groups`.
    $input_attributes

    See Also
    --------
    AssociationTest : Which columns are related to y at all, in any shape.

    References
    ----------
    $cite own cochrane engle paciorek

    Examples
    --------
    The true slope is 2, and a trend that both share misleads least squares.

    >>> import numpy as np
    >>> from skspatialassoc import MultiscaleRegression
    >>> rng = np.random.default_rng(0)
    >>> sites = rng.random((400, 2))
    >>> x = 5 * sites[:, 0] + rng.normal(size=400)
    >>> y = 2 * x + 15 * sites[:, 0] + rng.normal(size=400)
    >>> fit = MultiscaleRegression().fit(x, y, sites)
    >>> round(fit.coef_), round(fit.whole_coef_)
    (2, 4)
    """

    _result_type = Slopes
    _requirements = Requirements(listwise_deletion=True, unit_matters=True)
    __metadata_request__fit: ClassVar = {"covariates": UNUSED}

    bandwidths: Any = None
    _: KW_ONLY
    categorical_features: Any = None
    area_weights: bool | str = "auto"
    coords_from: Any = None
    metric: str = "auto"
    nan_policy: str = "omit"
    check_input: bool = True
    algorithm: str = "auto"
    rtol: float | str = "auto"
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
        groups: Any = None,
    ) -> Self:
        """Fit the slopes of y on all columns of X together.

        Parameters
        ----------
        X : table, array or xarray object
            The columns: numbers, classes, or dates, which count in days. A row with a gap
            is left out.
        y : array-like of shape (n,), or str
            Numbers or two classes; or their name among the columns of X.
        $coords
        $sample_weight
        $groups

        $fitted
        """
        reader = self._table_reader(sample_weight, None)
        maps = read_groups(reader, X, y, coords, groups)
        options = self._options(maps.metadata.labels.unit)
        slopes = regress_by_scale(maps, reader, options)
        is_one_amount = maps.metadata.x_is_1d and 0 not in reader.classes
        self._store(replace(maps.metadata, x_is_1d=is_one_amount), slopes)
        if maps.has_groups:
            self.groups_ = np.fromiter(maps.labels, dtype=object)
        return self

    def _table_reader(self, sample_weight: Any, covariates: Any) -> TermReader:
        settings = vars(self._reader(sample_weight, covariates))
        return TermReader(**settings, categorical_features=self.categorical_features)

    @property
    def predict(self) -> NoReturn:
        """There is no such method."""
        raise AttributeError(
            "MultiscaleRegression has no predict: its slopes hold among nearby sites, and "
            "predict a whole map worse than least squares. To predict, use scikit-learn's "
            "LinearRegression, HistGradientBoostingRegressor or GaussianProcessRegressor, and "
            "judge them by MultiscaleSkill."
        )

    def confidence_interval(
        self, confidence_level: float = 0.95, *, by_band: bool = False
    ) -> tuple[Any, Any]:
        """Return the confidence interval of each slope.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The probability of covering the true slope.
        by_band : bool, default=False
            Give those of `band_coef_`.

        Returns
        -------
        low, high : float or ndarray
            The ends, shaped as the slopes are; infinite where the sites cannot bound one.
        """
        level = check_number("confidence_level", confidence_level, 0, 1)
        low, high = self._result().interval(level, check_flag("by_band", by_band))
        return (only_row(low), only_row(high)) if self._x_is_1d else (low, high)

    def summary(self) -> pd.DataFrame:
        """Return the slopes, with their 95% intervals.

        $table A row per term.
        """
        fit = self._result()
        low, high = fit.interval(0.95)
        columns = {"coef": fit.coef, "ci_low": low, "ci_high": high}
        columns["pvalue"] = fit.pvalue
        columns["feature_pvalue"] = fit.feature_pvalue[fit.owners]
        columns |= pick(fit, "whole_coef", "n_samples")
        return tabulate({"term": fit.terms}, columns)

    def report(self, *, unit: str | None = None) -> str:
        """Say by how much y changes with each term, and why least squares may differ.

        $in_unit

        $report term
        """
        return report_slopes(self._result(), self._in_unit(unit)._labels())

    def plot(
        self,
        ax: Any = None,
        *,
        feature: Any = None,
        unit: str | None = None,
        **options: Any,
    ) -> MultiscaleRegressionDisplay | PartialSlopeDisplay:
        """Draw each slope by scale; or y against one column, where a curve would show.

        Parameters
        ----------
        $ax
        feature : str or int, default=None
            The column or term to draw y against.
        $unit
        **options : dict
            Passed to the Display's ``from_estimator``.

        Returns
        -------
        MultiscaleRegressionDisplay or PartialSlopeDisplay
            The numbers and artists.
        """
        fit = self._in_unit(unit)
        if feature is None:
            return MultiscaleRegressionDisplay.from_estimator(fit, ax=ax, **options)
        options["feature"] = feature
        return PartialSlopeDisplay.from_estimator(fit, ax=ax, **options)
