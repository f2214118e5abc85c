"""Pair the steps of two series at a lag, and test them with what lag 0 has measured.

Each series is adjusted once, on all the steps that it has; it is ranked before that, or without
any adjustment on the paired steps. r, the terms, the sums of squares and the local products are
those of the paired steps. Each variance, as a multiple of its diagonal, is taken from lag 0, and
grows with any gain in steps. A lag is measured anew where it and lag 0 differ in over a fifth of
a series' steps or variance.
"""

from typing import NamedTuple

import numpy as np

from ...._io import MIN_SITES
from ...._moments import CAPPED, ratio
from ...._pair_sums import Execution
from ...._sites import Sites
from ...._typing import Floats, Ints, Mask
from ...shared.adjustment import DesignMatrix
from .. import constants
from ..listed import correlate_listed
from ..pair_results import Inflation, PairResults, assign
from ..pipeline import Options
from ..prepare import Batch, Columns, TakenOut, prepare, take_out_covariates
from ..site_layout import SiteLayout
from ..tails import Tails, choose_methods


class Overlap(NamedTuple):
    """The steps of X and of y that one lag pairs. The sites are those of X's."""

    lag: int
    first: Ints
    second: Ints
    layout: SiteLayout | None  # None where they are too few.

    @classmethod
    def of(cls, lag: int, sites: Sites, numbers: Ints, known: Mask) -> "Overlap":
        """Pair steps by their `numbers`; `known` says which X and y have in any cell."""
        _, first, second = np.intersect1d(numbers + lag, numbers, return_indices=True)
        order = np.argsort(first)
        both = order[known[0, first[order]] & known[1, second[order]]]
        if len(both) < MIN_SITES:
            return cls(lag, first[both], second[both], None)
        keep = np.isin(np.arange(sites.n_sites), first[both])
        own = sites if keep.all() else sites.part(keep)
        return cls(lag, first[both], second[both], SiteLayout(own, Execution()))

    def shift(self, series: np.ndarray) -> np.ndarray:
        """Return the paired steps of `series`, which is shaped (n_cells, 2, n_steps)."""
        parts = series[:, 0].take(self.first, 1), series[:, 1].take(self.second, 1)
        return np.stack(parts, axis=1)


