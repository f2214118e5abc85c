"""The codispersion curves of whole maps with reference maps."""

from typing import NamedTuple

import numpy as np

from ..._io import group_equal_rows
from ..._moments import ratio, rescale_exactly
from ..._pair_sums import Execution, sector_strata
from ..._runtime import spans
from ..._sites import Sites
from ..._typing import Floats, Ints, Mask
from ..shared.increments import BinAccumulator
from ..shared.result import UndefinedResults
from .by_distance import LagClasses
from .variograms import codispersion, semivariograms

# Rows are compared with their references about this many values at a time.
_BATCH = 2**22
# The engine is chosen for this many variable pairs, so that any number of rows gets the same.
_VARIABLE_PAIRS = 1000


class FilledBins(NamedTuple):
    """The bins that hold pairs, and the engine that sums over them."""

    upper_bounds: Floats
    n_pairs: Ints
    algorithm: str


def find_filled_bins(
    sites: Sites, lag_classes: LagClasses, execution: Execution
) -> FilledBins:
    """Drop the bins without pairs."""
    bounds = lag_classes.bounds(sites)
    if lag_classes.max_distance is None and sites.n_sites == 2:
        bounds = np.array([sites.diameter])  # Half of it would hold no pair.
    accumulator = lag_classes.accumulator(sites, bounds)
    counts = accumulator.n_pairs(accumulator.resolve(execution, sites, 1).engine(sites))
    if not counts.any():
        raise ValueError(
            f"No two sites are within {bounds[-1]:g} of each other. Raise max_distance."
        )
    bounds = bounds[counts > 0]
    accumulator = lag_classes.accumulator(sites, bounds)
    execution = accumulator.resolve(execution, sites, _VARIABLE_PAIRS)
    return FilledBins(bounds, counts[counts > 0], execution.algorithm)


def compare_maps(
    rows: Floats,
    references: Floats,
    reference_of_row: Ints | None,
    sites: Sites,
    bounds: Floats,
    execution: Execution,
) -> Floats:
    """Return the curves; with `reference_of_row`, each row is taken out of its own mean."""
    strata = sector_strata(bounds, None, 0, sites.tolerance)
    accumulator = BinAccumulator(*strata, bounds.shape)
    execution = accumulator.resolve(execution, sites, _VARIABLE_PAIRS)
    missing = np.isnan(rows)
    if reference_of_row is not None:
        sums, counts = sum_by_reference(rows, reference_of_row)
        missing |= (counts < 2)[reference_of_row]
    curves = np.full((len(rows), len(references), len(bounds)), np.nan)
    for members in _batches(missing):
        keep = ~missing[members[0]]
        if keep.sum() < 2:
            continue
        m = len(members)
        r = len(references)
        values = [rows[members], references]
        partners = np.tile(m + np.arange(r), (m, 1))
        if reference_of_row is not None:
            own = reference_of_row[members]
            values.append(ratio(sums[own] - rows[members], counts[own] - 1))
            partners[np.arange(m), own] = m + r + np.arange(m)
        z, _, _ = rescale_exactly(np.vstack(values).compress(keep, axis=1))
        variable_pairs = np.c_[np.repeat(np.arange(m), r), partners.ravel()]
        own_sites = sites if keep.all() else sites.part(keep)
        found = accumulator.sum(execution.engine(own_sites), z, variable_pairs)
        variograms = semivariograms(found.sums, found.divisor)
        curves[members] = codispersion(variograms).reshape(m, r, -1)
    undefined = UndefinedResults()
    cause = (
        "the row of that number or its reference is constant or missing across a bin"
    )
    undefined.add(cause, np.flatnonzero(np.isnan(curves).any(axis=(1, 2))).tolist())
    undefined.warn()
    return curves.reshape(len(rows), -1)


def sum_by_reference(rows: Floats, reference_of_row: Ints) -> tuple[Floats, Ints]:
    """Return each reference's sum over its rows, and how many are present, by column."""
    owners = range(reference_of_row.max() + 1)
    groups = [rows[reference_of_row == owner] for owner in owners]
    sums = np.array([np.nansum(cases, axis=0) for cases in groups])
    return sums, np.array([(~np.isnan(cases)).sum(axis=0) for cases in groups])


def _batches(missing: Mask) -> list[list[int]]:
    """Group the rows that miss the same sites, in batches of bounded size."""
    size = _BATCH // missing.shape[1]
    groups = group_equal_rows(missing)
    return [rows[span] for rows in groups for span in spans(len(rows), size)]
