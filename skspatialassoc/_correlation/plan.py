"""Decide which pairs share a geometry, from their gaps. Nothing else decides that."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._geometry import Sites
from .._inputs import MIN_SITES, at_one_place, group_equal_rows
from .._typing import Floats, Ints, Mask


class Share(NamedTuple):
    """Pairs that are tested on one geometry."""

    chosen: Ints
    sites: Sites
    keep: Mask | None = None  # Which of all the sites those are; None for all.
    has_gaps: bool = False  # The pairs lack some of those sites.


def plan(sites: Sites, present: Mask, one_geometry: bool) -> Iterator[Share]:
    """Yield the pairs that have enough sites. `present` has a row of the sites of each pair.

    With `one_geometry`, no pair gets a geometry of its own.
    """
    counts = present.sum(axis=1)
    yield Share(np.flatnonzero(counts == sites.n_sites), sites)
    sharing = (counts < sites.n_sites) & (counts >= MIN_SITES)
    if not one_geometry:
        for chosen in _with_own_geometry(present, np.flatnonzero(sharing)):
            sharing[chosen] = False
            keep = present[chosen[0]]
            own = sites.part(keep)
            if not at_one_place(own):
                yield Share(chosen, own, keep)
    yield Share(np.flatnonzero(sharing), sites, has_gaps=True)


def suit_products(first: Floats, second: Floats, wanted: Mask) -> Mask:
    """Return which pairs of a matrix are left to matrix products, from their columns' gaps.

    `first` and `second` are shares of the sites, and broadcast to the `wanted` pairs.
    """
    gaps = np.maximum(first, second)
    suited = gaps <= constants.MOST_GAPS_IN_PRODUCTS
    if np.count_nonzero(wanted) > constants.FEW_PAIRS:
        return suited
    suited &= gaps > 0
    return suited & (np.count_nonzero(wanted & suited) > constants.FEW_PAIRS_WITH_GAPS)


def _with_own_geometry(present: Mask, pairs: Ints) -> list[Ints]:
    """Return those of the `pairs` that lack the most sites; those with equal gaps together."""
    patterns = [pairs[same] for same in group_equal_rows(present[pairs])]
    gaps = np.array([np.mean(~present[same[0]]) for same in patterns])
    # Patterns that tie at the limit all share, or the order of the columns would choose.
    beyond_limit = np.sort(gaps)[::-1][constants.MOST_OWN_GEOMETRIES :].max(initial=0)
    most = np.clip(beyond_limit, constants.FEW_GAPS, constants.MOST_GAPS)
    return [same for same, share in zip(patterns, gaps, strict=True) if share > most]
