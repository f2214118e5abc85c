"""What each estimator supplies to a surrogate test: its fits with surrogates in the place of y."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from .. import _pair_sums
from .._io import CompleteCases, Observations, is_labelled
from .._methods.codispersion.by_lag import lag_window
from .._methods.shared.adjustment import adjusted
from .._methods.surrogates.comparison import Fits, surrogates_as_features
from .._methods.surrogates.studentised import (
    BlockSums,
    Statistic,
    can_studentise,
    increments_by_block,
    products_by_block,
    studentised,
)
from .._runtime import Runner
from .._sites import LatticeSites, PointSites, Sites
from .._typing import Floats
from .codispersion import Codispersion
from .codispersion_map import CodispersionMap
from .correlation import CorrelationTest
from .kernel import KernelCodispersion
from .lag import LagCodispersion
from .local import LocalCorrelation
from .parameters import with_numbers
from .plain_correlation import Correlation
from .tjostheim import TjostheimCorrelation
from .ttest import ModifiedTTest

# Their coef_ is r, which needs none of their other work.
CORRELATIONS = (Correlation, CorrelationTest, ModifiedTTest)
CODISPERSIONS = (Codispersion, CodispersionMap, KernelCodispersion, LagCodispersion)
# These take a whole batch of surrogates in one fit.
BUILT_IN = (*CORRELATIONS, *CODISPERSIONS, LocalCorrelation, TjostheimCorrelation)


class Refit(NamedTuple):
    """The fit to y, and what gives the same for rows of surrogates."""

    observed: Fits
    of: Callable[[Floats], Fits]
    method: str  # Whether the surrogates are to imitate y's values or its ranks.
    studentised: bool = False


def refits_by_feature(
    fitted: Any,
    data: Observations,
    pilots: Callable[[str], Floats] | None,
    n_jobs: int | None,
) -> Iterator[Refit]:
    """Yield the refit of each feature of a built-in estimator.

    It is studentised where it can be, if `pilots` gives some surrogates for a method.
    """
    coefs = fitted._result().coef
    fitted = with_numbers(fitted, data.metadata.labels.unit)
    totals_of = lru_cache(1)(partial(_neighbor_totals, fitted, n_jobs))

    def block_sums(cases: CompleteCases) -> BlockSums | None:
        kind = type(fitted)
        if not can_studentise(cases.sites.n_sites, coefs[0].size):
            return None
        if kind in CORRELATIONS:
            return products_by_block(cases.sites, cases.target)
        totals = totals_of(cases.sites) if kind in CODISPERSIONS else None
        if totals is None:
            return None
        return increments_by_block(cases.sites, cases.target, totals)

    for block in data.blocks():
        for column, feature in zip(block.columns, block.features, strict=True):
            own = surrogates_as_features(data, feature, block.target[None])
            mirror = _mirror(fitted, column)
            method = getattr(mirror, "method", "pearson")
            statistic = None
            if pilots and not np.isnan(coefs[column]).all():
                trial = surrogates_as_features(data, feature, pilots(method))
                cases = adjusted(trial, method).complete_cases()
                if sums := block_sums(cases):
                    trial_coefs = clone(mirror).fit(trial, None).coef_
                    statistic = studentised(sums, cases.features, trial_coefs)
            yield _refit_feature(mirror, method, coefs[column], own, statistic)


def _refit_feature(
    mirror: Any,
    method: str,
    coef: Floats,
    own: Observations,
    statistic: Statistic | None,
) -> Refit:
    [block] = own.blocks()

    def fits(coefs: Floats, data: Observations) -> Fits:
        if statistic is None:
            return Fits(coefs, coefs)
        rows = adjusted(data, method).complete_cases().features
        return Fits(coefs, statistic(rows, coefs))

    def refit(maps: Floats) -> Fits:
        data = surrogates_as_features(own, block.target, maps)
        return fits(clone(mirror).fit(data, None).coef_, data)

    [own_coef], [own_statistic] = fits(np.asarray(coef)[None], own)
    return Refit(Fits(own_coef, own_statistic), refit, method, statistic is not None)


def _neighbor_totals(
    fitted: Any, n_jobs: int | None, sites: Sites
) -> _pair_sums.NeighborTotals | None:
    """Return the totals over the partners in each bin, or at each lag, of a codispersion."""
    if type(fitted) in (Codispersion, CodispersionMap):
        lag_classes = fitted._lag_classes()
        strata, aggregation, _ = lag_classes.accumulator(sites, fitted.upper_bounds_)
        execution = _pair_sums.Execution(rtol=fitted.rtol, runner=Runner(n_jobs))
        return _pair_sums.totals_by_bin(sites, strata, aggregation.members(), execution)
    assert isinstance(sites, PointSites)
    if type(fitted) is KernelCodispersion:
        window = lag_window(sites, fitted.lags_, fitted.kernel, fitted._bandwidths())
    else:
        steps = sites.spacing if isinstance(sites, LatticeSites) else sites.neighbors[0]
        reach = steps.min() / 4
        window = _pair_sums.LagWindow(
            fitted.lags_, lambda at: np.ones((1, at.shape[1])), reach
        )
    return _pair_sums.totals_by_lag(sites.axes, window)


def _mirror(fitted: Any, feature: int) -> Any:
    """Return the estimator that gives a feature's coefficients with X and y changed round."""
    # Surrogates must not choose a method of their own.
    if type(fitted) is CorrelationTest:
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
    arguments = {k: v for k, v in given.items() if v is not None}
    arguments = {k: v for k, v in arguments.items() if has_fit_parameter(estimator, k)}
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
        coefs = np.array(list(map(fit_one, data.restore(maps))), dtype=float)
        coefs = coefs.reshape(-1, *coef.shape)
        return Fits(coefs, coefs)

    return fitted, Refit(Fits(coef, coef), refit, "pearson")
