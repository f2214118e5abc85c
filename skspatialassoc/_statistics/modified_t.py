"""The modified t-test of each feature against the target."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._formulas import dutilleul
from .._formulas.dutilleul import Correlogram
from .._formulas.moments import restandardize, standardize
from .._formulas.prediction import mean_score
from .._inputs import MIN_SITES, LazyObservations, Observations
from .._pairs import Partition, Plan, Products, Subset
from .._typing import Floats, Ints
from .adjustment import adjusted
from .correlograms import Design, Survey, credible_sizes, warn_of_tests
from .pyramid import PRODUCTS, sum_pyramid
from .raster_survey import survey_raster
from .result import Result, Undefined

_TARGET = slice(-1, None)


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


class _Measured(NamedTuple):
    """Some features at the same sites, in rows above the target."""

    columns: Ints
    rank: int
    coef: Floats
    mean: Floats
    scale: Floats
    correlograms: list[Correlogram]


def modified_t_test(
    data: Observations | LazyObservations,
    design: Design,
    method: str,
    alternative: str,
    plan: Plan,
) -> TTests:
    """Test each feature's correlation with the target, on the sites that have both."""
    about = data.about.labels
    undefined = Undefined()
    labels = about.features
    p = len(about.features)
    n_samples, ranks = np.zeros((2, p), np.int64)
    if isinstance(data, Observations):
        survey = design.survey(data.sites, plan, p + 1)
        measured = _measure(adjusted(data, method), survey, n_samples)
    else:
        sites, moments = survey_raster(data, plan.runner)
        survey = design.survey(sites, plan.for_tiles() or plan, p + 1)
        n_samples[:] = moments[0, 0]
        measured = _measure_by_tile(data, moments, survey)
    coef = np.full(p, np.nan)
    sizes = np.full((4, p), np.nan)
    moran = np.full((2, p, *survey.shape), np.nan)
    mean, scale = np.zeros((2, p, 2))
    n_pairs = np.zeros((p, *survey.shape), np.int64)
    for part in measured:
        columns = part.columns
        own = part.correlograms[0]
        couples = np.c_[: len(columns), np.full(len(columns), -1)]
        undefined.add_constant(
            about, [*(labels[k] for k in columns), about.target], part.scale == 0
        )
        found = [
            dutilleul.effective_sample_size(each, _TARGET)[:-1, 0]
            for each in part.correlograms
        ]
        sizes[:, columns] = credible_sizes(found, part.correlograms)
        coef[columns] = part.coef
        ranks[columns] = part.rank
        n_pairs[columns] = own.counts.reshape(survey.shape)
        moran[:, columns] = survey.table(own, part.scale)[couples.T]
        mean[columns] = part.mean[couples]
        scale[columns] = part.scale[couples]
    undefined.add(Undefined.TOO_FEW, labels, n_samples < MIN_SITES)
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


def _measure(
    data: Observations, survey: Survey, n_samples: Ints
) -> Iterator[_Measured]:
    """Measure each group that has enough sites, and write every group's to `n_samples`."""
    for batch in data.batches():
        for group in batch:
            n_samples[group.columns] = group.sites.n_sites
        groups = [group for group in batch if group.sites.n_sites >= MIN_SITES]
        scaled = [standardize(group.values, group.sites.weights) for group in groups]
        subsets = [
            Subset(group.sites, group.keep, own.z)
            for group, own in zip(groups, scaled, strict=True)
        ]
        for group, (z, mean, scale), products in zip(
            groups, scaled, survey.sums.products(subsets), strict=True
        ):
            weights = group.sites.weights
            coef = dutilleul.correlations(z, scale, _TARGET, weights)[group.features, 0]
            yield _Measured(
                group.columns,
                group.rank,
                coef,
                mean,
                scale,
                survey.correlograms(products, weights),
            )


def _measure_by_tile(
    raster: LazyObservations, moments: Floats, survey: Survey
) -> Iterator[_Measured]:
    for feature in np.flatnonzero(moments[0, 0] >= MIN_SITES).tolist():
        found = sum_pyramid(
            raster, feature, moments, survey.strata, PRODUCTS, survey.plan
        )
        spread = partial(found.row_sums, strata=survey.strata, plan=survey.plan)
        products = Products(found.counts, found.sums, spread, found.counts)
        _, mean, scale = moments[..., feature]
        coef = np.clip([found.correlation if scale.all() else np.nan], -1, 1)
        yield _Measured(
            np.array([feature]),
            0,
            coef,
            mean,
            scale,
            survey.correlograms(products, None, found.sizes),
        )


def score_t_test(fit: TTests, data: Observations, method: str, plan: Plan) -> float:
    """Return how well the fitted correlograms predict the pairs of held-out `data`."""
    p = len(fit.coef)
    n_sectors = fit.n_pairs[0].size // len(fit.upper_bounds)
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
