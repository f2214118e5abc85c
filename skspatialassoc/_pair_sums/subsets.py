"""Sums over many subsets of the sites that each lack only a few: a table with gaps.

The engine sums over all sites once. The strata of the pairs of each site that some
subset lacks are listed once too, and each subset then takes its own of those pairs out.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._sites import DistanceSites, Sites
from .._typing import Floats, Ints, Mask
from .engine import Engine, Increments, Products, StrataWork
from .strata import Strata, find_rings

_SECONDS_PER_PAIR = 6e-9
_MOST_LISTED = 2**28
_LEAST_SUBSETS = 4
_BLOCK = 2**16
# A difference below this share of what was taken out has lost too many digits.
_TRUSTED_SHARE = 1e-5


class Subset(NamedTuple):
    """Some of the sites, and rows of values there."""

    sites: Sites
    keep: Mask | None
    values: Floats


class SubsetSums:
    """Sums by strata for subsets of an engine's sites, shared where that is quicker."""

    def __init__(self, engine: Engine, strata: Strata) -> None:
        self.engine = engine
        self.strata = strata
        self.sites = engine.sites
        self._listed: dict[int, Ints] = {}

    def products(self, subsets: Sequence[Subset]) -> Iterator[Products]:
        """Yield `Engine.products` of each subset."""
        shared, filled = self._share(subsets, lambda values: 0.0)
        sums = (
            self.engine.products(filled, self.strata, per_site=False).sums
            if shared
            else filled
        )
        for k, subset in enumerate(subsets):
            if k in shared:
                yield self._products_less_gaps(subset, sums[shared[k]])
            else:
                yield self._own_engine(subset).products(subset.values, self.strata)

    def increments(
        self, subsets: Sequence[Subset], variable_pairs: Sequence[Ints]
    ) -> Iterator[Increments]:
        """Yield `Engine.increments` of each subset, for its own variable pairs."""
        shared, filled = self._share(
            subsets, lambda values: values.mean(axis=1, keepdims=True)
        )
        if shared:
            moved = [variable_pairs[k] + rows.start for k, rows in shared.items()]
            whole = self.engine.increments(filled, np.vstack(moved), self.strata)
            parts = np.split(
                whole.sums, np.cumsum([len(part) for part in moved])[:-1], axis=1
            )
            tasks = [
                (subsets[k].keep, filled, own, whole.counts, part)
                for k, own, part in zip(shared, moved, parts, strict=True)
            ]
            found = dict(
                zip(
                    shared,
                    self.engine.runner.map_on_threads(
                        self._increments_less_gaps, tasks
                    ),
                    strict=True,
                )
            )
        for k, subset in enumerate(subsets):
            result = found[k] if k in shared else None
            yield result or self._own_engine(subset).increments(
                subset.values, variable_pairs[k], self.strata
            )

    def _own_engine(self, subset: Subset) -> Engine:
        return (
            self.engine
            if subset.sites is self.sites
            else self.engine.for_sites(subset.sites)
        )

    def _share(
        self, subsets: Sequence[Subset], filling: Any
    ) -> tuple[dict[int, slice], Floats]:
        """Choose the subsets that share; return where their rows are, and those rows filled in."""
        n = self.sites.n_sites
        engine = self.engine
        none: tuple[dict[int, slice], Floats] = {}, np.empty((0, 0))
        if (
            len(subsets) < _LEAST_SUBSETS
            or engine.rtol
            or self.sites.weights is not None
        ):
            return none
        # Each engine has its own arc for a pair along an axis.
        if len(self.strata.cuts):
            return none
        most = engine.cost(self.sites, StrataWork(self.strata, 2)) / (
            _SECONDS_PER_PAIR * n
        )
        chosen = {
            k: s.keep
            for k, s in enumerate(subsets)
            if s.keep is not None and n - s.sites.n_sites < min(most, n / 5)
        }
        lacking = np.flatnonzero(~np.all(list(chosen.values()), axis=0)).tolist()
        if (
            len(chosen) < _LEAST_SUBSETS
            or n * len({*lacking, *self._listed}) > _MOST_LISTED
            or n * self.strata.n_strata > _MOST_LISTED / 8
        ):
            return none
        new = [site for site in lacking if site not in self._listed]
        size = max(1, _BLOCK // n)
        tasks = [
            (np.array(new[start : start + size]),) for start in range(0, len(new), size)
        ]
        for (sites,), table in zip(
            tasks, engine.runner.map_on_threads(self._list_strata, tasks), strict=True
        ):
            self._listed.update(zip(sites.tolist(), table, strict=True))
        ends = np.cumsum([0, *(len(subsets[k].values) for k in chosen)])
        shared = dict(zip(chosen, map(slice, ends, ends[1:]), strict=True))
        filled = np.empty((ends[-1], n))
        for k, rows in shared.items():
            filled[rows] = filling(subsets[k].values)
            filled[rows, chosen[k]] = subsets[k].values
        return shared, filled

    def _list_strata(self, sites: Ints) -> Ints:
        """Return the stratum of some sites' pairs with all; one past the last for none."""
        strata = self.strata
        limits = self.sites.limits(self.strata.bounds)
        if isinstance(self.sites, DistanceSites):
            found = find_rings(self.sites.distances[sites] ** 2, limits)
        else:
            points = self.sites.axes.T
            found = find_rings(cdist(points[sites], points, "sqeuclidean"), limits)
        found[np.arange(len(sites)), sites] = strata.n_strata
        return found.astype(np.min_scalar_type(strata.n_strata))

    def _gaps(self, keep: Mask) -> tuple[Ints, Ints]:
        gaps = np.flatnonzero(~keep)
        return gaps, np.reshape(
            [self._listed[site] for site in gaps.tolist()], (-1, len(keep))
        ).astype(np.intp)

    @cached_property
    def _degrees(self) -> Floats:
        """Each site's neighbours in each stratum."""
        found = self.engine.products(np.zeros((1, self.sites.n_sites)), self.strata)
        return np.rint(found.neighbor_sums(np.eye(self.strata.n_strata)))

    def _products_less_gaps(self, subset: Subset, sums: Floats) -> Products:
        assert subset.keep is not None
        keep = subset.keep
        size, n = self._degrees.shape
        _, table = self._gaps(subset.keep)
        table *= n
        table += np.arange(n)
        degrees = self._degrees - np.bincount(table.ravel(), minlength=(size + 1) * n)[
            : size * n
        ].reshape(size, n)
        counts = np.rint(degrees @ keep).astype(np.int64)
        return Products(
            counts // 2, sums, lambda levels: (levels @ degrees)[:, keep], counts // 2
        )

    def _increments_less_gaps(
        self,
        keep: Mask,
        filled: Floats,
        variable_pairs: Ints,
        counts: Ints,
        sums: Floats,
    ) -> Increments | None:
        gaps, table = self._gaps(keep)
        size = self.strata.n_strata
        # A pair of two gaps is listed twice.
        first, second = np.tril_indices(len(gaps))
        table[first, gaps[second]] = size
        flat = table.ravel()
        lost = np.empty_like(sums)
        for k, variable_pair in enumerate(variable_pairs):
            da, db = (
                np.subtract.outer(filled[row, gaps], filled[row]).ravel()
                for row in variable_pair
            )
            lost[:, k] = [
                np.bincount(flat, term, size + 1)[:size]
                for term in (da * da, db * db, da * db)
            ]
        counts = counts - np.bincount(flat, minlength=size + 1)[:size]
        sums = sums - lost
        if ((sums[:2] < _TRUSTED_SHARE * lost[:2]) & (counts > 0)).any():
            return None
        return Increments(counts, sums * (counts > 0))
