"""The estimator that ``SurrogateTest`` takes when it is given none."""

from dataclasses import KW_ONLY
from typing import Any, Self

import numpy as np

from .._io import MIN_SITES, Observations
from .._methods.modified_tests.formulas import pair_correlations
from .._methods.shared.adjustment import adjusted
from .._methods.shared.result import Result, UndefinedResults
from .._moments import standardize
from .._typing import Floats, Ints
from .base import SpatialEstimator, estimator_class


class PlainCorrelations(Result):
    """Each feature's correlation with the target."""

    coef: Floats
    n_samples: Ints


def correlate(data: Observations, method: str) -> PlainCorrelations:
    """Return each feature's correlation, on the sites that have both."""
    p = len(data.metadata.positions)
    labels = data.metadata.labels
    undefined = UndefinedResults()
    coef = np.full(p, np.nan)
    n_samples = np.zeros(p, np.int64)
    for cases in adjusted(data, method).by_missing_pattern():
        n_samples[cases.columns] = cases.sites.n_sites
        weights = cases.sites.weights
        if cases.sites.n_sites >= MIN_SITES:
            z, _, scale = standardize(cases.values, weights)
            undefined.add_constant(labels, data.names(cases), scale == 0)
            pairs = cases.variable_pairs
            coef[cases.columns] = pair_correlations(z, scale, pairs, weights)
    undefined.add(UndefinedResults.TOO_FEW, labels.features, n_samples < MIN_SITES)
    undefined.warn()
    return PlainCorrelations(coef, n_samples)


@estimator_class
class Correlation(SpatialEstimator[PlainCorrelations]):
    """The correlation of each column of X with y, as ``coef_``."""

    _result_type = PlainCorrelations

    _: KW_ONLY
    method: str = "pearson"
    area_weights: bool | str = "auto"
    coords_from: Any = None
    metric: str = "auto"
    nan_policy: str = "omit"
    check_input: bool = True

    def fit(
        self,
        X: Any,
        y: Any,
        coords: Any = None,
        *,
        sample_weight: Any = None,
        covariates: Any = None,
    ) -> Self:
        """Compute the correlations."""
        data = self._reader(sample_weight, covariates).read(X, y, coords)
        return self._store(data.metadata, correlate(data, self.method))
