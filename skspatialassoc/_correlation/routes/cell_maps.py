"""The maps of a cellwise test, in memory or lazy, and the best of several lags."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._common.result import Result
from ..._formulas.multiple_testing import adjust_fdr, combine_simes
from ..._formulas.null_distribution import NullDistribution
from ..._inputs import Stacks, is_lazy
from ..._outputs import map_labels
from ..._typing import Floats, Ints
from ..pipeline import Options
from .stack_cells import FIGURES, figures_of_cells


@dataclass(frozen=True)
class CellTests(Result):
    """The fitted attributes of ``CellwiseCorrelation``: numbers, or NumPy or Dask arrays."""

    by_feature = False
    internal = (
        "shared_season",
        "terms",
        "variance",
        "alternative",
        "map_labels",
        "lag_numbers",
        "step_unit",
    )

    coef: Any
    pvalue: Any
    ess: Any
    n_samples: Any
    method: Any
    pvalue_fdr: Any
    shared_season: Any  # 1 or 0 in the cells that were tested, and else NaN.
    terms: Any  # With one more axis, the first.
    variance: Any
    alternative: str
    map_labels: dict[str, Any] | None
    lag_numbers: Ints | None  # None without `lags`.
    step_unit: str

    def interval(self, level: float) -> tuple[Any, Any]:
        """Return the ends of each confidence interval."""
        if not is_lazy(self.coef):
            low, high = find_intervals(
                np.asarray(self.coef),
                np.asarray(self.variance),
                self.terms,
                level,
                self.alternative,
            )
            return as_stored(low), as_stored(high)
        import dask.array as da

        axes = tuple(f"axis {k}" for k in range(self.coef.ndim))
        low, high = da.blockwise(
            partial(find_intervals, level=level, alternative=self.alternative),
            ("end", *axes),
            *(self.coef, axes, self.variance, axes, self.terms, ("term", *axes)),
            new_axes={"end": 2},
            concatenate=True,
            meta=np.empty((0,) * self.terms.ndim),
            dtype=float,
        )
        return low, high


@dataclass(frozen=True)
class BestLags(Result):
    """The attributes that a list of lags adds."""

    by_feature = False

    lags: Ints
    best_lag: Any
    best_coef: Any
    overall_pvalue: Any
    overall_pvalue_fdr: Any


def cellwise_correlation(
    stacks: Stacks, options: Options, min_samples: int, lags: Ints, listed: bool
) -> tuple[CellTests, BestLags | None]:
    """Test every cell. Only `listed` lags get an axis."""
    figures = figures_of_cells(stacks, options, min_samples, lags)
    figures = figures if listed else figures[:, 0]
    maps = {name: figures[k, ...] for k, name in enumerate(FIGURES)}
    maps["n_samples"] = maps["n_samples"].astype(np.int64)
    maps["method"] = _by_chunk(name_methods, maps.pop("ranked"), object)
    maps["pvalue_fdr"] = _adjusted(maps["pvalue"])
    tests = CellTests(
        **{name: as_stored(values) for name, values in maps.items()},
        terms=figures[len(FIGURES) :],
        alternative=options.alternative,
        map_labels=map_labels(stacks.labelled),
        lag_numbers=lags if stacks.numbers else None,
        step_unit=stacks.numbers.unit if stacks.numbers else "steps",
    )
    if not listed:
        return tests, None
    best = partial(find_best_lags, lags=lags, alternative=options.alternative)
    if is_lazy(figures):
        chunks = (3, *figures.chunks[2:])
        meta = np.empty((0,) * len(chunks))
        found = figures[:2].map_blocks(best, drop_axis=0, chunks=chunks, meta=meta)
    else:
        found = best(figures)
    best_lag, best_coef, overall = (found[k, ...] for k in range(3))
    every = best_lag, best_coef, overall, _adjusted(overall)
    return tests, BestLags(lags, *map(as_stored, every))


def in_memory(
    tests: CellTests, best: BestLags | None
) -> tuple[CellTests, BestLags | None]:
    """Return the results with NumPy arrays; Dask computes all their maps in one go."""
    names = {*FIGURES, "method", "pvalue_fdr", "terms"} - {"ranked"}
    maps = [{name: getattr(tests, name) for name in names}, vars(best) if best else {}]
    if is_lazy(tests.coef):
        import dask

        [maps] = dask.compute(maps)
    arrays: list[Any] = [{k: np.asarray(v) for k, v in each.items()} for each in maps]
    own, of_best = arrays
    return replace(tests, **own), best and BestLags(**of_best)


def as_stored(values: Any) -> Any:
    """Return the map of a single cell as a Python number."""
    return values if values.ndim else values.item()


def _by_chunk(function: Callable[[Any], Any], values: Any, dtype: Any) -> Any:
    if not is_lazy(values):
        return function(values)
    return values.map_blocks(function, meta=np.empty((0,) * values.ndim, dtype))


def _adjusted(pvalue: Any) -> Any:
    return _by_chunk(
        adjust_map, pvalue.rechunk(-1) if is_lazy(pvalue) else pvalue, float
    )


# The graphs of stored lazy maps name the functions below.


def adjust_map(pvalue: Floats) -> Floats:
    """Adjust over all cells and lags."""
    return adjust_fdr(pvalue.ravel()).reshape(pvalue.shape)


def name_methods(ranked: Floats) -> np.ndarray:
    """Return the name of each cell's correlation."""
    names = np.array(["pearson", "spearman"], object)
    return names[ranked.ravel().astype(np.int8)].reshape(ranked.shape)


def find_best_lags(figures: Floats, lags: Ints, alternative: str) -> Floats:
    """Return each cell's best lag, its r there, and the p-value of all lags."""
    coef, pvalue = figures[:2]
    strength = {"two-sided": abs(coef), "greater": coef, "less": -coef}[alternative]
    best = np.nan_to_num(strength, nan=-np.inf).argmax(axis=0, keepdims=True)
    [best_coef] = np.take_along_axis(coef, best, axis=0)
    best_lag = np.where(np.isnan(best_coef), np.nan, lags[best[0]])
    return np.array([best_lag, best_coef, combine_simes(pvalue)])


def find_intervals(
    coef: Floats, variance: Floats, terms: Floats, level: float, alternative: str
) -> Floats:
    """Return the low and the high ends, along a first axis."""
    null = NullDistribution(terms.reshape(len(terms), -1).T, variance.ravel())
    return np.reshape(null.interval(coef.ravel(), level, alternative), (2, *coef.shape))
