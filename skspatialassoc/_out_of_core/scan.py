"""One pass over a Dask-backed raster, for its moments and what binnings ask of its sites."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._moments import standardize
from .._runtime import Runner
from .._sites import LatticeSites, PointSites
from .._typing import Floats, Ints
from .lazy_raster import LazyRaster
from .tiles import PairTile, TileImages, map_pair_tiles


class PairMoments(NamedTuple):
    """The moments of each feature, and of the target at that feature's cells."""

    n_samples: Ints
    mean: Floats  # (2, p): of the feature, and of the target.
    deviation: Floats

    @classmethod
    def of(cls, images: TileImages) -> "PairMoments":
        """Measure one tile."""
        p = len(images.features)
        moments = cls(np.zeros(p, np.int64), np.zeros((2, p)), np.zeros((2, p)))
        for k, feature in enumerate(images.features):
            both = np.array([feature, images.target])[:, ~np.isnan(feature)]
            moments.n_samples[k] = both.shape[1]
            if both.size:
                _, moments.mean[:, k], moments.deviation[:, k] = standardize(both)
        return moments

    def pooled_with(self, other: "PairMoments") -> "PairMoments":
        """Return the moments of the cells of both."""
        n_samples = self.n_samples + other.n_samples
        shift = other.mean - self.mean
        share = other.n_samples / np.maximum(n_samples, 1)
        own = np.sqrt(1 - share) * self.deviation
        within = np.hypot(own, np.sqrt(share) * other.deviation)
        deviation = np.hypot(within, np.sqrt(share * (1 - share)) * shift)
        return PairMoments(n_samples, self.mean + share * shift, deviation)


_SAMPLE = 20_000


class ScannedSites(LatticeSites):
    """A raster's occupied cells, known by their number, their outline and a sample."""

    def __init__(
        self, whole: LatticeSites, n_sites: int, outline: Ints, sample: Floats
    ) -> None:
        cells = whole.shape, whole.spacing, whole.offset
        super().__init__(*cells, tolerance=whole.tolerance)
        self.n_sites = n_sites
        spacing = whole.spacing[:, None]
        self.diameter = PointSites(outline * spacing, whole.offset).diameter
        self._sample = PointSites(sample[:2] * spacing, whole.offset)
        self.sample_values = sample[4:]  # Of the features, and then of the target.
        known = sample[2][np.isfinite(sample[2])]
        self.neighbors = known if len(known) > 1 else np.full(2, spacing.min()), False

    def sample_distances(self, size: int, max_distance: float) -> Floats:
        return self._sample.sample_distances(size, max_distance)


class _TileScan(NamedTuple):
    n_sites: int
    moments: PairMoments
    outline: Ints
    # Rows: the two indices, the distance to the nearest site, a random key, and the variables.
    sample: Floats


def scan_raster(raster: LazyRaster, runner: Runner) -> tuple[ScannedSites, PairMoments]:
    """Return the sites that any feature uses, and the variables' moments."""
    found = reduce(_join, map_pair_tiles(_scan_tile, raster, np.zeros(2, int), runner))
    raster.check_enough(found.n_sites)
    sites = ScannedSites(raster.sites, found.n_sites, found.outline, found.sample)
    return sites, found.moments


def _scan_tile(tile: PairTile, arrays: list[Any]) -> _TileScan:
    images = tile.read(arrays)
    used = ~np.isnan(np.fmax.reduce(images.features))
    whole = tile.raster.sites
    cells = np.flatnonzero(used)
    corner = np.array(tile.corner)[:, None]
    rows = np.flatnonzero(used.any(axis=1))
    last = used.shape[1] - 1 - used[:, ::-1].argmax(axis=1)
    ends = np.r_[used.argmax(axis=1)[rows], last[rows]]
    nearest = np.full(len(cells), np.inf)
    if len(cells) > 1:
        nearest = whole.like(used.shape, cells).neighbors[0]
    random_keys = np.random.default_rng(tile.corner).random(len(cells))
    drawn = _lowest_keys(random_keys)
    places = np.unravel_index(cells[drawn], used.shape) + corner
    features = images.features.reshape(len(images.features), -1)[:, cells[drawn]]
    target = images.target.ravel()[cells[drawn]]
    sample = np.vstack([places, nearest[drawn], random_keys[drawn], features, target])
    outline = np.array([np.tile(rows, 2), ends]) + corner
    return _TileScan(len(cells), PairMoments.of(images), outline, sample)


def _join(a: _TileScan, b: _TileScan) -> _TileScan:
    sample = np.hstack([a.sample, b.sample])
    outline = np.hstack([a.outline, b.outline])
    # Only the two ends of each row can be on the convex hull.
    outline = outline[:, np.lexsort(outline[::-1])]
    changes = np.diff(outline[0], prepend=-1, append=-1) != 0
    outline = outline[:, changes[:-1] | changes[1:]]
    sample = sample[:, _lowest_keys(sample[3])]
    moments = a.moments.pooled_with(b.moments)
    return _TileScan(a.n_sites + b.n_sites, moments, outline, sample)


def _lowest_keys(random_keys: Floats) -> Ints:
    if len(random_keys) > _SAMPLE:
        return np.argpartition(random_keys, _SAMPLE)[:_SAMPLE]
    return np.arange(len(random_keys))
