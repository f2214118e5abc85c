"""The correlation in a window around each site.

1. Choose the window, and the engine that sums over it.
2. Take the weighted moments of both variables in each window, and their correlation.

The map of a raster on Dask stays lazy: by tiles, or on the globe by bands of rows. A task gives the
coefficients as real parts, and the counts of sites as imaginary ones. The graphs of stored maps
name the two tasks, so their arguments must stay.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _pair_sums
from .._io import Block, Labels, Layer, Layers, Observations
from .._moments import rescale_exactly
from .._out_of_core import GridWindow, LazyRaster
from .._runtime import require_memory
from .._sites import LatticeSites, Sites, is_gridded
from .._typing import Floats, Mask
from ..exceptions import SuspiciousInputWarning, warn
from .shared.adjustment import adjusted, design_of
from .shared.result import Internal, Result, Shared, UndefinedResults

_TYPICAL_SITES = 100
_GAUSSIAN_RADIUS = 4.0
# What covariates leave of a variance below this share is rounding.
_EXPLAINED = 1e-8
# In a window with fewer sites, noise alone gives an |r| above 0.5 about half of the time.
THIN_WINDOW = 10
# Thin windows are a surprise where the typical one has so many times as many sites.
_UNEVEN = 4


class LocalMaps(Result):
    """The fitted attributes of ``LocalCorrelation``."""

    coef: Any
    n_neighbors: Any
    n_samples: Any
    bandwidth: Shared[Any]
    algorithm: Shared[str]
    places: Internal[Shared[tuple[Floats, ...]]]
    layout: Internal[Shared[tuple[Any, ...]]]  # The fields of a `Layout`.


class Neighborhood(NamedTuple):
    """The user's choice of window. Stored lazy maps name this class and its fields."""

    kernel_name: str
    bandwidth: float | None
    n_neighbors: int | None
    min_sites: int
    least: int = 0  # A window with under half so many sites widens to so many.

    @property
    def kernel(self) -> _pair_sums.Kernel:
        """The weights by distance."""
        shape, radius = _pair_sums.KERNELS[self.kernel_name]
        return _pair_sums.Kernel(shape, min(radius, _GAUSSIAN_RADIUS))

    @property
    def local_window(self) -> _pair_sums.LocalWindow:
        """The window as the engines take it."""
        return _pair_sums.LocalWindow(self.kernel, self.bandwidth, self.n_neighbors)

    def resolve(self, sites: Sites) -> "Neighborhood":
        """Check the window against the sites; choose the bandwidth if nothing sets it."""
        if self.n_neighbors is not None:
            if self.n_neighbors > sites.n_sites:
                raise ValueError(
                    f"n_neighbors={self.n_neighbors} is more than the {sites.n_sites:,} "
                    "sites. Use fewer."
                )
            return self
        if self.bandwidth is None:
            count = max(min(_TYPICAL_SITES, sites.n_sites // 4), self.min_sites)
            radius = _pair_sums.typical_radius(_sample_of(sites), count)
            # The edges of a raster keep their windows, as they must on Dask.
            least = 0 if is_gridded(sites) else count
            return self._replace(bandwidth=radius / self.kernel.radius, least=least)
        spacing = float(np.median(_sample_of(sites).neighbors[0]))
        reach = self.bandwidth * self.kernel.radius
        if self.bandwidth < spacing * (1 - 1e-6) or reach <= spacing * (1 + 1e-6):
            raise ValueError(
                f"bandwidth={self.bandwidth:g} is not above the sites' spacing of {spacing:g}. "
                "Give a larger one, in the unit of the distances (km for longitude and latitude), "
                "or use n_neighbors."
            )
        return self


def _sample_of(sites: Sites) -> Sites:
    """Return a part of a large, full lattice that has the same neighbourhoods."""
    if not isinstance(sites, LatticeSites) or sites.cells is not None:
        return sites
    side = round(2e5 ** (1 / sites.n_dims))
    return sites.like(tuple(min(size, side) for size in sites.shape))


def local_correlations(
    data: Observations,
    window: Neighborhood,
    method: str,
    execution: _pair_sums.Execution,
) -> LocalMaps:
    """Return each feature's map of correlations with the target."""
    window = window.resolve(data.sites)
    execution = execution.resolve(data.sites, window.local_window)
    shape = (len(data.metadata.positions), data.sites.n_sites)
    undefined = UndefinedResults()
    coef = np.full(shape, np.nan)
    counts = np.zeros(shape, np.int64)
    bandwidths = np.full(shape, np.nan) if window.bandwidth is None else None
    design = design_of(data)
    labels = data.metadata.labels
    for cases in adjusted(data, method).by_missing_pattern():
        if cases.sites.n_sites < window.min_sites:
            undefined.add(UndefinedResults.TOO_FEW, data.feature_names(cases))
            continue
        z = rescale_exactly(cases.values)[0]
        undefined.add_constant(labels, data.names(cases), np.ptp(z, axis=1) == 0)
        scaled = replace(cases, values=z)
        engine = execution.engine(cases.sites)
        if design is None:
            found = correlate_in_windows(engine, scaled.features, scaled.target, window)
        else:
            covariates = rescale_exactly(design.at(cases.keep).regressors(method))[0]
            found = _correlate_partially(engine, scaled, covariates, window)
        places: Any = cases.columns
        if cases.keep is not None:
            places = np.ix_(cases.columns, cases.keep)
        coef[places] = found.coef
        counts[places] = found.counts
        if bandwidths is not None:
            bandwidths[places] = found.bandwidths
    _warn_of_thin_windows(counts, window, labels, undefined)
    if bandwidths is not None:
        bandwidths = data.restore(bandwidths)
        if data.metadata.x_is_1d:
            bandwidths = bandwidths[0]
    return LocalMaps(
        coef=data.restore(coef),
        n_neighbors=data.restore(counts, 0),
        n_samples=np.count_nonzero(counts, axis=1),
        bandwidth=window.bandwidth if bandwidths is None else bandwidths,
        algorithm=execution.algorithm,
        places=tuple(np.array(column) for column in data.places),
        layout=tuple(data.metadata.layout),
    )


def _warn_of_thin_windows(
    counts: np.ndarray,
    window: Neighborhood,
    labels: Labels,
    undefined: UndefinedResults,
) -> None:
    """Issue the warning of all NaNs; or, without any, one of windows that show mostly noise."""
    has_value = counts > 0
    empty = has_value & (counts < window.min_sites)
    thin = has_value & ~empty & (counts < THIN_WINDOW)
    way_out = "use n_neighbors=50, which widens the windows where sites are sparse"
    noise = (
        f"{thin.any(axis=0).sum():,} windows have fewer than {THIN_WINDOW} sites, so that their r "
        "is mostly noise"
    )
    undefined.add(
        f"{empty.any(axis=0).sum():,} windows have fewer than min_sites={window.min_sites} sites"
        f"{f' (another {noise})' if thin.any() else ''}: {way_out}",
        labels.features,
        empty.max(axis=1),
    )
    undefined.warn()
    if not thin.any() or empty.any():
        return
    if np.median(counts[has_value]) >= _UNEVEN * THIN_WINDOW:
        message = f"The sites are unevenly spread, and {noise}: {way_out}."
        warn(message, SuspiciousInputWarning)


def correlate_in_windows(
    engine: _pair_sums.Engine, features: Floats, target: Floats, window: Neighborhood
) -> _pair_sums.LocalCorrelations:
    """Return the local correlations, NaN where a window has too few sites."""
    found = engine.local_correlations(features, target, window.local_window)
    if len(thin := np.flatnonzero(2 * found.counts < window.least)):
        wider = _pair_sums.LocalWindow(window.kernel, None, window.least)
        listed = _pair_sums.ListedWindows(engine.sites)
        again = listed.correlate(features, target, wider, engine.runner, thin)
        found.coef[:, thin] = again.coef[:, thin]
        found.counts[thin] = again.counts[thin]
    found.coef.clip(-1, 1, out=found.coef)
    found.coef[:, found.counts < window.min_sites] = np.nan
    return found


def _correlate_partially(
    engine: _pair_sums.Engine, cases: Block, covariates: Floats, window: Neighborhood
) -> _pair_sums.LocalCorrelations:
    """Sweep the covariates out of each window's correlation matrix, one after the other."""
    k = len(covariates)
    rows = np.vstack([covariates, cases.target, cases.features])
    what = f"Allowing for {k:,} covariates or classes in every window"
    remedy = "Use fewer, or fewer features."
    require_memory(16 * (k + 1) * rows.size, what, remedy)
    found = [correlate_in_windows(engine, rows, row, window) for row in rows[: k + 1]]
    # A covariate that is constant in a window explains nothing there.
    matrix = np.nan_to_num([each.coef for each in found])
    left = np.ones(rows.shape)
    rank = np.zeros(rows.shape[1])
    for pivot in range(k):
        varies = matrix[pivot, pivot] > _EXPLAINED
        scaled = matrix[pivot] / np.sqrt(np.where(varies, matrix[pivot, pivot], np.inf))
        matrix -= scaled[: k + 1, None] * scaled
        left -= scaled**2
        rank += varies
    left[left < _EXPLAINED] = np.nan
    coef = (matrix[k, k + 1 :] / np.sqrt(left[k] * left[k + 1 :])).clip(-1, 1)
    coef[np.isnan(found[k].coef[k + 1 :])] = np.nan
    coef[:, found[k].counts - rank < window.min_sites] = np.nan
    return found[k]._replace(coef=coef)


_BAND_CELLS = 2**20
# So many cells are read, to choose a bandwidth.
_MOST_READ = 2**22


def map_lazily(
    raster: LazyRaster, window: Neighborhood, execution: _pair_sums.Execution
) -> LocalMaps:
    """Return each feature's map as a Dask array."""
    import dask.array as da

    on_globe = raster.window.on_globe
    if on_globe:
        window = window.resolve(_typical_sites(raster, window))
    else:
        sites = raster.sites if window.bandwidth else _occupied_cells(raster)
        window = window.resolve(sites)
        # This refuses what tiles cannot do.
        execution.resolve(raster.sites, window.local_window)
    assert window.bandwidth is not None
    radius = window.bandwidth * window.kernel.radius
    overlap = _by_band if on_globe else _by_tile
    meta = np.empty((0,) * len(raster.window.shape), complex)
    maps = []
    for feature in range(len(raster.metadata.positions)):
        task, arrays, depth = overlap(*raster.pair(feature), window, radius)
        own = da.map_overlap(task, *arrays, depth=depth, boundary="none", meta=meta)
        maps.append(own)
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
    lattice = sites.like(())
    task = partial(_map_tile, list(pair.layers), lattice, window, pair.nan_policy)
    return task, arrays, tuple(depth.tolist())


def _by_band(
    pair: GridWindow, arrays: list[Any], window: Neighborhood, radius: float
) -> tuple[Any, list[Any], tuple]:
    """Do the same on the globe, where a band of whole rows has no seam to stitch."""
    import dask.array as da

    n_columns, n_rows = pair.shape
    reach = np.degrees(radius / pair.locations.reference.radius)
    row_step = np.diff(pair.locations.columns[1]).min(initial=180)
    depth = min(int(reach / row_step) + 1, n_rows)
    size = max(_BAND_CELLS // n_columns, 2 * depth)
    rows = da.arange(n_rows, chunks=size)[None]
    arrays = [*(array.rechunk((-1, size)) for array in arrays), rows]
    return partial(_map_band, pair, window), arrays, (0, depth if size < n_rows else 0)


def _occupied_cells(raster: LazyRaster) -> LatticeSites:
    """Return the cells that have values; of a large raster, those of some patches side by side."""
    whole = raster.sites
    present = _present_in_patches(raster.layers, whole.shape)
    cells = None if present.all() or not present.any() else np.flatnonzero(present)
    return whole.like(present.shape, cells)


def _present_in_patches(layers: Layers, shape: tuple[int, ...]) -> Mask:
    """Return where y and any feature have values, in four stretches of each long axis."""
    side = round(_MOST_READ ** (1 / len(shape)))
    arrays = [layer.array for layer in layers]
    for axis, length in enumerate(shape):
        if length > side and np.prod(shape) > _MOST_READ:
            starts = np.linspace(0, length, 9)[1::2].astype(int) - side // 8
            taken = (starts[:, None] + np.arange(side // 4)).ravel()
            arrays = [array[(slice(None),) * axis + (taken,)] for array in arrays]
    return _present(layers.with_arrays(arrays))


def _present(layers: Layers) -> Mask:
    """Return the image of where y and any feature have values."""
    block = layers.load()
    present = ~np.isnan(block.target + np.fmax.reduce(block.features))
    return present.reshape(layers.shape)


def _typical_sites(grid: LazyRaster, window: Neighborhood) -> Any:
    """Return the cells, or of a large grid a strip through all latitudes; by default with gaps."""
    n_columns, n_rows = grid.window.shape
    width = max(_MOST_READ // n_rows, 64)
    box = slice(max((n_columns - width) // 2, 0), (n_columns + width) // 2), slice(None)
    strip = grid.window.crop(box)
    present = np.ones(strip.shape, dtype=bool)
    if window.bandwidth is None:
        found = _present(grid.layers.with_arrays(k.array[box] for k in grid.layers))
        present = found if found.sum() > window.min_sites else present
    return strip.sites(present)


def _map_tile(
    layers: list[Layer],
    lattice: LatticeSites,
    window: Neighborhood,
    nan_policy: str,
    *arrays: Any,
) -> np.ndarray:
    images = Layers(layers[:1], layers[1]).with_arrays(arrays).read_tile(nan_policy)
    cells = np.flatnonzero(~np.isnan(images[0]))
    sites = lattice.like(images.shape[1:], cells)
    return _map_images(
        images, lambda present: sites, window, _pair_sums.Execution("fft")
    )


def _map_band(
    whole: GridWindow, window: Neighborhood, x: Any, y: Any, rows: Any
) -> np.ndarray:
    band = whole.crop((slice(None), slice(rows[0, 0], rows[0, -1] + 1)))
    return _map_images(band.read([x, y]), band.sites, window, _pair_sums.Execution())


def _map_images(
    images: Floats,
    sites_of: Callable[[Mask], Sites],
    window: Neighborhood,
    execution: _pair_sums.Execution,
) -> np.ndarray:
    present = ~np.isnan(images[0])
    both = np.full(present.shape, complex(np.nan, 0))
    if present.any():
        sites = sites_of(present)
        if execution.algorithm == "auto":
            execution = execution.resolve(sites, window.local_window)
        z = rescale_exactly(images.reshape(2, -1).compress(present.ravel(), axis=1))[0]
        found = correlate_in_windows(execution.engine(sites), z[:1], z[1], window)
        both.real[present] = found.coef[0]
        both.imag[present] = found.counts
    return both
