"""Split variables into bands of scale, test each band, and join what the tests say."""

import numpy as np
from scipy import special

from ..._moments import ratio, row_products, standardize
from ..._runtime import Runner, require_memory
from ..._sites import MANY_SITES
from ..._smoothing import MOST_KEPT_SITES
from ..._typing import Floats, Ints
from ..shared.adjustment import FEW_COVARIATES
from ..shared.least_squares import COLLINEAR, residuals
from . import constants
from .null_distribution import NullDistribution
from .pair_results import PairResults, PairTests, stack
from .prepare import Batch, Prepared, fill_gaps, prepare
from .site_layout import Level, SiteLayout
from .steps import correlate

# A band below this share of its map's standard deviation is rounding.
_ROUNDING = 1e-9
# Threads share the bands where those are worth it and fit in memory side by side: from so many
# rows, or on many sites but not very many.
_MANY_ROWS = 64


def correlate_bands(
    batch: Batch, layout: SiteLayout, bandwidths: Floats
) -> tuple[PairTests, Floats]:
    """Return each pair's tests by band, before they are widened, and its shares of variance."""
    has_many_sites = MANY_SITES < layout.sites.n_sites <= MOST_KEPT_SITES
    side_by_side = has_many_sites or batch.values[..., 0].size >= _MANY_ROWS
    runner = layout.execution.runner if side_by_side else Runner(1)
    bands = _prepare_bands(batch, layout, bandwidths, runner)
    shares = _variance_shares(bands, layout)[batch.pairs]
    shares[np.isnan(shares).any(axis=(1, 2))] = np.nan
    levels = layout.levels(bandwidths, batch.values[0, -1])
    if side_by_side:
        tasks = [(*each, layout) for each in zip(bands, levels, strict=True)]
        return stack(runner.map_on_threads(correlate_band, tasks)), shares
    # The finest bands need the most room, so the wide ones are tested and freed first.
    tests: list[PairTests] = []
    for level in reversed(levels):
        tests.insert(0, correlate_band(bands.pop(), level, layout))
    return stack(tests), shares


def _prepare_bands(
    batch: Batch, layout: SiteLayout, bandwidths: Floats, runner: Runner
) -> list[Prepared]:
    """Take out the trends, split, and take each band of the covariates out of the same band."""
    sites = layout.sites
    n_bands = len(bandwidths) + 1
    what = f"Splitting two maps of {sites.n_sites:,} sites into {n_bands:,} bands"
    remedy = "Use fewer bandwidths, or coarsen the maps."
    require_memory(24 * n_bands * sites.n_sites, what, remedy)
    weights = batch.weights(sites)
    rows = np.concatenate([batch.values, batch.independent_covariates()], axis=1)
    rank = 0
    if batch.trends.size:
        rows, rank = residuals(rows, batch.trends, weights)
    rows = standardize(rows, weights).z
    bands = layout.space.bands(rows, bandwidths, layout.execution.runner, batch.present)

    def prepare_band(band: Floats) -> Prepared:
        band[:] = fill_gaps(band, batch.present)
        band[np.ptp(band, axis=-1) < _ROUNDING] = 0
        values, covariates = np.split(band, [batch.values.shape[1]], axis=1)
        left, more = values, 0
        if covariates.size:
            left, more = residuals(values, covariates, weights, COLLINEAR)
        adjusted = Batch.adjusted(left, batch.present, batch.pairs, rank + more)
        prepared = prepare(adjusted, sites)
        values[:] = prepared.z  # The bands are held once.
        return prepared._replace(z=values)

    return runner.map_on_threads(prepare_band, [(band,) for band in bands])


def _variance_shares(bands: list[Prepared], layout: SiteLayout) -> Floats:
    """Return each band's covariance with the sum of all, over that sum's variance; by row."""
    total = np.zeros(bands[0].z.shape)
    for band in bands:
        total += band.z * band.scale[..., None]
    weighted = layout.sites.weigh(total)
    products = [np.einsum("svn,svn->sv", band.z, weighted) for band in bands]
    covariances = np.array([band.scale for band in bands]) * products
    return ratio(covariances, covariances.sum(axis=0)).reshape(len(bands), -1).T


