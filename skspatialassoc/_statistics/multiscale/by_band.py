"""Test each feature against the target in every band of scale, and combine the tests."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._formulas.moments import ranked_for, ratio, row_products, standardize
from ..._formulas.multiple_testing import adjust_holm
from ..._formulas.null_distribution import NullDistribution
from ..._formulas.regression import residuals
from ..._inputs import CompleteCases, Observations
from ..._memory import require_memory
from ..._pairs import ExecutionOptions
from ..._threads import one_blas_thread
from ..._typing import Floats, Ints, Mask
from ..common.adjustment import design_of, remove_covariates, split_by_method
from ..common.design_matrix import DesignMatrix
from ..common.result import Result, UndefinedResults
from ..correlation import (
    PairTests,
    SiteGeometry,
    algorithm_for,
    correlate_cases,
    shares_a_season,
    stack_tests,
    sums_of_squares,
    with_geometry,
)
from .bands import ScaleSpace
from .cells import Cells, cells_of_size
from .combination import overall_log_pvalue, widen_band_tests

# Features are split about this many values at a time.
_BATCH = 2**20
# A band below this share of its map's standard deviation is rounding.
_ROUNDING = 1e-9
# Cells stand for the sites if these are many, and the cells a third as many but not too few.
_MANY_SITES = 1500
_LEAST_CELLS = 250
# A finer band of so many sites has evidence to spare, and gets cells of two bandwidths.
_VERY_MANY_SITES = 150_000


@dataclass(frozen=True)
class BandCorrelations(Result):
    """The fitted attributes of ``MultiscaleCorrelation``."""

    internal = (
        "terms",
        "variance",
        "whole_coef",
        "whole_pvalue",
        "shared_season",
        "overall_log_pvalue",
        "alternative",
    )
    shared = Result.shared - {"method"} | {"bandwidths"}

    bandwidths: Floats
    coef: Floats  # (p, n_bands)
    pvalue: Floats
    adjusted_pvalue: Floats
    ess: Floats
    variance_share_x: Floats
    variance_share_y: Floats
    overall_pvalue: Floats
    n_samples: Ints
    method: np.ndarray
    algorithm: str
    terms: Floats
    variance: Floats
    whole_coef: Floats
    whole_pvalue: Floats
    shared_season: Mask
    overall_log_pvalue: Floats
    alternative: str

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """Return the ends of each band's confidence interval."""
        null = NullDistribution(self.terms, self.variance)
        return null.interval(self.coef, level, self.alternative)


class _Level(NamedTuple):
    """Where a band is tested: at the sites themselves, or on the means of cells."""

    geometry: SiteGeometry
    cells: Cells | None


class _Scales:
    """All that the bands of one set of sites share."""

    def __init__(
        self,
        geometry: SiteGeometry,
        space: ScaleSpace,
        bandwidths: Floats,
        target: Floats,
    ) -> None:
        self.geometry = geometry
        self.space = space
        self.bandwidths = bandwidths
        self.levels = [_Level(geometry, None)]
        execution = geometry.execution
        if execution.algorithm == "fft":  # Cells need not be a lattice.
            execution = replace(execution, algorithm="auto")
        for bandwidth in bandwidths.tolist():
            level = self.levels[-1]
            n_sites = level.geometry.sites.n_sites
            if n_sites > _MANY_SITES:
                size = bandwidth * (2 if n_sites > _VERY_MANY_SITES else 1)
                cells = cells_of_size(space.sites, space.frames, size, target)
                if cells and _LEAST_CELLS <= cells.sites.n_sites <= n_sites / 3:
                    level = _Level(SiteGeometry.of(cells.sites, execution), cells)
            self.levels.append(level)


class BandTests(NamedTuple):
    """The tests of one map, or of several together."""

    whole: PairTests
    by_band: list[PairTests]
    shares: Floats  # Of the variance, shaped (2, p, n_bands).
    n_samples: Ints
    methods: np.ndarray
    shared_season: Mask

    def result(
        self, bandwidths: Floats, algorithm: str, alternative: str
    ) -> BandCorrelations:
        """Adjust and combine the tests."""
        every = stack_tests(self.by_band)
        log_pvalue = overall_log_pvalue(self.whole, self.by_band, alternative)
        return BandCorrelations(
            bandwidths=bandwidths,
            coef=every.coef,
            pvalue=every.pvalue,
            adjusted_pvalue=adjust_holm(every.pvalue),
            ess=np.column_stack([tests.null.effective_size for tests in self.by_band]),
            variance_share_x=self.shares[0],
            variance_share_y=self.shares[1],
            overall_pvalue=np.exp(log_pvalue),
            n_samples=self.n_samples,
            method=self.methods,
            algorithm=algorithm,
            terms=every.terms,
            variance=every.variance,
            whole_coef=self.whole.coef,
            whole_pvalue=self.whole.pvalue,
            shared_season=self.shared_season,
            overall_log_pvalue=log_pvalue,
            alternative=alternative,
        )


def multiscale_correlation(
    data: Observations,
    bandwidths: Floats | None,
    method: str,
    alternative: str,
    execution: ExecutionOptions,
) -> BandCorrelations:
    """Test each feature's bands against the target's, on the sites that have both."""
    space = ScaleSpace(data.sites)
    algorithm = algorithm_for(data, execution)
    if bandwidths is None:
        bandwidths = space.default_bandwidths(execution.runner)
    undefined = UndefinedResults()
    tests = measure_bands(
        data, space, bandwidths, method, alternative, execution, undefined
    )
    result = tests.result(bandwidths, algorithm, alternative)
    undefined.add(
        "a band does not vary (drop the bandwidths that are below the spacing or beyond the map)",
        data.metadata.labels.features,
        np.isnan(result.coef).any(axis=1) & ~np.isnan(result.whole_coef),
    )
    undefined.warn()
    return result


