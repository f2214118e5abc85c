"""Codispersion by distance bin between every two features."""

from dataclasses import dataclass

import numpy as np

from .._common.lag_classes import LagClasses
from .._common.result import Result, UndefinedResults
from .._common.variograms import note_zero_variance
from .._formulas.codispersion import codispersion, semivariograms
from .._formulas.moments import rescale_exactly
from .._inputs import Observations
from .._memory import require_memory
from .._pairs import ExecutionOptions
from .._typing import Floats, Ints


@dataclass(frozen=True)
class Matrices(Result):
    """The fitted attributes of ``CodispersionMatrix``."""

    by_feature = False

    coef: Floats
    cross_variogram: Floats
    upper_bounds: Floats
    n_pairs: Ints
    n_samples: int
    algorithm: str


def codispersion_matrices(
    data: Observations, lag_classes: LagClasses, execution: ExecutionOptions
) -> Matrices:
    """Return a matrix of coefficients for each bin."""
    p = len(data.metadata.positions)
    sites = data.sites
    bounds = lag_classes.bounds(data.sites)
    require_memory(
        64 * len(bounds) * p**2,
        f"A matrix between {p:,} columns for each of {len(bounds):,} bins",
        "Pass fewer columns, or set them against one target with Codispersion.",
    )
    i, j = np.triu_indices(p, 1 if p > 1 else 0)
    accumulator = lag_classes.accumulator(sites, bounds)
    execution = accumulator.resolve(execution, sites, len(i))
    z, _, unit = rescale_exactly(data.complete_cases().values)
    counts, sums, _ = accumulator(execution, sites, z, np.c_[i, j])
    xx, yy, xy = semivariograms(sums, counts).transpose(0, 2, 1)
    matrices = np.empty((len(bounds), p, p))
    matrices[:, i, j] = matrices[:, j, i] = xy
    matrices[:, i, i] = xx
    matrices[:, j, j] = yy
    own = matrices.diagonal(axis1=1, axis2=2)

    undefined = UndefinedResults()
    if not counts.any():
        undefined.add(UndefinedResults.NO_PAIRS, data.metadata.labels.features)
    note_zero_variance(
        undefined,
        data.metadata.labels,
        data.metadata.labels.features,
        z.std(axis=1) == 0,
        own.T,
    )
    undefined.warn()
    terms = np.array(np.broadcast_arrays(own[:, :, None], own[:, None, :], matrices))
    cross = matrices * np.outer(unit, unit)
    return Matrices(
        codispersion(terms), cross, bounds, counts, sites.n_sites, execution.algorithm
    )