class LaggedCells:
    """Some cells, whose two series are rows 2k and 2k + 1 of `columns`, on all the steps."""

    def __init__(
        self,
        columns: Columns,
        sites: Sites,
        unshifted: Overlap,
        options: Options,
        min_samples: int,
    ) -> None:
        self.columns = columns
        self.sites = sites
        self.unshifted = unshifted
        self.options = options
        self.min_samples = min_samples
        keep = np.isin(np.arange(sites.n_sites), unshifted.first)
        together = columns if keep.all() else columns.at(keep)
        self.methods = self._choose_methods(together)
        self.at_zero = self._test(together, self.methods, unshifted)
        self._series: _Series | None = None

    def test(self, overlap: Overlap) -> PairResults:
        """Test each cell at one lag."""
        if not overlap.lag:
            return self.at_zero
        series = self._series = self._series or self._prepare_each_series()
        n_cells = len(series.values)
        n_steps = len(overlap.first)
        values = overlap.shift(series.values).reshape(2 * n_cells, n_steps)
        columns = Columns(values, self.columns.pairs, DesignMatrix.empty(n_steps))
        columns = columns._replace(taken_out=series.taken_out)
        methods = series.methods * (series.taken_out is None)
        found = PairResults.undefined(n_cells, 0)
        n_samples, similar = self._compare_with_zero(series, overlap)
        # A shared period adds as much to the variance of r however many the steps.
        gain = np.maximum(1, ratio(n_samples, self.at_zero.n_samples))
        inflation = Inflation(*(gain * each for each in self.at_zero.inflation))
        for chosen, known in ((similar, inflation), (~similar, None)):
            if len(cells := np.flatnonzero(chosen)):
                some = columns._replace(inflation=known).select(cells)
                assign(found, cells, self._test(some, methods[cells], overlap))
        season = self.at_zero.shared_season
        return found._replace(method=series.methods, shared_season=season)

    def _choose_methods(self, columns: Columns) -> Ints:
        tails = map(Tails.of, [columns] if columns.values.size else [])
        return choose_methods(self.options.method, tails, len(columns.pairs))

    def _test(self, columns: Columns, methods: Ints, overlap: Overlap) -> PairResults:
        """Test the cells that have enough pairs of values, and count those of all."""
        present = columns.present()
        found = PairResults.undefined(len(methods), 0)
        found.method[:] = methods
        found.n_samples[:] = len(overlap.first) if present is None else present.sum(1)
        least = np.maximum(self.min_samples, MIN_SITES + columns.rank)
        enough = np.flatnonzero(found.n_samples >= least)
        if len(enough) and overlap.layout:
            some = columns.select(enough)
            own = methods[enough]
            tested = correlate_listed(some, own, overlap.layout, self.options)
            assign(found, enough, tested)
        return found

    def _prepare_each_series(self) -> "_Series":
        """Take the trends and covariates out of each series, on all the steps that it has."""
        own = self.columns.own_covariates
        alone = self.columns._replace(pairs=self.columns.pairs.reshape(-1, 1))
        if own is not None:
            alone = alone._replace(own_covariates=own.repeat(2, axis=0))
        methods = self._choose_methods(alone)
        of_either = methods.reshape(-1, 2).max(axis=1)
        methods = np.where(self.methods == CAPPED, CAPPED, of_either)
        if alone.flexible:
            method = self.options.method
            left = take_out_covariates(alone, methods.repeat(2), self.sites, method)
            alone = left.in_order()
        elif own is not None or any(map(len, alone.design)):
            alone = _by_straight_lines(alone, methods.repeat(2), self.sites)
        taken_out = alone.taken_out
        methods = alone._replace(pairs=self.columns.pairs).reported(methods)
        values = alone.values.reshape(len(methods), 2, -1)
        known = ~np.isnan(values)
        filled = np.where(known, values, 0)
        means = filled.sum(axis=2, keepdims=True) / known.sum(2, keepdims=True).clip(1)
        squares = ((filled - means) * known) ** 2
        used = _steps_used(known, self.unshifted)
        return _Series(values, methods, taken_out, squares, used)

    def _compare_with_zero(
        self, series: "_Series", overlap: Overlap
    ) -> tuple[Ints, Mask]:
        """Count each cell's pairs, and say which are mostly of the values that lag 0 pairs."""
        used = _steps_used(~np.isnan(series.values), overlap)
        kept = used & series.used_at_zero
        share = 1 - constants.MOST_CHANGE_AT_A_LAG
        similar = series.methods == self.at_zero.method
        similar &= ~np.isnan(self.at_zero.whole.coef)
        masks = kept, used, series.used_at_zero
        counts = [np.count_nonzero(each, axis=2) for each in masks]
        squares = [np.einsum("cvn,cvn->cv", series.squares, each) for each in masks]
        for common, own, at_zero in (counts, squares):
            similar &= (common >= share * np.maximum(own, at_zero)).all(axis=1)
        return counts[1][:, 0], similar


class _Series(NamedTuple):
    """What all lags share. Arrays of three axes are shaped (n_cells, 2, n_steps)."""

    # NaN in the gaps. Where they were adjusted, any ranking is done too.
    values: Floats
    methods: Ints
    taken_out: TakenOut | None
    squares: Floats  # Of the departures from the mean.
    used_at_zero: Mask


def _steps_used(known: Mask, overlap: Overlap) -> Mask:
    """Return which of the `known` steps of each series have a partner."""
    present = overlap.shift(known).all(axis=1)
    used = np.zeros(known.shape, bool)
    used[:, 0, overlap.first] = present
    used[:, 1, overlap.second] = present
    return used


def _by_straight_lines(alone: Columns, methods: Ints, sites: Sites) -> Columns:
    """Return what its regressors leave of each series."""
    values = np.full(alone.values.shape, np.nan)
    rank = np.zeros(len(values), np.int64)
    present = alone.present()
    counts = np.full(len(values), sites.n_sites) if present is None else present.sum(1)
    complete = counts == sites.n_sites
    for method in np.unique(methods):
        for has_gaps in (False, True):
            chosen = (methods == method) & (complete != has_gaps) & (counts > 0)
            if len(rows := np.flatnonzero(chosen)):
                gaps = present[rows] if present is not None and has_gaps else None
                prepared = prepare(Batch.of(alone.select(rows), gaps, method), sites)
                known = True if gaps is None else gaps
                values[rows] = np.where(known, prepared.rows, np.nan)
                rank[rows] = prepared.rank
    return alone._replace(values=values, taken_out=TakenOut(rank, rank >= 0, methods))
