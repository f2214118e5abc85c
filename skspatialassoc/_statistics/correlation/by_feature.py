"""Test each feature against the target, on the sites that have both."""

from dataclasses import dataclass

import numpy as np

from ..._formulas.moments import standardize
from ..._formulas.null_distribution import NullDistribution
from ..._inputs import MIN_SITES, Observations, at_one_place
from ..._pairs import ExecutionOptions, Strata, StrataWork
from ..._typing import Floats, Ints
from ..common.adjustment import adjusted
from ..common.bins import log_bounds
from ..common.result import Result, UndefinedResults
from .geometry import MOST_EIGENVECTORS, SiteGeometry
from .steps import correlate_and_test

# Features are taken about this many values at a time.
_BATCH = 2**21


@dataclass(frozen=True)
class Correlations(Result):
    """The fitted attributes of ``CorrelationTest``."""

    internal = ("terms", "variance", "variance_inflation", "method", "alternative")

    coef: Floats
    pvalue: Floats
    ess: Floats
    n_samples: Ints
    algorithm: str
    terms: Floats
    variance: Floats
    variance_inflation: Floats
    method: str
    alternative: str

    @property
    def null_distribution(self) -> NullDistribution:
        """The distribution that `coef` is tested against."""
        return NullDistribution(self.terms, self.variance)


def correlation_test(
    data: Observations, method: str, alternative: str, execution: ExecutionOptions
) -> Correlations:
    """Test each feature's correlation with the target, on the sites that have both."""
    p = len(data.metadata.positions)
    undefined = UndefinedResults()
    bounds = log_bounds(data.sites.neighbors, data.sites.diameter)
    resolved = execution.resolve(data.sites, StrataWork(Strata(bounds), p + 1))
    coef, pvalue, variance, inflation = np.full((4, p), np.nan)
    terms = np.zeros((p, MOST_EIGENVECTORS - 1))
    n_samples = np.zeros(p, np.int64)
    geometry = None
    for cases in adjusted(data, method).by_missing_pattern():
        sites = cases.sites
        n_samples[cases.columns] = sites.n_sites
        if sites.n_sites < MIN_SITES or at_one_place(sites):
            undefined.add(UndefinedResults.TOO_FEW, data.feature_names(cases))
            continue
        z, _, scale = standardize(cases.values, sites.weights)
        z /= np.sqrt(sites.n_sites)
        undefined.add_constant(data.metadata.labels, data.names(cases), scale == 0)
        if geometry is None or geometry.sites is not sites:
            geometry = SiteGeometry.of(sites, execution)
        varying = np.flatnonzero((scale[cases.variable_pairs] > 0).all(axis=1))
        size = max(1, _BATCH // sites.n_sites)
        for start in range(0, len(varying), size):
            chosen = varying[start : start + size]
            rows, pairs = np.unique(cases.variable_pairs[chosen], return_inverse=True)
            tests = correlate_and_test(
                geometry, z[rows], pairs, cases.rank, alternative
            )
            columns = cases.columns[chosen]
            coef[columns] = tests.coef
            pvalue[columns] = tests.pvalue
            terms[columns, : tests.null.terms.shape[1]] = tests.null.terms
            variance[columns] = tests.null.variance
            inflation[columns] = tests.variance_inflation
    undefined.warn()
    return Correlations(
        coef=coef,
        pvalue=pvalue,
        ess=1 + 1 / NullDistribution(terms, variance).total_variance,
        n_samples=n_samples,
        algorithm=resolved.algorithm,
        terms=terms,
        variance=variance,
        variance_inflation=inflation,
        method=method,
        alternative=alternative,
    )
