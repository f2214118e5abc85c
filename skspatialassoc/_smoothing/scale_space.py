"""Bands of scale: the differences between ever wider smoothings of a map."""

import itertools
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._runtime import Runner, one_blas_thread
from .._sites import (
    MANY_SITES,
    LatticeSites,
    PointSites,
    Sites,
    SphereSites,
    distinct_points,
    find_frames,
    is_gridded,
)
from .._typing import Floats, Mask
from .by_cells import MOST_CELLS, smoother_in_cells
from .gaussian import GaussianWindow, gaussian_windows
from .smoother import LocalLinear

# Set on ``python -m benchmarks.multiscale``.
# The first bandwidth reaches this neighbour: the nearest ring of a square grid, or of a series.
NEIGHBOR = 4
NEIGHBOR_ON_A_LINE = 2
# Bandwidths double while the sites fill so many windows, as many as there are eigenvectors.
LEAST_WINDOWS = 8

# The smoothers of more sites would be much of the memory, and are quick to make again.
MOST_KEPT_SITES = 2**21
# A smoother holds a covariance matrix of the coordinates for each site.
_MOST_DIMS = 32
# The smoothers of trials beyond the last bandwidth are wasted.
_MOST_TRIALS_AT_ONCE = 2


def refuse_precomputed(metric: str) -> None:
    """Refuse distances without coordinates, to which no plane can be fitted."""
    if metric == "precomputed":
        raise ValueError(
            "Bands of scale need coordinates, and metric='precomputed' has none. Pass "
            "coordinates, or use CorrelationTest."
        )


