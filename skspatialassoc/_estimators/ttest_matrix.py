"""The modified t-test between all columns of a table."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._docstrings import shared_docs
from .._formulas.dutilleul import degrees_of_freedom
from .._formulas.multiple_testing import adjust_fdr
from .._memory import require_memory
from ..plotting import MatrixDisplay
from .base import Undefined, chosen
from .frames import attributes, keep_pairs, tabulate
from .modified import ModifiedTest, warn_of_test

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@shared_docs
class ModifiedTTestMatrix(ModifiedTest):
    """Run :class:`ModifiedTTest` between every two columns of X.

    It costs one correlogram per column, not one fit per pair. Sites with any missing
    value are left out, so entry (i, j) is the single test on the remaining sites.

    Parameters
    ----------
    $binning
    $n_directions
    $method
    $alternative
    $check_binning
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
        Moran's I of each column.
    $n_samples_
    $algorithm_
    $input_attributes

    Examples
    --------
    >>> from skspatialassoc import ModifiedTTestMatrix
    >>> from skspatialassoc.datasets import load_meuse
    >>> soil = load_meuse().frame[["x", "y", "zinc", "lead", "elev"]]
    >>> tests = ModifiedTTestMatrix("log", coords_from=["x", "y"]).fit(soil)
    >>> tests.summary().coef.round(2).to_dict()
    {('zinc', 'lead'): 0.95, ('zinc', 'elev'): -0.6, ('lead', 'elev'): -0.59}
    """

    _needs_target = False
    _whole_rows = True

    def __init__(
        self,
        binning: Any = "geor",
        *,
        n_directions: int = 1,
        method: str = "pearson",
        alternative: str = "two-sided",
        check_binning: bool = True,
        coords_from: Any = None,
        metric: str = "auto",
        nan_policy: str = "omit",
        algorithm: str = "auto",
        rtol: float = 0.0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.binning = binning
        self.n_directions = n_directions
        self.method = method
        self.alternative = alternative
        self.check_binning = check_binning
        self.coords_from = coords_from
        self.metric = metric
        self.nan_policy = nan_policy
        self.algorithm = algorithm
        self.rtol = rtol
        self.n_jobs = n_jobs
        self.verbose = verbose

    @shared_docs
    def fit(self, X: Any, y: Any = None, *, coords: Any = None) -> Self:
        """Test every column of X against every other.

        Parameters
        ----------
        X : array-like of shape (n, p)
            The variables. On a grid too, they lie along the last axis. A site with
            any missing value is left out.
        y : None
            Ignored.
        $coords

        Returns
        -------
        self : object
            The fitted estimator.
        """
        plan = self._check_test_parameters()
        data = self._reader(plan).read(X, None, coords)
        labels, p = data.about.features, len(data.about.features)
        require_memory(
            128 * p**2,
            f"A matrix of tests between {p:,} columns",
            "Pass fewer columns, or test them against one target with ModifiedTTest.",
        )
        survey = self._survey(data.sites, plan, p)
        found = survey.measure(data.sites, self._ranked(data.values), slice(None))
        np.fill_diagonal(found.coef, np.where(found.scale > 0, 1, np.nan))
        ess = (found.ess + found.ess.T) / 2

        undefined = Undefined()
        undefined.add(Undefined.CONSTANT, chosen(labels, found.scale == 0))
        i, j = np.triu_indices(p, 1)
        warn_of_test(
            undefined,
            found.coef[i, j],
            ess[i, j],
            degrees_of_freedom(ess[i, j]),
            found.fine_ess[i, j],
            lambda k: (labels[i[k]], labels[j[k]]),
        )
        return self._store(
            data.about,
            {},
            **self._conclude(found.coef, ess),
            n_samples_=data.sites.n_sites,
            upper_bounds_=survey.bounds,
            n_pairs_=found.counts,
            moran_=found.moran,
            algorithm_=survey.plan.algorithm,
        )

    def summary(self) -> pd.DataFrame:
        """Return the results, with Benjamini-Hochberg p-values as ``pvalue_fdr``.

        Returns
        -------
        DataFrame
            A row per pair of features.
        """
        check_is_fitted(self)
        names = ("coef_", "fstat_", "dof_", "pvalue_", "ess_", "n_samples_")
        axes = {"feature_x": self.features_, "feature_y": self.features_}
        table = keep_pairs(
            tabulate(axes, attributes(self, *names)), len(self.features_)
        )
        table.insert(4, "pvalue_fdr", adjust_fdr(table["pvalue"].to_numpy()))
        return table

    def correlogram(self) -> pd.DataFrame:
        """Return Moran's I of each column.

        Returns
        -------
        DataFrame
            A row per feature, direction (if there are several) and bin.
        """
        check_is_fitted(self)
        return tabulate(
            {"feature": self.features_, **self._bin_axes(self.n_pairs_)},
            attributes(self, "upper_bounds_", "n_pairs_", "moran_"),
        )

    @shared_docs
    def plot(self, ax: "Axes | None" = None) -> MatrixDisplay:
        """Draw the correlations, and mark those that are significant.

        Parameters
        ----------
        $ax

        Returns
        -------
        MatrixDisplay
            The numbers and artists.
        """
        return MatrixDisplay.from_estimator(self, ax=ax)
