"""The test of a correlation along one axis, in every cell of two stacks."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._common.design_matrix import DesignMatrix
from ..._common.result import Result
from ..._formulas.multiple_testing import adjust_fdr
from ..._geometry import Sites
from ..._inputs import (
    Calendar,
    Layer,
    Stacks,
    find_missing,
    is_lazy,
)
from ..._outputs import map_labels
from ..._pairs import ExecutionOptions
from ..._typing import Floats, Mask
from ...exceptions import UndefinedStatisticWarning, warn
from ..find import Options, find
from ..prepare import Columns, needs_ranks
from ..run import Map
from ..site_layout import SiteLayout
from ..troubles import warn_of_influential_sites

# Cells are read about this many values at a time.
_BATCH = 2**17
_MAPS = ("coef", "pvalue", "ess", "n_samples", "shared_season", "influential")


@dataclass(frozen=True)
class CellTests(Result):
    """The fitted attributes of ``CellwiseCorrelation``: NumPy or Dask arrays."""

    by_feature = False
    internal = ("shared_season", "method", "alternative", "map_labels")

    coef: Any
    pvalue: Any
    ess: Any
    n_samples: Any
    shared_season: Any  # 1 or 0 in the cells that were tested, and else NaN.
    pvalue_fdr: Any
    method: str
    alternative: str
    map_labels: dict[str, Any] | None


class CellTest(NamedTuple):
    """What tests a chunk. The graphs of stored lazy maps name this class and its fields."""

    layers: list[Layer]  # Only a series has its array.
    used: Mask | None
    sites: Sites
    design: DesignMatrix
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
        layout = SiteLayout(self.sites, ExecutionOptions())
        size = max(1, _BATCH // n_steps)
        for start in range(0, n_cells, size):
            cells = np.unravel_index(
                np.arange(start, min(start + size, n_cells)), shape
            )
            values = self._read([stack[cells] for stack in stacks])
            maps[start : start + size] = self._of_cells(values, layout).T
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

    def _of_cells(self, values: Floats, layout: SiteLayout) -> Floats:
        """Return the `_MAPS` as rows. Influential steps count 1, or 2 where ranks have them."""
        maps = np.full((len(_MAPS), len(values)), np.nan)
        coef, pvalue, ess, n_samples, shared_season, influential = maps
        n_samples[:] = (~np.isnan(values)).all(axis=1).sum(axis=1)
        influential[:] = 0
        enough = np.flatnonzero(n_samples >= self.min_samples)
        if not len(enough):
            return maps
        both, covariates = np.split(values[enough], [2], axis=1)
        columns = Columns(
            values=both.reshape(-1, both.shape[2]),
            pairs=np.arange(2 * len(both)).reshape(-1, 2),
            design=self.design,
            dates=self.dates,
            unit=self.unit,
            own_covariates=covariates if covariates.size else None,
        )
        # Which cells a chunk holds must not decide which get a geometry of their own.
        options = Options(
            self.method, self.alternative, layout.execution, one_geometry=True
        )
        ranked = np.full(len(both), self.method == "spearman")
        if self.method == "auto":
            ranked = needs_ranks(columns)
        found = find(columns, ranked, layout, options)
        coef[enough] = found.whole.coef
        pvalue[enough] = found.whole.pvalue(self.alternative)
        ess[enough] = found.whole.null.effective_size
        shared_season[enough] = found.shared_season
        influential[enough] = (found.influential != "") * (1 + found.ranked)
        return maps


def cellwise_correlation(
    stacks: Stacks, method: str, alternative: str, min_samples: int
) -> CellTests:
    """Test every cell; a Dask stack gives lazy maps."""
    steps = stacks.steps
    labels = steps.metadata.labels
    arrays = [layer.array for layer in stacks.layers if layer.array.ndim > 1]
    shared = Map(steps, SiteLayout(steps.sites, ExecutionOptions()))
    test = CellTest(
        layers=[
            replace(layer, array=None) if layer.array.ndim > 1 else layer
            for layer in stacks.layers
        ],
        used=steps.used,
        sites=steps.sites,
        design=shared.design,
        dates=shared.dates,
        unit=labels.unit,
        method=method,
        alternative=alternative,
        min_samples=min_samples,
    )
    lazy = any(map(is_lazy, arrays))
    together: Any = _lazily(test, arrays) if lazy else test.of_chunk(*arrays)
    maps = {name: together[..., k].copy() for k, name in enumerate(_MAPS)}
    maps["n_samples"] = maps["n_samples"].astype(np.int64)
    influential = maps.pop("influential")
    if lazy:
        pvalue_fdr = maps["pvalue"].rechunk(-1).map_blocks(adjust_map, dtype=float)
    else:
        pvalue_fdr = adjust_map(maps["pvalue"])
        stacks.warn_of_no_data()
        if count := np.count_nonzero(np.isnan(maps["coef"]) & (maps["n_samples"] > 0)):
            warn(
                f"{count:,} cell(s) are NaN: a series is constant there, or has fewer than "
                f"min_samples={min_samples} values.",
                UndefinedStatisticWarning,
            )
        if count := np.count_nonzero(influential > 0):
            warn_of_influential_sites(
                f"{labels.features[0]!r} and {labels.target!r}",
                f"a handful of steps in {count:,} cell(s)",
                not (influential == 1).any(),
            )
    return CellTests(
        **maps,
        pvalue_fdr=pvalue_fdr,
        method=method,
        alternative=alternative,
        map_labels=map_labels(stacks.labelled, stacks.dim),
    )


def _lazily(test: CellTest, arrays: list[Any]) -> Any:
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


def adjust_map(pvalue: Floats) -> Floats:
    """Adjust over all cells. The graphs of stored lazy maps name this function."""
    return adjust_fdr(pvalue.ravel()).reshape(pvalue.shape)
