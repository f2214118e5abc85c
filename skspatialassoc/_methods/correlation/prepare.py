"""Rank, adjust and standardise variables on their sites."""

from typing import Any, NamedTuple

import numpy as np

from ... import _moments
from ..._io import MIN_SITES, Calendar, Flexible, group_equal_rows
from ..._sites import Sites
from ..._typing import Floats, Ints, Mask
from ..shared.adjustment import Adjuster, DesignMatrix, Residuals
from ..shared.least_squares import orthonormal_rows, residuals
from .pair_results import Inflation, join, select


class TakenOut(NamedTuple):
    """What was taken out of each variable already, as `Residuals` has it."""

    n_terms: Ints
    textbook: Mask
    method: Ints


class Columns(NamedTuple):
    """Variables of one map as they were read, and which are to be paired."""

    values: Floats  # (n_variables, n_sites), NaN in the gaps.
    pairs: Ints  # (n_pairs, 2), of those rows.
    design: DesignMatrix
    dates: Calendar | None = None  # Where a season may be left in the values.
    unit: str | None = None
    own_covariates: Floats | None = None  # (n_pairs, k, n_sites)
    kept: Ints | None = None  # Which of the map's sites these are; None for all.
    taken_out: TakenOut | None = None
    inflation: Inflation | None = None  # Of each pair, where that is known.
    flexible: Flexible | None = None  # Without, the covariates act by straight lines.
    names: np.ndarray | None = None  # Of the variables, for that.

    @property
    def rank(self) -> Ints:
        """For each pair, the rank of what plain least squares has taken out."""
        if self.taken_out is None:
            return np.zeros(len(self.pairs), np.int64)
        n_terms, textbook, _ = select(self.taken_out, self.pairs)
        return n_terms.max(axis=1) * textbook.all(axis=1)

    def widening(self, n_samples: Ints) -> Floats | None:
        """Return the factor on each pair's null variances, for the terms that `rank` leaves out."""
        if self.taken_out is None:
            return None
        n_terms = self.taken_out.n_terms[self.pairs].max(axis=1) - self.rank
        return n_samples / (n_samples - n_terms).clip(1)

    def reported(self, methods: Any) -> Any:
        """Return the methods of the pairs, which are tested by `methods` as they are now."""
        if self.taken_out is None:
            return methods
        return self.taken_out.method[self.pairs].max(axis=1)

    def in_order(self) -> "Columns":
        """Return the same pairs, each with rows of its own that follow those of the last."""
        rows = self.pairs.ravel()
        return self._replace(
            values=self.values[rows],
            pairs=np.arange(len(rows)).reshape(self.pairs.shape),
            taken_out=self.taken_out and select(self.taken_out, rows),
        )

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
            taken_out=self.taken_out and select(self.taken_out, rows),
            names=None if self.names is None else self.names[rows],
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
    def of(cls, columns: Columns, present: Mask | None, method: int) -> "Batch":
        """Rescale the values for `method` on each pair's `present` sites; ranks rank covariates."""
        values = columns.values[None]
        pairs = columns.pairs
        own = columns.own_covariates
        if present is not None or own is not None:
            values = columns.values[pairs]
            pairs = np.arange(pairs.size).reshape(pairs.shape)
        shapes = ((len(values), *rows.shape) for rows in columns.design)
        numeric, indicators, trends = map(np.broadcast_to, columns.design, shapes)
        if own is not None:
            numeric = np.concatenate([own, numeric], axis=1)
        by_row = None if present is None else present[:, None]
        values = _moments.rescaled(_moments.METHODS[method], values, by_row)
        if method == _moments.SPEARMAN:
            numeric = _moments.rescaled("spearman", numeric, by_row)
        return cls(
            values=fill_gaps(values, present),
            covariates=fill_gaps(np.concatenate([numeric, indicators], 1), present),
            trends=fill_gaps(trends, present),
            present=present,
            pairs=pairs,
        )

    @classmethod
    def adjusted(
        cls, values: Floats, present: Mask | None, pairs: Ints, rank: Ints | int
    ) -> "Batch":
        """Return sets of which nothing more is to be taken out."""
        return cls(values, values[:, :0], values[:, :0], present, pairs, rank)

    def independent_covariates(self) -> Floats:
        """Return orthonormal rows that span the covariates, whatever their scales and offsets."""
        if not self.covariates.size:
            return self.covariates
        return fill_gaps(orthonormal_rows(self.covariates)[0], self.present)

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
    z, _, scale = _moments.standardize(values, weights)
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


