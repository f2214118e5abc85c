"""The codispersion coefficient between all columns of a table."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._docstrings import shared_docs
from .._formulas.codispersion import codispersion, semivariograms
from .._formulas.moments import rescale_exactly
from .._memory import require_memory
from .._typing import Ints
from ..plotting import MatrixDisplay
from .base import Undefined
from .binned import BinnedCodispersion, codispersion_bounds
from .frames import attributes, keep_pairs, tabulate
from .increments import note_flat

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@shared_docs
class CodispersionMatrix(BinnedCodispersion):
    r"""Compute :class:`Codispersion` between every two columns of X.

    With :math:`\Gamma` a bin's matrix of cross-semivariograms and :math:`D` its
    diagonal, the result is :math:`D^{-1/2} \Gamma D^{-1/2}`. Sites with any missing
    value are left out, so each matrix is positive semidefinite. The time grows with
    the square of the number of columns.

    Parameters
    ----------
    $binning
    $max_distance
    $tail
    $direction
    $angle_tolerance
    $reading
    $computing

    Attributes
    ----------
    coef_ : ndarray of shape (n_bins, p, p)
        The coefficients; NaN in empty bins.
    cross_variogram_ : ndarray of shape (n_bins, p, p)
        The cross-semivariograms, with the semivariograms on the diagonal.
    $upper_bounds_
    n_pairs_ : ndarray of shape (n_bins,)
        The pairs of sites in each bin.
    $n_samples_
    $algorithm_
    $input_attributes

    Examples
    --------
    >>> from skspatialassoc import CodispersionMatrix
    >>> from skspatialassoc.datasets import load_meuse
    >>> soil = load_meuse().frame[["x", "y", "zinc", "elev"]]
    >>> CodispersionMatrix([150.5], coords_from=["x", "y"]).fit(soil).coef_.round(2)
    array([[[ 1.  , -0.55],
            [-0.55,  1.  ]]])
    """

    _needs_target = False
    _whole_rows = True
    n_pairs_: Ints

    def __init__(
        self,
        binning: Any = "geor",
        *,
        max_distance: float | None = None,
        tail: str = "drop",
        direction: float | None = None,
        angle_tolerance: float = 22.5,
        coords_from: Any = None,
        metric: str = "auto",
        nan_policy: str = "omit",
        algorithm: str = "auto",
        rtol: float = 0.0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.binning = binning
        self.max_distance = max_distance
        self.tail = tail
        self.direction = direction
        self.angle_tolerance = angle_tolerance
        self.coords_from = coords_from
        self.metric = metric
        self.nan_policy = nan_policy
        self.algorithm = algorithm
        self.rtol = rtol
        self.n_jobs = n_jobs
        self.verbose = verbose

    @shared_docs
    def fit(self, X: Any, y: Any = None, *, coords: Any = None) -> Self:
        """Compute the matrix of each bin.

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
        plan = self._check_bin_parameters()
        data = self._reader(plan).read(X, None, coords)
        p = len(data.about.features)
        bounds = codispersion_bounds(self.binning, self.max_distance, data.sites)
        require_memory(
            64 * len(bounds) * p**2,
            f"A matrix between {p:,} columns for each of {len(bounds):,} bins",
            "Pass fewer columns, or set them against one target with Codispersion.",
        )
        i, j = np.triu_indices(p, min(1, p - 1))
        summer = self._summer(data.sites, bounds, plan, len(i))
        z, _, unit = rescale_exactly(data.values)
        counts, sums = summer(data.sites, z, np.c_[i, j])
        xx, yy, xy = semivariograms(sums, counts).transpose(0, 2, 1)
        matrices = np.empty((len(bounds), p, p))
        matrices[:, i, j] = matrices[:, j, i] = xy
        matrices[:, i, i], matrices[:, j, j] = xx, yy
        own = matrices.diagonal(axis1=1, axis2=2)

        undefined = Undefined()
        note_flat(undefined, data.about.features, z.std(axis=1), own.T)
        undefined.warn()
        terms = np.array(
            np.broadcast_arrays(own[:, :, None], own[:, None, :], matrices)
        )
        return self._store(
            data.about,
            {},
            coef_=codispersion(terms),
            cross_variogram_=matrices * np.outer(unit, unit),
            upper_bounds_=bounds,
            n_pairs_=counts,
            n_samples_=data.sites.n_sites,
            algorithm_=summer.plan.algorithm,
        )

    def summary(self) -> pd.DataFrame:
        """Return the results.

        Returns
        -------
        DataFrame
            A row per bin and pair of features.
        """
        check_is_fitted(self)
        axes = {"feature_x": self.features_, "feature_y": self.features_}
        by_bin = attributes(self, "upper_bounds_", "n_pairs_")
        table = tabulate(
            {"bin": range(len(self.upper_bounds_)), **axes},
            {name: values[:, None, None] for name, values in by_bin.items()}
            | attributes(self, "coef_", "cross_variogram_"),
        )
        return keep_pairs(table, len(self.features_))

    @shared_docs
    def plot(self, ax: "Axes | None" = None) -> MatrixDisplay:
        """Draw the matrix of the first bin that has pairs.

        Parameters
        ----------
        $ax

        Returns
        -------
        MatrixDisplay
            The numbers and artists.
        """
        return MatrixDisplay.from_estimator(self, ax=ax)
