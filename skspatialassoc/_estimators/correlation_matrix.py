"""The test of a correlation, for every pair of many columns."""

from dataclasses import KW_ONLY, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._io import Metadata, Requirements, read_column_pairs, read_groups
from .._methods.correlation.routes.column_matrix import (
    CorrelationMatrices,
    correlation_matrix,
    report_pairs,
    require_memory_for_pairs,
    tabulate_pairs,
)
from ..plotting import MatrixDisplay
from .base import estimator_class
from .one_test import CorrelationEstimator


@estimator_class
class CorrelationMatrix(CorrelationEstimator[CorrelationMatrices]):
    """Run :class:`CorrelationTest` on all pairs of columns, or on a list of pairs.

    Gaps are left out pair by pair, and `coef_` is exact. Up to 1,500 pairs, the test is that
    of ``CorrelationTest`` on a table. Beyond, they come from matrix products, and `ess_` is close.

    Parameters
    ----------
    pairs : list of pairs or table of two columns, default=None
        The columns to test, by name or position. With a y, a pair is a column of X and one of y.
    $method_or_auto
    $alternative
    $adjustments
    $adjust
    $reading
    $computing_of_tests

    Attributes
    ----------
    coef_ : ndarray of shape (p, p), (p, q), (p,) or (n_pairs,)
        The correlations: among X's columns, with those of a table y, with a 1-D y, or of `pairs`.
    pvalue_, pvalue_fdr_ : ndarray shaped like `coef_`
        The p-values, and their Benjamini-Hochberg adjustment over the distinct pairs.
    ess_, n_samples_ : ndarray shaped like `coef_`
        How many independent sites each pair's sites are worth, and their number.
    method_ : ndarray shaped like `coef_`
        ``"pearson"`` or ``"spearman"``. ``"auto"`` ranks a pair if either column has heavy tails
        on the sites that they share.
    $rtol_
    algorithm_ : str
        The engine that summed by distance.
    pairs_ : ndarray of shape (n_pairs, 2)
        The names of the listed pairs, if there are any.
    $group_attributes
    $adjusted_for_
    $input_attributes

    See Also
    --------
    ModifiedTTestMatrix : The published test, by distance bins.

    References
    ----------
    $cite own dutilleul benjamini

    Examples
    --------
    >>> from skspatialassoc import CorrelationMatrix
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> test = CorrelationMatrix().fit(meuse.frame[["zinc", "lead", "elev"]], coords=meuse.coords)
    >>> test.coef_[0].round(2)
    array([ 1.  ,  0.96, -0.6 ])
    """

    _result_type = CorrelationMatrices
    _requirements = Requirements(target=False)

    pairs: Any = None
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
        y: Any = None,
        coords: Any = None,
        *,
        sample_weight: Any = None,
        covariates: Any = None,
        groups: Any = None,
    ) -> Self:
        """Test the pairs.

        Parameters
        ----------
        X : array-like, sparse matrix or AnnData of shape (n, p)
            The variables.
        y : array-like of shape (n,) or (n, q), default=None
            Other variables to test them against; by default they are tested against each other.
        $coords
        $weights_and_covariates
        $groups

        $fitted
        """
        options = self._options(None)
        reader = self._reader(sample_weight, covariates)
        if self.pairs is None:
            reader = replace(reader, check_size=_require_memory_for_all)
        grouped = read_groups(reader, X, None, coords, groups, partners=y)
        metadata = grouped.metadata
        of_x = np.flatnonzero(np.greater_equal(metadata.positions, 0))
        of_y = np.flatnonzero(np.less(metadata.positions, 0))
        if self.pairs is not None:
            first, second = read_column_pairs(self.pairs, metadata).T
        elif y is None:
            if len(of_x) < 2:
                raise ValueError(
                    "X has 1 feature(s), and a matrix needs two. Add a column, or pass y."
                )
            first = of_x[:, None]
            second = of_x[None]
        elif len(of_y) == 1 and not (hasattr(y, "data_vars") or _is_column(y)):
            first = of_x
            second = of_y
        else:
            first = of_x[:, None]
            second = of_y[None]
        self._store(metadata, *correlation_matrix(grouped, first, second, options))
        self._names = self.features_
        self.features_ = self._names[of_x]
        if self.pairs is not None:
            self.pairs_ = self._names[np.column_stack([first, second])]
        return self

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[Any, Any]:
        """Return the confidence interval of each correlation.

        It leaves out 0 where ``pvalue_ < 1 - confidence_level``, and is one-sided if
        `alternative` is.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The probability of covering one pair's true correlation.

        Returns
        -------
        low, high : ndarray shaped like `coef_`
            The ends of the intervals; NaN for a column with itself.
        """
        return self._interval(confidence_level)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.3.0 kept no engine, and of each null distribution only its variance.
        if "ess_" in state and "_terms" not in state:
            state = state | {
                "_terms": np.zeros((*state["ess_"].shape, 1)),
                "_variance": 1 / (state["ess_"] - 1),
                "algorithm_": state["algorithm"],
            }
        super().__setstate__(state)

    def summary(self) -> pd.DataFrame:
        """Return the results, the strongest evidence first.

        $table A row per pair of features.
        """
        replication = getattr(self, "replication_pvalue_", None)
        return tabulate_pairs(self._result(), self._names, replication)

    def report(self) -> str:
        """Count the significant pairs, and describe the strongest few.

        Returns
        -------
        str
            A line with the counts, and one for each of those pairs.
        """
        return report_pairs(self.summary(), self._labels(), self._result().alternative)

    def plot(self, ax: Any = None, **options: Any) -> MatrixDisplay:
        """Draw the correlations with alike columns side by side, and mark the significant ones.

        $plot MatrixDisplay
        """
        return MatrixDisplay.from_estimator(self, ax=ax, **options)


def _require_memory_for_all(metadata: Metadata, n_sites: int) -> None:
    n_of_y = metadata.positions.count(-1)
    n_of_x = len(metadata.positions) - n_of_y
    require_memory_for_pairs(n_of_x * (n_of_y or n_of_x))


def _is_column(y: Any) -> bool:
    shape = y.shape if hasattr(y, "shape") else np.asarray(y).shape
    return shape[1:] == (1,)
