"""What the estimators of the one test share: the choice of a route, and their intervals."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self, TypeVar, cast

import pandas as pd
from sklearn.utils import Tags

from .._io import Grouped, Reader, read_bandwidths, read_groups
from .._methods.correlation.memory_needs import require_memory_for_cells
from .._methods.correlation.pipeline import Options
from .._methods.correlation.pool import GroupTests, tabulate_groups
from .._methods.correlation.routes.features import Intervals, correlate_features
from .._methods.correlation.routes.tiled.by_block import needs_tiles
from .._methods.shared.result import Result
from .._out_of_core import LazyRaster, read_lazily
from .._parameters import check_number
from .._smoothing import refuse_precomputed
from .base import REQUESTS_WITH_GROUPS, SpatialEstimator, only_row
from .parameters import read_method_and_side

R = TypeVar("R", bound=Result)

# What fits of earlier releases get for the diagnoses that they lack.
DIAGNOSES: dict[str, Any] = {"_influential_sites": "", "_lost_to_period": False}


class CorrelationEstimator(SpatialEstimator[R]):
    """An estimator that applies the test of a correlation to one map, or to independent ones."""

    _adjusts_tiles: ClassVar = False  # Weights and covariates leave a raster on Dask.
    __metadata_request__fit: ClassVar = REQUESTS_WITH_GROUPS

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "features_" in state:  # Up to 0.4.0, a fit used the rtol that it was given.
            state = {"rtol_": state.get("rtol", 0.0)} | state
        super().__setstate__(state)

    def _reader(self, sample_weight: Any = None, covariates: Any = None) -> Reader:
        if hasattr(self, "bandwidths"):
            refuse_precomputed(self.metric)
        reader = super()._reader(sample_weight, covariates)
        return replace(reader, check_cells=require_memory_for_cells)

    def _options(self, unit: str | None) -> Options:
        """Return the checked parameters of the test; `unit` is that of the distances."""
        options = Options(*read_method_and_side(self), self._execution())
        if not hasattr(self, "bandwidths"):
            return options
        return options._replace(bandwidths=read_bandwidths(self.bandwidths, unit))

    def _read_maps(
        self, reader: Reader, X: Any, y: Any, coords: Any, groups: Any
    ) -> Grouped | LazyRaster:
        """Read one map or several; but leave a raster on Dask that tiles can test."""
        if groups is not None:
            return read_groups(reader, X, y, coords, groups)
        wanted = partial(needs_tiles, execution=self._execution())
        data = read_lazily(reader, X, y, coords, wanted, self._adjusts_tiles)
        return data if isinstance(data, LazyRaster) else Grouped.single(data)

    def _store_tests(self, maps: Grouped | LazyRaster) -> Self:
        """Test each feature against the target."""
        options = self._options(maps.metadata.labels.unit)
        return self._store(maps.metadata, *correlate_features(maps, options))

    def _groups(self) -> GroupTests | None:
        return self._stored(GroupTests) if hasattr(self, "groups_") else None

    def _summary_by_group(self) -> pd.DataFrame:
        alternative = cast(Intervals, self._result()).alternative
        return tabulate_groups(self.features_, self._by_group(GroupTests), alternative)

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

    _table_reader: Callable[..., Reader]

    def _unit_of(self, X: Any, y: Any, coords: Any, groups: Any) -> str | None:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            maps = read_groups(self._table_reader(None, None), X, y, coords, groups)
        return maps.metadata.labels.unit

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        return tags
