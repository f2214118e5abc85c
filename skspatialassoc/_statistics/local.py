"""The correlation in a window around each site."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._formulas.moments import rescale_exactly
from .._formulas.smoothing import KERNELS
from .._geometry import LatticeSites, PointSites, Sites
from .._inputs import Layer, LazyObservations, Observations, find_missing
from .._pairs import Plan
from .._pairs.local import Kernel, LatticeWindows, ListedWindows, Windows, typical_reach
from .._typing import Floats
from .adjustment import adjusted
from .result import Result, Undefined

_TYPICAL_SITES = 100
_GAUSSIAN_REACH = 4.0


@dataclass(frozen=True)
class LocalMaps(Result):
    """The fitted attributes of ``LocalCorrelation``."""

    internal = ("places", "layout")

    coef: Any
    n_neighbors: Any
    n_samples: Any
    bandwidth: Any
    algorithm: str
    places: tuple[Floats, ...]
    layout: tuple[Any, ...]  # The fields of a `Layout`.


class Neighborhood(NamedTuple):
    """The user's choice of window."""

    kernel_name: str
    bandwidth: float | None
    n_neighbors: int | None
    min_sites: int

    @property
    def kernel(self) -> Kernel:
        """The weights by distance."""
        shape, reach = KERNELS[self.kernel_name]
        return Kernel(shape, min(reach, _GAUSSIAN_REACH))

    def settle(self, sites: Sites) -> "Neighborhood":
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
            return self._replace(
                bandwidth=typical_reach(_sample_of(sites), count) / self.kernel.reach
            )
        spacing = float(np.median(_sample_of(sites).neighbors[0]))
        if self.bandwidth < spacing * (
            1 - 1e-6
        ) or self.bandwidth * self.kernel.reach <= spacing * (1 + 1e-6):
            raise ValueError(
                f"bandwidth={self.bandwidth:g} is not above the sites' spacing of "
                f"{spacing:g}. Give a larger "
                "one, in the unit of the distances (km for longitude and latitude), or use "
                "n_neighbors."
            )
        return self


def _sample_of(sites: Sites) -> Sites:
    """Return a part of a large, full lattice that has the same neighbourhoods."""
    if not isinstance(sites, LatticeSites) or sites.cells is not None:
        return sites
    side = round(2e5 ** (1 / sites.n_dims))
    return LatticeSites(
        tuple(min(size, side) for size in sites.shape),
        sites.spacing,
        sites.offset,
        None,
        sites.tolerance,
    )


def local_correlations(
    data: Observations | LazyObservations, window: Neighborhood, method: str, plan: Plan
) -> LocalMaps:
    """Return each feature's map of correlations with the target."""
    window = window.settle(data.sites)
    algorithm = _choose_algorithm(data.sites, window, plan.algorithm)
    if isinstance(data, LazyObservations):
        return _map_lazily(data, window)
    shape = (len(data.about.positions), data.sites.n_sites)
    undefined = Undefined()
    coef = np.full(shape, np.nan)
    counts = np.zeros(shape, np.int64)
    bandwidths = np.full(shape, np.nan) if window.bandwidth is None else None
    for group in adjusted(data, method).groups():
        if group.sites.n_sites < window.min_sites:
            undefined.add(Undefined.TOO_FEW, data.names(group)[group.features])
            continue
        z = rescale_exactly(group.values)[0]
        undefined.add_constant(
            data.about.labels, data.names(group), np.ptp(z, axis=1) == 0
        )
        found = _correlate(group.sites, z, window, algorithm, plan)
        places: Any = (
            group.columns if group.keep is None else np.ix_(group.columns, group.keep)
        )
        coef[places] = found.coef
        counts[places] = found.counts
        if bandwidths is not None:
            bandwidths[places] = found.bandwidths
    undefined.warn()
    if bandwidths is not None:
        bandwidths = data.restore(bandwidths)[0 if data.about.flat else slice(None)]
    return LocalMaps(
        coef=data.restore(coef),
        n_neighbors=data.restore(counts, 0),
        n_samples=np.count_nonzero(counts, axis=1),
        bandwidth=window.bandwidth if bandwidths is None else bandwidths,
        algorithm=algorithm,
        places=tuple(np.array(column) for column in data.places),
        layout=tuple(data.about.layout),
    )


