"""A Dask-backed raster on a regular grid, whose windows are read one at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import _io
from .._sites import LatticeSites, Sites
from .._typing import Floats, Ints, Mask


@dataclass(frozen=True)
class GridWindow:
    """A rectangle of a raster's cells, or of blocks of them. It holds no values."""

    locations: _io.Locations
    layers: _io.Layers
    by_area: bool
    nan_policy: str

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(map(len, self.locations.columns))

    @property
    def on_globe(self) -> bool:
        """Whether the axes are longitude and latitude."""
        return self.locations.metric == "great_circle"

    @property
    def steps(self) -> Floats:
        """The width of a cell along each axis."""
        extents = [np.ptp(column) for column in self.locations.columns]
        return extents / np.maximum(np.subtract(self.shape, 1), 1)

    def crop(self, box: tuple[slice, ...]) -> "GridWindow":
        """Return a part of the window."""
        spans = zip(self.locations.columns, box, strict=True)
        return self._with_axes([column[span] for column, span in spans])

    def coarsen(self, factor: int) -> "GridWindow":
        """Return the window of blocks of `factor` by `factor` cells."""
        if factor == 1:
            return self
        columns = []
        for column, step in zip(self.locations.columns, self.steps, strict=True):
            middles = np.arange(0, len(column), factor) + (factor - 1) / 2
            columns.append(column[0] + step * middles)
        if self.on_globe:
            columns[1] = columns[1].clip(-90, 90)
        return self._with_axes(columns)

    def areas(self) -> Floats:
        """Return each cell's weight: 1, or its share of a cell's area at the equator."""
        if not (self.by_area and self.on_globe):
            return np.ones(self.shape)
        latitudes = self.locations.columns[1]
        half = self.steps[1] / 2 or 1e-6
        edges = np.radians([latitudes - half, latitudes + half])
        south, north = np.sin(edges.clip(-np.pi / 2, np.pi / 2))
        return np.broadcast_to((north - south) / np.radians(2 * half), self.shape)

    def row_areas(self) -> Floats:
        """Return the `areas` along the second axis, which are alike along the first."""
        return self.crop((slice(1), slice(None))).areas()

    def sites(self, present: Mask, weights: Floats | None = None) -> Sites:
        """Return the cells that are present, weighted by their areas unless `weights` are given."""
        used = present.ravel()
        sites = self.locations.sites(None, None if used.all() else used)
        weights = self.areas() if weights is None else weights
        return sites.weighted(weights.ravel()[used])

    def sites_at(self, indices: Ints) -> Sites:
        """Return a few cells, by their indices along each axis; nothing of the whole is made."""
        by_axis = zip(self.locations.columns, indices, strict=True)
        columns = [axis[at] for axis, at in by_axis]
        listed = replace(self.locations, columns=columns, gridded=False, grid=())
        return listed.sites(None, None)

    def read(self, arrays: list[Any]) -> Floats:
        """Return the images of the layers, each NaN where any is."""
        return self.layers.with_arrays(arrays).read_tile(self.nan_policy)

    def _with_axes(self, columns: list[Floats]) -> "GridWindow":
        grid = tuple(columns) if self.on_globe else ()
        # Axes without a rounding would be taken for plain indices.
        epsilons = np.maximum(self.locations.epsilons, np.finfo(float).eps).tolist()
        own = replace(self.locations, columns=columns, grid=grid, epsilons=epsilons)
        return replace(self, locations=own)


@dataclass(frozen=True)
class LazyRaster:
    """The whole raster, of which nothing is read yet."""

    metadata: _io.Metadata
    window: GridWindow
    layers: _io.Layers
    check_enough: Callable[[int], None]  # Raises for too few sites with values.
    covariates: tuple[_io.Layer, ...] = ()
    weights: _io.Layer | None = None
    areas_are_default: bool = False  # Beside weights, which may hold them already.

    @cached_property
    def sites(self) -> LatticeSites:
        """All the cells of a raster in the plane."""
        lattice = self.window.locations.lattice()
        assert lattice is not None
        return lattice

    def select(self, features: Ints) -> "LazyRaster":
        """Return some of the features, with the target."""
        labels = self.metadata.labels
        labels = labels._replace(features=[labels.features[k] for k in features])
        layers = _io.Layers(
            [self.layers.features[k] for k in features], self.layers.target
        )
        metadata = replace(self.metadata, labels=labels)
        return replace(self, metadata=metadata, layers=layers)

    def pair(self, feature: int) -> tuple[GridWindow, list[Any]]:
        """Return the window of one feature with the target, and their Dask arrays.

        Any covariates, and then any weights, come between the two.
        """
        import dask.array as da

        others = [*self.covariates, *([self.weights] if self.weights else [])]
        layers = _io.Layers(
            [self.layers.features[feature], *others], self.layers.target
        )
        arrays = [da.asarray(layer.array) for layer in layers]
        return replace(self.window, layers=layers.without_arrays()), arrays


