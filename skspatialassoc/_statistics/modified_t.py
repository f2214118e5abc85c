"""The modified t-test of each feature against the target."""

from dataclasses import dataclass

import numpy as np

from .._formulas import dutilleul
from .._formulas.moments import restandardize, standardize
from .._formulas.prediction import mean_score
from .._inputs import MIN_SITES, Observations
from .._pairs import Partition, Plan
from .._typing import Floats, Ints
from .adjustment import adjusted
from .correlograms import Design, Survey, credible_sizes, warn_of_tests
from .result import Result, Undefined


@dataclass(frozen=True)
class TTests(Result):
    """The fitted attributes of ``ModifiedTTest``."""

    internal = ("mean", "scale", "method", "alternative")

    coef: Floats
    fstat: Floats
    dof: Floats
    pvalue: Floats
    ess: Floats
    n_samples: Ints
    n_pairs: Ints
    moran_x: Floats
    moran_y: Floats
    upper_bounds: Floats
    algorithm: str
    mean: Floats  # (p, 2): of each feature, and of the target at its sites.
    scale: Floats
    method: str
    alternative: str


def modified_t_test(
    data: Observations, design: Design, method: str, alternative: str, plan: Plan
) -> TTests:
    """Test each feature's correlation with the target, on the sites that have both."""
    labels = data.about.labels.features
    p, undefined = len(labels), Undefined()
    survey = design.survey(data.sites, plan, p + 1)
    coef, sizes = np.full(p, np.nan), np.full((4, p), np.nan)
    moran = np.full((2, p, *survey.shape), np.nan)
    mean, scale = np.zeros((2, p, 2))
    n_pairs, n_samples = np.zeros((p, *survey.shape), np.int64), np.zeros(p, np.int64)
    ranks = np.zeros(p, np.int64)
    for group in adjusted(data, method).groups():
        columns, x, y = group.columns, group.features, slice(group.target, None)
        n_samples[columns], ranks[columns] = group.sites.n_sites, group.rank
        if group.sites.n_sites < MIN_SITES:
            undefined.add(Undefined.TOO_FEW, data.names(group)[x])
            continue
        z, means, scales = standardize(group.values, group.sites.weights)
        undefined.add_constant(data.about.labels, data.names(group), scales == 0)
        coef[columns] = dutilleul.correlations(z, scales, y, group.sites.weights)[x, 0]
        correlograms = survey.correlograms(group.sites, z)
        found = [
            dutilleul.effective_sample_size(each, y)[x, 0] for each in correlograms
        ]
        sizes[:, columns] = credible_sizes(found, correlograms)
        moran[:, columns] = survey.table(correlograms[0], scales)[group.couples.T]
        n_pairs[columns] = correlograms[0].counts.reshape(survey.shape)
        mean[columns], scale[columns] = means[group.couples], scales[group.couples]

    ess = np.where(np.isnan(coef), np.nan, sizes[0])
    dof = dutilleul.degrees_of_freedom(ess, 1 + ranks)
    fstat = dutilleul.f_statistic(coef, dof)
    warn_of_tests(undefined, coef, sizes, dof, labels.__getitem__)
    return TTests(
        coef=coef,
        fstat=fstat,
        dof=dof,
        pvalue=dutilleul.p_value(coef, fstat, dof, alternative),
        ess=ess,
        n_samples=n_samples,
        n_pairs=n_pairs,
        moran_x=moran[0],
        moran_y=moran[1],
        upper_bounds=survey.bounds,
        algorithm=survey.plan.algorithm,
        mean=mean,
        scale=scale,
        method=method,
        alternative=alternative,
    )


def score_t_test(fit: TTests, data: Observations, method: str, plan: Plan) -> float:
    """Return how well the fitted correlograms predict the pairs of held-out `data`."""
    p, n_sectors = len(fit.coef), fit.n_pairs[0].size // len(fit.upper_bounds)
    survey = Survey(data.sites, [Partition(fit.upper_bounds, n_sectors)], plan, p + 1)
    x_scores, y_scores = np.full((2, p), np.nan)
    for group in adjusted(data, method).groups():
        columns = group.columns
        if group.sites.n_sites < 2:
            continue
        # Features with other gaps in training saw y with other moments.
        curves = np.nan_to_num(fit.moran_y[columns]).reshape(len(columns), -1)
        _, first, owner = np.unique(
            np.c_[fit.mean[columns, 1], curves],
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        targets = columns[first]
        rows = np.r_[: len(columns), np.full(len(targets), group.target)]
        values = group.values[rows]
        mean = np.r_[fit.mean[columns, 0], fit.mean[targets, 1]]
        scale = np.r_[fit.scale[columns, 0], fit.scale[targets, 1]]
        if method == "spearman":  # Held-out ranks have their own range.
            _, mean, own = standardize(values, group.sites.weights)
            scale = np.where(scale > 0, own, 0.0)
        moran = np.concatenate([fit.moran_x[columns], fit.moran_y[targets]])
        found = survey.score(
            group.sites, restandardize(values, mean, scale), moran, scale
        )
        x_scores[columns] = found[group.features]
        y_scores[columns] = found[group.target + owner.ravel()]
    return mean_score(np.append(x_scores, mean_score(y_scores)))
