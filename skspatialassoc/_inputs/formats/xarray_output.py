"""Keep the labels of an xarray map as plain data, and put results back on them."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from .reference_systems import is_grid_mapping

# The dimensions, shape, coordinates and grid mapping of a map. Pickles hold this.
MapLabels: TypeAlias = dict[str, Any]


def map_labels(array: Any, without: Any = None) -> MapLabels:
    """Return the labels of a DataArray, less those of one dimension."""
    dims = [dim for dim in array.dims if dim != without]
    coords = {
        name: (
            c.dims,
            np.array(c.values),
            {k: v for k, v in c.attrs.items() if k != "bounds"},
        )
        for name, c in array.coords.items()
        # A stacked dimension is known by its levels.
        if without not in c.dims
        and not (name in array.dims and array.get_index(name).nlevels > 1)
    }
    mapping = array.attrs.get("grid_mapping", array.encoding.get("grid_mapping"))
    if mapping not in coords:
        described = (
            name for name, (_, _, attrs) in coords.items() if is_grid_mapping(attrs)
        )
        mapping = next(described, None)
    return {
        "dims": dims,
        "shape": tuple(array.sizes[dim] for dim in dims),
        "coords": coords,
        "grid_mapping": mapping,
        "attrs": {"crs": array.attrs["crs"]} if "crs" in array.attrs else {},
    }


def to_dataset(
    labels: MapLabels | None, maps: Mapping[str, Any], features: Any = None
) -> Any:
    """Return maps as a Dataset. With `features`, their first axis runs over those."""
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
        dims = ["feature", *dims]
        shape = (len(features), *shape)
        coords["feature"] = ("feature", np.array(list(features)))
    variables = {
        name: (dims, values.reshape(shape), labels["attrs"])
        for name, values in maps.items()
    }
    dataset = xarray.Dataset(variables, coords).copy(deep=True)
    if labels["grid_mapping"]:
        for variable in dataset.data_vars.values():
            variable.encoding["grid_mapping"] = labels["grid_mapping"]
    return dataset
