"""The modified t-test."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._docstrings import shared_docs
from .._formulas.dutilleul import fisher_interval
from .._formulas.moments import standardize
from .._formulas.prediction import mean_score
from .._parameters import check_number
from .._typing import Floats
from ..plotting import CorrelogramDisplay
from .base import SCORE_REQUEST, only_row
from .frames import attributes, tabulate
from .modified import ModifiedTest, score_correlograms

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@shared_docs
class ModifiedTTest(ModifiedTest):
    r"""Test the correlation of two spatial variables, allowing for autocorrelation.

    Moran's I by distance bin estimates each variable's correlation matrix
    :math:`R`. With :math:`B` the centring matrix, the effective sample size is

    .. math:: M = 1 + \frac{\operatorname{tr}(B R_x) \operatorname{tr}(B R_y)}
                           {\operatorname{tr}(B R_x B R_y)},

    and :math:`F = (M - 2) r^2 / (1 - r^2)` is referred to :math:`F(1, M - 2)`.

    The default bins reproduce SpatialPack, but reject far too often when the
    autocorrelation is shorter than the first bin. Prefer ``binning="log"``. No
    binning protects against a shared trend or season.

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
    coef_ : float
        The correlation r. Like all results but `upper_bounds_`, it gains a leading
        feature axis when X is 2-D.
    fstat_ : float
        The F statistic.
    dof_ : float
        Its denominator degrees of freedom, ``ess_ - 2``.
    pvalue_ : float
        The p-value.
    ess_ : float
        The effective sample size. It may exceed the number of sites.
    $upper_bounds_
    n_pairs_ : ndarray of shape (n_bins,) or (n_directions, n_bins)
        The pairs of sites in each bin.
    moran_x_, moran_y_ : ndarray shaped like `n_pairs_`
        Moran's I of each variable; NaN in empty bins.
    $n_samples_
    $algorithm_
    $input_attributes

    Notes
    -----
    The method is due to Clifford, Richardson and Hemon (1989), and to
    Dutilleul (1993).

    Examples
    --------
    >>> from skspatialassoc import ModifiedTTest
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> test = ModifiedTTest("log").fit(meuse.frame.zinc, meuse.frame.elev, meuse.coords)
    >>> print(f"r = {test.coef_:.2f}, ess = {test.ess_:.0f} of {test.n_samples_}")
    r = -0.60, ess = 48 of 155
    """

    __metadata_request__score: ClassVar = SCORE_REQUEST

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
    def fit(self, X: Any, y: Any, coords: Any = None) -> Self:
        """Test each column of X against y.

        Parameters
        ----------
        $data

        Returns
        -------
        self : object
            The fitted test.
        """
        plan = self._check_test_parameters()
        data = self._reader(plan).read(X, y, coords)
        results, survey = self._test_features(data, plan)
        return self._store(
            data.about,
            results,
            upper_bounds_=survey.bounds,
            algorithm_=survey.plan.algorithm,
            _alternative=self.alternative,
        )

    @shared_docs
    def score(self, X: Any, y: Any, coords: Any = None) -> float:
        """Measure how well the fitted correlograms predict held-out pairs.

        The score is the fall in the squared error of ``z_i * z_j`` against "no
        autocorrelation", averaged over the variables. It says nothing of the
        association itself, so a search over bins by it is not p-hacking.

        Parameters
        ----------
        $data

        Returns
        -------
        float
            Higher is better; 0 is no better than a flat correlogram.
        """
        plan = self._check_test_parameters()
        data = self._read_held_out(X, y, coords, plan)
        means, scales, moran_x, moran_y = map(
            self._by_feature, ("_mean", "_scale", "moran_x_", "moran_y_")
        )
        n_directions = moran_x[0].size // len(self.upper_bounds_)
        survey = self._held_out_survey(data.sites, plan, len(means) + 1, n_directions)
        scores = np.full((2, len(means)), np.nan)
        for columns, sites, values in data.groups():
            if sites.n_sites < 2:
                continue
            # Features with other gaps in training saw y with other moments.
            _, first, owner = np.unique(
                np.c_[
                    means[columns, 1],
                    np.nan_to_num(moran_y[columns]).reshape(len(columns), -1),
                ],
                axis=0,
                return_index=True,
                return_inverse=True,
            )
            targets = columns[first]
            values = self._ranked(values)[[*range(len(columns)), *[-1] * len(targets)]]
            mean = np.r_[means[columns, 0], means[targets, 1]]
            scale = np.r_[scales[columns, 0], scales[targets, 1]]
            if self.method == "spearman":  # Held-out ranks have their own range.
                _, mean, own = standardize(values)
                scale = own * (scale > 0)
            moran = np.concatenate([moran_x[columns], moran_y[targets]])
            found = score_correlograms(survey, sites, values, mean, scale, moran)
            scores[:, columns] = (
                found[: len(columns)],
                found[len(columns) :][owner.ravel()],
            )
        return mean_score(np.append(scores[0], mean_score(scores[1])))

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[Any, Any]:
        """Return the confidence interval of the correlation, by Fisher's z.

        It is one-sided if `alternative` is, and NaN where ``ess_ <= 3``.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The probability of covering the true correlation.

        Returns
        -------
        low, high : float or ndarray of shape (p,)
            The ends of the interval.
        """
        level = check_number("confidence_level", confidence_level, 0, 1)
        coef, ess = self._by_feature("coef_"), self._by_feature("ess_")
        low, high = fisher_interval(coef, ess, level, self._alternative)
        return (only_row(low), only_row(high)) if self._flat else (low, high)

    def summary(self) -> pd.DataFrame:
        """Return the results.

        Returns
        -------
        DataFrame
            A row per feature.
        """
        check_is_fitted(self)
        names = ("coef_", "fstat_", "dof_", "pvalue_", "ess_", "n_samples_")
        return tabulate({"feature": self.features_}, attributes(self, *names))

    def correlogram(self) -> pd.DataFrame:
        """Return Moran's I of both variables.

        Returns
        -------
        DataFrame
            A row per feature, direction (if there are several) and bin.
        """
        moran: Floats = self._by_feature("moran_x_")
        return tabulate(
            {"feature": self.features_, **self._bin_axes(moran[0])},
            attributes(self, "upper_bounds_", "n_pairs_", "moran_x_", "moran_y_"),
        )

    @shared_docs
    def plot(self, ax: "Axes | None" = None) -> CorrelogramDisplay:
        """Draw the correlograms.

        Parameters
        ----------
        $ax

        Returns
        -------
        CorrelogramDisplay
            The numbers and artists.
        """
        return CorrelogramDisplay.from_estimator(self, ax=ax)
