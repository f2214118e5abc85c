"""The estimator that ``SurrogateTest`` takes when it is given none."""

from typing import Any, Self

from .._pairs import ExecutionOptions
from .._statistics.plain_correlation import PlainCorrelations, correlate
from .base import SpatialEstimator
from .parameters import read_adjustment


class Correlation(SpatialEstimator[PlainCorrelations]):
    """The correlation of each column of X with y, as ``coef_``."""

    _result_type = PlainCorrelations

    def __init__(
        self,
        *,
        method: str = "pearson",
        area_weights: bool | str = "auto",
        coords_from: Any = None,
        metric: str = "auto",
        nan_policy: str = "omit",
    ) -> None:
        self.method = method
        self.area_weights = area_weights
        self.coords_from = coords_from
        self.metric = metric
        self.nan_policy = nan_policy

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
        data = self._reader(
            ExecutionOptions(), read_adjustment(self, sample_weight, covariates)
        ).read(X, y, coords)
        return self._store(data.metadata, correlate(data, self.method))