def _choose_algorithm(sites: Sites, window: Neighborhood, wanted: str) -> str:
    regular = (
        isinstance(sites, LatticeSites)
        and not sites.has_repeats
        and window.bandwidth is not None
    )
    if wanted == "fft" and not regular:
        raise ValueError(
            "algorithm='fft' needs a planar lattice with one site a cell, and one "
            "bandwidth. Use algorithm='auto'."
        )
    if wanted == "tree" and not isinstance(sites, PointSites):
        raise ValueError(
            "algorithm='tree' needs coordinates, and metric='precomputed' has none. Use "
            "algorithm='auto'."
        )
    if wanted != "auto":
        return wanted
    if regular and isinstance(sites, LatticeSites) and sites.dense:
        return "fft"
    return "tree" if isinstance(sites, PointSites) else "brute"


def _correlate(
    sites: Sites, z: Floats, window: Neighborhood, algorithm: str, plan: Plan
) -> Windows:
    if algorithm == "fft":
        assert isinstance(sites, LatticeSites) and window.bandwidth is not None
        found = LatticeWindows(
            sites, window.kernel, window.bandwidth, plan.runner.n_workers
        ).correlate(z)
    else:
        search = ListedWindows(sites, brute=algorithm == "brute")
        found = search.correlate(
            z, window.kernel, window.bandwidth, window.n_neighbors, plan.runner
        )
    found.coef.clip(-1, 1, out=found.coef)
    found.coef[:, found.counts < window.min_sites] = np.nan
    return found


def _map_lazily(raster: LazyObservations, window: Neighborhood) -> LocalMaps:
    import dask.array as da

    sites = raster.sites
    *features, target = raster.layers
    assert window.bandwidth is not None
    depth = np.minimum(
        sites.reach(window.bandwidth * window.kernel.reach), sites.shape
    ).astype(int)
    maps = []
    for feature in features:
        bare = [replace(layer, array=None) for layer in (feature, target)]
        tile = LatticeSites((), sites.spacing, sites.offset, None, sites.tolerance)
        task = partial(_map_tile, bare, tile, window, raster.nan_policy)
        arrays = da.asarray(feature.array), da.asarray(target.array)
        maps.append(
            da.map_overlap(
                task,
                *arrays,
                depth=tuple(depth.tolist()),
                boundary="none",
                meta=np.empty((0,) * sites.n_dims, complex),
            )
        )
    both = da.stack(maps)
    layout = raster.about.layout
    counts = both.imag.astype(np.int64)
    n_samples = (counts > 0).sum(axis=tuple(range(1, both.ndim)))
    return LocalMaps(
        layout.restore(both.real),
        layout.restore(counts),
        n_samples,
        window.bandwidth,
        "fft",
        raster.places,
        tuple(layout),
    )


def _map_tile(
    layers: list[Layer],
    like: LatticeSites,
    window: Neighborhood,
    nan_policy: str,
    *arrays: Any,
) -> np.ndarray:
    """Return the coefficients as real parts, and the counts as imaginary ones."""
    values = np.empty((2, arrays[0].size))
    shape = arrays[0].shape
    for row, layer, array in zip(values, layers, arrays, strict=True):
        replace(layer, array=array).read_into(row)
    missing = find_missing(
        values, lambda k: f"A tile of {layers[k].description}", nan_policy
    )
    cells = (
        np.arange(values.shape[1])
        if missing is None
        else np.flatnonzero(~missing.any(axis=0))
    )
    both = np.full(values.shape[1], complex(np.nan, 0))
    if len(cells):
        sites = LatticeSites(shape, like.spacing, like.offset, cells, like.tolerance)
        found = _correlate(
            sites, rescale_exactly(values[:, cells])[0], window, "fft", Plan()
        )
        both.real[cells] = found.coef[0]
        both.imag[cells] = found.counts
    return both.reshape(shape)
