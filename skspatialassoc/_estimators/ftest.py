"""The modified F-test of one variable against several."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._docstrings import shared_docs
from .._formulas.dutilleul import degrees_of_freedom, f_p_value, f_statistic
from .._formulas.prediction import mean_score
from .._formulas.regression import regress
from .._parameters import check_flag
from .._typing import Floats
from ..plotting import CorrelogramDisplay
from .base import SCORE_REQUEST, Undefined, chosen
from .frames import attributes, tabulate
from .modified import ModifiedTest, score_correlograms, warn_of_test

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@shared_docs
class ModifiedFTest(ModifiedTest):
    r"""Test the multiple correlation of y with all columns of X together.

    y is regressed on X. The modified t-test of y against the fitted values gives
    :math:`r` and the effective sample size :math:`M`. With :math:`q` the rank of
    the centred X,

    .. math:: F = \frac{M - q - 1}{q} \frac{r^2}{1 - r^2} \sim F(q, M - q - 1).

    Sites with any missing value are left out. The test is conservative with several
    long-range predictors.

    Parameters
    ----------
    $binning
    fit_intercept : bool, default=True
        False reproduces SpatialPack, whose answer changes when X is shifted.
    $n_directions
    $check_binning
    $reading
    $computing

    Attributes
    ----------
    coef_ : float
        The multiple correlation.
    fstat_ : float
        The F statistic.
    dof_num_ : int
        Its numerator degrees of freedom, q.
    dof_ : float
        Its denominator degrees of freedom.
    pvalue_ : float
        The p-value.
    ess_ : float
        The effective sample size.
    $upper_bounds_
    n_pairs_ : ndarray of shape (n_bins,) or (n_directions, n_bins)
        The pairs of sites in each bin.
    moran_x_, moran_y_ : ndarray shaped like `n_pairs_`
        Moran's I of the fitted values, and of y.
    $n_samples_
    $algorithm_
    $input_attributes

    Notes
    -----
    The method is due to Dutilleul, Pelletier and Alpargu (2008).

    Examples
    --------
    >>> from skspatialassoc import ModifiedFTest
    >>> from skspatialassoc.datasets import load_meuse
    >>> soil = load_meuse().frame
    >>> test = ModifiedFTest("log", coords_from=["x", "y"])
    >>> test = test.fit(soil[["x", "y", "elev", "dist"]], soil.zinc)
    >>> print(f"R = {test.coef_:.2f} on {test.dof_num_} predictors")
    R = 0.71 on 2 predictors
    """

    __metadata_request__score: ClassVar = SCORE_REQUEST
    _whole_rows = True
    _centre: Floats
    _slopes: Floats
    _mean: Floats
    _scale: Floats
    moran_x_: Floats
    moran_y_: Floats

    def __init__(
        self,
        binning: Any = "geor",
        *,
        fit_intercept: bool = True,
        n_directions: int = 1,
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
        self.fit_intercept = fit_intercept
        self.n_directions = n_directions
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
        """Test y against all columns of X; the results have no feature axis.

        Parameters
        ----------
        $data

        Returns
        -------
        self : object
            The fitted estimator.
        """
        plan = self._check_test_parameters()
        fit_intercept = check_flag("fit_intercept", self.fit_intercept)
        data = self._reader(plan).read(X, y, coords)
        slopes, rank = regress(data.values[:-1], data.values[-1], fit_intercept)
        centre = data.values[:-1].mean(axis=1)
        survey = self._survey(data.sites, plan, 2)
        found = survey.measure(data.sites, _with_fitted(data.values, centre, slopes))
        coef, ess = found.coef[0], found.ess[0]
        dof = degrees_of_freedom(ess, rank)
        fstat = f_statistic(coef, dof, max(rank, 1))

        undefined = Undefined()
        names = ["the fit of X", data.about.target_name]
        undefined.add(Undefined.CONSTANT, chosen(names, found.scale == 0))
        warn_of_test(undefined, coef, ess, dof, found.fine_ess[0], names.__getitem__)
        return self._store(
            data.about,
            {},
            coef_=coef.item(),
            fstat_=fstat.item(),
            dof_num_=rank,
            dof_=dof.item(),
            pvalue_=f_p_value(fstat, rank, dof).item(),
            ess_=ess.item(),
            n_samples_=data.sites.n_sites,
            upper_bounds_=survey.bounds,
            n_pairs_=found.counts,
            moran_x_=found.moran[0],
            moran_y_=found.moran[1],
            algorithm_=survey.plan.algorithm,
            _centre=centre,
            _slopes=slopes,
            _mean=found.mean,
            _scale=found.scale,
        )

    @shared_docs
    def score(self, X: Any, y: Any, coords: Any = None) -> float:
        """Measure how well the fitted correlograms predict held-out pairs.

        This is :meth:`ModifiedTTest.score` for y and the regression's predictions.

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
        n_directions = self.n_pairs_.size // len(self.upper_bounds_)
        survey = self._held_out_survey(data.sites, plan, 2, n_directions)
        values = _with_fitted(data.values, self._centre, self._slopes)
        moran = np.array([self.moran_x_, self.moran_y_])
        return mean_score(
            score_correlograms(
                survey, data.sites, values, self._mean, self._scale, moran
            )
        )

    def summary(self) -> pd.DataFrame:
        """Return the results.

        Returns
        -------
        DataFrame
            One row, labelled with the name of y.
        """
        check_is_fitted(self)
        names = ("coef_", "fstat_", "dof_num_", "dof_", "pvalue_", "ess_", "n_samples_")
        return tabulate({"target": [self._target_name]}, attributes(self, *names))

    def correlogram(self) -> pd.DataFrame:
        """Return Moran's I of the fitted values and of y.

        Returns
        -------
        DataFrame
            A row per direction (if there are several) and bin.
        """
        check_is_fitted(self)
        return tabulate(
            self._bin_axes(self.n_pairs_),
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


def _with_fitted(values: Floats, centre: Floats, slopes: Floats) -> Floats:
    """Return the regression's predictions, up to a constant, above y."""
    return np.array([slopes @ (values[:-1] - centre[:, None]), values[-1]])
