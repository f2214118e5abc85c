"""Lazy local maps on a grid of longitudes and latitudes, in bands of whole rows."""

from functools import partial
from typing import Any

import numpy as np

from .._formulas.moments import rescale_exactly
from .._inputs import GridWindow, LazyGrid
from .._pairs import ExecutionOptions
from .local import LocalMaps, Neighborhood, correlate_in_windows

_BAND_CELLS = 2**20
_MOST_READ = 2**22


def map_globe_lazily(grid: LazyGrid, window: Neighborhood) -> LocalMaps:
    """Return each feature's map as a Dask array. A band of rows has no seam to stitch."""
    import dask.array as da

    whole = grid.window
    n_columns, n_rows = whole.shape
    latitudes = whole.locations.columns[1]
    window = window.resolve(_typical_sites(grid, window))
    assert window.bandwidth is not None
    reach = np.degrees(
        window.bandwidth * window.kernel.radius / whole.locations.reference.radius
    )
    depth = min(int(reach / np.diff(latitudes).min(initial=180)) + 1, n_rows)
    size = max(_BAND_CELLS // n_columns, 2 * depth)
    maps = []
    for feature in range(len(grid.metadata.positions)):
        pair, arrays = grid.pair(feature)
        rows = da.arange(n_rows, chunks=size)[None]
        arrays = [array.rechunk((-1, size)) for array in arrays]
        depths = {0: 0, 1: depth if size < n_rows else 0}
        task = partial(_map_band, pair, window)
        maps.append(
            da.map_overlap(
                task,
                *arrays,
                rows,
                depth=depths,
                boundary="none",
                meta=np.empty((0, 0), complex),
            )
        )
    both = da.stack(maps)
    layout = grid.metadata.layout
    counts = both.imag.astype(np.int64)
    return LocalMaps(
        coef=layout.restore(both.real),
        n_neighbors=layout.restore(counts),
        n_samples=(counts > 0).sum(axis=(1, 2)),
        bandwidth=window.bandwidth,
        algorithm="fft",
        places=tuple(whole.locations.columns),
        layout=tuple(layout),
    )


def _typical_sites(grid: LazyGrid, window: Neighborhood) -> Any:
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


def _map_band(
    whole: GridWindow, window: Neighborhood, x: Any, y: Any, rows: Any
) -> np.ndarray:
    """Return the coefficients as real parts, and the counts as imaginary ones.

    The graphs of stored lazy maps call this, so its name and arguments must stay.
    """
    band = whole.crop((slice(None), slice(rows[0, 0], rows[0, -1] + 1)))
    images = band.read([x, y])
    present = ~np.isnan(images[0])
    both = np.full(present.shape, complex(np.nan, 0))
    if present.any():
        sites = band.sites(present)
        feature, target = rescale_exactly(images[:, present])[0]
        engine = ExecutionOptions().resolve(sites, window.local_window).engine(sites)
        found = correlate_in_windows(engine, feature[None], target, window)
        both.real[present] = found.coef[0]
        both.imag[present] = found.counts
    return both
