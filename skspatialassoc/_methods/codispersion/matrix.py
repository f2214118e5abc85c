"""Codispersion by distance bin between every two features."""

import numpy as np

from ..._io import Observations
from ..._moments import rescale_exactly
from ..._pair_sums import Execution
from ..._runtime import require_memory
from ..._typing import Floats, Ints
from ..shared.result import Internal, Result, UndefinedResults, name_pairs
from .by_distance import LagClasses
from .variograms import codispersion, note_zero_variance, semivariograms


class Matrices(Result):
    """The fitted attributes of ``CodispersionMatrix``."""

    by_feature = False

    coef: Floats
    cross_variogram: Floats
    upper_bounds: Floats
    n_pairs: Ints
    n_samples: int
    algorithm: str
    pair_counts: Internal[Ints]  # Each entry's own `n_pairs`; it broadcasts to `coef`.


def codispersion_matrices(
    data: Observations, lag_classes: LagClasses, execution: Execution
) -> Matrices:
    """Return a matrix of coefficients for each bin, each entry from the sites that have both."""
    labels = data.metadata.labels
    p = len(labels.features)
    sites = data.sites
    bounds = lag_classes.bounds(sites)
    what = f"A matrix between {p:,} columns for each of {len(bounds):,} bins"
    remedy = "Pass fewer columns, or set them against one target with Codispersion."
    require_memory(64 * len(bounds) * p**2, what, remedy)
    accumulator = lag_classes.accumulator(sites, bounds)
    execution = accumulator.resolve(execution, sites, max(p * (p - 1) // 2, 1))
    coef, cross = np.full((2, len(bounds), p, p), np.nan)
    counts = np.zeros(coef.shape, np.int64)
    n_pairs = None
    undefined = UndefinedResults()
    for cases, first, second in data.by_pair_of_patterns():
        pairs = _distinct_pairs(first, second)
        names = data.names(cases)
        if cases.sites.n_sites < 2:
            undefined.add(UndefinedResults.TOO_FEW, name_pairs(names, pairs))
            continue
        z, _, unit = rescale_exactly(cases.values)
        found = accumulator.sum(execution.engine(cases.sites), z, pairs)
        if cases.sites is sites:
            n_pairs = found.counts
        if not found.counts.any():
            undefined.add(UndefinedResults.NO_PAIRS, name_pairs(names, pairs))
        variograms = semivariograms(found.sums, found.divisor)
        own = np.empty((len(z), len(bounds)))
        own[pairs.T] = variograms[:2]
        note_zero_variance(undefined, labels, names, z.std(axis=1) == 0, own)
        if np.array_equal(first, second):  # The diagonal comes with the other entries.
            pairs = np.vstack([pairs, np.column_stack([first, first])])
            variograms = np.hstack([variograms, [own] * 3])
        for i, j in (cases.columns[pairs.T], cases.columns[pairs.T[::-1]]):
            coef[:, i, j] = codispersion(variograms).T
            cross[:, i, j] = variograms[2].T * unit[pairs].prod(axis=1)
            counts[:, i, j] = found.counts[:, None]
    undefined.warn()
    if n_pairs is None:
        n_pairs = accumulator.n_pairs(execution.engine(sites))
    return Matrices(
        coef=coef,
        cross_variogram=cross,
        upper_bounds=bounds,
        n_pairs=n_pairs,
        n_samples=sites.n_sites,
        algorithm=execution.algorithm,
        pair_counts=n_pairs[:, None, None] if data.complete else counts,
    )


def _distinct_pairs(first: Ints, second: Ints) -> Ints:
    """Return each two rows once; or a single row with itself."""
    pairs = np.argwhere(first[:, None] < second)
    if not len(pairs):
        return np.zeros((1, 2), int)
    return np.column_stack([first[pairs[:, 0]], second[pairs[:, 1]]])
