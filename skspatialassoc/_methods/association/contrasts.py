"""The numeric maps that stand for a column, and how much of the target's they explain."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.stats import rankdata

from ..._io import Covariates, Observations
from ..._moments import ratio, standardize
from ..._typing import Floats
from ..shared.adjustment import design_of, residuals

# Set on ``python -m benchmarks.association``.
# Most relations are monotone, and humps are commoner than waves.
DEGREE_SHARES = (0.7, 0.2, 0.1)
# A rarer class has too little power to be worth its share of the evidence.
LEAST_CLASS_SITES = 10
# A covariate's spline follows a hump a tenth as wide as its ranks, and costs few of the sites.
MOST_KNOTS = 20
SITES_PER_KNOT = 15

# Among classes, a gap is a level.
_GAP = np.inf


class Contrasts(NamedTuple):
    """Which contrasts a column has. Without any, it cannot be tested."""

    shares: Floats  # Of the evidence; they add up to 1.
    levels: Floats | None = None  # Of classes, each of which has an indicator.
    n_values: int = 0  # How many distinct ones are known.
    cause: str = ""  # Why there are none.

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
            return cls._none(
                f"no class has {LEAST_CLASS_SITES} sites, as in an identifier"
            )
        roots = np.sqrt(counts[chosen])
        n_values = int(np.count_nonzero(levels != _GAP))
        return cls(roots / roots.sum(), levels[chosen], n_values)

    @classmethod
    def _none(cls, cause: str) -> "Contrasts":
        return cls(np.empty(0), cause=cause)

    @property
    def has_order(self) -> bool:
        """Whether a rank correlation means anything."""
        return self.levels is None or self.n_values == 2

    def rows(self, values: Floats, weights: Floats | None) -> Floats:
        """Return the contrasts in one map, a row each."""
        if self.levels is not None:
            return (self.levels[:, None] == _with_gap_level(values)).astype(float)
        rows = np.zeros((len(self.shares), len(values)))
        known = ~np.isnan(values)
        degree = min(len(rows), len(np.unique(values[known])) - 1)
        if degree > 0:
            own = np.ones(known.sum()) if weights is None else weights[known]
            rows[:degree, known] = _polynomials(rankdata(values[known]), own, degree)
        return rows


def _with_gap_level(codes: Floats) -> Floats:
    return np.where(np.isnan(codes), _GAP, codes)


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


def bends(fitted: Floats) -> list[Floats]:
    """Return the squares and cubes of fitted values, as in Tukey's test of non-additivity."""
    z = standardize(fitted).z
    return [*z**2, *z**3]


def as_splines(covariates: Covariates) -> Covariates:
    """Replace each numeric covariate by a cubic spline of its ranks, or by its few levels."""
    numeric: list[Floats] = []
    classes = list(covariates.classes)
    for values in covariates.numeric:
        room = len(values) // (SITES_PER_KNOT * len(covariates.numeric))
        n_knots = min(room, MOST_KNOTS)
        if len(np.unique(values)) <= n_knots + 4:
            classes.append(values)
            continue
        knots = np.pad(np.linspace(0, 1, n_knots + 2), 3, mode="edge")
        places = (rankdata(values) - 0.5) / len(values)
        numeric.extend(BSpline.design_matrix(places, knots, 3).toarray().T)
    return covariates._replace(numeric=numeric, classes=classes)


class Strength(NamedTuple):
    """The figures of one column in one map; NaN where there are none."""

    explained: float = np.nan  # The adjusted R².
    rank_coef: float = np.nan
    # Of the test that takes the sites as independent.
    chi_squared: float = np.nan
    dof: float = np.nan


class Target:
    """The target in one map, with what the covariates leave of its contrasts."""

    def __init__(
        self, part: Observations, values: Floats, contrasts: Contrasts
    ) -> None:
        self.values = values
        self.contrasts = contrasts
        self.weights = part.sites.weigh(np.ones(len(values)))
        design = design_of(part)
        # A constant row stands in where there are no covariates.
        self.design = np.vstack(design) if design else np.zeros((1, len(values)))
        rows = contrasts.rows(values, self.weights)
        self.rows, self.rank = residuals(rows, self.design, self.weights)

    def strength(self, values: Floats, contrasts: Contrasts) -> Strength:
        """Regress the target's contrasts on those of a column."""
        regressors = np.vstack([self.design, contrasts.rows(values, self.weights)])
        left, rank = residuals(self.rows, regressors, self.weights)
        variances = self.rows**2 @ self.weights
        shares = self.contrasts.shares * (variances > 0)
        room = len(values) - 1 - self.rank
        n_added = rank - self.rank
        if not (0 < n_added < room and shares.any()):
            return Strength()
        each = np.nan_to_num(ratio(left**2 @ self.weights, variances))
        unexplained = shares @ each / shares.sum()
        n_targets = max(1, np.count_nonzero(shares) - 1)
        has_order = contrasts.has_order and self.contrasts.has_order
        return Strength(
            explained=1 - unexplained * room / (room - n_added),
            rank_coef=self._rank_coef(values) if has_order else np.nan,
            chi_squared=room * (1 - unexplained) * n_targets,
            dof=n_added * n_targets,
        )

    def _rank_coef(self, values: Floats) -> float:
        known = ~np.isnan(values)
        if known.sum() < 2:
            return np.nan
        weights = self.weights[known] / self.weights[known].mean()
        ranks = rankdata([values[known], self.values[known]], axis=1)
        left, _ = residuals(ranks, self.design[:, known], weights)
        z, _, scale = standardize(left, weights)
        if not scale.all():
            return np.nan
        return float(np.mean(weights * z[0] * z[1]).clip(-1, 1))
