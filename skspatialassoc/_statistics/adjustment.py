"""The step that all tests share: ranking, and taking covariates out."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._formulas.moments import ranked_for
from .._formulas.regression import residuals
from .._inputs import MIN_SITES, Group, Observations


def adjusted(data: Observations, method: str = "pearson") -> Observations:
    """Return observations whose values are ranked for `method`, and less their covariates."""
    if method == "pearson" and data.covariates is None:
        return data
    return replace(data, step=partial(_adjust, data, method))


def _adjust(data: Observations, method: str, group: Group) -> Group:
    values = ranked_for(method, group.values)
    n = group.sites.n_sites
    if data.covariates is None or not n:
        return group._replace(values=values)
    amounts, fixed = (
        rows if group.keep is None else rows[:, group.keep] for rows in data.covariates
    )
    covariates = np.vstack(
        [ranked_for(method, amounts) if len(amounts) else amounts, fixed]
    )
    values, rank = residuals(values, covariates, group.sites.weights)
    if rank and n - rank < MIN_SITES:
        if n == data.sites.n_sites:
            raise ValueError(
                f"Too few sites for the covariates: {n} sites, of which their {rank} independent "
                f"column(s) leave {n - rank}, and at least {MIN_SITES} must be left. Use fewer "
                "covariates or classes, or a simpler detrend."
            )
        values[:] = 0
    return group._replace(values=values, rank=rank)
