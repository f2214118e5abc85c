"""The arguments of a cellwise fit, and which axis of each runs over the steps."""

from numbers import Integral
from typing import Any, NamedTuple

import pandas as pd

from .axis_labels import AxisLabels, axis_of, is_dated, is_default
from .formats.dates import is_time
from .formats.tables import to_pandas
from .formats.xarray_alignment import find_renames
from .formats.xarray_objects import is_labelled, single_variable
from .formats.xarray_places import identify_axis
from .numbers import as_array, is_lazy
from .roles import Role


class Argument(NamedTuple):
    """A stack or a series, in the user's container."""

    name: str  # The code that gives it.
    label: Any
    data: Any
    axis: int  # Of the steps.
    is_shared: bool  # Whether it is the same for all cells: a series, or a table of covariates.

    def steps(self) -> AxisLabels:
        """Return the labels of the steps; of a DataArray, any dates that lie along them."""
        if not is_labelled(self.data):
            return axis_of(self.data, self.axis, self.name)
        dim = self.data.dims[self.axis]
        along = {name: c for name, c in self.data.coords.items() if c.dims == (dim,)}
        dated = [name for name, coordinate in along.items() if is_time(coordinate)]
        coordinate = dim if dim in dated or not dated else dated[0]
        return axis_of(self.data, dim, self.name, coordinate)

    def cell_axes(self) -> dict[int, AxisLabels]:
        """Return the labels of each other axis, by its number."""
        keys = self.data.dims if is_labelled(self.data) else range(self.data.ndim)
        others = {k: key for k, key in enumerate(keys) if k != self.axis}
        return {k: axis_of(self.data, key, self.name) for k, key in others.items()}

    def describe_steps(self) -> str:
        """Name the axis of the steps, for a message."""
        if is_labelled(self.data):
            return f"the dimension {self.data.dims[self.axis]!r}"
        return f"axis {self.axis} (dim)"


def read_pair(X: Any, y: Any, dim: Any) -> list[Argument]:
    """Return X and y; first the template, which `dim` and all unlabelled arguments refer to."""
    given = {"y": y, "X": X}
    for name, data in given.items():
        if data is None:
            raise ValueError(
                f"CellwiseCorrelation requires {name} to be passed, but it is None."
            )
        given[name] = _in_container(data, name)

    def rank(name: str) -> tuple[Any, ...]:
        data = given[name]
        labelled = is_labelled(data)
        return data.ndim > 1, labelled, 0 if labelled else (data.ndim, data.size)

    first = max(given, key=rank)
    data = given[first]
    axis = _find_axis(data, dim) if data.ndim > 1 else 0
    template = Argument(first, _label_of(data, first), data, axis, data.ndim == 1)
    [other] = set(given) - {first}
    data = given[other]
    axis = _axis_beside(data, other, template, dim)
    partner = Argument(other, _label_of(data, other), data, axis, data.ndim == 1)
    return [template, partner]


def read_argument(
    data: Any, name: str, label: Any, pair: list[Argument], dim: Any
) -> Argument:
    """Read a covariate: a series or a table of them for all cells, or a stack."""
    data = _in_container(data, name)
    is_table = not is_labelled(data) and data.ndim == 2
    if is_table and not _has_the_cells(data, label is None, pair):
        return Argument(name, label, data, 0, True)
    axis = _axis_beside(data, name, pair[0], dim)
    return Argument(name, label or "covariate 0", data, axis, data.ndim == 1)


def _has_the_cells(table: Any, stands_alone: bool, pair: list[Argument]) -> bool:
    """Return whether a table of covariates has a column for each cell."""
    same_shape = any(table.shape == each.data.shape for each in pair)
    if not isinstance(table, pd.DataFrame) or is_default(table.columns):
        return same_shape
    for each in pair:
        for cells in each.cell_axes().values():
            own = table.axes[0 if is_dated(table.columns) else 1].astype(str)
            if cells.labels is not None and cells.labels.nlevels == 1:
                shared = cells.labels.astype(str).isin(own)
                if shared.mean() > 0.5 or (shared.any() and len(own) == len(shared)):
                    return True
            elif cells.labels is not None and cells.labels.isin(table.columns).any():
                return True
    if same_shape and stands_alone and table.shape[1] > 1:
        raise ValueError(
            "covariates has a column for each cell, but not the cells' labels. To give each cell "
            "its own column, by position, pass covariates.to_numpy(). To take every column out of "
            "every cell, pass dict(covariates)."
        )
    return same_shape and not stands_alone


def _in_container(data: Any, name: str) -> Any:
    """Return a DataArray, a pandas object, or a NumPy or Dask array."""
    data = to_pandas(data)
    if is_labelled(data):
        data = single_variable(data, name)
    elif not (is_lazy(data) or isinstance(data, pd.Series | pd.DataFrame)):
        data = as_array(data, name)
    if not data.ndim:
        raise ValueError(
            f"{name} is a single value. Pass a series, or a stack of maps."
        )
    return data


def _label_of(data: Any, name: str) -> Any:
    is_table = isinstance(data, pd.DataFrame)
    return (None if is_table else getattr(data, "name", None)) or name.lower()


def _find_axis(data: Any, dim: Any) -> int:
    if isinstance(dim, Integral) and -data.ndim <= int(dim) < data.ndim:
        return int(dim) % data.ndim
    if not is_labelled(data):
        if dim == "time":
            is_table = isinstance(data, pd.DataFrame)
            return int(is_table and is_dated(data.columns) and not is_dated(data.index))
        raise ValueError(
            f"dim={dim!r} is no axis of a plain array of shape {data.shape}. Give its number."
        )
    if dim in data.dims:
        return data.dims.index(dim)
    roles = [identify_axis(data, name).role for name in data.dims]
    if dim != "time" or roles.count(Role.TIME) != 1:
        raise ValueError(
            f"dim={dim!r} does not single out one of {data.dims}. Name the one to use."
        )
    return roles.index(Role.TIME)


def _axis_beside(data: Any, name: str, template: Argument, dim: Any) -> int:
    """Return the axis of `data` that runs over the template's steps."""
    if is_labelled(data) and is_labelled(template.data):
        renames = find_renames(data, template.data)
        dims = [renames.get(each, each) for each in data.dims]
        steps = template.data.dims[template.axis]
        if steps in dims:
            return dims.index(steps)
        if len(dims) > 1 or dims[0] in template.data.dims:
            raise ValueError(
                f"{name} has the dimensions {data.dims}, and none of them is {steps!r}, the axis "
                "of the steps. Rename the one that is."
            )
    if data.ndim == 1:
        return 0
    if is_labelled(data):
        return _find_axis(data, dim)
    if isinstance(data, pd.DataFrame) and is_dated(template.steps().labels):
        dated = [k for k, labels in enumerate(data.axes) if is_dated(labels)]
        if len(dated) == 1:
            return dated[0]
    n_steps = template.data.shape[template.axis]
    if data.ndim != template.data.ndim:
        return 0
    turned = is_labelled(template.data) and data.shape[template.axis] != n_steps
    return 0 if turned else template.axis
