"""Put the cells of two xarray variables in one order, or give the code that resamples one."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Ints
from ..alignment import code_to_keep_shared
from ..axis_labels import FIFTH_DECIMAL, are_close, axis_of, comparable, step_of
from ..roles import MAP_ROLES, Axis, Role
from .xarray_places import as_slice, identify_axis, values_of


def align_to(
    array: Any, template: Any, label: str, name: str = "X", other: str = "y"
) -> Any:
    """Return `array` with the names of the template, and its cells in the same order.

    Advice calls the two `name` and `other`.
    """
    renames = find_renames(array, template)
    array = array.rename(renames)
    differing = []
    problem = None
    if set(array.dims) != set(template.dims):
        raise ValueError(
            f"The grid of {label} does not line up with the other: its sizes are "
            f"{dict(array.sizes)} "
            f"against {dict(template.sizes)}. Rename, or select from, the dimensions that differ."
        )
    for dim in template.dims:
        if dim in array.coords and dim in template.coords:
            order = _match(array, template, dim)
            if order is None:
                differing.append(dim)
                problem = f"its coordinate {dim!r} has other values"
            else:
                array = array.isel({dim: as_slice(order)})
    if dict(array.sizes) != dict(template.sizes):
        problem = f"its sizes are {dict(array.sizes)} against {dict(template.sizes)}"
    problem = problem or _compare_other_places(array, template)
    if problem:
        steps = [_resampling_code(array, template, dim) for dim in differing]
        advice = _advise(steps, renames, {"X": name, "y": other})
        raise ValueError(
            f"The grid of {label} does not line up with the other: {problem}. {advice}"
        )
    return array


def _compare_other_places(array: Any, template: Any) -> str | None:
    """Say which map coordinate, of those that are no dimension, has other values."""
    for name in reversed(_other_places(array, template)):
        wanted = template[name]
        own = array[name].transpose(*wanted.dims).values
        if identify_axis(template, name).angular:
            slack = FIFTH_DECIMAL
        else:
            slack = 1e-4 * _extent(wanted.values) / wanted.size
        wraps = _is_longitude(array, template, name)
        if not are_close(own, wanted.values, slack, wraps):
            return f"its coordinate {name!r} has other values"
    return None


def _advise(
    steps: list[str | None], renames: dict[Any, Any], names: dict[str, str]
) -> str:
    """Say how to bring one argument onto the other's grid; `names` stand for X and y."""
    if None in steps:
        return "They have no ground or time in common."
    if not steps:
        return "Resample one onto the other's sites."
    if renames:
        steps = [f"X = X.rename({renames})", *steps]
    every = "; ".join(map(str, steps))
    code = re.sub(r"\b[Xy]\b(?!['])", lambda found: names[found[0]], every)
    return (
        f"This keeps what both cover, and takes the nearest cells: `{code}`. To average "
        "finer cells instead, use coarsen or rio.reproject_match."
    )


def find_renames(array: Any, template: Any) -> dict[Any, Any]:
    """Pair the names that only one side has, where they are alone in their role."""

    def unshared(own: Any, other: Any) -> dict[Any, list[Any]]:
        found: dict[Any, list[Any]] = {}
        for name in {*own.dims, *own.coords} - {*other.dims, *other.coords}:
            role = identify_axis(own, name).role
            is_axis = name in own.dims and role in (Role.TIME, Role.VERTICAL)
            if own[name].ndim and (is_axis or role in MAP_ROLES):
                found.setdefault((role, name in own.dims), []).append(name)
        return found

    old = unshared(array, template)
    new = unshared(template, array)
    single = (key for key in old if len(old[key]) == len(new.get(key, ())) == 1)
    return {old[key][0]: new[key][0] for key in single}


def _other_places(array: Any, template: Any) -> list[Any]:
    names = [k for k in template.coords if k in array.coords and k not in template.dims]
    names = [k for k in names if template[k].ndim]
    alike = [k for k in names if set(array[k].dims) == set(template[k].dims)]
    return [name for name in alike if identify_axis(template, name).role in MAP_ROLES]


def _is_longitude(array: Any, template: Any, name: Any) -> bool:
    axes: list[Axis] = [identify_axis(each, name) for each in (array, template)]
    return any(axis.role is Role.EAST and axis.angular for axis in axes)


def _match(array: Any, template: Any, dim: Any) -> Ints | None:
    """Return the order in which an array's cells are the template's, if there is one."""
    wanted, own = axis_of(template, dim, "y"), axis_of(array, dim, "X")
    if _is_longitude(array, template, dim) and array[dim].dtype.kind in "iuf":
        levels = template[dim].values
        start = float(levels.min()) - step_of(levels) / 2
        wanted = wanted._replace(labels=(pd.Index(wanted.labels, float) - start) % 360)
        own = own._replace(labels=(pd.Index(own.labels, float) - start) % 360)
    if own.size != wanted.size or not (keys := comparable(wanted, own)):
        return None
    a, b = (each.values for each in keys)
    if a.equals(b):
        return np.arange(own.size)
    if a.is_unique and b.is_unique and b.isin(a).all():
        return b.get_indexer(a)
    return None


def _extent(values: np.ndarray) -> float:
    return float(np.nanmax(values) - np.nanmin(values))


def _resampling_code(array: Any, template: Any, dim: Any) -> str | None:
    """Return code that gives X and y the same `dim`; None if they do not overlap."""
    own = values_of(array[dim])
    wanted = values_of(template[dim])
    numeric = own.dtype.kind in "iuf" and wanted.dtype.kind in "iuf"
    role = identify_axis(template, dim).role
    if not numeric or role in (Role.LABEL, Role.TIME):
        axes = axis_of(array, dim, "X"), axis_of(template, dim, "y")
        return code_to_keep_shared(axes)
    levels = np.unique(own).astype(float)
    half = step_of(own) / 2
    at = "{}[" + repr(dim) + "].values"
    if _is_longitude(array, template, dim):
        # Count longitudes from the far side of X's widest gap, whichever convention each has.
        levels = np.unique(levels % 360)
        widest = np.diff(levels, append=levels[0] + 360).argmax()
        start = np.roll(levels, -1)[widest] - half
        levels, wanted = ((v - start) % 360 + start for v in (levels, wanted))
        at = f"(({at} - {start:.10g}) % 360 + {start:.10g})"
    low = levels.min() - half * 1.001
    high = levels.max() + half * 1.001
    inside = (wanted >= low) & (wanted <= high)
    steps = []
    if not inside.any():
        return None
    if not inside.all():
        near = f"abs({at.format('y')} - {(low + high) / 2:.10g}) <= {(high - low) / 2:.10g}"
        steps.append(f"y = y.isel({{{dim!r}: {near}}})")
    steps.append(
        f"X = X.assign_coords({{{dim!r}: {at.format('X')}}}).sortby({dim!r})"
        f".sel({{{dim!r}: {at.format('y')}}}, "
        f"method='nearest').assign_coords({{{dim!r}: y[{dim!r}]}})"
    )
    return "; ".join(steps)
