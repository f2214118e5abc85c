"""How strong a column's relation with the target is, whatever the test says of it."""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from .._common.adjustment import design_of
from .._formulas.moments import ratio, standardize
from .._formulas.regression import residuals
from .._inputs import Observations
from .._typing import Floats
from .contrasts import Contrasts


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
