"""Where the cells of a fitted stack lie, also beside axes that are no places."""

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._inputs import Adjustment, Observations, Reader, find_map_axes
from .._typing import Floats, Ints
from .xarray_output import MapLabels, to_dataset


class OneMap(NamedTuple):
    """One map of cells that may have further axes, such as ensemble members."""

    cells: (
        Observations  # Their places and areas; their indices, where nothing says more.
    )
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
    reader = Reader(
        caller="CellwiseCorrelation", held_out=True, adjustment=Adjustment(areas="auto")
    )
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
