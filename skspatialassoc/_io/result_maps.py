"""Give result maps the labels, the place and the CRS of the user's input."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from .adjustment import Adjustment
from .formats.xarray_objects import grid_mapping_of, is_labelled
from .formats.xarray_places import find_map_axes
from .numbers import is_lazy
from .observations import Observations
from .reader import Reader

# The dimensions, shape, coordinates and grid mapping of a map. Pickles hold this.
MapLabels: TypeAlias = dict[str, Any]


def map_labels(arrays: Sequence[Any]) -> MapLabels | None:
    """Return the labels of the first DataArray; None of none.

    The others lie on the same grid, and give their CRS if the first has none.
    """
    if not arrays:
        return None
    array = arrays[0]
    dims = list(array.dims)
    levels = {dim: array.get_index(dim).names for dim in dims if dim in array.indexes}
    stacked = {dim: list(names) for dim, names in levels.items() if len(names) > 1}
    coords = {
        name: (c.dims, np.array(c.values), _without(c.attrs, "bounds"))
        for name, c in array.coords.items()
        if name not in stacked
    }
    mapping = None
    for each in arrays:
        if mapping := grid_mapping_of(each):
            # A partner's rows may run the other way, and the coordinates say it all.
            attributes = _without(each[mapping].attrs, "GeoTransform")
            coords.setdefault(mapping, ((), np.array(each[mapping].values), attributes))
            break
    named = [each.attrs["crs"] for each in arrays if "crs" in each.attrs]
    return {
        "dims": dims,
        "shape": tuple(array.sizes[dim] for dim in dims),
        "coords": coords,
        "stacked": stacked,
        "grid_mapping": mapping,
        "attrs": {"crs": str(named[0])} if named else {},
    }


def to_dataset(
    labels: MapLabels | None,
    maps: Mapping[str, Any],
    features: Any = None,
    dim: str = "feature",
) -> Any:
    """Return maps as a Dataset. With `features`, their first axis runs over those, as `dim`."""
    if labels is None:
        raise ValueError(
            "to_xarray needs a fit on xarray input, whose coordinates it gives to the maps. Fit on "
            "DataArrays, or use the attributes, which are shaped as the input."
        )
    import xarray

    dims = labels["dims"]
    shape = labels["shape"]
    coords = dict(labels["coords"])
    if features is not None:
        dims = [dim, *dims]
        shape = (len(features), *shape)
        coords[dim] = (dim, np.array(list(features)))
    arrays = {k: _in_even_chunks(np.reshape(each, shape)) for k, each in maps.items()}
    variables = {name: (dims, each, labels["attrs"]) for name, each in arrays.items()}
    dataset = xarray.Dataset(variables, coords).copy(deep=True)
    for stacked, levels in labels.get("stacked", {}).items():
        dataset = _with_stacked_index(dataset, stacked, levels)
    for variable in dataset.data_vars.values():
        if variable.dtype.kind == "f":  # GDAL masks only declared gaps.
            variable.encoding.update(_FillValue=np.nan, dtype="float64")
        if labels["grid_mapping"]:
            variable.encoding["grid_mapping"] = labels["grid_mapping"]
    return dataset


def _without(attributes: Mapping[str, Any], key: str) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if name != key}


def _in_even_chunks(values: Any) -> Any:
    """Zarr takes only chunks of one size, which turning an axis round breaks."""
    return values.rechunk(values.chunksize) if is_lazy(values) else values


def _with_stacked_index(dataset: Any, dim: str, levels: list[str]) -> Any:
    """Index a dimension by its levels, as the input had it."""
    attributes = {name: dataset[name].attrs for name in levels}
    dataset = dataset.set_index({dim: levels})
    for name in levels:
        dataset[name].attrs.update(attributes[name])
    return dataset


class OneMap(NamedTuple):
    """One map of cells that may have further axes, such as ensemble members."""

    # Their places and areas; their indices, where nothing says more.
    cells: Observations
    numbers: Ints  # Of those cells among all, shaped as the map.
    chosen: dict[Any, Any]  # Which entry of each further axis it is.
    further: tuple[int, ...]  # Those axes.

    def areas(self) -> Floats | None:
        """Return weights that broadcast to all cells; None where they are equal."""
        weights = self.cells.sites.weights
        if weights is None:
            return None
        [areas] = self.cells.restore(weights[None])
        return np.expand_dims(np.nan_to_num(areas), self.further)


def read_one_map(
    shape: tuple[int, ...], labels: MapLabels | None, select: Mapping | None = None
) -> OneMap:
    """Return the map that `select` names by further axis; by default each one's first."""
    numbers = np.arange(np.prod(shape)).reshape(shape)
    reader = Reader(caller="CellwiseCorrelation", held_out=True, check_input=False)
    reader = replace(reader, adjustment=Adjustment(areas="auto"))
    dims = labels["dims"] if labels else list(range(len(shape)))
    further = dims[:-2]
    if labels is not None:
        array = to_dataset(labels | {"stacked": {}}, {"cells": numbers}).cells
        if axes := find_map_axes(array):
            spanned = {dim for axis in axes for dim in array[axis.name].dims}
            further = [dim for dim in dims if dim not in spanned]
    if unknown := set(select or ()) - set(further):
        raise ValueError(
            f"select names {sorted(unknown, key=str)}, and the axes beside the map's are {further}."
        )
    positions = tuple(map(dims.index, further))
    if labels is None:
        chosen = dict.fromkeys(further, 0) | dict(select or {})
        numbers = numbers[tuple(chosen.values())]
        chosen = {f"axis {axis}": entry for axis, entry in chosen.items()}
    else:
        chosen = {dim: array[dim].values[0] for dim in further} | dict(select or {})
        array = array.sel(chosen, drop=True)
        numbers = array.to_numpy()
        with contextlib.suppress(ValueError):
            return OneMap(reader.read(array, array, None), numbers, chosen, positions)
    return OneMap(reader.read(numbers, numbers, "grid"), numbers, chosen, positions)


def label_like(y: Any, maps: np.ndarray, dim: str) -> Any:
    """Return `maps`, which have y's shape and a last axis `dim`, in y's kind of container."""
    if isinstance(y, pd.Series | pd.DataFrame):
        return pd.DataFrame(maps, y.index)
    if is_labelled(y) and hasattr(y, "dtype"):
        # A raster that was read from a file often has a `band` of its own.
        name = f"scale_{dim}" if dim in {*y.dims, *y.coords} else dim
        return type(y)(maps, y.coords, (*y.dims, name), y.name)
    return maps
