"""The test of a correlation along one axis, in every cell of two stacks."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._formulas.multiple_testing import adjust_fdr
from .._inputs import (
    Calendar,
    Layer,
    Stacks,
    find_missing,
    find_no_data_codes,
    is_lazy,
    warn_of_no_data,
)
from .._pairs import ExecutionOptions
from .._typing import Floats, Mask
from ..exceptions import UndefinedStatisticWarning, warn
from .common.adjustment import design_of
from .common.design_matrix import DesignMatrix
from .common.result import Result
from .correlation import SiteGeometry
from .correlation.diagnostics import share_a_season_despite_gaps
from .correlation.gaps import correlate_with_gaps

# Cells are tested about this many values at a time.
_BATCH = 2**17
# One cell in so many is searched for a season.
_SEASON_STRIDE = 16
_MAPS = ("coef", "pvalue", "ess", "n_samples", "shared_season")


@dataclass(frozen=True)
class CellTests(Result):
    """The fitted attributes of ``CellwiseCorrelation``: NumPy or Dask arrays."""

    by_feature = False
    internal = ("shared_season", "method", "alternative", "map_labels")

    coef: Any
    pvalue: Any
    ess: Any
    n_samples: Any
    shared_season: Any  # 1 or 0 in the cells that were searched, and else NaN.
    pvalue_fdr: Any
    method: str
    alternative: str
    map_labels: dict[str, Any] | None


class _CellTest(NamedTuple):
    """What tests a chunk. The graphs of stored lazy maps name this class and its fields."""

    layers: list[Layer]  # Only a series has its array.
    used: Mask | None
    geometry: SiteGeometry
    design: DesignMatrix | None
    dates: Calendar | None
    unit: str | None
    method: str
    alternative: str
    min_samples: int

    def of_chunk(self, *stacks: Any) -> Floats:
        """Return the `_MAPS` of a chunk of each stack, along its last axis."""
        *shape, n_steps = stacks[0].shape
        n_cells = math.prod(shape)
        maps = np.empty((n_cells, len(_MAPS)))
        size = max(1, _BATCH // n_steps)
        for start in range(0, n_cells, size):
            cells = np.unravel_index(
                np.arange(start, min(start + size, n_cells)), shape
            )
            maps[start : start + size] = self._of_rows(
                self._read([stack[cells] for stack in stacks])
            )
        return maps.reshape(*shape, len(_MAPS))

    def _read(self, parts: list[Any]) -> Floats:
        """Return the decoded values, shaped (n_cells, n_layers, n_steps)."""
        remaining = iter(parts)
        values = np.empty((len(self.layers), *parts[0].shape))
        for out, layer in zip(values, self.layers, strict=True):
            if layer.array is None:
                layer.cf_encoding.decode(next(remaining), out, layer.description)
            else:
                out[:] = layer.array
            find_missing(
                out, ([f"A cell of {layer.description}"] * len(out)).__getitem__, "omit"
            )
        return (values if self.used is None else values[..., self.used]).swapaxes(0, 1)

    def _of_rows(self, values: Floats) -> Floats:
        maps = np.full((len(_MAPS), len(values)), np.nan)
        coef, pvalue, ess, n_samples, shared_season = maps
        n_samples[:] = (~np.isnan(values)).all(axis=1).sum(axis=1)
        enough = np.flatnonzero(n_samples >= self.min_samples)
        if not len(enough):
            return maps.T
        both, covariates = np.split(values[enough], [2], axis=1)
        tests, _, _ = correlate_with_gaps(
            self.geometry,
            both,
            self.design,
            self.method,
            self.alternative,
            covariates if covariates.size else None,
        )
        coef[enough] = tests.coef
        pvalue[enough] = tests.pvalue
        ess[enough] = tests.null.effective_size
        sample = slice(None, None, _SEASON_STRIDE)
        shared_season[enough[sample]] = share_a_season_despite_gaps(
            both[sample], self.dates, self.unit
        )
        return maps.T


def cellwise_correlation(
    stacks: Stacks, method: str, alternative: str, min_samples: int
) -> CellTests:
    """Test every cell; a Dask stack gives lazy maps."""
    steps = stacks.steps
    labels = steps.metadata.labels
    arrays = [layer.array for layer in stacks.layers if layer.array.ndim > 1]
    test = _CellTest(
        layers=[
            replace(layer, array=None) if layer.array.ndim > 1 else layer
            for layer in stacks.layers
        ],
        used=steps.used,
        geometry=SiteGeometry.of(steps.sites, ExecutionOptions()),
        design=design_of(steps),
        dates=None if "season" in labels.trends else steps.dates(),
        unit=labels.unit,
        method=method,
        alternative=alternative,
        min_samples=min_samples,
    )
    lazy = any(map(is_lazy, arrays))
    together: Any = _lazily(test, arrays) if lazy else test.of_chunk(*arrays)
    maps = {name: together[..., k].copy() for k, name in enumerate(_MAPS)}
    maps["n_samples"] = maps["n_samples"].astype(np.int64)
    if lazy:
        pvalue_fdr = maps["pvalue"].rechunk(-1).map_blocks(_adjust_map, dtype=float)
    else:
        pvalue_fdr = _adjust_map(maps["pvalue"])
        _warn(stacks, maps["coef"], maps["n_samples"], min_samples)
    return CellTests(
        **maps,
        pvalue_fdr=pvalue_fdr,
        method=method,
        alternative=alternative,
        map_labels=stacks.map_labels,
    )


def _lazily(test: _CellTest, arrays: list[Any]) -> Any:
    import dask.array as da

    first = next(filter(is_lazy, arrays))
    if first.numblocks[-1] > 1:  # A chunk needs all steps, and should not grow by that.
        limit = max(math.prod(first.chunksize) * first.itemsize, 2**24)
        first = first.rechunk(
            (*["auto"] * (first.ndim - 1), -1), block_size_limit=limit
        )
    return da.map_blocks(
        test.of_chunk,
        *(da.asarray(array).rechunk(first.chunks) for array in arrays),
        chunks=(*first.chunks[:-1], (len(_MAPS),)),
        meta=np.empty((0,) * first.ndim),
        dtype=float,
    )


def _adjust_map(pvalue: Floats) -> Floats:
    return adjust_fdr(pvalue.ravel()).reshape(pvalue.shape)


def _warn(
    stacks: Stacks, coef: Floats, n_samples: np.ndarray, min_samples: int
) -> None:
    """Warn of undeclared codes in a sample, and of cells that have values but no test."""
    codes = []
    for layer in stacks.layers:
        flat = np.unravel_index(
            np.arange(0, layer.array.size, 1 + 2 * (layer.array.size // 2**21)),
            layer.array.shape,
        )
        values = np.empty((1, len(flat[0])))
        replace(layer, array=layer.array[flat]).read_into(values[0])
        codes += find_no_data_codes(values, [layer.description].__getitem__)
    warn_of_no_data(codes)
    if count := np.count_nonzero(np.isnan(coef) & (n_samples > 0)):
        warn(
            f"{count:,} cell(s) are NaN: a series is constant there, or has fewer than "
            f"min_samples={min_samples} values.",
            UndefinedStatisticWarning,
        )