def read_lazily(
    reader: _io.Reader,
    X: Any,
    y: Any,
    coords: Any,
    wanted: Callable[[LazyRaster], bool],
    adjusts: bool = False,
) -> _io.Observations | LazyRaster:
    """Do as `Reader.read`, but leave a raster unread if tiles can read it and are `wanted`.

    If the caller `adjusts` tiles, the raster may have weights, and covariates that are numbers.
    """
    if isinstance(X, _io.Observations):
        return X
    source = reader.find(X, y, coords)
    raster = _as_lazy(reader, source)
    given = reader.adjustment.sample_weight, reader.adjustment.covariates
    if raster and any(each is not None for each in given):
        raster = _with_adjustment(raster, reader, source) if adjusts else None
    return raster if raster and wanted(raster) else reader.load(source)


def _as_lazy(reader: _io.Reader, source: _io.Source) -> LazyRaster | None:
    """Return a source as a regular grid on Dask; None if it is none, or needs all sites."""
    locations = source.locations
    adjustment = reader.adjustment
    on_globe = locations.metric == "great_circle"
    if source.raster is None or not source.raster.layers.lazy:
        return None
    if adjustment.trends or (adjustment.areas is True and not on_globe):
        return None
    if replace(locations, metric="euclidean").lattice() is None:
        return None
    reader.check_enough(source.n_sites, source.n_sites)
    by_area = on_globe and adjustment.areas in (True, "auto")
    labels = source.metadata.labels._replace(weighted_by=("area",) if by_area else ())
    layers = source.raster.layers
    _io.refuse(*map(source.doubt, layers))
    features = [replace(k, is_screened=reader.check_input) for k in layers.features]
    layers = replace(layers, features=features)
    window = GridWindow(locations, layers.without_arrays(), by_area, reader.nan_policy)
    check_enough = partial(reader.check_enough, source.n_sites)
    metadata = replace(source.metadata, labels=labels)
    return LazyRaster(metadata, window, layers, check_enough)


def _with_adjustment(
    grid: LazyRaster, reader: _io.Reader, source: _io.Source
) -> LazyRaster | None:
    """Add the weights and covariates as layers; None if they are no maps of numbers."""
    assert source.raster is not None and source.raster.align is not None
    align = source.raster.align
    adjustment = reader.adjustment
    covariates = [
        layer if label is None else replace(layer, label=label)
        for label, name, data in _io.listed_covariates(adjustment.covariates, source)
        for layer in align(data, name)
    ]
    weights = []
    given = adjustment.sample_weight
    if given is not None and not np.isscalar(given):
        weights = align(given, "sample_weight")
    every = *covariates, *weights
    are_numbers = all(layer.array.dtype.kind in "biuf" for layer in every)
    are_numbers &= not any(layer.cf_encoding.classes for layer in every)
    # Tiles take out straight lines alone.
    curved = covariates and adjustment.added_terms is not None
    if curved or not are_numbers or len(weights) > 1:
        return None
    _io.refuse(*map(source.doubt, every))
    names = tuple(str(layer.label) for layer in covariates)
    kinds = *grid.metadata.labels.weighted_by, *["sample_weight"] * len(weights)
    labels = grid.metadata.labels._replace(covariates=names, weighted_by=kinds)
    by_default = bool(weights) and grid.window.by_area and adjustment.areas == "auto"
    return replace(
        grid,
        metadata=replace(grid.metadata, labels=labels),
        covariates=tuple(covariates),
        weights=weights[0] if weights else None,
        areas_are_default=by_default,
    )
