"""What each estimator supplies to a surrogate test: its fits with surrogates in the place of y."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from .._geometry import LatticeSites, PointSites, Sites
from .._inputs import Observations, is_labelled
from .._pairs import ExecutionOptions, LagWindow, totals_by_bin, totals_by_lag
from .._statistics.common.adjustment import adjusted
from .._statistics.smoothed_lags import lag_window
from .._statistics.studentised import (
    Studentise,
    can_studentise,
    studentised_increments,
    studentised_products,
)
from .._statistics.surrogate_test import Fits, surrogates_as_features
from .._typing import Floats
from .codispersion import Codispersion
from .codispersion_map import CodispersionMap
from .correlation import CorrelationTest
from .distances import with_numbers
from .kernel import KernelCodispersion
from .lag import LagCodispersion
from .plain_correlation import Correlation
from .ttest import ModifiedTTest

# Their coef_ is r, which needs none of their other work.
CORRELATIONS = (Correlation, CorrelationTest, ModifiedTTest)
CODISPERSIONS = (Codispersion, CodispersionMap, KernelCodispersion, LagCodispersion)


class Refit(NamedTuple):
    """The fit to y, and what gives the same for rows of surrogates."""

    observed: Fits
    of: Callable[[Floats], Fits]
    method: str  # Whether the surrogates are to imitate y's values or its ranks.
    studentised: bool = False


def refits_by_feature(
    fitted: Any, data: Observations, studentise: bool
) -> Iterator[Refit]:
    """Yield the refit of each feature of a built-in estimator."""
    coefs = fitted._result().coef
    fitted = with_numbers(fitted, data.metadata.labels.unit)
    for block in data.blocks():
        for column, feature in zip(block.columns, block.features, strict=True):
            own = surrogates_as_features(data, feature, block.target[None])
            yield _refit_feature(fitted, column, coefs[column], own, studentise)


def _refit_feature(
    fitted: Any, column: int, coef: Floats, own: Observations, studentise: bool
) -> Refit:
    mirror = _mirror(fitted, column)
    method = getattr(mirror, "method", "pearson")
    [block] = own.blocks()
    statistic = None
    if studentise and not np.isnan(coef).all():
        cases = adjusted(own, method).complete_cases()
        statistic = _studentiser(fitted, cases.sites, cases.target, np.size(coef))

    def fits(coefs: Floats, data: Observations) -> Fits:
        if statistic is None:
            return Fits(coefs, coefs)
        values = statistic(adjusted(data, method).complete_cases().features)
        return Fits(
            coefs, np.where(np.isnan(coefs), np.nan, values.reshape(coefs.shape))
        )

    def refit(maps: Floats) -> Fits:
        data = surrogates_as_features(own, block.target, maps)
        return fits(clone(mirror).fit(data, None).coef_, data)

    observed = fits(np.asarray(coef)[None], own)
    return Refit(
        Fits(observed.coef[0], observed.statistic[0]),
        refit,
        method,
        statistic is not None,
    )


def _studentiser(
    fitted: Any, sites: Sites, x: Floats, n_bins: int
) -> Studentise | None:
    kind = type(fitted)
    if kind not in (*CORRELATIONS, *CODISPERSIONS) or not can_studentise(
        sites.n_sites, n_bins
    ):
        return None
    if kind in CORRELATIONS:
        return studentised_products(sites, x)
    if kind in (Codispersion, CodispersionMap):
        strata, aggregation, _ = fitted._lag_classes().accumulator(
            sites, fitted.upper_bounds_
        )
        members = aggregation.collect(np.eye(strata.n_strata)).T
        execution = ExecutionOptions(rtol=fitted.rtol)
        return studentised_increments(
            sites, x, totals_by_bin(sites, strata, members, execution)
        )
    assert isinstance(sites, PointSites)
    if kind is KernelCodispersion:
        window = lag_window(sites, fitted.lags_, fitted.kernel, fitted._bandwidths())
    else:
        step = (
            sites.spacing.min()
            if isinstance(sites, LatticeSites)
            else sites.neighbors[0].min()
        )
        window = LagWindow(
            fitted.lags_, lambda offsets: np.ones((1, offsets.shape[1])), step / 4
        )
    totals = totals_by_lag(sites.axes, window)
    return None if totals is None else studentised_increments(sites, x, totals)


def _mirror(fitted: Any, feature: int) -> Any:
    """Return the estimator that gives a feature's coefficients with X and y changed round."""
    if (
        type(fitted) is CorrelationTest
    ):  # Surrogates must not choose a method of their own.
        return Correlation(method=np.ravel(fitted.method_)[feature])
    if type(fitted) in CORRELATIONS:
        return Correlation(method=fitted.method)
    mirror = clone(fitted)
    if hasattr(mirror, "verbose"):
        mirror.verbose = False
    if isinstance(sides := getattr(mirror, "bandwidth", None), Mapping):
        mirror.bandwidth = {**sides, "x": sides["y"], "y": sides["x"]}
    return mirror


def fit_external(
    estimator: Any, data: Observations, X: Any, y: Any, given: dict[str, Any]
) -> tuple[Any, Refit]:
    """Fit the user's estimator, and return what fits it to surrogates in the form of y."""
    arguments = {
        k: v
        for k, v in given.items()
        if v is not None and has_fit_parameter(estimator, k)
    }
    fitted = clone(estimator, safe=False)
    fitted.fit(X, y, **arguments)
    if not hasattr(fitted, "coef_"):
        raise ValueError(
            f"{type(estimator).__name__} has no coef_ after fit, so there is nothing to "
            "test. Set that attribute in its fit."
        )

    def fit_one(values: Any) -> Any:
        if isinstance(y, pd.Series):
            values = pd.Series(values, y.index, name=y.name)
        elif is_labelled(y) and hasattr(y, "dtype"):
            values = type(y)(values, y.coords, y.dims, y.name)
        again = clone(estimator, safe=False)
        again.fit(X, values, **arguments)
        return again.coef_

    coef = np.asarray(fitted.coef_, dtype=float)

    def refit(maps: Floats) -> Fits:
        coefs = np.array(
            [fit_one(values) for values in data.restore(maps)], dtype=float
        )
        coefs = coefs.reshape(-1, *coef.shape)
        return Fits(coefs, coefs)

    return fitted, Refit(Fits(coef, coef), refit, "pearson")
