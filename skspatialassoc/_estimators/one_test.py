"""What the estimators of the one test share: the choice of a route, and their intervals."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, TypeVar

from sklearn.utils import Tags

from .._io import Grouped, Reader, in_unit, read_bandwidths, read_groups
from .._methods.correlation.memory_needs import require_memory_for_cells
from .._methods.correlation.pipeline import Options
from .._methods.correlation.routes.features import Intervals
from .._methods.correlation.routes.tiled.by_block import needs_tiles
from .._methods.shared.result import Result
from .._out_of_core import LazyRaster, read_lazily
from .._pair_sums import ExecutionOptions, read_execution_options
from .._parameters import check_number
from .._smoothing import refuse_precomputed
from .base import REQUESTS_WITH_GROUPS, SpatialEstimator, only_row
from .parameters import read_adjustment, read_method_and_side

R = TypeVar("R", bound=Result)


class CorrelationEstimator(SpatialEstimator[R]):
    """An estimator that applies the test of a correlation to one map, or to independent ones."""

    _adjusts_tiles: ClassVar = False  # Weights and covariates leave a raster on Dask.
    __metadata_request__fit: ClassVar = REQUESTS_WITH_GROUPS

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "features_" in state:  # Up to 0.4.0, a fit used the rtol that it was given.
            state = {"rtol_": state.get("rtol", 0.0)} | state
        super().__setstate__(state)

    def _execution(self) -> ExecutionOptions:
        return read_execution_options(
            self.algorithm, self.n_jobs, self.verbose, self.rtol, has_auto=True
        )

    def _adjusting_reader(self, sample_weight: Any, covariates: Any) -> Reader:
        adjustment = read_adjustment(self, sample_weight, covariates)
        reader = self._reader(self._execution(), adjustment)
        return replace(reader, check_cells=require_memory_for_cells)

    def _options(self, unit: str | None) -> Options:
        """Return the checked parameters of the test; `unit` is that of the distances."""
        return Options(*read_method_and_side(self), self._execution())

    def _read_maps(
        self, reader: Reader, X: Any, y: Any, coords: Any, groups: Any
    ) -> Grouped | LazyRaster:
        """Read one map or several; but leave a raster on Dask that tiles can test."""
        if groups is not None:
            return read_groups(reader, X, y, coords, groups)
        wanted = partial(needs_tiles, execution=self._execution())
        data = read_lazily(reader, X, y, coords, wanted, self._adjusts_tiles)
        return data if isinstance(data, LazyRaster) else Grouped.single(data)

    def _interval(self, confidence_level: float) -> tuple[Any, Any]:
        level = check_number("confidence_level", confidence_level, 0, 1)
        fit = self._result()
        assert isinstance(fit, Intervals)
        low, high = fit.interval(level)
        if self._x_is_1d and fit.has_feature_axis("coef"):
            return only_row(low), only_row(high)
        return low, high


class TableEstimator(CorrelationEstimator[R]):
    """One that reads columns of any type, and splits them into bands of scale."""

    bandwidths: Any
    _table_reader: Callable[..., Reader]

    def _adjusting_reader(self, sample_weight: Any, covariates: Any) -> Reader:
        refuse_precomputed(self.metric)
        return super()._adjusting_reader(sample_weight, covariates)

    def _options(self, unit: str | None) -> Options:
        bandwidths = read_bandwidths(in_unit(self.bandwidths, "bandwidths", unit))
        return Options("pearson", "two-sided", self._execution(), bandwidths)

    def _unit_of(self, X: Any, y: Any, coords: Any, groups: Any) -> str | None:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            maps = read_groups(self._table_reader(None, None), X, y, coords, groups)
        return maps.metadata.labels.unit

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        return tags
