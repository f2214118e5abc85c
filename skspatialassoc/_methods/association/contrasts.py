"""The numeric maps that stand for a column, and how much of the target's they explain."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from ..._io import MIN_SITES, MOST_CODES, Observations
from ..._moments import ratio, rescale_exactly, rescaled, standardize, weigh
from ..._typing import Floats, Ints, Mask
from ..shared.adjustment import Adjuster, design_of
from ..shared.least_squares import COLLINEAR, residuals
from .borders import Neighbors

# Set on ``python -m benchmarks.association``.
# Most relations are monotone, and humps are commoner than waves.
DEGREE_SHARES = (0.7, 0.2, 0.1)
# A rarer class has too little power to be worth its share of the evidence.
LEAST_CLASS_SITES = 10
# From so many classes on, each is too small a part of the map to be found alone.
MANY_CLASSES = 10

# Adjusted contrasts are needed twice, and kept up to so many values in all.
_MOST_KEPT = 2**25
# Among classes, a gap is a level.
GAP = np.inf


class Contrasts(NamedTuple):
    """Which contrasts a column has. Without any, it cannot be tested."""

    shares: Floats  # Of the evidence; they add up to 1.
    levels: Floats | None = None  # Of classes, each of which has an indicator.
    n_values: int = 0  # How many distinct ones are known.
    cause: str = ""  # Why there are none.
    capped: bool = False  # The one contrast is the capped values of rare events.
    gap_is_level: bool = False

    @classmethod
    def of_numbers(cls, values: Floats, degree: int) -> "Contrasts":
        """Choose the polynomials of the ranks, as far as the distinct values allow."""
        known = values[~np.isnan(values)]
        n_values = len(np.unique(known))
        if len(known) < min(LEAST_CLASS_SITES, len(values)):
            return cls._none("too few sites have values")
        if n_values < 2:
            return cls._none("the values are constant")
        shares = np.array(DEGREE_SHARES[: min(degree, n_values - 1)])
        return cls(shares / shares.sum(), None, n_values)

    @classmethod
    def of_classes(cls, codes: Floats) -> "Contrasts":
        """Choose the levels that have enough sites, the commonest first."""
        levels, counts = np.unique(_with_gap_level(codes), return_counts=True)
        if len(levels) < 2:
            return cls._none("the values are constant")
        order = np.argsort(-counts, kind="stable")
        # One of two indicators says all that the other does.
        order = order[:1] if len(levels) == 2 else order
        chosen = order[counts[order] >= LEAST_CLASS_SITES]
        if not len(chosen):
            cause = f"no class has {LEAST_CLASS_SITES} sites, as in an identifier"
            return cls._none(cause)
        roots = np.sqrt(counts[chosen])
        n_values = int(np.count_nonzero(levels != GAP))
        return cls(roots / roots.sum(), levels[chosen], n_values, gap_is_level=True)

    def readings(self, values: Floats) -> list["Contrasts"]:
        """Return these, and the contrasts of classes if the numbers may be their codes."""
        if self.levels is not None or not 3 <= self.n_values <= MOST_CODES:
            return [self]
        as_classes = self.of_classes(values[~np.isnan(values)])
        as_classes = as_classes._replace(gap_is_level=False)
        return [self] if as_classes.cause else [self, as_classes]

    @classmethod
    def _none(cls, cause: str) -> "Contrasts":
        return cls(np.empty(0), cause=cause)

    def key(self, column: int) -> tuple[int, bool, bool]:
        """Return what tells these from the column's other contrasts, and from other columns'."""
        return column, self.capped, self.levels is None

    @property
    def has_many_classes(self) -> bool:
        """Whether their borders are worth a test."""
        return self.levels is not None and self.n_values >= MANY_CLASSES

    def as_capped(self) -> "Contrasts":
        """Return the one contrast that stands for these against a rate of rare events."""
        return self._replace(shares=np.ones(1), capped=True)

    @property
    def has_order(self) -> bool:
        """Whether a rank correlation means anything."""
        return self.levels is None or self.n_values == 2

    def rows(self, values: Floats, weights: Floats | None) -> Floats:
        """Return the contrasts in one map, a row each."""
        known = ~np.isnan(values)
        if self.levels is not None:
            rows = (self.levels[:, None] == _with_gap_level(values)).astype(float)
            if not self.gap_is_level and known.any():
                own = known if weights is None else known * weights
                rows -= np.outer(rows @ own / own.sum(), known)
            return rows
        rows = np.zeros((len(self.shares), len(values)))
        degree = min(len(rows), len(np.unique(values[known])) - 1)
        if degree > 0:
            own = np.ones(known.sum()) if weights is None else weights[known]
            scores = rescaled("capped" if self.capped else "spearman", values[known])
            if np.ptp(scores):
                scaled = rescale_exactly(scores)[0]
                rows[:degree, known] = _polynomials(scaled, own, degree)
        return rows


class Reading(NamedTuple):
    """One way to read a column and the target, each as amounts or as classes."""

    column: int
    own: Contrasts
    target: Contrasts

    @property
    def shares(self) -> Floats:
        """Each pair of contrasts' share of the evidence; the column's run along the first axis."""
        return np.outer(self.own.shares, self.target.shares)


def _with_gap_level(codes: Floats) -> Floats:
    return np.where(np.isnan(codes), GAP, codes)


def _polynomials(ranks: Floats, weights: Floats, degree: int) -> Floats:
    """Return orthonormal polynomials. Each comes from the last, as powers of ties lose digits."""
    weights = weights / weights.sum()
    centred = ranks - weights @ ranks
    rows = np.ones((degree + 1, len(ranks)))
    for power in range(1, degree + 1):
        row = centred * rows[power - 1]
        row -= (rows[:power] @ (weights * row)) @ rows[:power]
        rows[power] = row / np.sqrt(weights @ row**2)
    return rows[1:]


class Strength(NamedTuple):
    """The figures of one column in one map; NaN where there are none."""

    explained: float = np.nan  # The adjusted R².
    rank_coef: float = np.nan
    # Of the test that takes the sites as independent.
    chi_squared: float = np.nan
    dof: float = np.nan


class ContrastMap:
    """The contrasts of one map, less what the covariates explain of each on its known sites."""

    def __init__(self, part: Observations, n_maps: int) -> None:
        self.part = part
        self.target = next(part.blocks()).target
        self.weights = part.sites.weigh(np.ones(part.sites.n_sites))
        design = design_of(part)
        self.adjuster = None
        if part.covariates and design and design.rank():
            self.adjuster = Adjuster(design, part.sites, part.covariates.flexible, True)
        self._kept: dict[tuple[int, bool, bool], tuple[Floats, Ints]] = {}
        self._spare = _MOST_KEPT // n_maps

    @cached_property
    def neighbors(self) -> Neighbors:
        """The pairs of sites that borders may part."""
        return Neighbors.of(self.part.sites)

    def steps(self, values: Floats, contrasts: Contrasts) -> Floats:
        """Return how much the classes, or the adjusted ranks, differ between neighbours."""
        are_classes = contrasts.levels is not None
        if contrasts.gap_is_level:
            values = np.nan_to_num(values, nan=np.nanmin(values, initial=0) - 1)
        elif not are_classes:
            ranks = contrasts.rows(values, self.part.sites.weights)[:1]
            [values] = self.adjusted(np.where(np.isnan(values), np.nan, ranks))
        return self.neighbors.steps(values, are_classes)

    def adjusted(self, rows: Floats) -> Floats:
        """Take the covariates out of some rows, in place. All have the same gaps."""
        known = ~np.isnan(rows[0])
        if adjuster := self._at(known):
            unnamed = [None] * len(rows)
            rows[:, known] = adjuster.take_out(rows[:, known], unnamed).values
        return rows

    def rows(
        self, column: int, values: Floats, contrasts: Contrasts
    ) -> tuple[Floats, Ints]:
        """Return a column's contrasts, 0 in its gaps, and the number of terms taken out of each."""
        key = contrasts.key(column)
        if found := self._kept.get(key):
            return found
        rows = contrasts.rows(values, self.part.sites.weights)
        n_terms: Ints = np.zeros(len(rows), np.int64)
        known = ~np.isnan(values) | contrasts.gap_is_level
        if len(rows) and (adjuster := self._at(known)):
            labels = self.part.metadata.labels
            names = [[*labels.features, labels.target][column]] * len(rows)
            if not contrasts.gap_is_level and adjuster.explains(values[None, known]):
                rows[:] = 0
            rows[:, known], n_terms, *_ = adjuster.take_out(rows[:, known], names)
        if self.adjuster is not None or column == len(self.part.metadata.positions):
            self._spare -= rows.size
            if self._spare > 0 or column == len(self.part.metadata.positions):
                self._kept[key] = rows, n_terms
        return rows, n_terms

    def _at(self, known: Mask) -> Adjuster | None:
        whole = self.adjuster
        if whole is None or known.all():
            return whole
        if known.sum() < MIN_SITES:
            return None
        design = whole.design.at(known)
        return Adjuster(design, whole.sites.part(known), whole.flexible, True)

    def strength(self, values: Floats, reading: Reading) -> Strength:
        """Regress the target's contrasts on those of a column."""
        column, contrasts, of_target = reading
        p = len(self.part.metadata.positions)
        rows, _ = self.rows(column, values, contrasts)
        target, n_terms = self.rows(p, self.target, of_target)
        target = target - weigh(target, self.weights).mean(axis=1, keepdims=True)
        left, n_added = residuals(target, rows, self.weights, COLLINEAR)
        variances = target**2 @ self.weights * (np.ptp(target, axis=1) > 0)
        shares = of_target.shares * (variances > 0)
        dof = len(values) - 1 - n_terms.max()
        if not (0 < n_added < dof and shares.any()):
            return Strength()
        each = np.nan_to_num(ratio(left**2 @ self.weights, variances))
        unexplained = shares @ each / shares.sum()
        n_targets = max(1, np.count_nonzero(shares) - 1)
        rank_coef = np.nan
        if contrasts.has_order and of_target.has_order:
            rank_coef = self._rank_coef(values, rows[0], target[0], reading)
        explained = 1 - unexplained * dof / (dof - n_added)
        chi_squared = dof * (1 - unexplained) * n_targets
        return Strength(explained, rank_coef, chi_squared, n_added * n_targets)

    def _rank_coef(
        self, values: Floats, x: Floats, y: Floats, reading: Reading
    ) -> float:
        """Correlate the ranks; the first contrasts, `x` and `y`, may be those, adjusted."""
        known = ~np.isnan(values)
        if known.sum() < 2:
            return np.nan
        weights = self.weights[known] / self.weights[known].mean()
        ranks = rankdata([values[known], self.target[known]], axis=1)
        if adjuster := self._at(known):
            both = reading.own, reading.target
            are_ranks = all(each.levels is None and not each.capped for each in both)
            if are_ranks and adjuster.flexible:
                ranks = np.array([x[known], y[known]])
            else:
                ranks = adjuster.take_out(ranks, [None] * 2).values
        z, _, scale = standardize(ranks, weights)
        if not scale.all():
            return np.nan
        return float(np.mean(weights * z[0] * z[1]).clip(-1, 1))
