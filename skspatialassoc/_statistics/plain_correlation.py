"""Pearson's or Spearman's correlation, with no test."""

from dataclasses import dataclass

import numpy as np

from .._formulas.dutilleul import correlations
from .._formulas.moments import standardize
from .._inputs import MIN_SITES, Observations
from .._typing import Floats, Ints
from .adjustment import adjusted
from .result import Result, Undefined


@dataclass(frozen=True)
class PlainCorrelations(Result):
    """Each feature's correlation with the target."""

    coef: Floats
    n_samples: Ints


def correlate(data: Observations, method: str) -> PlainCorrelations:
    """Return each feature's correlation, on the sites that have both."""
    p = len(data.about.positions)
    undefined = Undefined()
    coef = np.full(p, np.nan)
    n_samples = np.zeros(p, np.int64)
    for group in adjusted(data, method).groups():
        n_samples[group.columns] = group.sites.n_sites
        weights = group.sites.weights
        if group.sites.n_sites >= MIN_SITES:
            z, _, scale = standardize(group.values, weights)
            undefined.add_constant(data.about.labels, data.names(group), scale == 0)
            coef[group.columns] = correlations(
                z, scale, slice(group.target, None), weights
            )[group.features, 0]
    undefined.add(Undefined.TOO_FEW, data.about.labels.features, n_samples < MIN_SITES)
    undefined.warn()
    return PlainCorrelations(coef, n_samples)
