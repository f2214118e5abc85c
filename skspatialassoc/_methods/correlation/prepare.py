"""Rank, adjust and standardise variables on their sites."""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from ..._io import MIN_SITES, Calendar
from ..._moments import kurtosis, standardize
from ..._sites import Sites
from ..._typing import Floats, Ints, Mask
from ..shared.adjustment import DesignMatrix, residuals
from . import constants
from .pair_results import Inflation, select


class Columns(NamedTuple):
    """Variables of one map as they were read, and which are to be paired."""

    values: Floats  # (n_variables, n_sites), NaN in the gaps.
    pairs: Ints  # (n_pairs, 2), of those rows.
    design: DesignMatrix
    dates: Calendar | None = None  # Where a season may be left in the values.
    unit: str | None = None
    own_covariates: Floats | None = None  # (n_pairs, k, n_sites)
    kept: Ints | None = None  # Which of the map's sites these are; None for all.
    rank: Ints | None = None  # Of what was taken out of each pair already.
    inflation: Inflation | None = None  # Of each pair, where that is known.

    def present(self) -> Mask | None:
        """Return the sites of each pair, shaped (n_pairs, n_sites); None if all have all."""
        known = ~np.isnan(self.values)
        own = self.own_covariates
        if known.all() and (own is None or not np.isnan(own).any()):
            return None
        present = np.logical_and.reduce(known[self.pairs.T])
        return present if own is None else present & ~np.isnan(own).any(axis=1)

    def select(self, chosen: Ints) -> "Columns":
        """Return some of the pairs, with their variables alone."""
        rows, pairs = np.unique(self.pairs[chosen], return_inverse=True)
        own = self.own_covariates
        return self._replace(
            values=self.values if len(rows) == len(self.values) else self.values[rows],
            pairs=pairs,
            own_covariates=None if own is None else own[chosen],
            rank=None if self.rank is None else self.rank[chosen],
            inflation=self.inflation and select(self.inflation, chosen),
        )

    def at(self, keep: Mask) -> "Columns":
        """Return the variables at some of the sites."""
        own = self.own_covariates
        return self._replace(
            values=self.values.compress(keep, axis=1),
            design=self.design.at(keep),
            dates=self.dates and self.dates.select(keep),
            own_covariates=None if own is None else own[..., keep],
            kept=np.flatnonzero(keep),
        )


class Batch(NamedTuple):
    """Sets of variables. Those of a set have the same sites and the same regressors.

    Complete variables are one set, and each pair with gaps is its own. A gap holds a copy of a
    known value, so that a constant row stays one.
    """

    values: Floats  # (n_sets, n_variables, n_sites)
    covariates: Floats  # (n_sets, k, n_sites)
    trends: Floats  # Likewise.
    present: Mask | None  # (n_sets, n_sites); None without gaps.
    pairs: Ints  # Of the rows of all sets, counted through.
    rank: Ints | int = 0  # Of what was taken out of each set already.

    @classmethod
    def of(cls, columns: Columns, present: Mask | None, ranked: bool) -> "Batch":
        """Rank the values and the numeric covariates if asked, on each pair's `present` sites."""
        values = columns.values[None]
        pairs = columns.pairs
        own = columns.own_covariates
        rank = columns.rank
        ranks_differ = rank is not None and np.ptp(rank) > 0
        if present is not None or own is not None or ranks_differ:
            values = columns.values[pairs]
            pairs = np.arange(pairs.size).reshape(pairs.shape)
        numeric, indicators, trends = (
            np.broadcast_to(rows, (len(values), *rows.shape)) for rows in columns.design
        )
        if own is not None:
            numeric = np.concatenate([own, numeric], axis=1)
        if ranked:
            values = _ranks(values, present)
            numeric = _ranks(numeric, present)
        return cls(
            values=fill_gaps(values, present),
            covariates=fill_gaps(np.concatenate([numeric, indicators], 1), present),
            trends=fill_gaps(trends, present),
            present=present,
            pairs=pairs,
            rank=0 if rank is None else rank[: len(values)],
        )

    @classmethod
    def adjusted(
        cls, values: Floats, present: Mask | None, pairs: Ints, rank: Ints | int
    ) -> "Batch":
        """Return sets of which nothing more is to be taken out."""
        return cls(values, values[:, :0], values[:, :0], present, pairs, rank)

    def weights(self, sites: Sites) -> Floats | None:
        """Return weights that broadcast to the values, have mean 1, and are 0 in the gaps."""
        if self.present is None:
            return sites.weights
        return _with_mean_one(sites.weigh(self.present.astype(float)))


class Prepared(NamedTuple):
    """Centred rows of unit length by the sites' weights; 0 if constant, and in gaps."""

    z: Floats  # (n_sets, n_variables, n_sites)
    scale: Floats  # (n_sets, n_variables): the standard deviations that they had.
    present: Mask | None
    pairs: Ints
    rank: Ints  # (n_sets,)

    @property
    def rows(self) -> Floats:
        """The rows of all sets."""
        return self.z.reshape(-1, self.z.shape[2])

    @property
    def constant(self) -> Mask:
        """Which variables of each pair do not vary."""
        return self.scale.ravel()[self.pairs] == 0


def prepare(batch: Batch, sites: Sites) -> Prepared:
    """Take each set's covariates and trends out of its variables, and standardise these."""
    weights = batch.weights(sites)
    values = batch.values
    rank = np.zeros(len(values), np.int64) + batch.rank
    regressors = np.concatenate([batch.covariates, batch.trends], axis=1)
    if regressors.size:
        values, more = residuals(values, regressors, weights)
        rank += more
    z, _, scale = standardize(values, weights)
    present = batch.present
    if present is None:
        exhausted = sites.n_sites - rank < MIN_SITES
        z /= np.sqrt(sites.n_sites)
    else:
        exhausted = present.sum(axis=1) - rank < MIN_SITES
        totals = sites.weigh(present).sum(axis=1, keepdims=True)
        z *= (present / np.sqrt(totals.clip(1e-300)))[:, None]
    z[exhausted] = 0
    scale[exhausted] = 0
    return Prepared(z, scale, present, batch.pairs, rank)


def needs_ranks(columns: Columns) -> Mask:
    """Return which pairs have a variable with heavy tails, on the sites that have both."""
    present = columns.present()
    if present is None:
        return has_heavy_tails(columns.values)[columns.pairs].max(axis=1)
    return has_heavy_tails(columns.values[columns.pairs], present).max(axis=1)


def has_heavy_tails(values: Floats, present: Mask | None = None) -> Mask:
    """Judge each row; with `present`, they are in sets as those of a `Batch` are."""
    weights = None if present is None else _with_mean_one(present.astype(float))
    return kurtosis(fill_gaps(values, present), weights) > constants.HEAVY_KURTOSIS


def fill_gaps(values: Floats, present: Mask | None) -> Floats:
    """Write each row's first known value to the gaps of its set."""
    if present is None:
        return values
    first = values[np.arange(len(values)), :, present.argmax(axis=1)]
    return np.where(present[:, None], values, np.nan_to_num(first)[..., None])


def _ranks(values: Floats, present: Mask | None) -> Floats:
    if present is not None:
        values = np.where(present[:, None], values, np.inf)
    return rankdata(values, axis=-1) if values.size else values


def _with_mean_one(weights: Floats) -> Floats:
    return (weights / weights.mean(axis=1, keepdims=True).clip(1e-300))[:, None]
