"""Sums over many subsets of the sites that each lack only a few: a table with gaps.

The engine sums over all sites once. The strata of the pairs of each site that some
subset lacks are listed once too, and each subset then takes its own of those pairs out.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._runtime import spans
from .._sites import Sites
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
        shared, filled = self._share(subsets, fills_with_mean=False)
        if shared:
            sums = self.engine.products(filled, self.strata, per_site=False).sums
        for k, subset in enumerate(subsets):
            if k in shared:
                yield self._products_less_gaps(subset, sums[shared[k]])
            else:
                yield self._engine_at(subset.sites).products(subset.values, self.strata)

    def increments(
        self, subsets: Sequence[Subset], variable_pairs: Sequence[Ints]
    ) -> Iterator[Increments]:
        """Yield `Engine.increments` of each subset, for its own variable pairs."""
        shared, filled = self._share(subsets, fills_with_mean=True)
        found = {}
        strata = self.strata
        if shared:
            moved = [variable_pairs[k] + rows.start for k, rows in shared.items()]
            whole = self.engine.increments(filled, np.vstack(moved), strata)
            parts = np.split(whole.sums, np.cumsum(list(map(len, moved)))[:-1], axis=1)
            keeps = (subsets[k].keep for k in shared)
            tasks = list(zip(keeps, moved, parts, strict=True))
            less_gaps = partial(self._increments_less_gaps, filled, whole.counts)
            results = self.engine.runner.map_on_threads(less_gaps, tasks)
            found = dict(zip(shared, results, strict=True))
        for k, (sites, _, values) in enumerate(subsets):
            own = variable_pairs[k]
            yield found.get(k) or self._engine_at(sites).increments(values, own, strata)

    def _engine_at(self, sites: Sites) -> Engine:
        return self.engine if sites is self.sites else self.engine.for_sites(sites)

    def _share(
        self, subsets: Sequence[Subset], fills_with_mean: bool
    ) -> tuple[dict[int, slice], Floats]:
        """Choose the subsets that share; return where their rows are, and those rows filled in."""
        n = self.sites.n_sites
        engine = self.engine
        none: tuple[dict[int, slice], Floats] = {}, np.empty((0, 0))
        is_weighted = self.sites.weights is not None
        if len(subsets) < _LEAST_SUBSETS or engine.rtol or is_weighted:
            return none
        # Each engine has its own arc for a pair along an axis.
        if len(self.strata.cuts):
            return none
        seconds = engine.cost(self.sites, StrataWork(self.strata, 2))
        most = min(seconds / (_SECONDS_PER_PAIR * n), n / 5)
        few = (k for k, each in enumerate(subsets) if n - each.sites.n_sites < most)
        chosen = {k: keep for k in few if (keep := subsets[k].keep) is not None}
        lacking = np.flatnonzero(~np.all(list(chosen.values()), axis=0)).tolist()
        n_rows = max(len({*lacking, *self._listed}), 8 * self.strata.n_strata)
        if len(chosen) < _LEAST_SUBSETS or n * n_rows > _MOST_LISTED:
            return none
        new = [site for site in lacking if site not in self._listed]
        tasks = [(np.array(new[span]),) for span in spans(len(new), _BLOCK // n)]
        tables = engine.runner.map_on_threads(self._list_strata, tasks)
        self._listed.update(zip(new, chain.from_iterable(tables), strict=True))
        ends = np.cumsum([0, *(len(subsets[k].values) for k in chosen)])
        shared = dict(zip(chosen, map(slice, ends, ends[1:]), strict=True))
        filled = np.empty((ends[-1], n))
        for k, rows in shared.items():
            values = subsets[k].values
            filled[rows] = values.mean(axis=1, keepdims=True) if fills_with_mean else 0
            filled[rows, chosen[k]] = values
        return shared, filled

    def _list_strata(self, sites: Ints) -> Ints:
        """Return the stratum of some sites' pairs with all; one past the last for none."""
        strata = self.strata
        limits = self.sites.limits(self.strata.bounds)
        found = find_rings(self.sites.separations(sites), limits)
        found[np.arange(len(sites)), sites] = strata.n_strata
        return found.astype(np.min_scalar_type(strata.n_strata))

    def _gaps(self, keep: Mask) -> tuple[Ints, Ints]:
        gaps = np.flatnonzero(~keep)
        rows = [self._listed[site] for site in gaps.tolist()]
        return gaps, np.reshape(rows, (-1, len(keep))).astype(np.intp)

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
        lost = np.bincount(table.ravel(), minlength=(size + 1) * n)
        degrees = self._degrees - lost[: size * n].reshape(size, n)
        counts = np.rint(degrees @ keep).astype(np.int64) // 2
        return Products(counts, sums, lambda rows: (rows @ degrees)[:, keep], counts)

    def _increments_less_gaps(
        self,
        filled: Floats,
        counts: Ints,
        keep: Mask,
        variable_pairs: Ints,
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
            rows = filled[variable_pair]
            da, db = (np.subtract.outer(row[gaps], row).ravel() for row in rows)
            terms = da * da, db * db, da * db
            lost[:, k] = [np.bincount(flat, term, size + 1)[:size] for term in terms]
        counts = counts - np.bincount(flat, minlength=size + 1)[:size]
        sums = sums - lost
        if ((sums[:2] < _TRUSTED_SHARE * lost[:2]) & (counts > 0)).any():
            return None
        return Increments(counts, sums * (counts > 0))
