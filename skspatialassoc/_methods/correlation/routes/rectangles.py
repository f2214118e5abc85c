"""Test each of some columns against each of some others, by matrix products."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._moments import HEAVY_KURTOSIS, PEARSON, ratio, row_products
from ...._runtime import one_blas_thread, spans
from ...._typing import Floats, Ints, Mask
from .. import constants
from ..diagnostics import variance_on_patches
from ..listed import correlate_listed, with_diagnoses
from ..pair_results import PairResults, assign, join, select
from ..pipeline import Options, correlate_pairs
from ..prepare import Batch, Columns, Prepared, prepare, take_out_covariates
from ..products import AllPairs, LowRankWindow
from ..run import Advance, Map
from ..steps import run_steps
from ..tails import Tails, rare_events, ties_at_lowest
from ..variables import Variables

# Columns with gaps are prepared about this many values at a time.
_BATCH = 2**18
_SITES_FOR_TIES = 2**12


class Held(NamedTuple):
    """The columns that some rectangles are cut from, and what is known of them in each map."""

    columns: Ints
    measured: dict[tuple[Map, int], "_Measured"]  # By their method.
    windows: dict[Map, LowRankWindow]


class Rectangle:
    """The `PairBatch` of the columns `first` with `second`; `kept` has a flag for each pair."""

    def __init__(self, held: Held, first: Ints, second: Ints, kept: Mask) -> None:
        self.held = held
        self.first = first
        self.second = second
        self.kept = np.flatnonzero(kept)
        self.pairs = _each_with_each(first, second)[self.kept]

    def tails(self, source: Map) -> Tails:
        """Judge the tails of both columns, on the sites that they share."""
        a = source.data.take(self.first)
        b = source.data.take(self.second)
        heavy = _has_heavy_tails_beside(a, b) | _has_heavy_tails_beside(b, a).T
        rare = np.full((2, *heavy.shape), np.nan)
        i, j = (np.flatnonzero(ties_at_lowest(rows)) for rows in (a, b))
        rare[:, i[:, None], j] = rare_events(a[i], b[j], np.inner)
        return Tails(heavy.ravel()[self.kept], *rare.reshape(2, -1)[:, self.kept])

    @one_blas_thread()
    def correlate(
        self, maps: list[Map], methods: Ints, options: Options, advance: Advance
    ) -> PairResults:
        """Test the pairs in each map."""
        held = self.held
        first = np.searchsorted(held.columns, self.first)
        second = np.searchsorted(held.columns, self.second)
        by_map = [PairResults.undefined(len(methods), 0) for _ in maps]
        for source, found in zip(maps, by_map, strict=True):
            for method in np.unique(methods).tolist():
                key = source, method
                if key not in held.measured:
                    held.measured[key] = _Measured(held, source, method, options)
                new = held.measured[key].correlate(first, second, options)
                chosen = methods == method
                assign(found, chosen, select(new, self.kept[chosen]))
            advance(len(methods))
        return join(np.concatenate, by_map)


class _Measured:
    """Columns that are prepared and measured each on its own sites."""

    def __init__(self, held: Held, source: Map, method: int, options: Options) -> None:
        self.source = source
        self.method = method
        # Each column is a set of one.
        self.columns = source.columns(held.columns[:, None])
        self.given = self.columns.values
        if self.columns.flexible:
            methods = np.full(len(held.columns), method)
            sites = source.layout.sites
            left = take_out_covariates(self.columns, methods, sites, options.method)
            self.columns = left.in_order()
            self.method = PEARSON
        self.present = self.columns.present()
        self.prepared = join(np.concatenate, list(self._prepare(self.columns)))
        variables = Variables.of(source.layout.geometry, self.prepared.z, self.present)
        if source not in held.windows:
            held.windows[source] = LowRankWindow.of(variables)
        self.all_pairs = AllPairs(variables, held.windows[source])

    def correlate(self, first: Ints, second: Ints, options: Options) -> PairResults:
        """Test each of some of the rows against each of some others."""
        sites = self.source.layout.sites
        pairs = self.all_pairs.between(first, second)
        prepared = self.prepared._replace(pairs=_each_with_each(first, second))
        counts = weights = np.full(len(prepared.pairs), sites.n_sites)
        if self.present is None:
            coef = pairs.inner(prepared.rows, sites.weights)
        else:
            counts = np.rint(pairs.inner(self.present.astype(float)))
            weights = pairs.shared_weight
            coef = self._exact_coefficients(pairs, prepared.pairs)
        coef[prepared.constant.any(axis=1)] = np.nan
        listed = self.columns._replace(pairs=prepared.pairs)
        tests = run_steps(pairs, coef, prepared.rank.max() + listed.rank)
        whole = partial(with_diagnoses, tests, prepared, self.columns, sites)
        found = correlate_pairs(whole, None, options, listed.widening(counts))
        found = found._replace(n_samples=counts, weight=weights)
        suspects = np.flatnonzero(self._tie_alike(first, second))
        on_patches = np.zeros(len(coef))
        if len(suspects):
            some = prepared.pairs[suspects]
            on_patches[suspects] = variance_on_patches(self.given, some)
        found.whole.raise_variance_to(on_patches)
        found.method[:] = listed.reported(self.method)
        if self.present is None:
            return found
        if len(again := np.flatnonzero(self._loses_much(first, second))):
            columns = self.columns._replace(pairs=prepared.pairs[again])
            methods = np.full(len(again), self.method)
            exact = correlate_listed(columns, methods, self.source.layout, options)
            assign(found, again, exact)
        return found

    def _tie_alike(self, first: Ints, second: Ints) -> Mask:
        """Return where two rows repeat their values at much the same sites, as patches do."""
        a, b = (np.diff(self.given[k, :_SITES_FOR_TIES]) == 0 for k in (first, second))
        counts = a.sum(axis=1)[:, None]
        differ = counts + b.sum(axis=1) - 2 * (a.astype(np.float32) @ b.T)
        alike = differ < np.minimum(counts, a.shape[1] - counts) / 2
        return alike & (first[:, None] != second)

    def _loses_much(self, first: Ints, second: Ints) -> Mask:
        """Return where a row has much of its variance, as of an outlier, in its partner's gaps."""
        z = self.prepared.rows
        gaps = self.source.layout.sites.weigh(np.isnan(self.columns.values))
        of_second = gaps[first] @ z[second].T ** 2
        lost = np.maximum(z[first] ** 2 @ gaps[second].T, of_second)
        return lost > 2 * constants.MOST_GAPS_IN_PRODUCTS

    def _prepare(self, columns: Columns) -> Iterator[Prepared]:
        """Yield a few sets at a time, each on the sites that all its variables have."""
        sites = self.source.layout.sites
        size = _BATCH // sites.n_sites // (1 + sum(map(len, columns.design)))
        for span in spans(len(columns.pairs), size):
            part = columns.select(np.r_[span])
            present = np.logical_and.reduce(~np.isnan(part.values)[part.pairs.T])
            yield prepare(Batch.of(part, present, self.method), sites)

    def _exact_coefficients(self, pairs: AllPairs, listed: Ints) -> Floats:
        """Return each pair's correlation on the sites that have both."""
        assert self.present is not None
        sites = self.source.layout.sites
        z = self.prepared.rows
        coef = pairs.inner(z, sites.weights)
        if self.method == PEARSON and not any(map(len, self.columns.design)):
            weights = sites.weigh(self.present.astype(float))
            total = pairs.shared_weight.reshape(len(pairs.first), -1)
            of_a = _power_sums(z[pairs.first], weights[pairs.second], 2)
            of_b = _power_sums(z[pairs.second], weights[pairs.first], 2).mT
            mean_a, square_a = of_a / total
            mean_b, square_b = of_b / total
            spreads = (square_a - mean_a**2).clip(0) * (square_b - mean_b**2).clip(0)
            covariance = coef.reshape(total.shape) / total - mean_a * mean_b
            return ratio(covariance, np.sqrt(spreads)).ravel()
        gappy = ~self.present.min(axis=1)[listed].all(axis=1)
        found = [np.empty(0)]
        for each in self._prepare(self.columns._replace(pairs=listed[gappy])):
            products = row_products(each.rows, each.pairs, sites.weights)
            found.append(np.where(each.constant.any(axis=1), np.nan, products))
        coef[gappy] = np.concatenate(found)
        return coef


def _each_with_each(first: Ints, second: Ints) -> Ints:
    return np.column_stack([first.repeat(len(second)), np.tile(second, len(first))])


def _power_sums(values: Floats, weights: Floats, order: int) -> Floats:
    """Return the sums of powers of each row by each row of weights: (order, n_rows, n_weights)."""
    return np.cumprod([values] * order, axis=0) @ weights.T


def _has_heavy_tails_beside(values: Floats, partners: Floats) -> Mask:
    """Do as `has_heavy_tails` for each row, on the sites of each partner; NaN marks gaps."""
    present = ~np.isnan(values)
    # About the median, an outlier in a partner's gap costs the other values no digits.
    z = np.nan_to_num(values - np.nanmedian(values, axis=1, keepdims=True))
    z /= np.abs(z).max(axis=1, keepdims=True).clip(1e-300)
    weights = ~np.isnan(partners) * 1.0
    m1, m2, m3, m4 = _power_sums(z, weights, 4) / (present @ weights.T)
    fourth = m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4
    return fourth > HEAVY_KURTOSIS * (m2 - m1**2) ** 2
