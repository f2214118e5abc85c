"""What ``method="auto"`` makes of a pair: its values, their ranks, or values that are capped.

Heavy tails call for ranks. But rates of rare events are mostly 0 in small areas, and otherwise
huge there, so the ranks of two unrelated ones agree. Those are capped.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..._moments import CAPPED, METHODS, SPEARMAN, ratio, rescaled
from ..._typing import Floats, Ints, Mask
from ..shared.adjustment import DesignMatrix
from . import constants
from .prepare import Columns, has_heavy_tails


class Tails(NamedTuple):
    """The evidence on some pairs in one map."""

    heavy: Mask
    # How many more sites than by chance have both maps above their lowest values.
    overlap: Floats
    # A z-score, below 0 where a map's rank is lower if the other is above its lowest value too.
    # Both are NaN unless both maps tie there.
    agreement: Floats

    @classmethod
    def of(cls, columns: Columns) -> "Tails":
        """Judge each pair on the sites that have both."""
        values = columns.values
        pairs = columns.pairs
        present = columns.present()
        if present is None:
            heavy = has_heavy_tails(values)[pairs]
        else:
            heavy = has_heavy_tails(values[pairs], present)
            values = np.where(present[:, None], values[pairs], np.nan)
            values = values.reshape(pairs.size, -1)
            pairs = np.arange(pairs.size).reshape(pairs.shape)
        rare = np.full((2, len(pairs)), np.nan)
        tied = ties_at_lowest(values)[pairs].sum(axis=1) == 2
        if tied.any():
            first, second = values[pairs[tied].T]
            rare[:, tied] = rare_events(first, second, np.vecdot)
        return cls(heavy.max(axis=1), *rare)

    @classmethod
    def of_pair(cls, values: Floats) -> "Tails":
        """Judge two rows."""
        return cls.of(Columns(values, np.array([[0, 1]]), DesignMatrix.empty(0)))


def choose_methods(method: str, by_map: Iterable[Tails], n_pairs: int) -> Ints:
    """Return each pair's method. It is one for all maps, so that their r are of one kind."""
    if method != "auto":
        return np.full(n_pairs, METHODS.index(method))
    chosen = np.zeros(n_pairs, np.int64)
    if tails := list(by_map):
        heavy, overlap, agreement = np.swapaxes(tails, 0, 1)
        n_maps = np.count_nonzero(~np.isnan(agreement), axis=0)
        least = constants.RARE_AGREEMENT * np.sqrt(n_maps)
        disagree = np.nansum(agreement, axis=0) < least
        chosen[heavy.any(axis=0)] = SPEARMAN
        chosen[disagree & (np.nansum(overlap, axis=0) > 0)] = CAPPED
    return chosen


def ties_at_lowest(values: Floats) -> Mask:
    """Return which rows have many sites at their lowest value; NaN is a gap."""
    lowest = np.fmin.reduce(values, axis=1, keepdims=True, initial=np.inf)
    counts = np.count_nonzero(values == lowest, axis=1)
    n_known = np.count_nonzero(~np.isnan(values), axis=1)
    return (counts > 1) & (counts > constants.RARE_TIES * n_known)


def rare_events(
    first: Floats, second: Floats, inner: Callable[[Floats, Floats], Floats]
) -> tuple[Floats, Floats]:
    """Return the overlap and the agreement of the pairs of rows that `inner` multiplies."""
    known_a, above_a, ranks_a = _parts(first)
    known_b, above_b, ranks_b = _parts(second)
    both = inner(above_a, above_b)
    count_a = inner(above_a, known_b)
    count_b = inner(known_a, above_b)

    def z_score(
        count: Floats, total: Floats, squares: Floats, with_other: Floats
    ) -> Floats:
        """Correlate one map's ranks above its tie with whether the other is above its own."""
        share = both / count.clip(1)
        spreads = (squares - total**2 / count.clip(1)) * both * (1 - share)
        scale = np.sqrt(ratio(count, spreads.round(6)))
        return np.nan_to_num((with_other - total * share) * scale)

    sums_a = inner(ranks_a, known_b), inner(ranks_a**2, known_b)
    sums_b = inner(known_a, ranks_b), inner(known_a, ranks_b**2)
    z_a = z_score(count_a, *sums_a, inner(ranks_a, above_b))
    z_b = z_score(count_b, *sums_b, inner(above_a, ranks_b))
    overlap = both - count_a * count_b / inner(known_a, known_b).clip(1)
    return overlap, (z_a + z_b) / np.sqrt(2)


def _parts(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return 1 where each row is known, 1 where it is above its lowest, and its ranks there."""
    above = values > np.fmin.reduce(values, axis=1, keepdims=True)
    middle = (above.sum(axis=1, keepdims=True) + 1) / 2
    ranks = rescaled("spearman", values, above) - middle
    return (~np.isnan(values)).astype(float), above.astype(float), ranks * above
