"""The modified t-test between every two features."""

from functools import partial
from typing import Any

import numpy as np

from ..._io import MIN_SITES, Observations
from ..._moments import standardize
from ..._pair_sums import Execution
from ..._runtime import require_memory
from ..._typing import Floats, Ints
from ..shared.adjustment import adjusted
from ..shared.result import Internal, UndefinedResults, name_pairs
from . import effective_size, formulas
from .correlograms import Stratification
from .effective_size import (
    BinnedSizes,
    FTests,
    ModifiedTests,
    choose_by_bins,
    confirm,
    note_untestable,
    warn_of_bins,
)
from .formulas import widening_for_skew


class TTestMatrix(ModifiedTests):
    """The fitted attributes of ``ModifiedTTestMatrix``."""

    by_feature = False

    n_samples: int
    moran: Floats
    site_counts: Internal[Ints]  # Each entry's own `n_samples`.


def modified_t_matrix(
    data: Observations,
    stratification: Stratification,
    method: str,
    alternative: str,
    execution: Execution,
) -> TTestMatrix:
    """Test the correlation of every two features, on the sites that have both.

    Features with the same gaps need one correlogram each, and not one for each pair.
    """
    labels = data.metadata.labels
    bins = stratification.bins
    p = len(labels.features)
    what = f"A matrix of tests between {p:,} columns"
    remedy = "Pass fewer columns, or test them against one target with ModifiedTTest."
    require_memory(256 * p**2, what, remedy)
    builder = stratification.builder(data.sites, execution, p)
    undefined = UndefinedResults()
    coef = np.full((p, p), np.nan)
    widening = np.ones((p, p))
    by_partition = np.full((len(BinnedSizes._fields), p, p), np.nan)
    ranks, site_counts = np.zeros((2, p, p), np.int64)
    moran = np.full((p, *builder.shape), np.nan)
    counts = None
    for cases, first, second in adjusted(data, method).by_pair_of_patterns():
        sites = cases.sites
        names = data.names(cases)
        pairs = np.argwhere(first[:, None] <= second) + np.array([0, second[0]])
        i, j = np.sort(cases.columns[pairs]).T
        site_counts[i, j] = sites.n_sites
        if sites.n_sites < MIN_SITES:
            undefined.add(UndefinedResults.TOO_FEW, name_pairs(names, pairs))
            continue
        z, _, scale = standardize(cases.values, sites.weights)
        undefined.add_constant(labels, names, scale == 0)
        correlograms = builder.correlograms(builder.products(sites, z), sites.weights)
        by_partition[:, i, j] = BinnedSizes.of(correlograms, pairs, bins.auto)
        coef[i, j] = formulas.pair_correlations(z, scale, pairs, sites.weights)
        widening[i, j] = widening_for_skew(z, pairs, sites.weights)
        ranks[i, j] = cases.rank(pairs)
        if np.array_equal(first, second):
            moran[cases.columns] = builder.table(correlograms[0], scale)
        if sites is data.sites:
            counts = correlograms[0].counts
    i, j = np.triu_indices(p, 1)
    for matrix in (coef, widening, ranks, site_counts, *by_partition):
        matrix[j, i] = matrix[i, j]
    np.fill_diagonal(coef, np.where(np.isnan(coef.diagonal()), np.nan, 1))

    def label(k: int) -> tuple[Any, Any]:
        return labels.features[i[k]], labels.features[j[k]]

    sizes = BinnedSizes(*by_partition)
    ess, departures = choose_by_bins(coef, sizes, bins, data.sites, labels)
    tests = FTests(coef, ess, ranks, departures, alternative)
    if bins.auto:
        ask = partial(effective_size.between_columns, data, method, execution)
        tests = confirm(tests, ask)
    else:
        warn_of_bins(coef, sizes, (i, j), label)
    note_untestable(undefined, tests, (i, j), label)
    undefined.warn()
    if counts is None:
        blank = np.zeros((1, data.sites.n_sites))
        counts = builder.products(data.sites, blank).counts
        counts = builder.aggregations[0].collect(counts)
    return TTestMatrix(
        **tests.figures(),
        n_samples=data.sites.n_sites,
        n_pairs=counts.reshape(builder.shape),
        moran=moran,
        upper_bounds=builder.bounds,
        algorithm=builder.execution.algorithm,
        method=method,
        alternative=alternative,
        widening=widening,
        site_counts=site_counts,
    )
