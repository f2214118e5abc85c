"""The codispersion coefficient by distance."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._docstrings import shared_docs
from .._formulas.moments import ratio
from .._formulas.prediction import error_reduction, mean_score
from .._typing import Floats
from ..plotting import CodispersionDisplay
from .base import SCORE_REQUEST
from .binned import BinnedCodispersion
from .frames import VARIOGRAMS, attributes, tabulate
from .increments import conclude, sum_by_feature, term_scales

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@shared_docs
class Codispersion(BinnedCodispersion):
    r"""Measure, by distance, whether two variables change together between sites.

    Over the pairs of sites in a bin, with :math:`\Delta` the difference between the
    two ends of a pair,

    .. math:: \rho = \frac{\sum \Delta x \, \Delta y}
                          {\sqrt{\sum \Delta x^2 \sum \Delta y^2}} .

    It lies in [-1, 1], and describes; it comes with no p-value.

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
    coef_ : ndarray of shape (n_bins,)
        The coefficient; NaN in empty bins. Like all results but `upper_bounds_`, it
        gains a leading feature axis when X is 2-D.
    $upper_bounds_
    n_pairs_ : ndarray of shape (n_bins,)
        The pairs of sites in each bin.
    variogram_x_, variogram_y_, cross_variogram_ : ndarray of shape (n_bins,)
        The semivariograms: half the mean of each product of differences.
    $n_samples_
    $algorithm_
    $input_attributes

    Notes
    -----
    The method is due to Rukhin and Vallejos (2008).

    Examples
    --------
    >>> from skspatialassoc import Codispersion
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> curve = Codispersion([150.5, 300.5, 450.5])
    >>> curve.fit(meuse.frame.zinc, meuse.frame.elev, meuse.coords).coef_.round(2)
    array([-0.55, -0.57, -0.58])
    """

    __metadata_request__score: ClassVar = SCORE_REQUEST
    coef_: Floats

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
    def fit(self, X: Any, y: Any, coords: Any = None) -> Self:
        """Compute the curve of each column of X with y.

        Parameters
        ----------
        $data

        Returns
        -------
        self : object
            The fitted estimator.
        """
        about, totals, shared = self._sum_features(X, y, coords)
        results = conclude(totals, about)
        results |= {
            "n_pairs_": totals.counts,
            "_scale": (totals.deviation * totals.unit).T,
        }
        return self._store(about, results, **shared)

    @shared_docs
    def score(self, X: Any, y: Any, coords: Any = None) -> float:
        """Measure how well the fitted semivariograms predict held-out pairs.

        The score is the fall in the squared error of the standardised ``dx * dx``,
        ``dy * dy`` and ``dx * dy`` against their mean over all bins, averaged over
        the three. Compare only candidates that share `max_distance`.

        Parameters
        ----------
        $data

        Returns
        -------
        float
            Higher is better; 0 is no better than flat semivariograms.
        """
        plan = self._check_bin_parameters()
        data = self._read_held_out(X, y, coords, plan)
        scale, counts = self._by_feature("_scale").T, self._by_feature("n_pairs_")
        summer = self._summer(data.sites, self.upper_bounds_, plan, len(counts))
        held_out = sum_by_feature(data, summer)
        curves = 2 * ratio(
            np.array([*map(self._by_feature, VARIOGRAMS)]), term_scales(scale)
        )
        flat = ratio(np.nansum(curves * counts, axis=-1), counts.sum(axis=-1))[
            ..., None
        ]
        sums = held_out.sums * term_scales(ratio(held_out.unit, scale))
        return mean_score(error_reduction(curves, flat, sums, held_out.counts))

    def summary(self) -> pd.DataFrame:
        """Return the results.

        Returns
        -------
        DataFrame
            A row per feature and bin.
        """
        check_is_fitted(self)
        return tabulate(
            {"feature": self.features_, "bin": range(len(self.upper_bounds_))},
            attributes(self, "upper_bounds_", "n_pairs_", "coef_", *VARIOGRAMS),
        )

    @shared_docs
    def plot(self, ax: "Axes | None" = None) -> CodispersionDisplay:
        """Draw the curve, with open markers where it rests on few pairs.

        Parameters
        ----------
        $ax

        Returns
        -------
        CodispersionDisplay
            The numbers and artists.
        """
        return CodispersionDisplay.from_estimator(self, ax=ax)
