"""Check the parameters that several estimators share, and bundle them by meaning."""

import inspect
from collections.abc import Collection
from typing import Any

import numpy as np
from sklearn.base import clone

from .._common.correlograms import Stratification
from .._common.lag_classes import LagClasses
from .._inputs import TRENDS, Adjustment
from .._parameters import check_count, check_flag, check_number, check_option
from ..binning import as_strategy, read_binning

ALTERNATIVES = ("two-sided", "less", "greater")
METHODS = ("pearson", "spearman")
METHODS_WITH_AUTO = (*METHODS, "auto")


def read_method_and_side(test: Any) -> tuple[str, str]:
    """Return the `method`, which may be "auto", and the `alternative`."""
    method = check_option("method", test.method, METHODS_WITH_AUTO)
    return method, check_option("alternative", test.alternative, ALTERNATIVES)


def read_stratification(test: Any) -> Stratification:
    """Return the bins and sectors of a modified test."""
    n_directions = check_count("n_directions", test.n_directions, high=360)
    check = check_flag("check_binning", test.check_binning)
    return Stratification(read_binning(test.binning), n_directions, check)


def read_adjustment(estimator: Any, sample_weight: Any, covariates: Any) -> Adjustment:
    """Return what a fit should adjust for."""
    detrend = getattr(estimator, "detrend", None)
    if detrend is None:
        trends = []
    elif isinstance(detrend, list | tuple):
        trends = list(detrend)
    else:
        trends = [detrend]
    names = dict.fromkeys(check_option("detrend", name, TRENDS) for name in trends)
    areas = read_areas(getattr(estimator, "area_weights", False))
    return Adjustment(sample_weight, covariates, areas, tuple(names))


def read_areas(area_weights: Any) -> bool | str:
    """Return an `area_weights` as `Adjustment.areas`."""
    if isinstance(area_weights, bool | np.bool_):
        return bool(area_weights)
    if not isinstance(area_weights, str) or area_weights != "auto":
        raise ValueError(
            f"area_weights must be 'auto', True or False; got {area_weights!r:.60}. "
            "Your own areas go to fit, as sample_weight."
        )
    return "auto"


def read_lag_classes(estimator: Any) -> LagClasses:
    """Return the pairs that `binning` and `max_distance` choose."""
    max_distance = estimator.max_distance
    if max_distance is not None:
        max_distance = check_number("max_distance", max_distance, 0)
    return LagClasses(read_binning(estimator.binning), max_distance)


def read_directed_lag_classes(estimator: Any, angles: Any, tail: Any) -> LagClasses:
    """Return the pairs within `angle_tolerance` of `angles` too."""
    return read_lag_classes(estimator)._replace(
        pool_tail=check_option("tail", tail, ("drop", "pool")) == "pool",
        half_width=check_number(
            "angle_tolerance", estimator.angle_tolerance, 0, 90, "[]"
        ),
        angles=angles,
    )


def read_direction(direction: Any) -> float | None:
    """Return a `direction` in degrees."""
    return None if direction is None else check_number("direction", direction)


def with_own_strategy(estimator: Any, params: dict[str, Any]) -> dict[str, Any]:
    """Give `params` that reach into a binning a strategy of their own to change."""
    nested = any(key.startswith("binning__") for key in params)
    if not nested or "binning" not in estimator.get_params(deep=False):
        return params
    binning = params.get("binning", estimator.binning)
    # The selector has none by default, and a search over its bins is one over log bins.
    strategy = as_strategy("log" if binning is None else binning)
    if strategy is None:
        raise ValueError(
            "Explicit bounds and functions have no parameters to set. Use a Binning object."
        )
    # The strategy may be shared with other estimators, or with a search's grid.
    return params | {"binning": clone(strategy)}


def merge_parameters(
    inner: Any, outer: Any, only: Collection[str] | None = None
) -> Any:
    """Return a copy of `inner` that also has the parameters which were set on `outer`."""
    merged = clone(inner)
    own = _changed_parameters(inner)
    for name, value in _changed_parameters(outer).items():
        if only is not None and name not in only:
            continue
        if name in own and repr(own[name]) != repr(value):
            raise ValueError(
                f"{name} is {value!r} in the {type(outer).__name__}, and {own[name]!r} in its "
                f"{type(inner).__name__}. Set it on only one of them."
            )
        if name in merged.get_params(deep=False):
            setattr(merged, name, value)
    return merged


def _changed_parameters(estimator: Any) -> dict[str, Any]:
    defaults = inspect.signature(type(estimator)).parameters
    return {
        name: value
        for name, value in estimator.get_params(deep=False).items()
        if repr(value) != repr(defaults[name].default)
    }
