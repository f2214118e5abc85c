"""The modified t-test between every two features."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.adjustment import adjusted
from .._common.correlograms import Stratification, plausible_sizes, warn_of_tests
from .._common.result import Result, UndefinedResults
from .._formulas import dutilleul
from .._formulas.moments import standardize
from .._inputs import Observations
from .._memory import require_memory
from .._pairs import ExecutionOptions
from .._typing import Floats, Ints


@dataclass(frozen=True)
class TTestMatrix(Result):
    """The fitted attributes of ``ModifiedTTestMatrix``."""

    by_feature = False
    internal = ("method", "alternative")

    coef: Floats
    fstat: Floats
    dof: Floats
    pvalue: Floats
    ess: Floats
    n_samples: int
    n_pairs: Ints
    moran: Floats
    upper_bounds: Floats
    algorithm: str
    method: str
    alternative: str


def modified_t_matrix(
    data: Observations,
    stratification: Stratification,
    method: str,
    alternative: str,
    execution: ExecutionOptions,
) -> TTestMatrix:
    """Test the correlation of every two features, from one correlogram of each."""
    labels = data.metadata.labels.features
    everything = slice(None)
    require_memory(
        256 * len(labels) ** 2,
        f"A matrix of tests between {len(labels):,} columns",
        "Pass fewer columns, or test them against one target with ModifiedTTest.",
    )
    builder = stratification.builder(data.sites, execution, len(labels))
    cases = adjusted(data, method).complete_cases()
    weights = data.sites.weights
    z, _, scale = standardize(cases.values, weights)
    correlograms = builder.correlograms(builder.products(data.sites, z), weights)
    coef = dutilleul.correlations(z, scale, everything, weights)
    np.fill_diagonal(coef, np.where(scale > 0, 1, np.nan))
    found = [dutilleul.effective_sample_size(each, everything) for each in correlograms]
    sizes = plausible_sizes([(size + size.T) / 2 for size in found], correlograms)
    ess = np.where(np.isnan(coef), np.nan, sizes[0])
    dof = dutilleul.degrees_of_freedom(ess, 1 + cases.rank)
    fstat = dutilleul.f_statistic(coef, dof)

    undefined = UndefinedResults()
    i, j = np.triu_indices(len(labels), 1)

    def label(k: int) -> tuple[Any, Any]:
        return labels[i[k]], labels[j[k]]

    undefined.add_constant(data.metadata.labels, labels, scale == 0)
    warn_of_tests(undefined, coef[i, j], sizes[:, i, j], dof[i, j], label)
    return TTestMatrix(
        coef=coef,
        fstat=fstat,
        dof=dof,
        pvalue=dutilleul.p_value(coef, fstat, dof, alternative),
        ess=ess,
        n_samples=data.sites.n_sites,
        n_pairs=correlograms[0].counts.reshape(builder.shape),
        moran=builder.table(correlograms[0], scale),
        upper_bounds=builder.bounds,
        algorithm=builder.execution.algorithm,
        method=method,
        alternative=alternative,
    )
