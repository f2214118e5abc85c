"""Tjostheim's coefficient."""

from dataclasses import KW_ONLY
from typing import Any, Self

import pandas as pd

from .._methods.shared.result import pick, tabulate
from .._methods.tjostheim import (
    TjostheimCoefficients,
    report_tjostheim,
    tjostheim_coefficients,
)
from .._parameters import check_option
from ..plotting import TjostheimDisplay
from .base import SpatialEstimator, estimator_class


@estimator_class
class TjostheimCorrelation(SpatialEstimator[TjostheimCoefficients]):
    r"""Measure whether equal ranks of two variables lie at nearby sites.

    With :math:`s` the centred coordinates, :math:`a_i` the site where x has rank i,
    and :math:`b_i` likewise for y,

    .. math:: A = \frac{\sum_i a_i \cdot b_i}{\sum_i |s_i|^2} .

    The p-value allows for autocorrelation, by a correction of our own that is not peer
    reviewed. It cannot tell a relation between two maps that are little but a slope, or that
    have two levels each, from chance.

    Some things surprise. A(x, -x) is usually near 0, so a negative A is no inverse relation.
    With ties, A(x, x) is below 1, and the variance depends on which variable is y.
    Geographic sites enter as 3-D unit vectors, and all count alike.

    Parameters
    ----------
    ties : {"average", "first"}, default="average"
        ``"average"`` is the exact mean over all ways to break ties. ``"first"``
        breaks them by row order, on which the result then depends.
    convention : {"paper", "spatialpack"}, default="paper"
        ``"spatialpack"`` reproduces ``cor.spatial``, whatever `ties` says. That
        coefficient depends on the row order, and its variance on the origin. Its p-value
        assumes independent sites.
    $coords_from
    metric : {"auto", "euclidean", "great_circle"}, default="auto"
        ``"auto"`` is great-circle for a geographic CRS or coordinates named like lon
        and lat, and Euclidean otherwise.
    $nan_policy
    $check_input
    $n_jobs
    $verbose

    Attributes
    ----------
    coef_ : float
        The coefficient A. Results gain a leading feature axis when X is 2-D.
    variance_ : float
        Its variance when y is permuted over the sites.
    zscore_ : float
        `coef_` over its standard deviation between unrelated maps. That is the root of
        `variance_`, or more where the maps are smooth or have long runs of ties.
    pvalue_ : float
        The two-sided normal p-value.
    $n_samples_
    $input_attributes

    See Also
    --------
    CorrelationTest : For a positive or negative relation.

    References
    ----------
    $cite tjostheim hubert

    Examples
    --------
    Each rank of x lies at the same site as that rank of y, so A is 1.

    >>> from skspatialassoc import TjostheimCorrelation
    >>> sites = [[0, 0], [1, 0], [0, 1], [1, 1]]
    >>> TjostheimCorrelation().fit([1, 2, 3, 4], [10, 20, 30, 40], sites).coef_
    1.0
    """

    _result_type = TjostheimCoefficients

    _: KW_ONLY
    ties: str = "average"
    convention: str = "paper"
    coords_from: Any = None
    metric: str = "auto"
    nan_policy: str = "omit"
    check_input: bool = True
    n_jobs: int | None = None
    verbose: bool = False

    def fit(self, X: Any, y: Any, coords: Any = None) -> Self:
        """Compute the coefficient of each column of X with y.

        $fit
        """
        check_option("ties", self.ties, ("average", "first"))
        check_option("convention", self.convention, ("paper", "spatialpack"))
        if self.metric == "precomputed":
            raise ValueError(
                "Tjostheim's coefficient needs coordinates, and metric='precomputed' "
                "has none. Pass coordinates."
            )
        execution = self._execution()
        data = self._reader().read(X, y, coords)
        result = tjostheim_coefficients(data, self.ties, self.convention, execution)
        return self._store(data.metadata, result)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "variance_" in state:  # Up to 0.4.0, every p-value rested on that.
            earlier = {"_null_variance": state["variance_"], "_by_permutation": True}
            state = earlier | state
        super().__setstate__(state)

    def summary(self) -> pd.DataFrame:
        """Return the results.

        $table A row per feature.
        """
        fit = self._result()
        columns = pick(fit, "coef", "variance", "zscore", "pvalue", "n_samples")
        return tabulate({"feature": self.features_}, columns)

    def report(self) -> str:
        """Put the results in words.

        $report feature
        """
        return report_tjostheim(self._result(), self._labels())

    def plot(self, ax: Any = None, **options: Any) -> TjostheimDisplay:
        """Draw the coefficient against its null distribution.

        $plot TjostheimDisplay
        """
        return TjostheimDisplay.from_estimator(self, ax=ax, **options)
