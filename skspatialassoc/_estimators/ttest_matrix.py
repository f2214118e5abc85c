"""The modified t-test between all columns of a table."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._io import Requirements
from .._methods.modified_tests.matrix import TTestMatrix, modified_t_matrix
from .._methods.modified_tests.report import report_t_matrix
from .._methods.shared.pvalues import adjust_fdr
from .._methods.shared.result import bin_axes, keep_pairs, pick, tabulate
from ..plotting import MatrixDisplay
from .base import REQUESTS, SpatialEstimator, estimator_class
from .parameters import (
    PLAIN_METHODS,
    read_method_and_side,
    read_stratification,
    takes_durations,
)


@estimator_class
class ModifiedTTestMatrix(SpatialEstimator[TTestMatrix]):
    """Run :class:`ModifiedTTest` between every two columns of X.

    Entry (i, j) is the single test, on the sites that have both columns. Without gaps it costs
    one correlogram per column, and with ``"auto"`` a check of the significant pairs.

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
    coef_, fstat_, dof_, pvalue_, ess_ : ndarray of shape (p, p)
        As in :class:`ModifiedTTest`. The p-values are not adjusted; those of
        :meth:`summary` are.
    $upper_bounds_
    n_pairs_ : ndarray of shape (n_bins,) or (n_directions, n_bins)
        The pairs of sites in each bin.
    moran_ : ndarray of shape (p, n_bins) or (p, n_directions, n_bins)
        Moran's I of each column, on its own sites.
    n_samples_ : int
        The number of sites that have any value. :meth:`summary` counts those of each pair.
    $algorithm_
    $adjusted_for_
    $input_attributes

    See Also
    --------
    ModifiedTTest : Each column against one target.
    CorrelationTest : The test that needs no bins, and checks this one.

    References
    ----------
    $cite dutilleul

    Examples
    --------
    Zinc and lead go together, and both fall with elevation.

    >>> from skspatialassoc import ModifiedTTestMatrix
    >>> from skspatialassoc.datasets import load_meuse
    >>> soil = load_meuse().frame[["x", "y", "zinc", "lead", "elev"]]
    >>> tests = ModifiedTTestMatrix(coords_from=["x", "y"]).fit(soil)
    >>> tests.summary().coef.round(2).to_dict()
    {('zinc', 'lead'): 0.95, ('zinc', 'elev'): -0.6, ('lead', 'elev'): -0.59}
    """

    _result_type = TTestMatrix
    _requirements = Requirements(target=False)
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
        y: Any = None,
        *,
        coords: Any = None,
        sample_weight: Any = None,
        covariates: Any = None,
    ) -> Self:
        """Test every column of X against every other.

        Parameters
        ----------
        $columns
        $coords
        $weights_and_covariates

        $fitted
        """
        stratification = read_stratification(self)
        method, alternative = read_method_and_side(self, PLAIN_METHODS)
        execution = self._execution()
        data = self._reader(sample_weight, covariates).read(X, None, coords)
        result = modified_t_matrix(data, stratification, method, alternative, execution)
        return self._store(data.metadata, result)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "coef_" in state and "_site_counts" not in state:
            # Up to 0.4.0, all pairs had the same sites, and nothing was corrected.
            shape = state["coef_"].shape
            state = state | {
                "_site_counts": np.full(shape, state["n_samples_"]),
                "_departures": np.zeros(shape, np.uint8),
                "_widening": np.ones(shape),
            }
        super().__setstate__(state)

    def summary(self) -> pd.DataFrame:
        """Return the results, with Benjamini-Hochberg p-values as ``pvalue_fdr``.

        $table A row per pair of features.
        """
        fit = self._result()
        columns = pick(fit, "coef", "fstat", "dof", "pvalue", "ess")
        columns["n_samples"] = fit.site_counts
        axes = {"feature_x": self.features_, "feature_y": self.features_}
        table = keep_pairs(tabulate(axes, columns), len(self.features_))
        table.insert(4, "pvalue_fdr", adjust_fdr(table["pvalue"].to_numpy()))
        return table

    def report(self) -> str:
        """Put the results in words, with the p-value adjusted over all pairs too.

        $report pair of features
        """
        return report_t_matrix(self._result(), self._labels(), self.summary())

    def correlogram(self) -> pd.DataFrame:
        """Return Moran's I of each column.

        $table A row per feature, direction (if there are several) and bin.
        """
        fit = self._result()
        axes = {"feature": self.features_, **bin_axes(fit.n_pairs.shape)}
        return tabulate(axes, pick(fit, "upper_bounds", "n_pairs", "moran"))

    def plot(self, ax: Any = None, **options: Any) -> MatrixDisplay:
        """Draw the correlations, and mark those that are significant.

        $plot MatrixDisplay
        """
        return MatrixDisplay.from_estimator(self, ax=ax, **options)
