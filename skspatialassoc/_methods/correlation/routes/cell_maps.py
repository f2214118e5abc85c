"""The maps of a cellwise test, in memory or lazy, the best of several lags, and their report."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...._io import MIN_SITES, Labels, Stacks, is_lazy, map_labels, read_one_map
from ...._moments import METHODS
from ...._typing import Floats, Ints
from ...shared.pvalues import adjust_fdr, combine_simes, extremity
from ...shared.result import Internal, Result
from ...shared.sentences import ALPHA, COEFFICIENT_NAMES, describe_adjustment, format_p
from ..null_distribution import NullDistribution
from ..pipeline import Options
from ..report import SEASON_ADVICE
from .stack_cells import FIGURES, figures_of_cells


class CellTests(Result):
    """The fitted attributes of ``CellwiseCorrelation``: numbers, or NumPy or Dask arrays."""

    by_feature = False

    coef: Any
    pvalue: Any
    ess: Any
    n_samples: Any
    method: Any
    pvalue_fdr: Any
    shared_season: Internal[Any]  # 1 or 0 in the cells that were tested, and else NaN.
    terms: Internal[Any]  # With one more axis, the first.
    variance: Internal[Any]
    excess: Internal[Any]
    alternative: Internal[str]
    map_labels: Internal[dict[str, Any] | None]
    lag_numbers: Internal[Ints | None]  # None without `lags`.
    step_unit: Internal[str]

    def interval(self, level: float) -> tuple[Any, Any]:
        """Return the ends of each confidence interval."""
        find = partial(find_intervals, level=level, alternative=self.alternative)
        if not is_lazy(self.coef):
            maps = self.coef, self.variance, self.excess, self.terms
            low, high = find(*map(np.asarray, maps))
            return as_stored(low), as_stored(high)
        import dask.array as da

        axes = tuple(f"axis {k}" for k in range(self.coef.ndim))
        low, high = da.blockwise(
            find,
            ("end", *axes),
            *(self.coef, axes, self.variance, axes, self.excess, axes),
            *(self.terms, ("term", *axes)),
            new_axes={"end": 2},
            concatenate=True,
            meta=np.empty((0,) * self.terms.ndim),
            dtype=float,
        )
        return low, high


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
    maps["method"] = _by_chunk(name_methods, maps["method"], object)
    maps["pvalue_fdr"] = _adjusted(maps["pvalue"])
    tests = CellTests(
        **{name: as_stored(values) for name, values in maps.items()},
        terms=figures[len(FIGURES) : -1],
        excess=as_stored(figures[-1, ...]),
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
    names = {*FIGURES, "pvalue_fdr", "terms", "excess"}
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
    whole = pvalue.rechunk(-1) if is_lazy(pvalue) else pvalue
    return _by_chunk(adjust_map, whole, float)


# The graphs of stored lazy maps name the functions below.


def adjust_map(pvalue: Floats) -> Floats:
    """Adjust over all cells and lags."""
    return adjust_fdr(pvalue.ravel()).reshape(pvalue.shape)


def name_methods(methods: Floats) -> np.ndarray:
    """Return the name of each cell's correlation."""
    names = np.array(METHODS, object)
    return names[methods.ravel().astype(np.int8)].reshape(methods.shape)


def find_best_lags(figures: Floats, lags: Ints, alternative: str) -> Floats:
    """Return each cell's best lag, its r there, and the p-value of all lags."""
    coef, pvalue = figures[:2]
    strength = extremity(coef, alternative)
    best = np.nan_to_num(strength, nan=-np.inf).argmax(axis=0, keepdims=True)
    [best_coef] = np.take_along_axis(coef, best, axis=0)
    best_lag = np.where(np.isnan(best_coef), np.nan, lags[best[0]])
    return np.array([best_lag, best_coef, combine_simes(pvalue)])


def find_intervals(
    coef: Floats,
    variance: Floats,
    excess: Floats,
    terms: Floats,
    level: float,
    alternative: str,
) -> Floats:
    """Return the low and the high ends, along a first axis."""
    by_cell = terms.reshape(len(terms), -1).T
    null = NullDistribution(by_cell, variance.ravel(), excess.ravel())
    return np.reshape(null.interval(coef.ravel(), level, alternative), (2, *coef.shape))


# The stacks share a season if this part of the cells does.
_SEASONAL_SHARE = 0.25


def report_cells(fit: CellTests, best: BestLags | None, labels: Labels) -> str:
    """Word the test of two series, or the shares of the area with a significant correlation."""
    tested = ~np.isnan(fit.pvalue)
    if not tested.any():
        return f"The correlation of {_both(labels)} could not be tested in any cell."
    is_series = fit.coef.ndim == (best is not None)
    found = (_of_series if is_series else _of_cells)(fit, best, labels)
    seasonal = np.nansum(fit.shared_season) > _SEASONAL_SHARE * tested.sum()
    steps = "the" if is_series else "a typical cell's"
    return (
        f"{found} By skspatialassoc's CellwiseCorrelation, which allows for autocorrelation, "
        f"{steps} {np.median(fit.n_samples[tested]):,.0f} steps are worth about "
        f"{np.median(fit.ess[tested]):,.0f} independent ones.{describe_adjustment(labels)}"
        f"{f' {SEASON_ADVICE}' if seasonal else ''}"
    )


