"""Check the parameters that several estimators share, and bundle them by meaning."""

import copy
import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar, cast

import numpy as np
from sklearn.base import clone

from .._io import TRENDS, Adjustment, holds_duration, in_unit
from .._methods.codispersion.by_distance import LagClasses
from .._methods.modified_tests.correlograms import Stratification
from .._parameters import check_count, check_flag, check_number, check_option
from .._typing import Floats
from ..binning import as_strategy, read_binning

ALTERNATIVES = ("two-sided", "less", "greater")
PLAIN_METHODS = ("pearson", "spearman")
METHODS_WITH_AUTO = (*PLAIN_METHODS, "auto")


def read_method_and_side(
    test: Any, methods: Collection[str] = METHODS_WITH_AUTO
) -> tuple[str, str]:
    """Return the `method`, which is one of `methods`, and the `alternative`."""
    method = getattr(test, "method", "pearson")
    alternative = getattr(test, "alternative", "two-sided")
    check_option("method", method, methods)
    return method, check_option("alternative", alternative, ALTERNATIVES)


def read_stratification(test: Any) -> Stratification:
    """Return the bins and sectors of a modified test."""
    n_directions = check_count("n_directions", test.n_directions, high=360)
    check = check_flag("check_binning", test.check_binning)
    return Stratification(read_binning(test.binning), n_directions, check)


def read_adjustment(estimator: Any, sample_weight: Any, covariates: Any) -> Adjustment:
    """Return what a fit should adjust for."""
    detrend = getattr(estimator, "detrend", None)
    trends: Any = detrend
    if not isinstance(detrend, list | tuple):
        trends = [] if detrend is None else [detrend]
    names = dict.fromkeys(check_option("detrend", name, TRENDS) for name in trends)
    areas = read_areas(getattr(estimator, "area_weights", False))
    adjust = getattr(estimator, "adjust", "linear")
    flexible = check_option("adjust", adjust, ("auto", "linear")) == "auto"
    added_terms: dict | None = {} if flexible else None
    return Adjustment(sample_weight, covariates, areas, tuple(names), added_terms)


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


def read_directed_lag_classes(estimator: Any, angles: Any = None) -> LagClasses:
    """Return the pairs within `angle_tolerance` of the `direction`, or of `angles`, too."""
    if (direction := getattr(estimator, "direction", None)) is not None:
        angles = check_number("direction", direction)
    bins, max_distance, *_ = read_lag_classes(estimator)
    tail = check_option("tail", getattr(estimator, "tail", "drop"), ("drop", "pool"))
    half_width = check_number("angle_tolerance", estimator.angle_tolerance, 0, 90, "[]")
    return LagClasses(bins, max_distance, tail == "pool", angles, half_width)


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
    given = estimator.get_params(deep=False).items()
    return {k: value for k, value in given if repr(value) != repr(defaults[k].default)}


Method = TypeVar("Method", bound=Callable[..., Any])

_DISTANCES = ("max_distance", "binning", "lags", "max_lag", "bandwidth", "bandwidths")


def with_numbers(estimator: Any, unit: str | None) -> Any:
    """Return a shallow copy of the estimator, whose durations are numbers in `unit`."""
    converted = copy.copy(estimator)
    for name in _DISTANCES:
        if hasattr(estimator, name):
            setattr(converted, name, in_unit(getattr(estimator, name), name, unit))
    return converted


def takes_durations(method: Method) -> Method:
    """Let ``fit`` or ``score`` check and use its distances as if they were numbers."""

    @functools.wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        if not any(holds_duration(getattr(self, name, None)) for name in _DISTANCES):
            return method(self, *args, **kwargs)
        if method.__name__ == "score":
            return method(with_numbers(self, self._labels().unit), *args, **kwargs)
        given = dict(zip(("X", "y", "coords"), args, strict=False)) | kwargs
        unit = self._unit_of(*map(given.get, ("X", "y", "coords", "groups")))
        fitted = method(with_numbers(self, unit), *args, **kwargs)
        parameters = self.get_params(deep=False)
        vars(self).clear()
        vars(self).update(vars(fitted) | parameters)
        return self

    return cast(Method, wrapper)


def given_distances(estimator: Any) -> dict[str, Floats]:
    """Return the positive, finite lengths that each parameter holds, if it holds numbers."""
    found = {}
    for name in _DISTANCES:
        value = getattr(estimator, name, None)
        value = list(value.values()) if isinstance(value, Mapping) else value
        if value is None or holds_duration(value):
            continue
        try:
            lengths = np.abs(np.array(value, dtype=float))
        except (TypeError, ValueError):  # A named binning, or what `fit` refuses.
            continue
        if name == "binning" and not lengths.ndim:
            continue
        lengths = lengths[np.isfinite(lengths) & (lengths > 0)]
        if len(lengths):
            found[name] = lengths
    return found