def take_out_covariates(
    columns: Columns, methods: Ints, sites: Sites, method: str, by_scale: bool = False
) -> Columns:
    """Replace each pair by what a `flexible` adjustment leaves of it, on the sites that have both.

    `method` is the user's, and `methods` what it chose for each pair.
    """
    present = columns.present()
    every = [list(range(len(methods)))]
    patterns = every if present is None else group_equal_rows(present)
    pairs = np.empty_like(columns.pairs)
    parts: list[Residuals] = []
    n_rows = 0
    for same in map(np.array, patterns):
        keep = np.ones(sites.n_sites, bool) if present is None else present[same[0]]
        own = sites if keep.all() or keep.sum() < MIN_SITES else sites.part(keep)
        adjuster = Adjuster(columns.design.at(keep), own, columns.flexible, by_scale)
        if_heavy = np.where(
            methods[same] == _moments.CAPPED, _moments.CAPPED, _moments.NORMAL_SCORES
        )
        for tamer in np.unique(if_heavy).tolist():
            chosen = same[if_heavy == tamer]
            part = columns.select(chosen)
            pairs[chosen] = part.pairs + n_rows
            n_rows += len(part.values)
            parts.append(_take_out(adjuster, part, keep, method, tamer))
    found = join(np.concatenate, parts)
    design = DesignMatrix.empty(sites.n_sites)
    taken_out = TakenOut(found.n_terms, found.textbook, found.method)
    columns = columns._replace(values=found.values, pairs=pairs, taken_out=taken_out)
    return columns._replace(
        design=design, own_covariates=None, flexible=None, names=None
    )


def _take_out(
    adjuster: Adjuster, columns: Columns, keep: Mask, method: str, if_heavy: int
) -> Residuals:
    """Adjust the variables at the sites to `keep`, and leave NaN at the others."""
    values = np.full(columns.values.shape, np.nan)
    values[:, keep] = 0
    if keep.sum() < MIN_SITES:
        zeros = np.zeros(len(values), np.int64)
        return Residuals(values, zeros, zeros == 0, zeros)
    part = columns.at(keep)
    own = part.own_covariates
    if own is not None:  # Each variable is then in one pair.
        own = own[part.pairs.ravel().argsort() // part.pairs.shape[1]]
    assert part.names is not None
    if method == "auto":
        found = adjuster.take_out(part.values, part.names, "pearson", if_heavy, own)
    else:
        found = adjuster.take_out(part.values, part.names, method, None, own)
    values[:, keep] = found.values
    return found._replace(values=values)


def has_heavy_tails(values: Floats, present: Mask | None = None) -> Mask:
    """Judge each row; with `present`, they are in sets as those of a `Batch` are."""
    weights = None if present is None else _with_mean_one(present.astype(float))
    return (
        _moments.kurtosis(fill_gaps(values, present), weights) > _moments.HEAVY_KURTOSIS
    )


def fill_gaps(values: Floats, present: Mask | None) -> Floats:
    """Write each row's first known value to the gaps of its set."""
    if present is None:
        return values
    first = values[np.arange(len(values)), :, present.argmax(axis=1)]
    return np.where(present[:, None], values, np.nan_to_num(first)[..., None])


def _with_mean_one(weights: Floats) -> Floats:
    return (weights / weights.mean(axis=1, keepdims=True).clip(1e-300))[:, None]