def correlate_band(band: Prepared, level: Level, layout: SiteLayout) -> PairTests:
    """Test one band. Cells give only the null distribution; r is that of the sites."""
    geometry, cells = level
    if cells is None:
        return correlate(geometry, band).tests
    means = cells.means(band.rows).reshape(*band.z.shape[:2], -1)
    present = None
    if band.present is not None:
        cover = cells.means(band.present.astype(float))
        present = cover > 0
        means /= np.where(present, cover, 1)[:, None]
    coarse = Batch.adjusted(means, present, band.pairs, band.rank)
    tests = correlate(geometry, prepare(coarse, geometry.sites)).tests
    coef = row_products(band.rows, band.pairs, layout.sites.weights).clip(-1, 1)
    return tests._replace(coef=np.where(np.isnan(tests.coef), np.nan, coef))


def widen_bands(whole: PairTests, bands: PairTests) -> PairTests:
    """Allow for what makes a band's correlation vary more than its own test finds."""
    bands = bands.in_step(np.nan_to_num(whole.front)[:, None])
    ends = (1, constants.UNEVEN_MARGIN)
    margin = np.interp(bands.variance_inflation, constants.UNEVEN, ends)
    least = constants.LEAST_REMAINDER * (bands.terms**2).sum(axis=-1)
    null = NullDistribution(bands.terms, np.maximum(bands.variance * margin, least))
    null = null.scaled(np.sqrt(_leakage(whole, bands)))
    return bands._replace(terms=null.terms, variance=null.variance)


def _leakage(whole: PairTests, bands: PairTests) -> Floats:
    """Return the factor on the variance where maps share a wave, largest in bands that hide it.

    The wave leaks into those through edges and uneven sampling, alike in both maps.
    """
    every = np.c_[whole.periodicity, bands.periodicity]
    periodic = (every > constants.PERIODIC).any(axis=1, keepdims=True)
    lacking = constants.PERIODIC / np.nan_to_num(bands.periodicity).clip(1)
    return np.where(periodic, lacking.clip(constants.LEAST_WIDENING), 1)


def widen_for_covariates(tests: PairTests, rank: Ints, n_sites: int) -> PairTests:
    """Allow for many covariates, which take up much of what a smooth map or a wide band can be.

    `rank` is theirs, for each pair or for all. The steps count it against the sites alone.
    """
    many = (rank - FEW_COVARIATES).clip(0)
    if not many.any():
        return tests
    of_noise = 1 / (n_sites - rank).clip(1)
    beyond_noise = (1 / (tests.null.effective_size - 1)).T - of_noise
    null = tests.null.scaled((1 + many * beyond_noise.clip(0)).T)
    return tests._replace(terms=null.terms, variance=null.variance)


def overall_log_pvalue(found: PairResults, alternative: str) -> Floats:
    """Return the log of each pair's one p-value: of all its tests, or of the only one."""
    whole = found.whole.null.log_p_value(found.whole.coef, alternative)
    n_bands = found.bands.coef.shape[1]
    if not n_bands:
        return whole
    bands = found.bands.null.log_p_value(found.bands.coef, alternative)
    by_scale = 1 / np.arange(1, n_bands + 1)
    by_scale[-1] *= constants.WIDEST_DISCOUNT
    by_scale *= (1 - constants.WHOLE_WEIGHT) / by_scale.sum()
    weights = np.append(constants.WHOLE_WEIGHT, by_scale)
    weights *= 1 - constants.DETAIL_WEIGHT
    weights = np.append(weights, constants.DETAIL_WEIGHT)
    details = found.details.log_pvalue(alternative)
    return cauchy_combination(np.c_[whole, bands, details], weights)


def cauchy_combination(log_pvalues: Floats, weights: Floats) -> Floats:
    """Combine each row's tests, which may depend on each other; a NaN counts as no test."""
    combined = np.full(len(log_pvalues), np.nan)
    weights = np.where(np.isnan(log_pvalues), 0, weights)
    tested = weights.any(axis=1)
    weights = weights[tested] / weights[tested].sum(axis=1, keepdims=True)
    log_pvalues = np.nan_to_num(log_pvalues[tested], nan=0)
    pvalues = np.exp(log_pvalues.clip(-100, np.log(constants.LARGEST_P)))
    statistic = (weights / np.tan(np.pi * pvalues)).sum(axis=1)
    # Far in the tail this is the harmonic mean, whose logarithm does not underflow.
    harmonic = -special.logsumexp(-log_pvalues, axis=1, b=weights)
    exact = np.log(np.arctan2(1, statistic) / np.pi)
    combined[tested] = np.where(harmonic < -50, harmonic, exact)
    return combined
