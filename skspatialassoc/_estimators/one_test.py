"""What the estimators of the one test share: the choice of a route, and their intervals."""

from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

from .._common.result import Result
from .._correlation.find import Options
from .._correlation.results import Intervals
from .._correlation.room import require_room_for_cells
from .._correlation.routes.features import correlate_features
from .._correlation.routes.tiled.lazy_pair import needs_tiles
from .._inputs import (
    Grouped,
    LazyGrid,
    Observations,
    Reader,
    as_adjusted_grid,
    as_lazy_grid,
    read_groups,
)
from .._pairs import ExecutionOptions, read_execution_options
from .._parameters import check_number
from .base import REQUESTS_WITH_GROUPS, SpatialEstimator, only_row
from .parameters import read_adjustment, read_method_and_side

R = TypeVar("R", bound=Result)


class CorrelationEstimator(SpatialEstimator[R]):
    """An estimator that applies the test of a correlation to one map, or to independent ones."""

    _adjusts_tiles: ClassVar = False  # Weights and covariates leave a raster on Dask.
    __metadata_request__fit: ClassVar = REQUESTS_WITH_GROUPS

    algorithm: str
    rtol: float
    n_jobs: int | None
    verbose: bool

    def _execution(self) -> ExecutionOptions:
        return read_execution_options(
            self.algorithm, self.n_jobs, self.verbose, self.rtol
        )

    def _adjusting_reader(self, sample_weight: Any, covariates: Any) -> Reader:
        adjustment = read_adjustment(self, sample_weight, covariates)
        reader = self._reader(self._execution(), adjustment)
        return replace(reader, check_cells=require_room_for_cells)

    def _options(self, unit: str | None) -> Options:
        """Return the checked parameters of the test; `unit` is that of the distances."""
        return Options(*read_method_and_side(self), self._execution())

    def _read_maps(
        self, reader: Reader, X: Any, y: Any, coords: Any, groups: Any
    ) -> Grouped | LazyGrid:
        """Read one map or several; but leave a raster on Dask that tiles can test."""
        if groups is not None:
            return read_groups(reader, X, y, coords, groups)
        if isinstance(X, Observations):
            return Grouped.single(X)
        source = reader.find(X, y, coords)
        grid = (as_adjusted_grid if self._adjusts_tiles else as_lazy_grid)(
            reader, source
        )
        if grid and needs_tiles(grid, self._execution()):
            return grid
        return Grouped.single(reader.load(source))

    def _test_features(self, maps: Grouped | LazyGrid) -> list[Any]:
        """Return the result of each feature against the target, and then that of any groups."""
        return correlate_features(maps, self._options(maps.metadata.labels.unit))

    def _fit_features(self, maps: Grouped | LazyGrid) -> Self:
        return self._store(maps.metadata, *self._test_features(maps))

    def _interval(self, confidence_level: float) -> tuple[Any, Any]:
        level = check_number("confidence_level", confidence_level, 0, 1)
        fit = self._result()
        assert isinstance(fit, Intervals)
        low, high = fit.interval(level)
        if self._x_is_1d and fit.has_feature_axis("coef"):
            return only_row(low), only_row(high)
        return low, high
