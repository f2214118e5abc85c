"""Test each feature against the target, in memory or on Dask, and lay out the results."""

from typing import Any

import numpy as np

from ...._io import Grouped
from ...._out_of_core import LazyRaster
from ...._typing import Floats, Ints, Mask
from ...shared.pvalues import adjust_fdr, adjust_holm
from ...shared.result import Internal, Result, Shared
from .. import constants
from ..bands import overall_log_pvalue
from ..diagnostics import is_lost_to_period
from ..null_distribution import NullDistribution
from ..pair_results import PairResults, PairTests, join
from ..pipeline import Options
from ..pool import GroupTests
from ..run import Run
from .tiled.by_block import correlate_by_block


class Intervals(Result):
    """Tested correlations of any shape, with their null distributions and so with intervals."""

    coef: Floats
    pvalue: Floats
    ess: Floats
    n_samples: Ints
    method: np.ndarray
    algorithm: Shared[str]
    rtol: Shared[float]
    terms: Internal[Floats]
    variance: Internal[Floats]
    excess: Internal[Floats]
    alternative: Internal[Shared[str]]

    @property
    def null_distribution(self) -> NullDistribution:
        """The distribution that `coef` is tested against."""
        return NullDistribution(self.terms, self.variance, self.excess)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """Return the ends of each confidence interval."""
        return self.null_distribution.interval(self.coef, level, self.alternative)


def arrays_of(tests: PairTests, found: PairResults, alternative: str) -> dict[str, Any]:
    """Return the arrays of `Intervals`, for some of the `tests` that were `found`."""
    return tests.null._asdict() | {
        "coef": tests.coef,
        "pvalue": tests.pvalue(alternative),
        "ess": tests.null.effective_size,
        "n_samples": found.n_samples,
        "method": found.methods,
    }


class _FeatureTests(Intervals):
    """What the whole maps and their bands both have."""

    influential_sites: Internal[np.ndarray]
    shared_season: Internal[Mask]
    lost_to_period: Internal[Mask]


def _fields(
    tests: PairTests, found: PairResults, options: Options, algorithm: str
) -> dict:
    """Return the fields of `_FeatureTests`."""
    return arrays_of(tests, found, options.alternative) | {
        "algorithm": algorithm,
        "rtol": options.execution.rtol,
        "influential_sites": found.influential,
        "shared_season": found.shared_season,
        "lost_to_period": is_lost_to_period(found, options.alternative),
        "alternative": options.alternative,
    }


class Correlations(_FeatureTests):
    """The fitted attributes of ``CorrelationTest``."""

    pvalue_fdr: Floats
    variance_inflation: Internal[Floats]
    is_trend: Internal[Mask]  # One of the maps is little more.

    @classmethod
    def of(cls, found: PairResults, options: Options, algorithm: str) -> "Correlations":
        """Keep the tests of the whole maps."""
        fields = _fields(found.whole, found, options, algorithm)
        return cls(
            **fields,
            pvalue_fdr=adjust_fdr(fields["pvalue"]),
            variance_inflation=found.whole.variance_inflation,
            is_trend=found.whole.least_remainder < constants.TREND_REMAINDER,
        )


class BandCorrelations(_FeatureTests):
    """The fitted attributes of ``MultiscaleCorrelation``; the tests have a last axis of bands."""

    bandwidths: Shared[Floats]
    adjusted_pvalue: Floats
    variance_share_x: Floats
    variance_share_y: Floats
    overall_pvalue: Floats
    detail_coef: Floats
    detail_pvalue: Floats
    whole_coef: Internal[Floats]
    whole_pvalue: Internal[Floats]
    overall_log_pvalue: Internal[Floats]

    @classmethod
    def of(
        cls, found: PairResults, options: Options, algorithm: str
    ) -> "BandCorrelations":
        """Adjust and combine the tests of the bands."""
        assert options.bandwidths is not None
        fields = _fields(found.bands, found, options, algorithm)
        log_pvalue = overall_log_pvalue(found, options.alternative)
        return cls(
            **fields,
            bandwidths=options.bandwidths,
            adjusted_pvalue=adjust_holm(fields["pvalue"]),
            variance_share_x=found.shares[:, 0],
            variance_share_y=found.shares[:, 1],
            overall_pvalue=np.exp(log_pvalue),
            detail_coef=found.details.coef,
            detail_pvalue=np.exp(found.details.log_pvalue(options.alternative)),
            whole_coef=found.whole.coef,
            whole_pvalue=found.whole.pvalue(options.alternative),
            overall_log_pvalue=log_pvalue,
        )


def correlate_features(source: Grouped | LazyRaster, options: Options) -> list[Any]:
    """Return the tests, by band if the options have any; and then those of any groups."""
    kind = BandCorrelations if options.has_bands else Correlations
    if isinstance(source, LazyRaster):
        found, options, notes = correlate_by_block(source, options)
        cause = "the values are too few or constant, or any covariates explain them entirely"
        notes.warn(cause)
        return [kind.of(found, options, "fft")]
    p = len(source.metadata.positions)
    run = Run(source, options, p)
    pairs = np.column_stack([np.arange(p), np.full(p, p)])
    _, by_batch, of_groups = zip(*run.correlate(run.listed(pairs)), strict=True)
    run.warnings.warn()
    pooled = join(np.concatenate, by_batch)
    results: list[Any] = [kind.of(pooled, run.options, run.algorithm)]
    if source.has_groups:
        by_group = join(np.concatenate, of_groups)
        tests = by_group.bands if options.has_bands else by_group.whole
        results.append(GroupTests.of(source.labels, tests, options.alternative))
    return results
