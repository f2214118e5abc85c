"""The skill of predicted maps by scale, and the comparison of their errors.

1. Split y, the predictions and their errors into bands, and measure each band's variances.
2. Test each prediction's bands against those of y, by the test of a correlation.
3. Compare each model with the reference: their errors vary alike where the sum and the
   difference of the errors are uncorrelated.
"""

from typing import Any

import numpy as np

from ..._io import Grouped, Observations
from ..._moments import ratio
from ..._out_of_core import LazyRaster
from ..._runtime import one_blas_thread
from ..._smoothing import ScaleSpace
from ..._typing import Floats, Mask
from ...exceptions import UndefinedStatisticWarning, warn
from ..correlation.pair_results import select
from ..correlation.pipeline import Options
from ..correlation.pool import pool_tests
from ..shared.pvalues import adjust_holm
from ..shared.result import Internal, Result, Shared, UndefinedResults
from .measure import ROUNDING, Moments, measure_by_tiles, measure_in_memory

# Errors differ in kind where the ratio of their variances changes so much from band to band.
_UNLIKE = 10


class Skill(Result):
    """The fitted attributes of ``MultiscaleSkill`` for each model."""

    bandwidths: Shared[Floats]
    r2: Floats
    coef: Floats
    pvalue: Floats
    amplitude_ratio: Floats
    error_share: Floats
    whole_r2: Floats
    rmse: Floats
    bias: Floats
    n_samples: Shared[int]
    algorithm: Shared[str]
    rtol: Shared[float]


class Comparison(Result):
    """Those that compare each model with the reference."""

    error_variance_ratio: Floats
    comparison_adjusted_pvalue: Floats
    whole_error_variance_ratio: Floats
    whole_comparison_pvalue: Floats
    reference: Internal[Shared[int]]
    # The errors differ so in smoothness that the whole maps have no test.
    unlike: Internal[Mask]


@one_blas_thread()
def judge_skill(
    source: Grouped | LazyRaster, reference: int, options: Options
) -> tuple[Skill, Comparison]:
    """Test each prediction against y, and its errors against those of the `reference`."""
    labels = source.metadata.labels
    m = len(labels.features)
    others = np.delete(np.arange(m), reference)
    options = options._replace(with_details=False)
    if isinstance(source, LazyRaster):
        measured = measure_by_tiles(source, reference, options)
    else:
        measured = measure_in_memory(source, reference, options)
    found, by_group, by_map, weights, *_ = measured
    whole_r2, rmse, bias = measured.whole
    _warn_of_undefined(labels.features, np.isnan(found.whole.coef), others)
    pooled = Moments(*np.tensordot(weights, by_map, 1))
    pvalues = found.bands.pvalue("two-sided")
    skill = Skill(
        bandwidths=np.array(measured.options.bandwidths),
        r2=1 - ratio(pooled.error, pooled.truth)[:, :-1],
        coef=found.bands.coef[:m],
        pvalue=pvalues[:m],
        amplitude_ratio=np.sqrt(ratio(pooled.prediction, pooled.truth))[:, :-1],
        error_share=ratio(pooled.with_whole_error, pooled.error[:, -1:])[:, :-1],
        whole_r2=whole_r2,
        rmse=rmse,
        bias=bias,
        n_samples=measured.n_samples,
        algorithm=measured.algorithm,
        rtol=measured.options.execution.rtol,
    )
    ratios = _variance_ratios(pooled, reference)
    # Each group's r counts by the spreads that it divides by, so the test is of the same ratio.
    by_group = select(by_group, np.s_[m:])
    spreads = Moments(*by_map.transpose(1, 2, 0, 3)).spread[others] * weights[:, None]
    of_bands = pool_tests(by_group.bands, spreads[..., :-1]).pvalue("two-sided")
    of_whole = pool_tests(by_group.whole, spreads[..., -1]).pvalue("two-sided")
    by_band = np.insert(adjust_holm(of_bands), reference, np.nan, axis=0)
    whole = np.insert(of_whole, reference, np.nan)
    lowest, highest = np.sort(ratios[:, :-1])[:, [0, -1]].T
    unlike = (lowest < 1) & (highest > np.maximum(1, _UNLIKE * lowest))
    whole[unlike] = np.nan
    _warn_of_unlike(labels.features, unlike)
    of_all = ratios[:, -1]
    return skill, Comparison(ratios[:, :-1], by_band, of_all, whole, reference, unlike)


def _variance_ratios(pooled: Moments, reference: int) -> Floats:
    """Return each model's variance of errors over the reference's; 1 where they differ in none."""
    own = pooled.error
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = own / own[reference]
    return np.where(pooled.spread > ROUNDING * (own + own[reference]), ratios, 1)


def _warn_of_undefined(names: list[Any], undefined: Mask, others: np.ndarray) -> None:
    causes = UndefinedResults()
    constant = undefined[: len(names)]
    causes.add("the prediction is constant, and has no r", names, constant)
    cause = "the errors are those of the reference, but for a constant or the sign"
    causes.add(cause, [names[k] for k in others], undefined[len(names) :])
    causes.warn()


def _warn_of_unlike(names: list[Any], unlike: Mask) -> None:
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
