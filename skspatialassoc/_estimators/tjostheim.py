"""Tjostheim's coefficient."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr
from sklearn.utils.validation import check_is_fitted

from .._docstrings import shared_docs
from .._formulas.moments import ratio
from .._formulas.tjostheim import tjostheim, tjostheim_spatialpack
from .._geometry import PointSites
from .._inputs import MIN_SITES, at_one_place
from .._parameters import check_option
from ..plotting import TjostheimDisplay
from .base import SpatialEstimator, Undefined, chosen
from .frames import attributes, tabulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@shared_docs
class TjostheimCorrelation(SpatialEstimator):
    r"""Measure whether equal ranks of two variables lie at nearby sites.

    With :math:`s` the centred coordinates, :math:`a_i` the site where x has rank i,
    and :math:`b_i` likewise for y,

    .. math:: A = \frac{\sum_i a_i \cdot b_i}{\sum_i |s_i|^2} .

    Some things surprise. The p-value assumes that y is exchangeable over the sites,
    so it is **not valid under autocorrelation**. A(x, -x) is usually near 0, so a
    negative A is no inverse relation. With ties, A(x, x) is below 1, and the variance
    depends on which variable is y. Geographic sites enter as 3-D unit vectors.

    Parameters
    ----------
    ties : {"average", "first"}, default="average"
        ``"average"`` is the exact mean over all ways to break ties. ``"first"``
        breaks them by row order, on which the result then depends.
    convention : {"paper", "spatialpack"}, default="paper"
        ``"spatialpack"`` reproduces ``cor.spatial``, whatever `ties` says. That
        coefficient depends on the row order, and its variance on the origin.
    $coords_from
    metric : {"auto", "euclidean", "great_circle"}, default="auto"
        ``"auto"`` is great-circle for a geographic CRS or coordinates named like lon
        and lat, and Euclidean otherwise.
    $nan_policy
    $n_jobs
    $verbose

    Attributes
    ----------
    coef_ : float
        The coefficient A. Results gain a leading feature axis when X is 2-D.
    variance_ : float
        Its variance when y is permuted over the sites.
    zscore_ : float
        ``coef_ / sqrt(variance_)``.
    pvalue_ : float
        The two-sided normal p-value.
    $n_samples_
    $input_attributes

    Notes
    -----
    The method is due to Tjostheim (1978).

    Examples
    --------
    >>> from skspatialassoc import TjostheimCorrelation
    >>> sites = [[0, 0], [1, 0], [0, 1], [1, 1]]
    >>> TjostheimCorrelation().fit([1, 2, 3, 4], [10, 20, 30, 40], sites).coef_
    1.0
    """

    def __init__(
        self,
        *,
        ties: str = "average",
        convention: str = "paper",
        coords_from: Any = None,
        metric: str = "auto",
        nan_policy: str = "omit",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.ties = ties
        self.convention = convention
        self.coords_from = coords_from
        self.metric = metric
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.verbose = verbose

    @shared_docs
    def fit(self, X: Any, y: Any, coords: Any = None) -> Self:
        """Compute the coefficient of each column of X with y.

        Parameters
        ----------
        $data

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_option("ties", self.ties, ("average", "first"))
        check_option("convention", self.convention, ("paper", "spatialpack"))
        if self.metric == "precomputed":
            raise ValueError(
                "Tjostheim's coefficient needs coordinates, and metric='precomputed' "
                "has none. Pass coordinates."
            )
        plan = self._plan()
        data = self._reader(plan).read(X, y, coords)
        labels, undefined = data.about.features, Undefined()
        coef, variance = np.full((2, len(labels)), np.nan)
        n_samples = np.zeros(len(labels), dtype=np.int64)
        for columns, sites, values in data.groups():
            assert isinstance(sites, PointSites)
            n_samples[columns] = sites.n_sites
            if sites.n_sites < MIN_SITES or at_one_place(sites):
                undefined.add(Undefined.TOO_FEW, [labels[k] for k in columns])
                continue
            varies = values.min(axis=1) < values.max(axis=1)
            undefined.add(Undefined.CONSTANT, data.labels(columns, ~varies))
            rows = np.flatnonzero(varies[:-1] & varies[-1])
            if self.convention == "spatialpack":
                formula: Any = tjostheim_spatialpack
                rest: tuple = (sites.axes + sites.offset[:, None],)
            else:
                formula, rest = tjostheim, (sites.axes, self.ties == "average")
            tasks = [(values[row], values[-1], *rest) for row in rows]
            for k, result in zip(
                columns[rows], plan.runner.map(formula, tasks), strict=True
            ):
                coef[k], variance[k] = result
        # Tied groups that share a centroid leave a variance of rounding alone.
        variance[variance < 1e-24] = 0
        undefined.add("the variance is zero", chosen(labels, variance == 0))
        undefined.warn()
        zscore = ratio(coef, np.sqrt(variance))
        results = {"coef_": coef, "variance_": variance, "zscore_": zscore}
        results |= {"pvalue_": 2 * ndtr(-np.abs(zscore)), "n_samples_": n_samples}
        return self._store(data.about, results)

    def summary(self) -> pd.DataFrame:
        """Return the results.

        Returns
        -------
        DataFrame
            A row per feature.
        """
        check_is_fitted(self)
        names = ("coef_", "variance_", "zscore_", "pvalue_", "n_samples_")
        return tabulate({"feature": self.features_}, attributes(self, *names))

    @shared_docs
    def plot(self, ax: "Axes | None" = None) -> TjostheimDisplay:
        """Draw the coefficient against its null distribution.

        Parameters
        ----------
        $ax

        Returns
        -------
        TjostheimDisplay
            The numbers and artists.
        """
        return TjostheimDisplay.from_estimator(self, ax=ax)
