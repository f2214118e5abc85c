"""The codispersion coefficient between all columns of a table."""

from dataclasses import KW_ONLY
from typing import Any, Self

import pandas as pd

from .._io import Requirements
from .._methods.codispersion.matrix import Matrices, codispersion_matrices
from .._methods.shared.result import keep_pairs, pick, tabulate
from ..plotting import MatrixDisplay
from .base import SpatialEstimator, estimator_class
from .parameters import read_directed_lag_classes, takes_durations


@estimator_class
class CodispersionMatrix(SpatialEstimator[Matrices]):
    r"""Compute :class:`Codispersion` between every two columns of X.

    With :math:`\Gamma` a bin's matrix of cross-semivariograms and :math:`D` its
    diagonal, the result is :math:`D^{-1/2} \Gamma D^{-1/2}`. Each pair uses the sites that
    have both, so a matrix is sure to be positive semidefinite only without gaps. The time
    grows with the square of the number of columns.

    Parameters
    ----------
    $binning
    $max_distance
    $tail
    $direction
    $angle_tolerance
    $area_weights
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
        The pairs of sites in each bin. :meth:`summary` counts those of each pair of columns.
    n_samples_ : int
        The number of sites that have any value.
    $algorithm_
    $input_attributes

    See Also
    --------
    Codispersion : The same by distance alone, for one target.

    References
    ----------
    $cite rukhin

    Examples
    --------
    Between sites up to 150 m apart, zinc and elevation change in opposite ways.

    >>> from skspatialassoc import CodispersionMatrix
    >>> from skspatialassoc.datasets import load_meuse
    >>> soil = load_meuse().frame[["x", "y", "zinc", "elev"]]
    >>> CodispersionMatrix([150.5], coords_from=["x", "y"]).fit(soil).coef_.round(2)
    array([[[ 1.  , -0.55],
            [-0.55,  1.  ]]])
    """

    _result_type = Matrices
    _requirements = Requirements(target=False, unit_matters=True)

    binning: Any = "auto"
    _: KW_ONLY
    max_distance: float | None = None
    tail: str = "drop"
    direction: float | None = None
    angle_tolerance: float = 22.5
    area_weights: bool | str = "auto"
    coords_from: Any = None
    metric: str = "auto"
    nan_policy: str = "omit"
    check_input: bool = True
    algorithm: str = "auto"
    rtol: float = 0.0
    n_jobs: int | None = None
    verbose: bool = False

    @takes_durations
    def fit(self, X: Any, y: Any = None, *, coords: Any = None) -> Self:
        """Compute the matrix of each bin.

        Parameters
        ----------
        $columns
        $coords

        $fitted
        """
        lag_classes = read_directed_lag_classes(self)
        data = self._reader().read(X, None, coords)
        matrices = codispersion_matrices(data, lag_classes, self._execution())
        return self._store(data.metadata, matrices)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "n_pairs_" in state:  # Up to 0.4.0, all pairs of columns had the same sites.
            state = {"_pair_counts": state["n_pairs_"][:, None, None]} | state
        super().__setstate__(state)

    def summary(self) -> pd.DataFrame:
        """Return the results.

        $table A row per bin and pair of features.
        """
        fit = self._result()
        axes = {"feature_x": self.features_, "feature_y": self.features_}
        bounds = fit.upper_bounds[:, None, None]
        columns = {"upper_bounds": bounds, "n_pairs": fit.pair_counts}
        columns |= pick(fit, "coef", "cross_variogram")
        table = tabulate({"bin": range(len(fit.upper_bounds)), **axes}, columns)
        return keep_pairs(table, len(self.features_))

    def plot(
        self, ax: Any = None, *, unit: str | None = None, **options: Any
    ) -> MatrixDisplay:
        """Draw the matrix of the first bin that has pairs.

        $plot_in_unit MatrixDisplay
        """
        return MatrixDisplay.from_estimator(self._in_unit(unit), ax=ax, **options)