def describe_lag(lag: float, unit: str, labels: Labels) -> str:
    """Say which side leads."""
    if not lag:
        return "neither leads"
    first, second = [labels.features[0], labels.target][:: 1 if lag > 0 else -1]
    noun, of, rest = unit.partition(" of ")
    noun = noun.removesuffix("s") if abs(lag) == 1 else noun
    return f"{first} leads {second} by {abs(lag):.0f} {noun}{of}{rest}"


def _of_series(fit: CellTests, best: BestLags | None, labels: Labels) -> str:
    where: tuple[int, ...] = ()
    pvalue = float(fit.pvalue if best is None else best.overall_pvalue)
    lag = 0 if fit.lag_numbers is None else fit.lag_numbers[0]
    if best is not None:
        lag = best.best_lag
        where = (best.lags.tolist().index(lag),)
    low, high = (np.asarray(end)[where] for end in fit.interval(0.95))
    figures = f"{_name_method(fit)} = {fit.coef[where]:.2f}, 95% interval {low:.2f} to {high:.2f}"
    verdict = f"{'' if pvalue < ALPHA else 'not '}significant at the 5% level"
    test = f"{_sides(fit)} p {format_p(pvalue)}"
    leading = describe_lag(lag, fit.step_unit, labels)
    if best is None:
        at_lag = f", where {leading}," if lag else ""
        return f"The correlation of {_both(labels)}{at_lag} is {verdict} ({figures}, {test})."
    return (
        f"Allowing for {_name_lags(best, fit)}, the correlation of {_both(labels)} is {verdict} "
        f"({test}, by Simes's rule). It is strongest at lag {lag:.0f}, where {leading} ({figures}, "
        "for that lag alone)."
    )


def _of_cells(fit: CellTests, best: BestLags | None, labels: Labels) -> str:
    coef = fit.coef if best is None else best.best_coef
    adjusted = fit.pvalue_fdr if best is None else best.overall_pvalue_fdr
    tested = ~np.isnan(adjusted)
    weights = None
    if tested.size >= MIN_SITES and fit.map_labels:
        weights = read_one_map(tested.shape, fit.map_labels).areas()
    areas = np.broadcast_to(1 if weights is None else weights, tested.shape)
    significant = adjusted < ALPHA
    masks = significant & (coef > 0), significant & (coef < 0)
    positive, negative = (areas[mask].sum() / areas[tested].sum() for mask in masks)
    whole = "them" if weights is None else "their area"
    lags = ""
    if best is not None:
        lags = f", allowing for {_name_lags(best, fit)} by Simes's rule"
    elif fit.lag_numbers is not None and fit.lag_numbers[0]:
        lags = f", where {describe_lag(fit.lag_numbers[0], fit.step_unit, labels)}"
    text = (
        f"The correlation of {_both(labels)} was tested in {tested.sum():,} cells{lags}. It is "
        f"significant and positive in {positive:.1%} of {whole}, "
        f"and significant and negative in {negative:.1%}, at a false discovery rate of 5% over the "
        f"cells ({_name_method(fit)}, {_sides(fit)}, Benjamini-Hochberg)."
    )
    if best is not None and significant.any():
        best_lags = best.best_lag[significant]
        text += _commonest_lag(best_lags, areas[significant], fit, labels)
    return text


def _commonest_lag(lags: Floats, areas: Floats, fit: CellTests, labels: Labels) -> str:
    distinct, which = np.unique(lags, return_inverse=True)
    shares = np.bincount(which, areas) / areas.sum()
    lag = distinct[shares.argmax()]
    return (
        f" Where it is significant, it is most often strongest at lag {lag:.0f} "
        f"({shares.max():.0%}), where {describe_lag(lag, fit.step_unit, labels)}."
    )


def _both(labels: Labels) -> str:
    return f"{labels.features[0]} and {labels.target}"


def _sides(fit: CellTests) -> str:
    return "two-sided" if fit.alternative == "two-sided" else "one-sided"


def _name_lags(best: BestLags, fit: CellTests) -> str:
    lags = best.lags
    if len(lags) == 1:
        return f"the one lag {lags[0]}"
    return f"{len(lags)} lags from {lags.min()} to {lags.max()} {fit.step_unit}"


def _name_method(fit: CellTests) -> str:
    first, *others = set(fit.method[~np.isnan(fit.pvalue)])
    if others or first not in COEFFICIENT_NAMES:
        return "ranks where tails are heavy"
    return COEFFICIENT_NAMES[first]
