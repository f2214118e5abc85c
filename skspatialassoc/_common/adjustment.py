"""Ranking, and taking covariates out, for the statistics that read complete cases."""

from dataclasses import replace
from functools import partial

from .._formulas.moments import ranked_for
from .._formulas.regression import residuals
from .._inputs import MIN_SITES, CompleteCases, Observations
from .design_matrix import DesignMatrix, design_matrix


def adjusted(data: Observations, method: str = "pearson") -> Observations:
    """Return observations whose values are ranked for `method`, and less their covariates."""
    if method == "pearson" and data.covariates is None:
        return data
    return replace(
        data, transform=partial(adjust, design=design_of(data), method=method)
    )


def design_of(data: Observations) -> DesignMatrix | None:
    """Return the design matrix of the observations' covariates and trends, if any."""
    if data.covariates is None:
        return None
    return design_matrix(data.covariates, data.sites, data.metadata.labels.unit)


def adjust(
    cases: CompleteCases, design: DesignMatrix | None, method: str
) -> CompleteCases:
    """Rank the values for `method`, and replace them by their residuals on `design`."""
    values = ranked_for(method, cases.values)
    n = cases.sites.n_sites
    if design is None or not n:
        return replace(cases, values=values)
    regressors = design.at(cases.keep).regressors(method)
    values, rank = residuals(values, regressors, cases.sites.weights)
    if rank and n - rank < MIN_SITES:
        if cases.keep is None or cases.keep.all():
            raise too_few_for_covariates(n, rank)
        values[:] = 0
    return replace(cases, values=values, rank=int(rank))


def too_few_for_covariates(n_sites: int, rank: int) -> ValueError:
    """Return the error for covariates that leave nothing to test."""
    return ValueError(
        f"Too few sites for the covariates: {n_sites} sites, of which their {rank} independent "
        f"column(s) leave {n_sites - rank}, and at least {MIN_SITES} must be left. Use fewer "
        "covariates or classes, or a simpler detrend."
    )