class ScaleSpace:
    """The smoothers of one set of sites, each made when it is first needed."""

    def __init__(
        self, sites: Sites, cover: Floats | None = None, may_merge: bool = False
    ) -> None:
        """If it `may_merge` near sites, many scattered ones are smoothed in cells."""
        assert isinstance(sites, PointSites)
        if sites.n_dims > _MOST_DIMS:
            raise ValueError(
                f"Bands of scale take at most {_MOST_DIMS} coordinates, and coords has "
                f"{sites.n_dims:,}. Pass the places alone, or their first principal components."
            )
        self.sites = sites
        # If the sites are blocks: the share of each that has values.
        self.cover = cover
        self.frames = find_frames(sites)
        frames = self.frames.frames
        on_a_grid = is_gridded(sites) or is_gridded(self.frames.principal)
        has_one_frame = len(frames) == 1 and self.frames.principal.n_dims <= 3
        is_costly = sites.n_sites > MANY_SITES and not on_a_grid
        self._in_cells = may_merge and is_costly and has_one_frame
        self._windows: dict[float, list[GaussianWindow]] = {}
        self._smoothers: dict[float, list[Any]] = {}

    def spacing(self) -> float:
        """Return the median distance to the fourth nearest place, or on a line the second."""
        sites = self.sites
        frames = self.frames
        if isinstance(sites, SphereSites):
            frames = find_frames(sites.projected())
        rank = NEIGHBOR_ON_A_LINE if frames.principal.n_dims == 1 else NEIGHBOR
        many = sites.n_sites > MANY_SITES
        if many and (found := _lattice_spacing(self.frames.principal, rank)):
            return found
        grid = sites.graticule if many and isinstance(sites, SphereSites) else None
        if grid and grid.is_full():
            # All columns are alike, and a cell's nearest lie in the columns beside it.
            offsets = np.abs(grid.columns - grid.n_columns // 2)
            places = distinct_points(sites.axes[:, offsets <= rank])[0].T
            centres = sites.axes.T[offsets == 0]
        else:
            places = centres = distinct_points(sites.axes)[0].T
        tree = KDTree(places, balanced_tree=False, compact_nodes=False)
        if centres is places:  # In the tree's own order, they stay in the cache.
            places = centres = places[tree.indices]
            tree = KDTree(places, balanced_tree=False, compact_nodes=False)
        ranks = [min(rank + 1, len(places))]
        straight = tree.query(centres, ranks, workers=sites.workers)[0]
        return float(np.median(sites.to_distance(straight)))

    def n_windows(self, bandwidth: float) -> float:
        """Return how many windows the sites fill: the sum of 1 over each window's weight."""
        return float(np.mean([smoother.n_windows for smoother in self._at(bandwidth)]))

    def window_sums(self, values: Floats, bandwidth: float) -> Floats:
        """Return each row's sum around each site, by Gaussian weights that are 1 at the site."""
        by_frame = [each.window_sums(values) for each in self._at(bandwidth)]
        return np.mean(by_frame, axis=0)

    def forget(self, bandwidth: float) -> None:
        """Free the smoother of a bandwidth that is not needed again."""
        self._windows.pop(bandwidth, None)
        self._smoothers.pop(bandwidth, None)

    def split(
        self, values: Floats, bandwidths: Floats, runner: Runner | None = None
    ) -> Floats:
        """Return the `bands` along a new first axis."""
        return np.array(self.bands(values, bandwidths, runner))

    def bands(
        self,
        values: Floats,
        bandwidths: Floats,
        runner: Runner | None = None,
        present: Mask | None = None,
    ) -> list[Floats]:
        """Return the bands of each row, finest first.

        With `present`, the rows are in sets as those of a `Batch`, and their gaps get any value.
        """
        bands = [np.empty(values.shape) for _ in range(len(bandwidths) + 1)]
        mean = values.mean(axis=-1, keepdims=True)
        centred = np.subtract(values, mean, out=bands[0])

        def smooth(bandwidth: float, out: Floats) -> None:
            first, *others = self._at(bandwidth, present)
            first.write(centred, out)
            if others:
                in_others = (smoother(centred) for smoother in others)
                out[:] = np.mean([out, *in_others], axis=0)

            if self._in_cells and self.sites.n_sites > MOST_KEPT_SITES:
                self.forget(bandwidth)

        tasks = list(zip(bandwidths.tolist(), bands[1:], strict=True))
        # The finest smoother takes longest. Without cells it needs most room, and comes last.
        tasks = tasks if self._in_cells else tasks[::-1]
        (runner or Runner(1)).map_on_threads(smooth, tasks)
        for finer, wider in itertools.pairwise(bands):
            finer -= wider
        bands[-1] += mean
        return bands

    def _at(self, bandwidth: float, present: Mask | None = None) -> list[Any]:
        """Return a smoother in each frame."""
        if present is None and bandwidth in self._smoothers:
            return self._smoothers[bandwidth]
        sites = self.sites
        # Far below the spacing, a window no longer changes.
        usable = max(bandwidth, 1e-9 * sites.diameter)
        in_axes = usable / sites.radius if isinstance(sites, SphereSites) else usable
        cover = self.cover if present is None else present[:, None].astype(float)
        found: list[Any]
        if self._in_cells:
            nearest = np.median(sites.neighbors[0]) * in_axes / usable
            axes = self.frames.frames[0].axes
            found = [smoother_in_cells(axes, in_axes, nearest, cover)]
        else:
            if bandwidth not in self._windows:
                self._windows[bandwidth] = gaussian_windows(sites, self.frames, usable)
            windows = self._windows[bandwidth]
            found = [LocalLinear(each, in_axes, cover) for each in windows]
        if present is None:
            self._smoothers[bandwidth] = found
        return found


@one_blas_thread()
def common_bandwidths(spaces: list[ScaleSpace], runner: Runner | None = None) -> Floats:
    """Return bandwidths that double from the spacing of the median among some sets of sites."""
    spacings = {space: space.spacing() for space in set(spaces)}
    bandwidths = [float(np.median([spacings[space] for space in spaces]))]
    runner = runner or Runner(1)

    def fills_enough(bandwidth: float) -> bool:
        counts = [space.n_windows(bandwidth) for space in spaces]
        return bool(np.median(counts) >= LEAST_WINDOWS)

    # Narrower windows are more, so very many sites need not try the first few.
    if (n_sites := min(space.sites.n_sites for space in spaces)) > MOST_CELLS:
        narrow = bandwidths[0] * 2 ** np.arange(np.log2(n_sites) / 3 - 2)
        if fills_enough(narrow[-1]):
            bandwidths = narrow.tolist()
    n_trials = min(runner.n_workers, _MOST_TRIALS_AT_ONCE)
    while True:
        trials = [bandwidths[-1] * 2 ** (k + 1) for k in range(n_trials)]
        filled = runner.map_on_threads(fills_enough, [(trial,) for trial in trials])
        if not all(filled):
            n_kept = filled.index(False)
            for space, trial in itertools.product(set(spaces), trials[n_kept:]):
                space.forget(trial)
            return np.array(bandwidths + trials[:n_kept])
        bandwidths += trials


def _lattice_spacing(sites: Sites, rank: int) -> float | None:
    """Return the least distance within which most cells have `rank` others, if it is short."""
    if not isinstance(sites, LatticeSites) or not sites.dense or sites.n_dims > 3:
        return None
    most = 3
    lags, lengths = sites.lags_within(most)
    padded = np.pad(sites.occupied, most)
    counts = np.zeros(sites.shape, np.int16)
    for k in np.argsort(lengths)[1:]:
        if lengths[k] > most * sites.spacing.min():
            break
        counts += padded[*map(slice, most + lags[k], most + lags[k] + sites.shape)]
        if np.mean(counts[sites.occupied] >= rank) > 0.5:
            return float(lengths[k])
    return None
