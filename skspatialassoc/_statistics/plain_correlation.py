"""Pearson's or Spearman's correlation, with no test."""

from dataclasses import dataclass

import numpy as np

from .._common.adjustment import adjusted
from .._common.result import Result, UndefinedResults
from .._formulas.dutilleul import pair_correlations
from .._formulas.moments import standardize
from .._inputs import MIN_SITES, Observations
from .._typing import Floats, Ints


@dataclass(frozen=True)
class PlainCorrelations(Result):
    """Each feature's correlation with the target."""

    coef: Floats
    n_samples: Ints


def correlate(data: Observations, method: str) -> PlainCorrelations:
    """Return each feature's correlation, on the sites that have both."""
    p = len(data.metadata.positions)
    undefined = UndefinedResults()
    coef = np.full(p, np.nan)
    n_samples = np.zeros(p, np.int64)
    for cases in adjusted(data, method).by_missing_pattern():
        n_samples[cases.columns] = cases.sites.n_sites
        weights = cases.sites.weights
        if cases.sites.n_sites >= MIN_SITES:
            z, _, scale = standardize(cases.values, weights)
            undefined.add_constant(data.metadata.labels, data.names(cases), scale == 0)
            coef[cases.columns] = pair_correlations(
                z, scale, cases.variable_pairs, weights
            )
    undefined.add(
        UndefinedResults.TOO_FEW, data.metadata.labels.features, n_samples < MIN_SITES
    )
    undefined.warn()
    return PlainCorrelations(coef, n_samples)
