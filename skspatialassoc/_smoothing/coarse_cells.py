"""Let the means of cells stand for a wide band, which then needs few sites to be tested."""

from typing import Any, NamedTuple

import numpy as np

from .._sites import (
    Frames,
    Graticule,
    LatticeSites,
    PointSites,
    SphereSites,
    number_keys,
    unique_columns,
)
from .._typing import Floats, Ints

_EPSILONS = [float(np.finfo(float).eps)] * 2


class Cells(NamedTuple):
    """Cells as weighted sites, and which of them holds each of the `fine` sites."""

    sites: PointSites
    fine: PointSites
    numbers: Ints

    @classmethod
    def of(cls, coarse: PointSites, fine: PointSites, numbers: Ints) -> "Cells":
        """Give each of the `coarse` sites the weight of the `fine` ones in it."""
        weights = np.bincount(numbers, fine.weights).astype(float)
        return cls(coarse.weighted(weights), fine, numbers.astype(np.int32))

    def means(self, values: Floats) -> Floats:
        """Return each row's weighted mean in each cell."""
        return _means(self.fine, self.numbers.astype(np.intp), values)


def _means(sites: PointSites, numbers: Ints, values: Floats) -> Floats:
    totals = [np.bincount(numbers, sites.weigh(row)) for row in values]
    return totals / np.bincount(numbers, sites.weights)


def cells_of_size(
    sites: PointSites, found: Frames, size: float, target: Floats
) -> Cells | None:
    """Group the sites into cells of about `size`; None if they define no such cells.

    A grid that circles the globe has no first meridian, and takes it from the `target`.
    """
    if isinstance(sites, SphereSites) and sites.graticule:
        return _graticule_cells(sites, sites.graticule, size, target)
    if len(found.frames) != 1 or found.frames[0].n_dims != found.principal.n_dims:
        return None
    [frame] = found.frames
    if isinstance(sites, SphereSites):
        binned = [_bin(axis, size / sites.radius) for axis in frame.axes]
        _, numbers = unique_columns(np.array(binned))
        x, y, z = _means(sites, numbers, sites.axes)
        degrees = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        return Cells.of(SphereSites(degrees, _EPSILONS, sites.radius), sites, numbers)
    if isinstance(frame, LatticeSites) and frame.dense:
        factors = _whole_steps(size / frame.spacing)
        steps = factors * frame.spacing
        by_axis = list(map(_bin, (np.arange(float(n)) for n in frame.shape), factors))
        shape = tuple(int(numbers[-1]) + 1 for numbers in by_axis)
        keys = np.ravel_multi_index(np.ix_(*by_axis), shape).ravel()
        keys = keys if frame.cells is None else keys[frame.cells]
    else:
        steps = np.full(frame.n_dims, size)
        indices = [_bin(axis, size) for axis in frame.axes]
        shape = tuple(int(numbers.max()) + 1 for numbers in indices)
        if np.prod(shape, dtype=float) > 2**62:
            return None
        keys = np.ravel_multi_index(tuple(indices), shape)
    cells, numbers = number_keys(keys)
    full = len(cells) == np.prod(shape)
    coarse = LatticeSites(shape, steps, np.zeros(len(shape)), None if full else cells)
    return Cells.of(coarse, sites, numbers)


def _whole_steps(size: Any) -> Any:
    """Return how many cells of a grid make up a `size`, given in cells; a little more will do."""
    return np.maximum(np.floor(size + 0.29), 1)


def _bin(values: Floats, step: float) -> Ints:
    """Number cells that are centred on the values from 0; a mirror gives the same cells."""
    centred = (values - (values.min() + values.max()) / 2) / step
    numbers = np.rint(centred - 1e-5 * np.sign(centred)).astype(np.int64)
    return numbers - numbers.min()


def _graticule_cells(
    sites: SphereSites, grid: Graticule, size: float, target: Floats
) -> Cells:
    degrees = np.degrees(size / sites.radius)
    n_rows = len(grid.latitudes)
    row_step = np.median(np.diff(grid.latitudes)) if n_rows > 1 else degrees
    row_factor = _whole_steps(degrees / row_step)
    bands = number_keys(_bin(np.arange(n_rows, dtype=float), row_factor))[1]
    latitudes = np.bincount(bands, grid.latitudes) / np.bincount(bands)
    widest = grid.step * np.cos(np.radians(np.abs(grid.latitudes).min()))
    factor = int(min(_whole_steps(degrees / widest), max(1, grid.n_columns // 3)))
    columns = grid.columns
    if grid.is_periodic:
        factor = next(k for k in range(factor, 0, -1) if grid.n_columns % k == 0)
        peak = np.bincount(columns, target - target.min()).argmax()
        columns = (columns - peak) % grid.n_columns
    n_columns = -(-grid.n_columns // factor)
    cells, numbers = number_keys(bands[grid.rows] * n_columns + columns // factor)
    rows, columns = np.divmod(cells, n_columns)
    step = grid.step * factor
    coarse_grid = Graticule(latitudes, 0.0, step, n_columns, rows, columns)
    places = np.array([coarse_grid.longitudes[columns], latitudes[rows]])
    coarse = SphereSites(places, _EPSILONS, sites.radius)
    coarse.graticule = coarse_grid
    return Cells.of(coarse, sites, numbers)
