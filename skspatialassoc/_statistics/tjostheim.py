"""Tjostheim's coefficient: whether equal ranks lie at nearby sites."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from .._common.result import Result, UndefinedResults
from .._formulas.moments import ratio
from .._formulas.tjostheim import tjostheim, tjostheim_spatialpack
from .._geometry import PointSites
from .._inputs import MIN_SITES, Observations, at_one_place
from .._pairs import ExecutionOptions
from .._typing import Floats, Ints


@dataclass(frozen=True)
class TjostheimCoefficients(Result):
    """The fitted attributes of ``TjostheimCorrelation``."""

    internal = ("null_variance", "by_permutation")
    shared = frozenset({"by_permutation"})

    coef: Floats
    variance: Floats
    zscore: Floats
    pvalue: Floats
    n_samples: Ints
    null_variance: Floats  # That of the z-score.
    by_permutation: bool  # That is `variance`, which assumes independent sites.


def tjostheim_coefficients(
    data: Observations, ties: str, convention: str, execution: ExecutionOptions
) -> TjostheimCoefficients:
    """Return each feature's coefficient with the target, and its test."""
    labels = data.metadata.labels.features
    undefined = UndefinedResults()
    coef, variance, null_variance = np.full((3, len(labels)), np.nan)
    n_samples = np.zeros(len(labels), dtype=np.int64)
    for cases in data.by_missing_pattern():
        sites = cases.sites
        values = cases.values
        assert isinstance(sites, PointSites)
        n_samples[cases.columns] = sites.n_sites
        if sites.n_sites < MIN_SITES or at_one_place(sites):
            undefined.add(UndefinedResults.TOO_FEW, data.feature_names(cases))
            continue
        varies = values.min(axis=1) < values.max(axis=1)
        undefined.add(UndefinedResults.CONSTANT, data.names(cases), ~varies)
        formula = partial(tjostheim, axes=sites.axes, average=ties == "average")
        if convention == "spatialpack":
            formula = partial(
                tjostheim_spatialpack, raw=sites.axes + sites.offset[:, None]
            )
        pairs = cases.variable_pairs
        defined = varies[pairs].all(axis=1)
        found = execution.runner.map(
            formula, [(values[a], values[b]) for a, b in pairs[defined]]
        )
        for column, result in zip(cases.columns[defined], found, strict=True):
            coef[column], variance[column], null_variance[column] = result
    # Tied groups that share a centroid leave a variance of rounding alone.
    variance[variance < 1e-24] = 0
    undefined.add("the variance is zero", labels, variance == 0)
    undefined.warn()
    null_variance[variance == 0] = 0
    zscore = ratio(coef, np.sqrt(null_variance))
    pvalue = 2 * ndtr(-np.abs(zscore))
    return TjostheimCoefficients(
        coef=coef,
        variance=variance,
        zscore=zscore,
        pvalue=pvalue,
        n_samples=n_samples,
        null_variance=null_variance,
        by_permutation=convention == "spatialpack",
    )
