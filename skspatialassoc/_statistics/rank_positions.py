"""Tjostheim's coefficient: whether equal ranks lie at nearby sites."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from .._formulas.moments import ratio
from .._formulas.tjostheim import tjostheim, tjostheim_spatialpack
from .._geometry import PointSites
from .._inputs import MIN_SITES, Observations, at_one_place
from .._pairs import Plan
from .._typing import Floats, Ints
from .result import Result, Undefined


@dataclass(frozen=True)
class RankPositions(Result):
    """The fitted attributes of ``TjostheimCorrelation``."""

    coef: Floats
    variance: Floats
    zscore: Floats
    pvalue: Floats
    n_samples: Ints


def compare_rank_positions(
    data: Observations, ties: str, convention: str, plan: Plan
) -> RankPositions:
    """Return each feature's coefficient with the target, and its permutation test."""
    labels = data.about.labels.features
    undefined = Undefined()
    coef, variance = np.full((2, len(labels)), np.nan)
    n_samples = np.zeros(len(labels), dtype=np.int64)
    for group in data.groups():
        sites = group.sites
        values = group.values
        assert isinstance(sites, PointSites)
        n_samples[group.columns] = sites.n_sites
        if sites.n_sites < MIN_SITES or at_one_place(sites):
            undefined.add(Undefined.TOO_FEW, data.names(group)[group.features])
            continue
        varies = values.min(axis=1) < values.max(axis=1)
        undefined.add(Undefined.CONSTANT, data.names(group), ~varies)
        formula = partial(tjostheim, axes=sites.axes, average=ties == "average")
        if convention == "spatialpack":
            formula = partial(
                tjostheim_spatialpack, raw=sites.axes + sites.offset[:, None]
            )
        rows = np.flatnonzero(varies[group.features] & varies[group.target])
        found = plan.runner.map(
            formula, [(values[k], values[group.target]) for k in rows]
        )
        for column, result in zip(group.columns[rows], found, strict=True):
            coef[column], variance[column] = result
    # Tied groups that share a centroid leave a variance of rounding alone.
    variance[variance < 1e-24] = 0
    undefined.add("the variance is zero", labels, variance == 0)
    undefined.warn()
    zscore = ratio(coef, np.sqrt(variance))
    return RankPositions(coef, variance, zscore, 2 * ndtr(-np.abs(zscore)), n_samples)
