"""Split variables into bands of scale, and test each band."""

import numpy as np

from .._formulas.moments import ratio, row_products, standardize
from .._formulas.regression import residuals
from .._memory import require_memory
from .._pairs import Runner
from .._typing import Floats
from .findings import PairTests, stack
from .prepare import Batch, Prepared, fill_gaps, prepare
from .site_layout import Level, SiteLayout
from .steps import correlate

# A band below this share of its map's standard deviation is rounding.
_ROUNDING = 1e-9
# A batch with so many rows has few enough sites to work on its bands side by side.
_MANY_ROWS = 64


def correlate_bands(
    batch: Batch, layout: SiteLayout, bandwidths: Floats
) -> tuple[PairTests, Floats]:
    """Return each pair's tests by band, before they are widened, and its shares of variance."""
    has_many_rows = batch.values[..., 0].size >= _MANY_ROWS
    runner = layout.execution.runner if has_many_rows else Runner(1)
    bands = _prepare_bands(batch, layout, bandwidths, runner)
    levels = layout.levels(bandwidths, batch.values[0, -1])
    shares = _variance_shares(bands, layout)[batch.pairs]
    shares[np.isnan(shares).any(axis=(1, 2))] = np.nan
    if has_many_rows:
        tasks = [(*each, layout) for each in zip(bands, levels, strict=True)]
        return stack(runner.map_on_threads(_correlate_band, tasks)), shares
    # The finest bands need the most room, so the wide ones are tested and freed first.
    tests: list[PairTests] = []
    for level in reversed(levels):
        tests.insert(0, _correlate_band(bands.pop(), level, layout))
    return stack(tests), shares


def _prepare_bands(
    batch: Batch, layout: SiteLayout, bandwidths: Floats, runner: Runner
) -> list[Prepared]:
    """Take out the trends, split, and take each band of the covariates out of the same band."""
    sites = layout.sites
    n_bands = len(bandwidths) + 1
    require_memory(
        24 * n_bands * sites.n_sites,
        f"Splitting two maps of {sites.n_sites:,} sites into {n_bands:,} bands",
        "Use fewer bandwidths, or coarsen the maps.",
    )
    weights = batch.weights(sites)
    rows = np.concatenate([batch.values, batch.covariates], axis=1)
    rank = 0
    if batch.trends.size:
        rows, rank = residuals(rows, batch.trends, weights)
    rows = standardize(rows, weights).z
    bands = layout.space.bands(rows, bandwidths, layout.execution.runner, batch.present)

    def prepare_band(band: Floats) -> Prepared:
        band[:] = fill_gaps(band, batch.present)
        band[np.ptp(band, axis=-1) < _ROUNDING] = 0
        values, covariates = np.split(band, [batch.values.shape[1]], axis=1)
        own = Batch.adjusted(values, batch.present, batch.pairs, rank)
        prepared = prepare(own._replace(covariates=covariates), sites)
        values[:] = prepared.z  # The bands are held once.
        return prepared._replace(z=values)

    return runner.map_on_threads(prepare_band, [(band,) for band in bands])


def _variance_shares(bands: list[Prepared], layout: SiteLayout) -> Floats:
    """Return each band's covariance with the sum of all, over that sum's variance; by row."""
    total = np.zeros(bands[0].z.shape)
    for band in bands:
        total += band.z * band.scale[..., None]
    weighted = layout.sites.weigh(total)
    covariances = np.array(
        [band.scale * np.einsum("svn,svn->sv", band.z, weighted) for band in bands]
    )
    return ratio(covariances, covariances.sum(axis=0)).reshape(len(bands), -1).T


def _correlate_band(band: Prepared, level: Level, layout: SiteLayout) -> PairTests:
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
