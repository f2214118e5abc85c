"""Increments at given lag vectors of a lattice, by direct subtraction."""

from collections.abc import Iterator

import numpy as np

from .._geometry import LatticeSites
from .._typing import Floats, Ints
from .engine import Increments


def direct_increments(
    sites: LatticeSites, values: Floats, variable_pairs: Ints, lags: Ints
) -> Increments:
    """Sum the increment products at each of `lags`, given in cells."""
    counts = np.zeros(len(lags), dtype=np.int64)
    sums = np.zeros((3, len(variable_pairs), len(lags)))
    subtract = _by_slices if sites.dense and not sites.has_repeats else _by_lookup
    for k, count, steps in subtract(sites, values, lags):
        counts[k] = count
        squares = np.einsum("vn,vn->v", steps, steps)
        sums[:2, :, k] = squares[variable_pairs.T]
        sums[2, :, k] = [
            np.einsum("n,n->", steps[a], steps[b]) for a, b in variable_pairs
        ]
    return Increments(counts, sums)


def _by_slices(
    sites: LatticeSites, values: Floats, lags: Ints
) -> Iterator[tuple[int, int, Floats]]:
    images = sites.rasterize(values)
    roots = (
        None
        if sites.weights is None
        else sites.rasterize(np.sqrt(sites.weights)[None])[0]
    )
    for k, lag in enumerate(lags):
        if not lag.any() or (np.abs(lag) >= sites.shape).any():
            continue
        head, tail = (
            tuple(slice(max(h, 0), min(h, 0) or None) for h in end)
            for end in (lag, -lag)
        )
        steps = images[:, *head] - images[:, *tail]
        count = steps[0].size
        if roots is not None:
            steps *= roots[head] * roots[tail]
        if not sites.full:
            both = sites.occupied[head] & sites.occupied[tail]
            steps *= both
            count = np.count_nonzero(both)
        yield k, int(count), steps.reshape(len(values), -1)


def _by_lookup(
    sites: LatticeSites, values: Floats, lags: Ints
) -> Iterator[tuple[int, int, Floats]]:
    order = np.argsort(sites.flat_cells, kind="stable")
    cells = sites.flat_cells[order]
    values = values[:, order]
    indices = np.array(np.unravel_index(cells, sites.shape))
    for k, lag in enumerate(lags):
        moved = indices + lag[:, None]
        first = np.flatnonzero(((moved >= 0) & (sites.shape > moved.T).T).all(axis=0))
        targets = np.ravel_multi_index(tuple(moved[:, first]), sites.shape)
        starts = np.searchsorted(cells, targets) if lag.any() else first + 1
        lengths = np.searchsorted(cells, targets, side="right") - starts
        i = np.repeat(first, lengths)
        j = expand_runs(starts, lengths)
        steps = values.take(j, axis=1) - values.take(i, axis=1)
        if sites.weights is not None:
            steps *= np.sqrt(sites.weights[order[i]] * sites.weights[order[j]])
        yield k, len(i), steps


def expand_runs(starts: Ints, lengths: Ints) -> Ints:
    """Concatenate ``arange(start, start + length)`` for every run."""
    shifts = starts - (np.cumsum(lengths) - lengths)
    return np.repeat(shifts, lengths) + np.arange(lengths.sum())
