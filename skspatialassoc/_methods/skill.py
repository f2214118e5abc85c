"""The skill of predicted maps by scale, the comparison of their errors, and the report.

1. Split y, the predictions and their errors into bands, and measure each band's variances.
2. Test each prediction's bands against those of y, by the test of a correlation.
3. Compare each model with the reference: their errors vary alike where the sum and the
   difference of the errors are uncorrelated.
"""

from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._io import Block, Blocks, Grouped, Labels, Observations, held
from .._moments import ratio
from .._runtime import one_blas_thread
from .._smoothing import ScaleSpace
from .._typing import Floats, Mask
from ..exceptions import UndefinedStatisticWarning, warn
from .correlation.pair_results import PairResults, join, select
from .correlation.pipeline import Options
from .correlation.pool import pool_tests
from .correlation.report import name_scales
from .correlation.run import Map, Run
from .shared.derived import with_features
from .shared.multiple_testing import adjust_holm
from .shared.result import Result, UndefinedResults
from .shared.sentences import ALPHA, describe_adjustment, format_p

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
    unlike: Mask  # The errors differ so in smoothness that the whole maps have no test.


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
    _, pooled_batches, batches = zip(*run.correlate(run.listed(pairs)), strict=True)
    found: PairResults = join(np.concatenate, pooled_batches)
    _warn_of_undefined(grouped, np.isnan(found.whole.coef), others)
    run.warnings.warn_of_influence(
        "If those values are right, compare their logarithms."
    )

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
    ratios = _variance_ratios(pooled, reference)
    # Each group's r counts by the spreads that it divides by, so the test is of the same ratio.
    by_group = select(join(np.concatenate, batches), np.s_[m:, list(run.maps)])
    spreads = _Moments(*by_map.transpose(1, 2, 0, 3)).spread[others] * weights[:, None]
    of_bands = pool_tests(by_group.bands, spreads[..., :-1]).pvalue("two-sided")
    of_whole = pool_tests(by_group.whole, spreads[..., -1]).pvalue("two-sided")
    by_band = np.insert(adjust_holm(of_bands), reference, np.nan, axis=0)
    whole = np.insert(of_whole, reference, np.nan)
    lowest, highest = np.sort(ratios[:, :-1])[:, [0, -1]].T
    unlike = (lowest < 1) & (highest > np.maximum(1, _UNLIKE * lowest))
    whole[unlike] = np.nan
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
    sizes = np.maximum(np.abs(others).max(axis=1), np.abs([own, cases.target]).max())
    derived[np.ptp(derived, axis=1) < _ROUNDING * np.tile(sizes, 2)] = 0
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


def _variance_ratios(pooled: _Moments, reference: int) -> Floats:
    """Return each model's variance of errors over the reference's; 1 where they differ in none."""
    own = pooled.error
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = own / own[reference]
    return np.where(pooled.spread > _ROUNDING * (own + own[reference]), ratios, 1)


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
            "another, so whole_comparison_pvalue_ is NaN. Compare them band by band.",
            UndefinedStatisticWarning,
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


_GOOD = 0.5  # An R² that a reader would take for skill.


def report_skill(fit: Skill, comparison: Comparison | None, labels: Labels) -> str:
    """Return a line on each model, and one on each comparison with the reference."""
    models = range(len(labels.features))
    lines = [_describe(fit, labels, k) for k in models]
    if comparison:
        lines += [
            _compare(fit, comparison, labels, k)
            for k in models
            if k != comparison.reference
        ]
    lines.append(
        f"skspatialassoc's MultiscaleSkill split the maps of {fit.n_samples:,} sites into "
        f"{fit.r2.shape[1]} bands of scale. Skill is an R² above 0 with a significant correlation, "
        "allowing for autocorrelation and the number of bands. The verdicts are on these maps, not "
        f"on the methods that made them.{describe_adjustment(labels)}"
    )
    return "\n".join(lines)


def _where(fit: Skill, labels: Labels, chosen: Mask) -> str:
    """Name the runs of neighbouring bands."""
    if chosen.all():
        return "all scales"
    runs = [
        list(run)
        for flag, run in groupby(range(len(chosen)), chosen.__getitem__)
        if flag
    ]
    return " and ".join(name_scales(fit.bandwidths, run, labels) for run in runs)


def _describe(fit: Skill, labels: Labels, k: int) -> str:
    text = (
        f"{labels.features[k]} predicts {labels.target} with R² = {fit.whole_r2[k]:.2f}, an RMSE "
        f"of {fit.rmse[k]:.3g} and a bias of {fit.bias[k]:.3g}."
    )
    skilled = (fit.r2[k] > 0) & (fit.coef[k] > 0) & (adjust_holm(fit.pvalue[k]) < ALPHA)
    if skilled.any():
        text += f" It has significant skill at {_where(fit, labels, skilled)}"
    else:
        text += " No band shows significant skill"
    text += f"; R² is {fit.r2[k, 0]:.2f} in the finest band and {fit.r2[k, -1]:.2f} in the widest."
    if (unproven := (fit.r2[k] > _GOOD) & ~skilled).any():
        text += (
            f" At {_where(fit, labels, unproven)} it fits well, but the map has too few "
            "independent patterns to rule out chance."
        )
    shares = fit.error_share[k]
    if np.isnan(shares).all():
        return text
    largest = int(np.nanargmax(shares))
    return (
        f"{text} The largest part of its errors' variance, {shares[largest]:.0%}, lies at "
        f"{name_scales(fit.bandwidths, [largest], labels)}."
    )


def _compare(fit: Skill, comparison: Comparison, labels: Labels, k: int) -> str:
    reference = comparison.reference
    names = labels.features
    pvalue = comparison.whole_comparison_pvalue[k]
    if np.isnan(pvalue) and not comparison.unlike[k]:
        return f"The errors of {names[k]} and {names[reference]} vary alike, and have no test."
    ratio = comparison.whole_error_variance_ratio[k]
    steadier, other = (k, reference) if ratio < 1 else (reference, k)
    text = (
        f"The errors of {names[k]} have {ratio:.3g} times the variance of those of "
        f"{names[reference]}{'' if np.isnan(pvalue) else f' (p {format_p(pvalue)})'}. "
    )
    if comparison.unlike[k]:
        text += "They differ too much in smoothness for a verdict on the whole."
    elif pvalue >= ALPHA:
        text += "On the whole, neither is significantly better."
    elif fit.rmse[steadier] >= fit.rmse[other]:
        text += (
            f"That leaves out the bias, which one map cannot test: {names[steadier]} has the "
            "larger RMSE."
        )
    else:
        text += f"On the whole, {names[steadier]} is better."
    significant = comparison.comparison_adjusted_pvalue[k] < ALPHA
    ratios = comparison.error_variance_ratio[k]
    for model, bands in (
        (k, significant & (ratios < 1)),
        (reference, significant & (ratios > 1)),
    ):
        if bands.any():
            text += f" The errors of {names[model]} vary less at {_where(fit, labels, bands)}."
    return text
