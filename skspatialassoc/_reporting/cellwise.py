"""The report of ``CellwiseCorrelation``."""

import numpy as np

from .._correlation.routes.cell_maps import BestLags, CellTests
from .._inputs import MIN_SITES, Labels
from .._outputs import read_one_map
from .._typing import Floats
from .sentences import (
    ALPHA,
    COEFFICIENT_NAMES,
    SEASON_ADVICE,
    describe_adjustment,
    format_p,
)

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
    positive, negative = (
        areas[significant & (sign * coef > 0)].sum() / areas[tested].sum()
        for sign in (1, -1)
    )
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
        text += _commonest_lag(
            best.best_lag[significant], areas[significant], fit, labels
        )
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
