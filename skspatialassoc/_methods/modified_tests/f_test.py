"""The modified F-test of the target against all features together."""

from functools import partial

import numpy as np

from ..._io import Block, CompleteCases, Grouped, Observations, held
from ..._moments import restandardize, standardize
from ..._pair_sums import Execution, Partition
from ..._typing import Floats, Ints
from ..shared.adjustment import adjusted
from ..shared.bins import mean_score
from ..shared.groups import with_features
from ..shared.least_squares import regress
from ..shared.result import Internal, Result, UndefinedResults
from . import effective_size, formulas
from .correlograms import CorrelogramBuilder, Stratification
from .effective_size import (
    BinnedSizes,
    FTests,
    choose_by_bins,
    confirm,
    note_untestable,
    warn_of_bins,
)


class FTest(Result):
    """The fitted attributes of ``ModifiedFTest``."""

    by_feature = False

    coef: float
    fstat: float
    dof_num: int
    dof: float
    pvalue: float
    ess: float
    n_samples: int
    n_pairs: Ints
    moran_x: Floats
    moran_y: Floats
    upper_bounds: Floats
    algorithm: str
    centre: Internal[Floats]  # The features' means.
    slopes: Internal[Floats]
    mean: Internal[Floats]  # Of the fitted values and of the target.
    scale: Internal[Floats]
    departures: Internal[int]


def modified_f_test(
    data: Observations,
    stratification: Stratification,
    fit_intercept: bool,
    execution: Execution,
) -> FTest:
    """Regress the target on the features, and test it against the fitted values."""
    cases = adjusted(data).complete_cases()
    pair = np.array([[0, 1]])  # The fitted values and the target.
    weights = data.sites.weights
    features = cases.features
    slopes, rank = regress(features, cases.target, fit_intercept, weights)
    centre = features.mean(axis=1)
    z, mean, scale = standardize(_fitted_and_target(cases, centre, slopes), weights)
    builder = stratification.builder(data.sites, execution, 2)
    correlograms = builder.correlograms(builder.products(data.sites, z), weights)
    coef = formulas.pair_correlations(z, scale, pair, weights)
    bins = stratification.bins
    labels = data.metadata.labels
    sizes = BinnedSizes.of(correlograms, pair, bins.auto)
    ess, departures = choose_by_bins(coef, sizes, bins, data.sites, labels)
    test = FTests(coef, ess, np.max(cases.n_terms), departures, dof_num=rank)
    names = ["the fit of X", labels.target]
    if bins.auto:
        [target] = data.take(np.array([len(features)]))
        blocks = held([Block.stack(np.arange(1), z[:1], target)])
        fit = with_features(Grouped.single(data), names[:1], lambda _: blocks).parts[0]
        ask = partial(effective_size.against_target, fit, "pearson", execution)
        test = confirm(test, ask)
    else:
        warn_of_bins(coef, sizes, slice(None), names.__getitem__)

    undefined = UndefinedResults()
    undefined.add_constant(labels, names, scale == 0)
    note_untestable(undefined, test, slice(None), names.__getitem__)
    undefined.warn()
    moran_x, moran_y = builder.table(correlograms[0], scale)
    return FTest(
        **{name: value.item() for name, value in test.figures().items()},
        dof_num=rank,
        n_samples=data.sites.n_sites,
        n_pairs=correlograms[0].counts.reshape(builder.shape),
        moran_x=moran_x,
        moran_y=moran_y,
        upper_bounds=builder.bounds,
        algorithm=builder.execution.algorithm,
        centre=centre,
        slopes=slopes,
        mean=mean,
        scale=scale,
    )


def score_f_test(fit: FTest, data: Observations, execution: Execution) -> float:
    """Return how well the fitted correlograms predict the pairs of held-out `data`."""
    split = Partition(fit.upper_bounds, fit.n_pairs.size // len(fit.upper_bounds))
    values = _fitted_and_target(adjusted(data).complete_cases(), fit.centre, fit.slopes)
    z = restandardize(values, fit.mean, fit.scale)
    moran = np.array([fit.moran_x, fit.moran_y])
    builder = CorrelogramBuilder(data.sites, [split], execution, 2)
    return mean_score(builder.score(data.sites, z, moran, fit.scale))


def _fitted_and_target(cases: CompleteCases, centre: Floats, slopes: Floats) -> Floats:
    """Return the regression's predictions, up to a constant, above the target."""
    fitted = slopes @ (cases.features - centre[:, None])
    return np.array([fitted, cases.target])
