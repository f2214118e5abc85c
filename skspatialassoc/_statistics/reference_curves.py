"""The codispersion curves of whole maps with reference maps."""

from typing import NamedTuple

import numpy as np

from .._formulas.codispersion import codispersion, semivariograms
from .._formulas.moments import ratio, rescale_exactly
from .._geometry import Sites
from .._inputs import group_by_pattern
from .._pairs import Plan, fan
from .._typing import Floats, Ints, Mask
from .by_distance import ByBin, Pairing
from .result import Undefined

# Rows are compared with their references about this many values at a time.
_BATCH = 2**22
# The engine is chosen for this many couples, so that any number of rows gets the same.
_COUPLES = 1000


class FilledBins(NamedTuple):
    """The bins that hold pairs, and the engine that sums over them."""

    upper_bounds: Floats
    n_pairs: Ints
    algorithm: str


def find_filled_bins(sites: Sites, pairing: Pairing, plan: Plan) -> FilledBins:
    """Drop the bins without pairs."""
    bounds = pairing.bounds(sites)
    if pairing.max_distance is None and sites.n_sites == 2:
        bounds = np.array([sites.diameter])  # Half of it would hold no pair.
    summer = pairing.summer(sites, bounds)
    blank = np.zeros((1, sites.n_sites))
    counts, _, _ = summer(
        summer.settle(plan, sites, 1), sites, blank, np.zeros((1, 2), int)
    )
    if not counts.any():
        raise ValueError(
            f"No two sites are within {bounds[-1]:g} of each other. Raise max_distance."
        )
    bounds = bounds[counts > 0]
    plan = pairing.summer(sites, bounds).settle(plan, sites, _COUPLES)
    return FilledBins(bounds, counts[counts > 0], plan.algorithm)


def compare_maps(
    rows: Floats,
    references: Floats,
    owners: Ints | None,
    sites: Sites,
    bounds: Floats,
    plan: Plan,
) -> Floats:
    """Return the curves; with `owners`, each row is taken out of its own mean."""
    summer = ByBin(*fan(bounds, None, 0, sites.tolerance), bounds.shape)
    plan = summer.settle(plan, sites, _COUPLES)
    missing = np.isnan(rows)
    if owners is not None:
        sums, counts = sum_by_owner(rows, owners)
        missing |= (counts < 2)[owners]
    curves = np.full((len(rows), len(references), len(bounds)), np.nan)
    for members in _batches(missing):
        keep = ~missing[members[0]]
        if keep.sum() < 2:
            continue
        m = len(members)
        r = len(references)
        values = [rows[members], references]
        partners = np.tile(m + np.arange(r), (m, 1))
        if owners is not None:
            own = owners[members]
            values.append(ratio(sums[own] - rows[members], counts[own] - 1))
            partners[np.arange(m), own] = m + r + np.arange(m)
        z, _, _ = rescale_exactly(np.vstack(values).compress(keep, axis=1))
        couples = np.c_[np.repeat(np.arange(m), r), partners.ravel()]
        n_pairs, found, _ = summer(
            plan, sites if keep.all() else sites.subset(keep), z, couples
        )
        curves[members] = codispersion(semivariograms(found, n_pairs)).reshape(m, r, -1)
    undefined = Undefined()
    undefined.add(
        "the row of that number or its reference is constant or missing across a bin",
        np.flatnonzero(np.isnan(curves).any(axis=(1, 2))).tolist(),
    )
    undefined.warn()
    return curves.reshape(len(rows), -1)


def sum_by_owner(rows: Floats, owners: Ints) -> tuple[Floats, Ints]:
    """Return each owner's sum over its rows, and how many are present, by column."""
    groups = [rows[owners == owner] for owner in range(owners.max() + 1)]
    sums = np.array([np.nansum(group, axis=0) for group in groups])
    return sums, np.array([(~np.isnan(group)).sum(axis=0) for group in groups])


def _batches(missing: Mask) -> list[list[int]]:
    """Group the rows that miss the same sites, in batches of bounded size."""
    size = max(1, _BATCH // missing.shape[1])
    groups = group_by_pattern(missing)
    return [rows[k : k + size] for rows in groups for k in range(0, len(rows), size)]
