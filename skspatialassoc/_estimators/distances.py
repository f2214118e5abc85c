"""The parameters that are distances, which on dated data may be durations."""

import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numpy as np

from .._inputs import holds_duration, in_unit
from .._typing import Floats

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
        unit = self._unit_of(
            given["X"], given.get("y"), given.get("coords"), given.get("groups")
        )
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
