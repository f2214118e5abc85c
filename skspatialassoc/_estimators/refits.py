"""Fit an estimator again, with surrogates in the place of y."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from .._inputs import Observations, is_labelled
from .._statistics.surrogate_test import surrogates_as_features
from .._typing import Floats
from .correlation import CorrelationTest
from .plain_correlation import Correlation
from .ttest import ModifiedTTest

# Their coef_ is r, which needs none of their other work.
CORRELATIONS = (Correlation, CorrelationTest, ModifiedTTest)


def refit_in_batches(fitted: Any, data: Observations) -> Callable[[Floats], Floats]:
    """Return what gives the coefficients of rows of surrogates, with X and y changed round."""
    mirrors = [_mirror(fitted, feature) for feature in range(len(fitted.features_))]

    def refit(maps: Floats) -> Floats:
        parts = zip(mirrors, surrogates_as_features(data, maps), strict=True)
        return np.stack(
            [clone(mirror).fit(part, None).coef_ for mirror, part in parts], axis=1
        )

    return refit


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
) -> tuple[Any, Callable[[Floats], Floats]]:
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

    return fitted, lambda maps: np.array(
        [fit_one(values) for values in data.restore(maps)], dtype=float
    )
