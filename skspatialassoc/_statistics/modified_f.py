"""The modified F-test of the target against all features together."""

from dataclasses import dataclass

import numpy as np

from .._common.adjustment import adjusted
from .._common.correlograms import (
    CorrelogramBuilder,
    Stratification,
    plausible_sizes,
    warn_of_tests,
)
from .._common.result import Result, UndefinedResults
from .._formulas import dutilleul
from .._formulas.moments import restandardize, standardize
from .._formulas.prediction import mean_score
from .._formulas.regression import regress
from .._inputs import CompleteCases, Observations
from .._pairs import ExecutionOptions, Partition
from .._typing import Floats, Ints


@dataclass(frozen=True)
class FTest(Result):
    """The fitted attributes of ``ModifiedFTest``."""

    by_feature = False
    internal = ("centre", "slopes", "mean", "scale")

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
    centre: Floats  # The features' means.
    slopes: Floats
    mean: Floats  # Of the fitted values and of the target.
    scale: Floats


def modified_f_test(
    data: Observations,
    stratification: Stratification,
    fit_intercept: bool,
    execution: ExecutionOptions,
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
    coef = dutilleul.pair_correlations(z, scale, pair, weights)
    found = [dutilleul.pair_effective_sizes(each, pair) for each in correlograms]
    sizes = plausible_sizes(found, correlograms)
    ess = np.where(np.isnan(coef), np.nan, sizes[0])
    dof = dutilleul.degrees_of_freedom(ess, rank + cases.rank)
    fstat = dutilleul.f_statistic(coef, dof, max(rank, 1))

    undefined = UndefinedResults()
    names = ["the fit of X", data.metadata.labels.target]
    undefined.add_constant(data.metadata.labels, names, scale == 0)
    warn_of_tests(undefined, coef, sizes, dof, names.__getitem__)
    moran_x, moran_y = builder.table(correlograms[0], scale)
    return FTest(
        coef=coef.item(),
        fstat=fstat.item(),
        dof_num=rank,
        dof=dof.item(),
        pvalue=dutilleul.f_p_value(fstat, rank, dof).item(),
        ess=ess.item(),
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


def score_f_test(fit: FTest, data: Observations, execution: ExecutionOptions) -> float:
    """Return how well the fitted correlograms predict the pairs of held-out `data`."""
    split = Partition(fit.upper_bounds, fit.n_pairs.size // len(fit.upper_bounds))
    values = _fitted_and_target(adjusted(data).complete_cases(), fit.centre, fit.slopes)
    z = restandardize(values, fit.mean, fit.scale)
    moran = np.array([fit.moran_x, fit.moran_y])
    return mean_score(
        CorrelogramBuilder(data.sites, [split], execution, 2).score(
            data.sites, z, moran, fit.scale
        )
    )


def _fitted_and_target(cases: CompleteCases, centre: Floats, slopes: Floats) -> Floats:
    """Return the regression's predictions, up to a constant, above the target."""
    fitted = slopes @ (cases.features - centre[:, None])
    return np.array([fitted, cases.target])
