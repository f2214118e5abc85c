"""Local maps of a raster on Dask, which stay lazy: by tiles, or on the globe by bands of rows.

A task gives the coefficients as real parts, and the counts of sites as imaginary ones. The graphs
of stored maps name the two tasks, so their arguments must stay.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._formulas.moments import rescale_exactly
from .._geometry import LatticeSites, Sites
from .._inputs import GridWindow, Layer, Layers, LazyRaster
from .._pairs import ExecutionOptions
from .._typing import Floats, Mask
from .local import LocalMaps, Neighborhood, correlate_in_windows

_BAND_CELLS = 2**20
# So many cells are read, to choose a bandwidth.
_MOST_READ = 2**22


def map_lazily(
    raster: LazyRaster, window: Neighborhood, execution: ExecutionOptions
) -> LocalMaps:
    """Return each feature's map as a Dask array."""
    import dask.array as da

    on_globe = raster.window.on_globe
    if on_globe:
        window = window.resolve(_typical_sites(raster, window))
    else:
        window = window.resolve(
            raster.sites if window.bandwidth else _occupied_cells(raster)
        )
        execution.resolve(
            raster.sites, window.local_window
        )  # This refuses what tiles cannot do.
    assert window.bandwidth is not None
    radius = window.bandwidth * window.kernel.radius
    overlap = _by_band if on_globe else _by_tile
    meta = np.empty((0,) * len(raster.window.shape), complex)
    maps = []
    for feature in range(len(raster.metadata.positions)):
        task, arrays, depth = overlap(*raster.pair(feature), window, radius)
        maps.append(
            da.map_overlap(task, *arrays, depth=depth, boundary="none", meta=meta)
        )
    both = da.stack(maps)
    layout = raster.metadata.layout
    counts = both.imag.astype(np.int64)
    return LocalMaps(
        coef=layout.restore(both.real),
        n_neighbors=layout.restore(counts),
        n_samples=(counts > 0).sum(axis=tuple(range(1, both.ndim))),
        bandwidth=window.bandwidth,
        algorithm="fft",
        places=tuple(raster.window.locations.columns),
        layout=tuple(layout),
    )


def _by_tile(
    pair: GridWindow, arrays: list[Any], window: Neighborhood, radius: float
) -> tuple[Any, list[Any], tuple]:
    """Return the task of a planar raster, its arrays, and its halo."""
    sites = pair.locations.lattice()
    assert sites is not None
    depth = np.minimum(sites.cells_within(radius), sites.shape).astype(int)
    like = LatticeSites((), sites.spacing, sites.offset, None, sites.tolerance)
    task = partial(_map_tile, list(pair.layers), like, window, pair.nan_policy)
    return task, arrays, tuple(depth.tolist())


def _by_band(
    pair: GridWindow, arrays: list[Any], window: Neighborhood, radius: float
) -> tuple[Any, list[Any], tuple]:
    """Do the same on the globe, where a band of whole rows has no seam to stitch."""
    import dask.array as da

    n_columns, n_rows = pair.shape
    reach = np.degrees(radius / pair.locations.reference.radius)
    depth = min(
        int(reach / np.diff(pair.locations.columns[1]).min(initial=180)) + 1, n_rows
    )
    size = max(_BAND_CELLS // n_columns, 2 * depth)
    rows = da.arange(n_rows, chunks=size)[None]
    arrays = [*(array.rechunk((-1, size)) for array in arrays), rows]
    return partial(_map_band, pair, window), arrays, (0, depth if size < n_rows else 0)


def _occupied_cells(raster: LazyRaster) -> LatticeSites:
    """Return the cells that have values; of a large raster, those of some patches side by side."""
    whole = raster.sites
    present = _present_in_patches(raster.layers, whole.shape)
    cells = None if present.all() or not present.any() else np.flatnonzero(present)
    return LatticeSites(
        present.shape, whole.spacing, whole.offset, cells, whole.tolerance
    )


def _present_in_patches(layers: Layers, shape: tuple[int, ...]) -> Mask:
    """Return where y and any feature have values, in four stretches of each long axis."""
    side = round(_MOST_READ ** (1 / len(shape)))
    arrays = [layer.array for layer in layers]
    for axis, length in enumerate(shape):
        if length > side and np.prod(shape) > _MOST_READ:
            starts = np.linspace(0, length, 9)[1::2].astype(int) - side // 8
            taken = (starts[:, None] + np.arange(side // 4)).ravel()
            arrays = [array[(slice(None),) * axis + (taken,)] for array in arrays]
    block = layers.with_arrays(arrays).load()
    return (~np.isnan(block.target + np.fmax.reduce(block.features))).reshape(
        arrays[0].shape
    )


def _typical_sites(grid: LazyRaster, window: Neighborhood) -> Any:
    """Return the cells, or of a large grid a strip through all latitudes; by default with gaps."""
    n_columns, n_rows = grid.window.shape
    width = max(_MOST_READ // n_rows, 64)
    box = slice(max((n_columns - width) // 2, 0), (n_columns + width) // 2), slice(None)
    strip = grid.window.crop(box)
    present = np.ones(strip.shape, dtype=bool)
    if window.bandwidth is None:
        block = grid.layers.with_arrays(
            layer.array[box] for layer in grid.layers
        ).load()
        found = ~np.isnan(block.target + np.fmax.reduce(block.features))
        present = (
            found.reshape(strip.shape) if found.sum() > window.min_sites else present
        )
    return strip.sites(present)


def _map_tile(
    layers: list[Layer],
    like: LatticeSites,
    window: Neighborhood,
    nan_policy: str,
    *arrays: Any,
) -> np.ndarray:
    images = Layers(layers[:1], layers[1]).with_arrays(arrays).read_tile(nan_policy)
    cells = np.flatnonzero(~np.isnan(images[0]))
    sites = LatticeSites(
        images.shape[1:], like.spacing, like.offset, cells, like.tolerance
    )
    return _map_images(images, lambda present: sites, window, ExecutionOptions("fft"))


def _map_band(
    whole: GridWindow, window: Neighborhood, x: Any, y: Any, rows: Any
) -> np.ndarray:
    band = whole.crop((slice(None), slice(rows[0, 0], rows[0, -1] + 1)))
    return _map_images(band.read([x, y]), band.sites, window, ExecutionOptions())


def _map_images(
    images: Floats,
    sites_of: Callable[[Mask], Sites],
    window: Neighborhood,
    execution: ExecutionOptions,
) -> np.ndarray:
    present = ~np.isnan(images[0])
    both = np.full(present.shape, complex(np.nan, 0))
    if present.any():
        sites = sites_of(present)
        if execution.algorithm == "auto":
            execution = execution.resolve(sites, window.local_window)
        feature, target = rescale_exactly(images[:, present])[0]
        found = correlate_in_windows(
            execution.engine(sites), feature[None], target, window
        )
        both.real[present] = found.coef[0]
        both.imag[present] = found.counts
    return both
