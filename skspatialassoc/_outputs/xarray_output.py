"""Keep the labels of an xarray map as plain data, and put results back on them."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._inputs import grid_mapping_of, is_lazy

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
    variables = {
        name: (dims, _in_even_chunks(np.reshape(values, shape)), labels["attrs"])
        for name, values in maps.items()
    }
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
