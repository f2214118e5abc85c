"""One pass over a Dask-backed raster, for its moments and what binnings ask of its sites."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._geometry import LatticeSites, PointSites
from .._inputs import LazyObservations, Tile
from .._pairs import Runner
from .._typing import Floats, Ints
from .tiled import map_tiles, measure_moments, pool_moments

_SAMPLE = 20_000


class SurveyedSites(LatticeSites):
    """A raster's occupied cells, known by their number, their outline and a sample."""

    def __init__(
        self, whole: LatticeSites, n_sites: int, outline: Ints, sample: Floats
    ) -> None:
        super().__init__(
            whole.shape, whole.spacing, whole.offset, None, whole.tolerance
        )
        self.n_sites = n_sites
        self.diameter = PointSites(
            outline * whole.spacing[:, None], whole.offset
        ).diameter
        self._sample = PointSites(sample[:2] * whole.spacing[:, None], whole.offset)
        known = sample[2][np.isfinite(sample[2])]
        self.neighbors = (
            known if len(known) > 1 else np.full(2, whole.spacing.min()),
            False,
        )

    def sample_distances(self, size: int, max_distance: float) -> Floats:
        return self._sample.sample_distances(size, max_distance)


class _Found(NamedTuple):
    n_sites: int
    moments: Floats
    extremes: Floats
    outline: Ints
    sample: (
        Floats  # Rows: the two indices, the distance to the nearest site, and a lot.
    )


def survey_raster(
    raster: LazyObservations, runner: Runner
) -> tuple[SurveyedSites, Floats]:
    """Return the sites that any feature uses, and what `measure_moments` gives."""
    found = reduce(_join, map_tiles(_survey_tile, raster, np.zeros(2, int), runner))
    raster.screen(found.n_sites, found.extremes)
    return SurveyedSites(
        raster.sites, found.n_sites, found.outline, found.sample
    ), found.moments


def _survey_tile(tile: Tile, arrays: list[Any]) -> _Found:
    images, extremes = tile.read(arrays)
    used = ~np.isnan(np.fmax.reduce(images[:-1]))
    whole = tile.raster.sites
    cells = np.flatnonzero(used)
    corner = np.array(tile.corner)[:, None]
    rows = np.flatnonzero(used.any(axis=1))
    ends = np.r_[
        used.argmax(axis=1)[rows],
        used.shape[1] - 1 - used[:, ::-1].argmax(axis=1)[rows],
    ]
    nearest = np.full(len(cells), np.inf)
    if len(cells) > 1:
        nearest = LatticeSites(
            used.shape, whole.spacing, whole.offset, cells
        ).neighbors[0]
    lots = np.random.default_rng(tile.corner).random(len(cells))
    drawn = _lowest(lots)
    sample = np.vstack(
        [
            np.unravel_index(cells[drawn], used.shape) + corner,
            nearest[drawn],
            lots[drawn],
        ]
    )
    return _Found(
        len(cells),
        measure_moments(images),
        extremes,
        np.array([np.tile(rows, 2), ends]) + corner,
        sample,
    )


def _join(a: _Found, b: _Found) -> _Found:
    sample = np.hstack([a.sample, b.sample])
    outline = np.hstack([a.outline, b.outline])
    # Only the two ends of each row can be on the convex hull.
    outline = outline[:, np.lexsort(outline[::-1])]
    changes = np.diff(outline[0], prepend=-1, append=-1) != 0
    return _Found(
        a.n_sites + b.n_sites,
        pool_moments(a.moments, b.moments),
        np.hstack([a.extremes, b.extremes]),
        outline[:, changes[:-1] | changes[1:]],
        sample[:, _lowest(sample[3])],
    )


def _lowest(lots: Floats) -> Ints:
    return (
        np.argpartition(lots, _SAMPLE)[:_SAMPLE]
        if len(lots) > _SAMPLE
        else np.arange(len(lots))
    )