@one_blas_thread()
def measure_bands(
    data: Observations,
    space: ScaleSpace,
    bandwidths: Floats,
    method: str | np.ndarray,
    alternative: str,
    execution: ExecutionOptions,
    undefined: UndefinedResults,
    known: SiteGeometry | None = None,
) -> BandTests:
    """Test the whole maps and each band. `known` may be the geometry of all the sites."""
    labels = data.metadata.labels
    p = len(labels.features)
    n_bands = len(bandwidths) + 1
    require_memory(
        24 * n_bands * data.sites.n_sites,
        f"Splitting two maps of {data.sites.n_sites:,} sites into {n_bands:,} bands",
        "Use fewer bandwidths, or coarsen the maps.",
    )
    design = design_of(data)
    whole = PairTests.undefined(p)
    by_band = [PairTests.undefined(p) for _ in range(n_bands)]
    shares = np.full((2, p, n_bands), np.nan)
    n_samples = np.zeros(p, np.int64)
    methods = np.full(p, np.where(method == "spearman", "spearman", "pearson"), object)
    dates = None if "season" in labels.trends else data.dates()
    shared_season = np.zeros(p, dtype=bool)
    scales = None
    for geometry, unsplit in with_geometry(
        data, execution, n_samples, undefined, known
    ):
        if scales is None or scales.geometry is not geometry:
            own_space = (
                space if geometry.sites is data.sites else ScaleSpace(geometry.sites)
            )
            scales = _Scales(geometry, own_space, bandwidths, unsplit.target)
        for name, cases in _batches(unsplit, method):
            methods[cases.columns] = name
            ranked = replace(cases, values=ranked_for(name, cases.values))
            found, constant = correlate_cases(
                geometry, remove_covariates(ranked, design, name), alternative
            )
            undefined.add_constant(labels, data.names(cases), constant)
            whole.assign(cases.columns, found)
            shared_season[cases.columns] = shares_a_season(ranked, dates, labels.unit)
            bands = _adjusted_bands(scales, ranked, design, name, constant)
            shares[:, cases.columns] = _variance_shares(bands)[cases.variable_pairs.T]
            for band, level, tests in zip(bands, scales.levels, by_band, strict=True):
                tests.assign(cases.columns, _test_band(band, level, alternative))

    shares[:, np.isnan(whole.coef)] = np.nan
    by_band = widen_band_tests(whole, by_band, alternative)
    return BandTests(whole, by_band, shares, n_samples, methods, shared_season)


def _batches(
    cases: CompleteCases, method: str | np.ndarray
) -> Iterator[tuple[str, CompleteCases]]:
    """Yield a few features at a time, with the method that they all take."""
    size = max(1, _BATCH // cases.sites.n_sites)
    for name, part in split_by_method(cases, method):
        n_features = len(part.columns)
        if n_features <= size:
            yield name, part
            continue
        for start in range(0, n_features, size):
            chosen = list(range(start, min(start + size, n_features)))
            yield name, replace(part, **vars(part.select(chosen)))


def _adjusted_bands(
    scales: _Scales,
    cases: CompleteCases,
    design: DesignMatrix | None,
    method: str,
    constant: Mask,
) -> list[CompleteCases]:
    """Take out the trends, split, and take each band of the covariates out of the same band."""
    weights = cases.sites.weights
    rows = cases.values
    if design is not None:
        rows = np.vstack([rows, design.covariates(method, cases.keep)])
    trend_rank = 0
    if design is not None and len(design.trends):
        rows, trend_rank = residuals(rows, design.trends_at(cases.keep), weights)
    z = standardize(rows, weights).z
    z[: len(constant)][constant] = 0
    bands = []
    for band in scales.space.split(
        z, scales.bandwidths, scales.geometry.execution.runner
    ):
        band[np.ptp(band, axis=1) < _ROUNDING] = 0
        values, covariates = np.split(band, [len(cases.values)])
        rank = 0
        if len(covariates):
            values, rank = residuals(values, covariates, weights)
        bands.append(replace(cases, values=values, rank=trend_rank + rank))
    return bands


def _variance_shares(bands: list[CompleteCases]) -> Floats:
    """Return each band's covariance with the sum of all, over that sum's variance; by row."""
    sites = bands[0].sites
    total = bands[0].values.copy()
    for band in bands[1:]:
        total += band.values
    total -= sites.weigh(total).mean(axis=1, keepdims=True)
    weighted = sites.weigh(total)
    covariances = np.array(
        [np.einsum("vn,vn->v", band.values, weighted) for band in bands]
    )
    return ratio(covariances, covariances.sum(axis=0)).T


def _test_band(band: CompleteCases, level: _Level, alternative: str) -> PairTests:
    """Test one band. Cells give only the null distribution; r is that of the sites."""
    geometry, cells = level
    if cells is None:
        return correlate_cases(geometry, band, alternative)[0]
    coarse = replace(band, values=cells.means(band.values), sites=geometry.sites)
    tests, _ = correlate_cases(geometry, coarse, alternative)
    centred = band.values - band.sites.weigh(band.values).mean(axis=1, keepdims=True)
    lengths = np.sqrt(
        sums_of_squares(band.sites, centred)[band.variable_pairs].prod(axis=1)
    )
    coef = ratio(
        row_products(centred, band.variable_pairs, band.sites.weights), lengths
    )
    coef = np.where(np.isnan(tests.coef), np.nan, coef.clip(-1, 1))
    return tests._replace(coef=coef, pvalue=tests.null.p_value(coef, alternative))
