"""LocalCorrelations on any sites, from lists of each site's nearest neighbours."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ..._runtime import Runner, spans
from ..._sites import PointSites, Sites
from ..._typing import Floats, Ints
from .window import LocalCorrelations, LocalWindow, correlate_listed

_ENTRIES = 2**17  # Of one task's lists, which then stay in cache.
_SAMPLE = 1000


class ListedWindows:
    """Finds neighbours by a k-d tree, or with `brute` among all distances."""

    def __init__(self, sites: Sites, brute: bool = False) -> None:
        self.sites = sites
        self.tree = None
        if isinstance(sites, PointSites) and not brute:
            self.tree = KDTree(sites.axes.T, balanced_tree=False)

    def nearest(
        self, centres: Ints, count: int, radius: float = np.inf
    ) -> tuple[Floats, Ints]:
        """Return the distances and numbers of the nearest sites, or of those in `radius`."""
        sites = self.sites
        if self.tree is not None:
            limit = np.sqrt(sites.limits(np.array([radius]))[0])
            ranks = range(1, count + 1) if count == 1 else count
            query = partial(self.tree.query, distance_upper_bound=limit)
            straight, members = query(self.tree.data[centres], ranks)
        else:
            table = np.sqrt(sites.separations(centres))
            members = table.argsort(axis=1)[:, :count]
            straight = np.take_along_axis(table, members, axis=1)
        found = np.isfinite(straight)
        if isinstance(sites, PointSites):
            straight = sites.to_distance(straight)
        return np.where(found, straight, np.inf), np.where(found, members, 0)

    def correlate(
        self,
        features: Floats,
        target: Floats,
        window: LocalWindow,
        runner: Runner,
        only: Ints | None = None,
    ) -> LocalCorrelations:
        """Return each feature's correlation with the target, around each site or `only` some."""
        kernel, bandwidth, n_neighbors = window
        n = self.sites.n_sites
        coef = np.empty((len(features), n))
        found = LocalCorrelations(coef, np.empty(n, np.int64), np.empty(n))
        order = np.arange(n) if self.tree is None else self.tree.indices
        order = order if only is None else only
        radius = np.inf if bandwidth is None else bandwidth * kernel.radius
        count = (n_neighbors or 0) + 1
        if bandwidth is not None:
            count = n if self.tree is None else self._usual_count(radius)

        def fill(centres: Ints, count: int) -> None:
            """Fill in these sites; where the list proves too short, try a longer one."""
            count = min(count, n)
            n_entries = len(centres) * max(count, n * (self.tree is None))
            for part in np.array_split(centres, -(-n_entries // _ENTRIES)):
                distances, members = self.nearest(part, count, radius)
                ends = np.full(len(part), radius)
                if n_neighbors is not None:
                    ends = _end_of_window(distances, n_neighbors, count == n)
                done = (distances[:, -1] >= ends) | (count == n)
                if not done.all():
                    fill(part[~done], 2 * count)
                    part = part[done]
                    distances = distances[done]
                    members = members[done]
                    ends = ends[done]
                bandwidths = ends / kernel.radius
                tolerance = self.sites.tolerance
                weights = kernel.weigh(distances, bandwidths[:, None], tolerance)
                found.counts[part] = np.count_nonzero(weights, axis=1)
                np.asarray(found.bandwidths)[part] = bandwidths
                if self.sites.weights is not None:
                    weights *= self.sites.weights.take(members)
                coef[:, part] = correlate_listed(
                    features, target, part, members, weights
                )

        tasks = [(order[span], count) for span in spans(len(order), 2**13)]
        list(runner.stream_on_threads(fill, tasks, "Windows"))
        return found

    def _usual_count(self, radius: float) -> int:
        assert self.tree is not None
        sample = self.tree.data[:: max(1, self.tree.n // _SAMPLE)]
        limit = np.sqrt(self.sites.limits(np.array([radius]))[0])
        counts = self.tree.query_ball_point(sample, limit, return_length=True)
        return int(np.quantile(counts, 0.95)) + 2


def _end_of_window(distances: Floats, n_neighbors: int, complete: bool) -> Floats:
    """Return the next distance beyond so many sites; infinity if the list has none."""
    last = distances[:, [min(n_neighbors, distances.shape[1]) - 1]]
    beyond = distances[:, n_neighbors:]
    ends = beyond.min(axis=1, where=beyond > last * (1 + 1e-6), initial=np.inf)
    return np.where(np.isinf(ends) & complete, 1.01 * last[:, 0] + 1e-300, ends)


def typical_radius(sites: Sites, n_neighbors: int) -> float:
    """Return the median end of windows that hold so many sites."""
    search = ListedWindows(sites)
    count = min(2 * n_neighbors + 2, sites.n_sites)
    centres: Ints = np.arange(sites.n_sites)
    if isinstance(sites, PointSites):
        centres = sites.canonical_order()[:: max(1, sites.n_sites // _SAMPLE)]
    parts = (search.nearest(centres[k], count)[0] for k in spans(len(centres), 256))
    ends = np.concatenate([_end_of_window(part, n_neighbors, True) for part in parts])
    return float(np.quantile(ends, 0.5, method="lower"))
