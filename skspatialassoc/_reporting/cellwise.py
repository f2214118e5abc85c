"""The report of ``CellwiseCorrelation``."""

import numpy as np

from .._correlation.routes.stack_cells import CellTests
from .._inputs import Labels
from .._outputs import read_map_of
from .sentences import ALPHA, COEFFICIENT_NAMES, SEASON_ADVICE, describe_adjustment

# The stacks share a season if this part of the cells does.
_SEASONAL_SHARE = 0.25


def report_cells(fit: CellTests, labels: Labels) -> str:
    """Return the shares of the area with a significant correlation of each sign."""
    both = f"{labels.features[0]} and {labels.target}"
    tested = ~np.isnan(fit.pvalue)
    if not tested.any():
        return f"The correlation of {both} could not be tested in any cell."
    areas = np.ones(tested.shape)
    what = "them"
    if (
        tested.size > 1
        and (cells := read_map_of(tested.shape, fit.map_labels)).sites.weights
        is not None
    ):
        [areas] = cells.restore(cells.sites.weights[None])
        areas = np.nan_to_num(areas)
        what = "their area"
    positive, negative = (
        areas[(fit.pvalue_fdr < ALPHA) & (sign * fit.coef > 0)].sum()
        / areas[tested].sum()
        for sign in (1, -1)
    )
    searched = fit.shared_season[~np.isnan(fit.shared_season)]
    name = COEFFICIENT_NAMES.get(fit.method, "ranks where tails are heavy")
    sides = "two-sided" if fit.alternative == "two-sided" else "one-sided"
    return (
        f"The correlation of {both} was tested in {tested.sum():,} cells. It is significant and "
        f"positive in {positive:.1%} of {what}, and significant and negative in {negative:.1%}, at "
        f"a false discovery rate of 5% over the cells ({name}, {sides}, "
        "Benjamini-Hochberg). By skspatialassoc's CellwiseCorrelation, which allows for "
        f"autocorrelation, a typical cell's {np.median(fit.n_samples[tested]):,.0f} steps are "
        f"worth about {np.median(fit.ess[tested]):,.0f} independent ones."
        f"{describe_adjustment(labels)}"
        f"{f' {SEASON_ADVICE}' if searched.mean() > _SEASONAL_SHARE else ''}"
    )
