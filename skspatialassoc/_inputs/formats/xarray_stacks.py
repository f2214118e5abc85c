"""xarray stacks whose first dimension runs over whole maps."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Floats
from ..locations import Locations
from ..roles import MAP_ROLES, Role
from .xarray_alignment import align_to
from .xarray_objects import as_layer, shared_reference
from .xarray_places import Placement, identify_axis, locate

# One map's dimensions, shape and coordinates, in plain objects that can be kept with a fit.
MapLayout = dict[str, Any]


def read_stack(
    stack: Any, name: str, layout: MapLayout | None
) -> tuple[Floats, MapLayout]:
    """Return the decoded maps, with their cells as in `layout` if one is given."""
    if not hasattr(stack, "dtype"):
        raise TypeError(
            f"{name} must be one stack of maps, and is a Dataset. Select a variable."
        )
    rows, *dims = stack.dims
    if layout is not None and len(dims) == len(layout["dims"]):
        template = _template(layout).expand_dims({rows: len(stack)})
        stack = align_to(stack, template, name)
        dims = layout["dims"]
        shared_reference([stack, template])
    layer = as_layer(stack, Placement(None, (rows, *dims), {}), name, name)
    values = np.empty(layer.array.shape)
    layer.read_into(values.reshape(-1))
    coords = {
        key: (c.dims, c.values, dict(c.attrs))
        for key, c in stack.coords.items()
        if rows not in c.dims
    }
    return values, layout or {"dims": dims, "shape": values.shape[1:], "coords": coords}


def locate_layout(layout: MapLayout, metric: str) -> Locations | None:
    """Return where the cells are, in their stored order; None if no coordinate says."""
    template = _template(layout)
    roles = {
        identify_axis(template, name).role
        for name in template.coords
        if template[name].ndim
    }
    if not roles & {*MAP_ROLES, Role.TIME, Role.VERTICAL}:
        return None
    placement = locate(template, shared_reference([template]), metric, None)
    assert placement.locations is not None
    numbers = placement.to_site_order(
        template.copy(data=np.arange(template.size).reshape(template.shape))
    )
    columns = placement.locations.axes()[:, np.argsort(numbers, axis=None)]
    return replace(
        placement.locations, columns=list(columns), gridded=False
    ).with_metric(metric)


def _template(layout: MapLayout) -> Any:
    import xarray

    return xarray.DataArray(
        np.broadcast_to(0, layout["shape"]), layout["coords"], layout["dims"]
    )
