"""The modified F-test of the target against all features together."""

from dataclasses import dataclass

import numpy as np

from .._formulas import dutilleul
from .._formulas.moments import restandardize, standardize
from .._formulas.prediction import mean_score
from .._formulas.regression import regress
from .._inputs import Group, Observations
from .._pairs import Partition, Plan
from .._typing import Floats, Ints
from .adjustment import adjusted
from .correlograms import Design, Survey, credible_sizes, warn_of_tests
from .result import Result, Undefined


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
    data: Observations, design: Design, fit_intercept: bool, plan: Plan
) -> FTest:
    """Regress the target on the features, and test it against the fitted values."""
    group = adjusted(data).whole()
    y = slice(1, None)
    weights = data.sites.weights
    features = group.values[group.features]
    slopes, rank = regress(features, group.values[group.target], fit_intercept, weights)
    centre = features.mean(axis=1)
    z, mean, scale = standardize(_fitted_and_target(group, centre, slopes), weights)
    survey = design.survey(data.sites, plan, 2)
    correlograms = survey.correlograms(survey.products(data.sites, z), weights)
    coef = dutilleul.correlations(z, scale, y, weights)[0]
    found = [dutilleul.effective_sample_size(each, y)[0] for each in correlograms]
    sizes = credible_sizes(found, correlograms)
    ess = np.where(np.isnan(coef), np.nan, sizes[0])
    dof = dutilleul.degrees_of_freedom(ess, rank + group.rank)
    fstat = dutilleul.f_statistic(coef, dof, max(rank, 1))

    undefined = Undefined()
    names = ["the fit of X", data.about.labels.target]
    undefined.add_constant(data.about.labels, names, scale == 0)
    warn_of_tests(undefined, coef, sizes, dof, names.__getitem__)
    moran_x, moran_y = survey.table(correlograms[0], scale)
    return FTest(
        coef=coef.item(),
        fstat=fstat.item(),
        dof_num=rank,
        dof=dof.item(),
        pvalue=dutilleul.f_p_value(fstat, rank, dof).item(),
        ess=ess.item(),
        n_samples=data.sites.n_sites,
        n_pairs=correlograms[0].counts.reshape(survey.shape),
        moran_x=moran_x,
        moran_y=moran_y,
        upper_bounds=survey.bounds,
        algorithm=survey.plan.algorithm,
        centre=centre,
        slopes=slopes,
        mean=mean,
        scale=scale,
    )


def score_f_test(fit: FTest, data: Observations, plan: Plan) -> float:
    """Return how well the fitted correlograms predict the pairs of held-out `data`."""
    split = Partition(fit.upper_bounds, fit.n_pairs.size // len(fit.upper_bounds))
    values = _fitted_and_target(adjusted(data).whole(), fit.centre, fit.slopes)
    z = restandardize(values, fit.mean, fit.scale)
    moran = np.array([fit.moran_x, fit.moran_y])
    return mean_score(
        Survey(data.sites, [split], plan, 2).score(data.sites, z, moran, fit.scale)
    )


def _fitted_and_target(group: Group, centre: Floats, slopes: Floats) -> Floats:
    """Return the regression's predictions, up to a constant, above the target."""
    fitted = slopes @ (group.values[group.features] - centre[:, None])
    return np.array([fitted, group.values[group.target]])
