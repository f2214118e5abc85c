"""Test pairs of the columns of one map: from a list, or a block of columns against another."""

from functools import cached_property

import numpy as np

from ..._formulas.moments import ratio
from ..._geometry import Sites
from ..._inputs import (
    MIN_SITES,
    Block,
    CompleteCases,
    Observations,
    at_one_place,
    group_equal_rows,
)
from ..._pairs import ExecutionOptions
from ..._typing import Floats, Ints, Mask
from ..common.adjustment import adjust, design_of
from ..correlation import PairTests, SiteGeometry, correlate_rows
from ..correlation.all_pairs import AllPairs, LowRankWindow
from ..correlation.gaps import (
    FEW_GAPS,
    both_vary,
    correlate_with_gaps,
    has_heavy_tails,
    unit_rows,
)
from ..correlation.steps import run_steps
from ..correlation.variables import Variables

# Pairs with gaps are taken about this many values at a time.
_BATCH = 2**18


class MapColumns:
    """The columns of one map, which are read as they are needed."""

    def __init__(self, data: Observations, execution: ExecutionOptions) -> None:
        self.data = data
        self.sites = data.sites
        self.execution = execution
        self.design = design_of(data)
        self.window: LowRankWindow | None = None

    @cached_property
    def geometry(self) -> SiteGeometry:
        """That of all the sites."""
        return SiteGeometry.of(self.sites, self.execution)

    def survey(self, tails: bool) -> tuple[Mask, Mask]:
        """Return which columns have many gaps, and if asked which have heavy tails."""
        gappy, heavy = np.zeros((2, len(self.data.metadata.positions)), dtype=bool)
        for block in self.data.blocks():
            present = ~np.isnan(block.features)
            gappy[block.columns] = present.mean(axis=1) < 1 - FEW_GAPS
            if tails:
                heavy[block.columns] = has_heavy_tails(block.features, present)
        return gappy, heavy

    def take(self, columns: Ints) -> Floats:
        """Return the values of increasing columns."""
        return np.vstack(
            [
                block.features[np.isin(block.columns, columns)]
                for block in self.data.blocks()
            ]
        )

    def weights_of(self, present: Mask) -> Floats:
        """Return each row's count and total weight of sites."""
        return np.array(
            [present.sum(axis=-1), self.sites.weigh(present.astype(float)).sum(axis=-1)]
        )

    def test_listed(
        self, pairs: Ints, ranked: Mask, alternative: str, exact: bool
    ) -> tuple[PairTests, Floats]:
        """Return the tests of some pairs of columns, and their `weights_of`."""
        columns, pairs = np.unique(pairs, return_inverse=True)
        values = self.take(columns)
        known = ~np.isnan(values)
        present = known[pairs[:, 0]] & known[pairs[:, 1]]
        tests = PairTests.undefined(len(pairs))
        shares = present.mean(axis=1)
        together = (shares < 1) & (shares >= 1 - FEW_GAPS) & (not exact)
        for chosen in _in_batches(np.flatnonzero(together), self.sites):
            found = correlate_with_gaps(
                self.geometry,
                values[pairs[chosen]],
                self.design,
                ranked[chosen],
                alternative,
            )
            tests.assign(chosen, found.tests)
        alone = np.flatnonzero(~together)
        for same in group_equal_rows(np.c_[present, ranked][alone]):
            chosen = alone[same]
            method = "spearman" if ranked[chosen[0]] else "pearson"
            tests.assign(
                chosen,
                self._test_at(
                    present[chosen[0]], values, pairs[chosen], method, alternative
                ),
            )
        return tests, self.weights_of(present)

    def _test_at(
        self, keep: Mask, values: Floats, pairs: Ints, method: str, alternative: str
    ) -> PairTests:
        """Test pairs of rows on the sites to `keep`, as ``CorrelationTest`` would."""
        sites = self.sites
        if not keep.all():
            if keep.sum() < MIN_SITES or at_one_place(sites.subset(keep)):
                return PairTests.undefined(len(pairs))
            sites = sites.subset(keep).weighted(
                None if sites.weights is None else sites.weights[keep]
            )
        rows, pairs = np.unique(pairs, return_inverse=True)
        block = Block.stack(rows, values[rows][:, keep], None)
        cases = adjust(
            CompleteCases(**vars(block), sites=sites, keep=keep), self.design, method
        )
        geometry = (
            self.geometry if keep.all() else SiteGeometry.of(sites, self.execution)
        )
        return correlate_rows(geometry, cases.values, pairs, cases.rank, alternative)[0]


