"""A Dask-backed raster on a regular grid, whose windows are read one at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._io import (
    Adjustment,
    Layer,
    Layers,
    Locations,
    Metadata,
    Observations,
    Reader,
    Source,
    listed_covariates,
    refuse,
)
from .._sites import LatticeSites, Sites
from .._typing import Floats, Ints, Mask


@dataclass(frozen=True)
class GridWindow:
    """A rectangle of a raster's cells, or of blocks of them. It holds no values."""

    locations: Locations
    layers: Layers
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

    def crop(self, box: tuple[slice, ...]) -> "GridWindow":
        """Return a part of the window."""
        columns = [
            column[span]
            for column, span in zip(self.locations.columns, box, strict=True)
        ]
        return self._with_axes(columns)

    def coarsen(self, factor: int) -> "GridWindow":
        """Return the window of blocks of `factor` by `factor` cells."""
        if factor == 1:
            return self
        columns = []
        for column in self.locations.columns:
            middles = np.arange(0, len(column), factor) + (factor - 1) / 2
            step = np.ptp(column) / max(len(column) - 1, 1)
            columns.append(column[0] + step * middles)
        if self.on_globe:
            columns[1] = columns[1].clip(-90, 90)
        return self._with_axes(columns)

    def areas(self) -> Floats:
        """Return each cell's weight: 1, or its share of a cell's area at the equator."""
        if not (self.by_area and self.on_globe):
            return np.ones(self.shape)
        latitudes = self.locations.columns[1]
        half = np.ptp(latitudes) / max(len(latitudes) - 1, 1) / 2 or 1e-6
        south, north = np.sin(
            np.radians([latitudes - half, latitudes + half]).clip(-np.pi / 2, np.pi / 2)
        )
        return np.broadcast_to((north - south) / np.radians(2 * half), self.shape)

    def sites(self, present: Mask, weights: Floats | None = None) -> Sites:
        """Return the cells that are present, weighted by their areas unless `weights` are given."""
        used = present.ravel()
        sites = self.locations.sites(None, None if used.all() else used)
        return sites.weighted(
            (self.areas() if weights is None else weights).ravel()[used]
        )

    def sites_at(self, indices: Ints) -> Sites:
        """Return a few cells, by their indices along each axis; nothing of the whole is made."""
        columns = [
            axis[at] for axis, at in zip(self.locations.columns, indices, strict=True)
        ]
        listed = replace(self.locations, columns=columns, gridded=False, grid=())
        return listed.sites(None, None)

    def read(self, arrays: list[Any]) -> Floats:
        """Return the images of the layers, each NaN where any is."""
        return self.layers.with_arrays(arrays).read_tile(self.nan_policy)

    def _with_axes(self, columns: list[Floats]) -> "GridWindow":
        grid = tuple(columns) if self.on_globe else ()
        # Axes without a rounding would be taken for plain indices.
        epsilons = [
            max(epsilon, float(np.finfo(float).eps))
            for epsilon in self.locations.epsilons
        ]
        return replace(
            self,
            locations=replace(
                self.locations, columns=columns, grid=grid, epsilons=epsilons
            ),
        )


@dataclass(frozen=True)
class LazyRaster:
    """The whole raster, of which nothing is read yet."""

    metadata: Metadata
    window: GridWindow
    layers: Layers
    check_enough: Callable[[int], None]  # Raises for too few sites with values.
    covariates: tuple[Layer, ...] = ()
    weights: Layer | None = None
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
        layers = Layers([self.layers.features[k] for k in features], self.layers.target)
        metadata = replace(self.metadata, labels=labels)
        return replace(self, metadata=metadata, layers=layers)

    def pair(self, feature: int) -> tuple[GridWindow, list[Any]]:
        """Return the window of one feature with the target, and their Dask arrays.

        Any covariates, and then any weights, come between the two.
        """
        import dask.array as da

        others = [*self.covariates, *([self.weights] if self.weights else [])]
        layers = Layers([self.layers.features[feature], *others], self.layers.target)
        arrays = [da.asarray(layer.array) for layer in layers]
        return replace(self.window, layers=layers.without_arrays()), arrays


def read_lazily(
    reader: Reader,
    X: Any,
    y: Any,
    coords: Any,
    wanted: Callable[[LazyRaster], bool],
    adjusts: bool = False,
) -> Observations | LazyRaster:
    """Do as `Reader.read`, but leave a raster unread if tiles can read it and are `wanted`.

    If the caller `adjusts` tiles, the raster may have weights, and covariates that are numbers.
    """
    if isinstance(X, Observations):
        return X
    source = reader.find(X, y, coords)
    raster = _as_lazy(reader, source)
    given = reader.adjustment.sample_weight, reader.adjustment.covariates
    if raster and any(each is not None for each in given):
        raster = (
            _with_adjustment(raster, reader.adjustment, source) if adjusts else None
        )
    return raster if raster and wanted(raster) else reader.load(source)


def _as_lazy(reader: Reader, source: Source) -> LazyRaster | None:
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
    refuse(*map(source.doubt, layers))
    features = [
        replace(each, is_screened=reader.check_input) for each in layers.features
    ]
    layers = replace(layers, features=features)
    window = GridWindow(locations, layers.without_arrays(), by_area, reader.nan_policy)
    check_enough = partial(reader.check_enough, source.n_sites)
    return LazyRaster(
        replace(source.metadata, labels=labels), window, layers, check_enough
    )


def _with_adjustment(
    grid: LazyRaster, adjustment: Adjustment, source: Source
) -> LazyRaster | None:
    """Add the weights and covariates as layers; None if they are no maps of numbers."""
    assert source.raster is not None and source.raster.align is not None
    align = source.raster.align
    covariates = [
        layer if label is None else replace(layer, label=label)
        for label, name, data in listed_covariates(adjustment.covariates, source)
        for layer in align(data, name)
    ]
    weights = []
    if adjustment.sample_weight is not None and not np.isscalar(
        adjustment.sample_weight
    ):
        weights = align(adjustment.sample_weight, "sample_weight")
    are_numbers = all(
        layer.array.dtype.kind in "biuf" and not layer.cf_encoding.classes
        for layer in (*covariates, *weights)
    )
    # Tiles take out straight lines alone.
    curved = covariates and adjustment.added_terms is not None
    if curved or not are_numbers or len(weights) > 1:
        return None
    refuse(*map(source.doubt, (*covariates, *weights)))
    labels = grid.metadata.labels
    labels = labels._replace(
        covariates=tuple(str(layer.label) for layer in covariates),
        weighted_by=(*labels.weighted_by, *["sample_weight"] * len(weights)),
    )
    return replace(
        grid,
        metadata=replace(grid.metadata, labels=labels),
        covariates=tuple(covariates),
        weights=weights[0] if weights else None,
        areas_are_default=bool(weights)
        and grid.window.by_area
        and adjustment.areas == "auto",
    )
