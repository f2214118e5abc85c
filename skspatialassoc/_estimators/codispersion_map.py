"""The codispersion coefficient by direction and distance."""

from dataclasses import KW_ONLY
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from .._io import Requirements
from .._methods.codispersion.by_distance import LagClasses, PolarMaps, codispersion_maps
from .._methods.shared.result import VARIOGRAMS, pick, tabulate
from .._out_of_core import read_lazily
from .._parameters import check_count
from ..plotting import CodispersionMapDisplay
from .base import SpatialEstimator, estimator_class
from .parameters import read_directed_lag_classes, takes_durations


@estimator_class
class CodispersionMap(SpatialEstimator[PolarMaps]):
    """Compute :class:`Codispersion` in every direction, in one pass over the pairs.

    It needs planar 2-D sites. Angles run from the first coordinate toward the
    second, so on an image 0 degrees points down the rows.

    Parameters
    ----------
    $binning
    n_angles : int, default=36
        The number of equally spaced directions in [0, 180), at most 360.
    $angle_tolerance
    $max_distance
    $reading
    $computing

    Attributes
    ----------
    angles_ : ndarray of shape (n_angles,)
        The directions, in degrees.
    $upper_bounds_
    coef_ : ndarray of shape (n_angles, n_bins)
        Row a equals ``Codispersion(direction=angles_[a])``. Like the results below,
        it gains a leading feature axis when X is 2-D.
    n_pairs_ : ndarray of shape (n_angles, n_bins)
        The pairs of sites in each sector and bin. Sectors may overlap.
    variogram_x_, variogram_y_, cross_variogram_ : ndarray of shape (n_angles, n_bins)
        The semivariograms.
    $n_samples_
    $algorithm_
    $input_attributes

    See Also
    --------
    SurrogateTest : Gives it p-values that allow for autocorrelation.
    Codispersion : The same by distance alone, for one target.

    References
    ----------
    $cite rukhin

    Examples
    --------
    These images agree down the rows, and disagree along them.

    >>> import numpy as np
    >>> from skspatialassoc import CodispersionMap
    >>> i, j = np.indices((20, 20))
    >>> fit = CodispersionMap([1], n_angles=2).fit(i + j, i - j, "grid")
    >>> fit.angles_, fit.coef_.ravel().round(6)
    (array([ 0., 90.]), array([ 1., -1.]))
    """

    _result_type = PolarMaps
    _requirements = Requirements(unit_matters=True)

    binning: Any = "auto"
    _: KW_ONLY
    n_angles: int = 36
    angle_tolerance: float = 22.5
    max_distance: float | None = None
    coords_from: Any = None
    metric: str = "auto"
    nan_policy: str = "omit"
    check_input: bool = True
    algorithm: str = "auto"
    rtol: float = 0.0
    n_jobs: int | None = None
    verbose: bool = False

    @takes_durations
    def fit(self, X: Any, y: Any, coords: Any = None) -> Self:
        """Compute the map of each column of X with y.

        $fit
        """
        lag_classes = self._lag_classes()
        execution = self._execution()
        wanted = partial(lag_classes.can_stay_lazy, execution=execution)
        data = read_lazily(self._reader(), X, y, coords, wanted)
        maps = codispersion_maps(data, lag_classes, execution)
        return self._store(data.metadata, maps)

    def summary(self) -> pd.DataFrame:
        """Return the results.

        $table A row per feature, direction and bin.
        """
        fit = self._result()
        axes = {"feature": self.features_, "direction": range(len(fit.angles))}
        axes["bin"] = range(len(fit.upper_bounds))
        columns = pick(fit, "upper_bounds", "n_pairs", "coef", *VARIOGRAMS)
        return tabulate(axes, {"angles": fit.angles[:, None]} | columns)

    def _lag_classes(self) -> LagClasses:
        n_angles = check_count("n_angles", self.n_angles, high=360)
        return read_directed_lag_classes(self, np.arange(n_angles) * 180 / n_angles)

    def _display(self) -> Any:
        return CodispersionMapDisplay

    def plot(
        self, ax: Any = None, *, unit: str | None = None, **options: Any
    ) -> CodispersionMapDisplay:
        """Draw the polar map of the first feature, turned as the data are.

        $plot_in_unit CodispersionMapDisplay
        """
        return self._display().from_estimator(self._in_unit(unit), ax=ax, **options)
