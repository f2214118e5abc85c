"""The numeric maps that stand for a column, and for a covariate."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.stats import rankdata

from .. import _constants as constants
from .._formulas.moments import standardize
from .._inputs import Covariates
from .._typing import Floats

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
        if len(known) < min(constants.LEAST_CLASS_SITES, len(values)):
            return cls._none("too few sites have values")
        if n_values < 2:
            return cls._none("the values are constant")
        shares = np.array(constants.DEGREE_SHARES[: min(degree, n_values - 1)])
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
        chosen = order[counts[order] >= constants.LEAST_CLASS_SITES]
        if not len(chosen):
            return cls._none(
                f"no class has {constants.LEAST_CLASS_SITES} sites, as in an identifier"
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
        room = len(values) // (constants.SITES_PER_KNOT * len(covariates.numeric))
        n_knots = min(room, constants.MOST_KNOTS)
        if len(np.unique(values)) <= n_knots + 4:
            classes.append(values)
            continue
        knots = np.pad(np.linspace(0, 1, n_knots + 2), 3, mode="edge")
        places = (rankdata(values) - 0.5) / len(values)
        numeric.extend(BSpline.design_matrix(places, knots, 3).toarray().T)
    return covariates._replace(numeric=numeric, classes=classes)
