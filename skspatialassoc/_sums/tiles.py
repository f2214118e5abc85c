"""Cut a Dask-backed raster into tiles that between them hold every short pair."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._geometry import LatticeSites
from .._inputs import (
    Block,
    LazyObservations,
    Observations,
    find_missing,
    is_lazy,
    summarize_extremes,
)
from .._memory import require_memory
from .._pairs import Runner
from .._typing import Floats, Ints
from .dask_tasks import T, run_on_dask

# A tile of this many cells needs about 200 MB while it is transformed.
_TILE_CELLS = 2**20
_TILES_AT_ONCE = 64


class TileImages(NamedTuple):
    """The values of a tile. Features are NaN where the target is, too."""

    features: Floats
    target: Floats

    def crop(self, window: tuple[slice, ...]) -> "TileImages":
        """Return a rectangle of the cells."""
        return TileImages(self.features[:, *window], self.target[window])


@dataclass(frozen=True)
class Tile:
    """A core of cells, and beyond it along each axis a halo as wide as the longest lag.

    A pair belongs to the tile whose core holds the low corner of its bounding box.
    """

    raster: LazyObservations  # Its layers have no arrays.
    core: tuple[int, ...]
    corner: tuple[int, ...]

    def read(self, arrays: list[Any]) -> tuple[TileImages, Floats]:
        """Return the images, and for each layer the summary of its core's extremes."""
        layers = self.raster.layers.with_arrays(arrays)
        block = layers.load()
        names = layers.describe_rows(block)
        find_missing(
            block.values, lambda k: f"A tile of {names[k]}", self.raster.nan_policy
        )
        images = TileImages(
            block.features.reshape(-1, *layers.shape),
            block.target.reshape(layers.shape),
        )
        core = self.crop_to_core(images)
        extremes = np.array(
            [summarize_extremes(image) for image in (*core.features, core.target)]
        )
        images.features[:, np.isnan(images.target)] = np.nan
        return images, extremes

    def crop_to_core(self, images: TileImages) -> TileImages:
        """Cut the halo off."""
        return images.crop(tuple(map(slice, self.core)))

    def pieces(self, images: TileImages) -> Iterator[tuple[int, Observations]]:
        """Yield rectangles whose pairs, added with their signs, are the tile's own.

        Those are the pairs of the whole tile, less the ones with both ends in the
        halo of some axis: inclusion and exclusion over the axes.
        """
        whole = self.raster.sites
        for in_halo in itertools.product((False, True), repeat=len(self.core)):
            starts = np.multiply(in_halo, self.core)
            features, target = images.crop(
                tuple(slice(start, None) for start in starts)
            )
            if not target.size:
                continue
            sites = LatticeSites(
                target.shape, whole.spacing, whole.offset, None, whole.tolerance
            )
            columns = np.arange(len(features))
            block = Block.stack(
                columns, features.reshape(len(features), -1), target.ravel()
            )
            data = Observations(
                self.raster.metadata, sites, [block].__iter__, complete=False
            )
            yield (-1) ** sum(in_halo), data


def map_tiles(
    function: Callable[[Tile, list[Any]], T],
    raster: LazyObservations,
    max_lag: Ints,
    runner: Runner,
) -> Iterator[T]:
    """Yield `function` of each tile and its arrays, from the active Dask scheduler."""
    tasks = [
        (partial(function, tile), arrays) for tile, arrays in cut_tiles(raster, max_lag)
    ]
    return run_on_dask(tasks, _TILES_AT_ONCE, runner)


def cut_tiles(raster: LazyObservations, max_lag: Ints) -> list[tuple[Tile, list[Any]]]:
    """Return each tile with its unread part of every layer, for lags up to `max_lag`."""
    chunks = next(layer.array for layer in raster.layers if is_lazy(layer.array)).chunks
    side = round(_TILE_CELLS ** (1 / len(chunks)))
    spans = [_spans(c, int(r), side) for c, r in zip(chunks, max_lag, strict=True)]
    longest = [max(stop - start for start, stop in axis) for axis in spans]
    shape = np.minimum(np.add(longest, max_lag), raster.sites.shape).tolist()
    require_memory(
        200 * math.prod(shape),
        f"A tile of shape {tuple(shape)}, with the halo that this distance calls for,",
        "Use a shorter max_distance or shorter lags.",
    )
    bare = replace(raster, layers=raster.layers.without_arrays())
    tiles = []
    for box in itertools.product(*spans):
        window = tuple(
            slice(a, b + int(r)) for (a, b), r in zip(box, max_lag, strict=True)
        )
        tile = Tile(
            bare, tuple(stop - start for start, stop in box), tuple(a for a, _ in box)
        )
        tiles.append((tile, [layer.array[window] for layer in raster.layers]))
    return tiles


def _spans(chunks: tuple[int, ...], max_lag: int, side: int) -> list[tuple[int, int]]:
    """Follow the chunks of an axis, but split long ones and join those under the halo."""
    side = max(side, 2 * max_lag)
    edges = [0]
    end = 0
    for chunk in chunks:
        end += chunk
        length = end - edges[-1]
        if length >= max(max_lag, 1) or (length and end == sum(chunks)):
            n_parts = max(1, round(length / side))
            edges += [end - length * k // n_parts for k in reversed(range(n_parts))]
    return list(itertools.pairwise(edges))
