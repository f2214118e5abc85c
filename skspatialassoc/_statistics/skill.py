"""The skill of predicted maps by scale, and the comparison of their errors."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._common.derived import with_features
from .._common.result import Result, UndefinedResults
from .._correlation.findings import Findings, join
from .._correlation.pipeline import Options
from .._correlation.run import Map, Run
from .._correlation.scales.scale_space import ScaleSpace
from .._formulas.moments import ratio
from .._formulas.multiple_testing import adjust_holm
from .._inputs import Grouped, Observations
from .._inputs.observations import Block, Blocks, held
from .._threads import one_blas_thread
from .._typing import Floats, Mask
from ..exceptions import EffectiveSizeWarning, warn

# A spread below this share of the values' size is rounding.
_ROUNDING = 1e-12
# Errors differ in kind where the ratio of their variances changes so much from band to band.
_UNLIKE = 10


@dataclass(frozen=True)
class Skill(Result):
    """The fitted attributes of ``MultiscaleSkill`` for each model."""

    shared = frozenset({"bandwidths", "algorithm", "n_samples"})

    bandwidths: Floats
    r2: Floats
    coef: Floats
    pvalue: Floats
    amplitude_ratio: Floats
    error_share: Floats
    whole_r2: Floats
    rmse: Floats
    bias: Floats
    n_samples: int
    algorithm: str


@dataclass(frozen=True)
class Comparison(Result):
    """Those that compare each model with the reference."""

    internal = ("reference", "unlike")
    shared = frozenset({"reference"})

    error_variance_ratio: Floats
    comparison_adjusted_pvalue: Floats
    whole_error_variance_ratio: Floats
    whole_comparison_pvalue: Floats
    reference: int
    unlike: Mask  # The errors differ so in smoothness that the whole maps' test may mislead.


class _Moments(NamedTuple):
    """Of one map, with last axes (model, band); the last band is the whole map."""

    truth: Floats  # The variances of y, alike for all models.
    prediction: Floats
    error: Floats
    with_whole_error: Floats  # Covariances.
    spread: Floats  # The product of the spreads of two errors' difference and sum.


@one_blas_thread()
def judge_skill(
    grouped: Grouped, reference: int, options: Options
) -> tuple[Skill, Comparison]:
    """Test each prediction against y, and its errors against those of the `reference`."""
    m = len(grouped.metadata.positions)
    others = np.delete(np.arange(m), reference)
    whole_r2, rmse, bias = _whole_figures(grouped)
    # Two errors have equal variances where their difference and their sum are uncorrelated.
    labels = grouped.metadata.labels
    names = [*labels.features, labels.target]
    for sign in ("less", "plus"):
        names += [
            f"the errors of {names[k]} {sign} those of {names[reference]}"
            for k in others
        ]
    derived = with_features(grouped, names, partial(_variables, reference))
    differences = m + 1 + np.arange(m - 1)
    pairs = np.r_[
        np.c_[np.arange(m), np.full(m, m)], np.c_[differences, differences + m - 1]
    ]
    run = Run(derived, options._replace(with_details=False), len(pairs))
    found: Findings = join(
        np.concatenate, [each for _, each, _ in run.find(run.listed(pairs))]
    )
    _warn_of_undefined(grouped, np.isnan(found.whole.coef), others)
    run.notes.warn_of_influence("If those values are right, compare their logarithms.")

    by_map = np.array(
        [_moments(each, m, reference, run.options) for each in run.maps.values()]
    )
    sizes = [each.data.sites.n_sites for each in run.maps.values()]
    weights = sizes * grouped.mean_weights()[list(run.maps)]
    pooled = _Moments(*np.tensordot(weights, by_map, 1))
    pvalues = found.bands.pvalue("two-sided")
    skill = Skill(
        bandwidths=np.array(run.options.bandwidths),
        r2=1 - ratio(pooled.error, pooled.truth)[:, :-1],
        coef=found.bands.coef[:m],
        pvalue=pvalues[:m],
        amplitude_ratio=np.sqrt(ratio(pooled.prediction, pooled.truth))[:, :-1],
        error_share=ratio(pooled.with_whole_error, pooled.error[:, -1:])[:, :-1],
        whole_r2=whole_r2,
        rmse=rmse,
        bias=bias,
        n_samples=sum(sizes),
        algorithm=run.algorithm,
    )
    ratios = _variance_ratios(_Moments(*by_map.swapaxes(0, 1)), weights, reference)
    by_band = np.insert(adjust_holm(pvalues[m:]), reference, np.nan, axis=0)
    whole = np.insert(found.whole.pvalue("two-sided")[m:], reference, np.nan)
    lowest, highest = np.sort(ratios[:, :-1])[:, [0, -1]].T
    unlike = (whole < 0.05) & (lowest < 1) & (highest > np.maximum(1, _UNLIKE * lowest))
    _warn_of_unlike(grouped, unlike)
    return skill, Comparison(
        ratios[:, :-1], by_band, ratios[:, -1], whole, reference, unlike
    )


def _variables(reference: int, part: Observations) -> Blocks:
    """Return the predictions, y, and the differences and then the sums of the errors."""
    cases = part.complete_cases()
    others = np.delete(cases.features, reference, axis=0)
    own = cases.features[reference]
    derived = np.vstack([others - own, others + own - 2 * cases.target])
    derived[np.ptp(derived, axis=1) < _ROUNDING * np.abs(cases.values).max()] = 0
    rows = np.vstack([cases.features, cases.target, derived])
    return held([Block.stack(np.arange(len(rows)), rows, None)])


def _whole_figures(grouped: Grouped) -> tuple[Floats, Floats, Floats]:
    """Return R², the RMSE and the bias over all sites of all maps."""
    cases = {k: part.complete_cases() for k, part in grouped.parts.items()}
    means = grouped.mean_weights()
    weights = np.hstack(
        [c.sites.weigh(np.full(c.sites.n_sites, means[k])) for k, c in cases.items()]
    )
    y = np.hstack([each.target for each in cases.values()])
    if not np.ptp(y):
        raise ValueError(
            "y is constant, so no model can have skill. Pass a y that varies."
        )
    errors = np.hstack([each.features for each in cases.values()]) - y
    squares = np.average(errors**2, 1, weights)
    variance = np.average((y - np.average(y, 0, weights)) ** 2, 0, weights)
    return 1 - squares / variance, np.sqrt(squares), np.average(errors, 1, weights)


def _moments(source: Map, m: int, reference: int, options: Options) -> _Moments:
    sites = source.data.sites
    rows = source.data.take(np.arange(m + 1)).copy()
    rows[:m] -= rows[m]
    assert options.bandwidths is not None
    bands = source.layout.space.split(
        rows, options.bandwidths, options.execution.runner
    )

    def covariance(a: Floats, b: Floats) -> Floats:
        return sites.weigh(a * b).mean(axis=-1)

    rows -= sites.weigh(rows).mean(axis=-1, keepdims=True)
    found = []
    for band in (*bands, rows):
        band -= sites.weigh(band).mean(axis=-1, keepdims=True)
        errors = band[:m]
        prediction, difference, total = (
            errors + other for other in (band[m], -errors[reference], errors[reference])
        )
        found.append(
            _Moments(
                truth=np.full(m, covariance(band[m], band[m])),
                prediction=covariance(prediction, prediction),
                error=covariance(errors, errors),
                with_whole_error=covariance(errors, rows[:m]),
                spread=np.sqrt(
                    covariance(difference, difference) * covariance(total, total)
                ),
            )
        )
    return _Moments(*np.moveaxis(np.array(found), 0, -1))


def _variance_ratios(by_map: _Moments, weights: Floats, reference: int) -> Floats:
    """Pool each map's variances in the unit of its r, so that ratio and test favour one model."""
    own = by_map.error
    other = by_map.error[:, [reference]]
    differ = by_map.spread > _ROUNDING * (own + other)
    shares = weights[:, None, None] / np.where(differ, by_map.spread, np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = (shares * own).sum(axis=0) / (shares * other).sum(axis=0)
    return np.where(differ.any(axis=0), ratios, 1)


def _warn_of_undefined(grouped: Grouped, undefined: Mask, others: np.ndarray) -> None:
    names = grouped.metadata.labels.features
    causes = UndefinedResults()
    causes.add(
        "the prediction is constant, and has no r", names, undefined[: len(names)]
    )
    causes.add(
        "the errors are those of the reference, but for a constant or the sign",
        [names[k] for k in others],
        undefined[len(names) :],
    )
    causes.warn()
    lacking = np.full((len(names), len(grouped.labels)), np.nan)
    lacking[:, list(grouped.parts)] = 0
    grouped.warn_of_left_out(lacking)


def _warn_of_unlike(grouped: Grouped, unlike: Mask) -> None:
    names = grouped.metadata.labels.features
    if unlike.any():
        listed = ", ".join(repr(names[k]) for k in np.flatnonzero(unlike))
        warn(
            f"The errors of {listed} are smaller than the reference's at one scale and larger at "
            "another, so whole_comparison_pvalue_ may be too small. Compare them band by band.",
            EffectiveSizeWarning,
        )


@one_blas_thread()
def detail_r2(data: Observations, bandwidth: float | None) -> float:
    """Return the R² of what one smoothing leaves of a prediction and of y."""
    cases = data.complete_cases()
    space = ScaleSpace(cases.sites)
    rows = np.array([cases.features[0] - cases.target, cases.target])
    details, _ = space.split(rows, np.array([bandwidth or space.spacing()]))
    details -= cases.sites.weigh(details).mean(axis=1, keepdims=True)
    error, truth = cases.sites.weigh(details**2).sum(axis=1)
    return float(1 - error / truth) if np.ptp(cases.target) and truth else np.nan
