"""Cut a Dask-backed raster into tiles that between them hold every short pair."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._geometry import LatticeSites
from .._memory import require_memory
from .._typing import Floats, Ints
from .numbers import is_lazy
from .observations import Observations
from .rasters import Raster
from .reader import LazyObservations
from .screening import digest_extremes, find_missing

# A tile of this many cells needs about 200 MB while it is transformed.
_TILE_CELLS = 2**20


@dataclass(frozen=True)
class Tile:
    """A core of cells, and beyond it along each axis a halo as wide as the reach.

    A pair belongs to the tile whose core holds the low corner of its bounding box.
    """

    raster: LazyObservations  # Its layers have no arrays.
    core: tuple[int, ...]
    corner: tuple[int, ...]

    def read(self, arrays: list[Any]) -> tuple[Floats, Floats]:
        """Return the layers as images, and the digest of the extremes of each core."""
        layers = [
            replace(a, array=b) for a, b in zip(self.raster.layers, arrays, strict=True)
        ]
        values = Raster(layers, False, None).load()
        label = [layer.description for layer in layers].__getitem__
        find_missing(values, lambda k: f"A tile of {label(k)}", self.raster.nan_policy)
        images = values.reshape(-1, *arrays[0].shape)
        extremes = np.array([digest_extremes(core) for core in self.cores(images)])
        images[:-1, np.isnan(images[-1])] = np.nan
        return images, extremes

    def cores(self, images: Floats) -> Floats:
        """Cut the halo off."""
        return images[:, *map(slice, self.core)]

    def pieces(self, images: Floats) -> Iterator[tuple[int, Observations]]:
        """Yield rectangles whose pairs, added with their signs, are the tile's own.

        Those are the pairs of the whole tile, less the ones with both ends in the
        halo of some axis: inclusion and exclusion over the axes.
        """
        whole = self.raster.sites
        for in_halo in itertools.product((False, True), repeat=len(self.core)):
            starts = np.multiply(in_halo, self.core)
            piece = images[:, *(slice(start, None) for start in starts)]
            if piece.size:
                shape = piece.shape[1:]
                sites = LatticeSites(
                    shape, whole.spacing, whole.offset, None, whole.tolerance
                )
                block = [(np.arange(len(piece) - 1), piece.reshape(len(piece), -1))]
                data = Observations(self.raster.about, sites, block.__iter__, False)
                yield (-1) ** sum(in_halo), data


def cut_tiles(raster: LazyObservations, reach: Ints) -> list[tuple[Tile, list[Any]]]:
    """Return each tile with its unread part of every layer, for lags up to `reach`."""
    chunks = next(layer.array for layer in raster.layers if is_lazy(layer.array)).chunks
    side = round(_TILE_CELLS ** (1 / len(chunks)))
    spans = [_spans(c, int(r), side) for c, r in zip(chunks, reach, strict=True)]
    longest = [max(stop - start for start, stop in axis) for axis in spans]
    shape = np.minimum(np.add(longest, reach), raster.sites.shape).tolist()
    require_memory(
        200 * math.prod(shape),
        f"A tile of shape {tuple(shape)}, with the halo that this distance calls for,",
        "Use a shorter max_distance or shorter lags.",
    )
    bare = replace(
        raster, layers=[replace(layer, array=None) for layer in raster.layers]
    )
    tiles = []
    for box in itertools.product(*spans):
        window = tuple(
            slice(a, b + int(r)) for (a, b), r in zip(box, reach, strict=True)
        )
        tile = Tile(
            bare, tuple(stop - start for start, stop in box), tuple(a for a, _ in box)
        )
        tiles.append((tile, [layer.array[window] for layer in raster.layers]))
    return tiles


def _spans(chunks: tuple[int, ...], reach: int, side: int) -> list[tuple[int, int]]:
    """Follow the chunks of an axis, but split long ones and join those under the halo."""
    side = max(side, 2 * reach)
    edges = [0]
    end = 0
    for chunk in chunks:
        end += chunk
        length = end - edges[-1]
        if length >= max(reach, 1) or (length and end == sum(chunks)):
            n_parts = max(1, round(length / side))
            edges += [end - length * k // n_parts for k in reversed(range(n_parts))]
    return list(itertools.pairwise(edges))
