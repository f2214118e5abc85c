"""The step that all tests share: ranking, and taking covariates out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._formulas.moments import is_heavy_tailed, ranked_for
from ..._formulas.regression import residuals
from ..._inputs import MIN_SITES, CompleteCases, Observations
from .design_matrix import DesignMatrix, design_matrix


def adjusted(data: Observations, method: str = "pearson") -> Observations:
    """Return observations whose values are ranked for `method`, and less their covariates."""
    if method == "pearson" and data.covariates is None:
        return data
    return replace(
        data, transform=partial(adjust, design=design_of(data), method=method)
    )


def split_by_method(
    cases: CompleteCases, method: str | np.ndarray
) -> Iterator[tuple[str, CompleteCases]]:
    """Yield "pearson" or "spearman", with the features that it is for.

    ``"auto"`` ranks a feature and the target if either has heavy tails. It never looks at
    their relation. An array names the method of every feature.
    """
    if not isinstance(method, str):
        ranked = method[cases.columns] == "spearman"
    elif method == "auto":
        ranked = is_heavy_tailed(cases.values)[cases.variable_pairs].any(axis=1)
    else:
        ranked = np.full(len(cases.columns), method == "spearman")
    for name, chosen in (("pearson", ~ranked), ("spearman", ranked)):
        if chosen.all():
            yield name, cases
        elif chosen.any():
            yield (
                name,
                replace(cases, **vars(cases.select(np.flatnonzero(chosen).tolist()))),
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
    return remove_covariates(
        replace(cases, values=ranked_for(method, cases.values)), design, method
    )


def remove_covariates(
    cases: CompleteCases, design: DesignMatrix | None, method: str
) -> CompleteCases:
    """Do as `adjust`, for values that are ranked already."""
    n = cases.sites.n_sites
    if design is None or not n:
        return cases
    regressors = design.regressors(method, cases.keep)
    values, rank = residuals(cases.values, regressors, cases.sites.weights)
    if rank and n - rank < MIN_SITES:
        if cases.keep is None or cases.keep.all():
            raise ValueError(
                f"Too few sites for the covariates: {n} sites, of which their {rank} independent "
                f"column(s) leave {n - rank}, and at least {MIN_SITES} must be left. Use fewer "
                "covariates or classes, or a simpler detrend."
            )
        values[:] = 0
    return replace(cases, values=values, rank=rank)