class ColumnBlock:
    """Columns with few gaps or none, measured once to be tested against each other."""

    def __init__(self, source: MapColumns, columns: Ints, method: str) -> None:
        self.source = source
        self.columns = columns
        self.method = method
        self.values = source.take(columns)
        self.present = ~np.isnan(self.values)
        self.complete = self.present.min(axis=1)
        self.z = np.empty(self.values.shape)
        self.rank = 0
        for rows in _in_batches(np.arange(len(columns)), source.sites):
            z, _, rank = unit_rows(
                self.values[rows, None],
                self.present[rows],
                source.sites.weights,
                source.design,
                method,
            )
            self.z[rows] = z[:, 0]
            self.rank = max(self.rank, rank.max())
        self.varies = self.z.any(axis=1)
        variables = Variables.of(
            source.geometry, self.z, None if self.complete.all() else self.present
        )
        source.window = source.window or LowRankWindow.of(variables)
        self.pairs = AllPairs(variables, source.window)

    def test(
        self, first: Ints, second: Ints, alternative: str
    ) -> tuple[PairTests, Floats]:
        """Test each of some columns against each of some others; return their weights too."""
        pairs = self.pairs.between(
            *(np.searchsorted(self.columns, each) for each in (first, second))
        )
        sites = self.source.sites
        coef = None
        sizes = np.full((2, len(first) * len(second)), float(sites.n_sites))
        if not self.complete.all():
            mask = self.present.astype(float)
            sizes = np.array([pairs.inner(mask), pairs.inner(mask, sites.weights)])
            coef = self._exact_coefficients(pairs, sizes[1])
        found = run_steps(pairs, self.rank, alternative, coef)
        tests = PairTests.undefined(len(found.coef))
        defined = pairs.product(self.varies.astype(float)) * np.isfinite(found.coef) > 0
        tests.assign(defined, found.select(defined))
        return tests, sizes

    def _exact_coefficients(self, pairs: AllPairs, total: Floats) -> Floats:
        """Return each pair's correlation on the sites that have both."""
        source = self.source
        sites = source.sites
        coef = pairs.inner(self.z, sites.weights)
        if self.method == "pearson" and source.design is None:
            a = self.z[pairs.first]
            b = self.z[pairs.second]
            on_a, on_b = (
                sites.weigh(self.present[rows].astype(float))
                for rows in (pairs.first, pairs.second)
            )
            sum_a = (a @ on_b.T).ravel()
            sum_b = (on_a @ b.T).ravel()
            spread_a = (a**2 @ on_b.T).ravel() - sum_a**2 / total
            spread_b = (on_a @ b.T**2).ravel() - sum_b**2 / total
            spreads = np.where(
                np.minimum(spread_a, spread_b) > 1e-12, spread_a * spread_b, 0
            )
            return ratio(coef - sum_a * sum_b / total, np.sqrt(spreads)).clip(-1, 1)
        listed = np.stack(
            np.meshgrid(pairs.first, pairs.second, indexing="ij"), axis=-1
        ).reshape(-1, 2)
        for chosen in _in_batches(
            np.flatnonzero(~self.complete[listed].all(axis=1)), sites
        ):
            rows = listed[chosen]
            present = self.present[rows].min(axis=1)
            z = unit_rows(
                self.values[rows], present, sites.weights, source.design, self.method
            ).z
            products = sites.weigh(z.prod(axis=1)).sum(axis=1)
            coef[chosen] = np.where(both_vary(z), products, np.nan)
        return coef.clip(-1, 1)


def _in_batches(numbers: Ints, sites: Sites) -> list[Ints]:
    size = max(1, _BATCH // sites.n_sites)
    return [numbers[start : start + size] for start in range(0, len(numbers), size)]
