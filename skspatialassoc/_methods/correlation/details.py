"""Test the finest details of two maps: what a plane through the nearest sites leaves.

Inner products are weighted by w. Coincident sites are one place, with their mean values and weight.

1. Row i of W has the weights (1 - d^2 / h^2)^2 within h, scaled to add up to 1; h is the distance
   to the 28th nearest other place, or on a line the 6th. A gap has weight 0. The detail e is the
   value less the level of a plane with those weights, and a ridge of 1e-3 h^2 on its slopes.
2. The details of linear covariates are regressed out. Each e is divided by sqrt(W e^2), and all
   are standardised.
3. Let u be the product of the two maps' details, and c the cosine between their slopes. With
   g = 1 - c (1 . c) / (c . c), the terms are t = g (u - c (c . u) / (c . c)), and the coefficient
   is (1 . t) / (1 . g). Let v = w (t - mean t).
4. The largest of three p-values of 1 . t counts.
   By places: G is W'W with a unit diagonal, and m = sum(w)^2 / w'Gw counts the windows. The
   variance is v'Gv / (1 - 1/m), with Student's t on m - 1 degrees of freedom; none below m = 4.
   By regions: with the q centred eigenvector maps E, it is sum((E'v)^2) sum(w^2) / sum(w^2 E^2),
   with min(q, 10) degrees of freedom.
   By lags: a normal of variance max(sum(w^2 g^2), sum(w^2 t^2)) V / sum(w^2), where V is the
   details' variance by single lags.

Groups and tiles pool as r does, with Satterthwaite's degrees of freedom.
"""

from typing import NamedTuple

import numpy as np

from ..._moments import ratio, standardize
from ..._pair_sums import ROWS_PER_PASS
from ..._runtime import spans
from ..._typing import Floats, Ints, Mask
from ..shared.least_squares import COLLINEAR, residuals
from . import constants
from .diagnostics import share_a_fine_wave, share_patches
from .geometry import products_by_lag
from .pair_results import DetailTests, assign, join, stack
from .pool import pool_details, shares_of
from .prepare import Batch, Columns, prepare
from .site_layout import DetailLayout, SiteLayout

# A detail or a slope below this share of its map's standard deviation is rounding.
_ROUNDING = 1e-9
# The slopes need many arrays, and blocks of so many values use the same memory again.
_BLOCK_VALUES = 2**21


class _Details(NamedTuple):
    """The rows of a batch at each place; they are 0 in the gaps."""

    z: Floats  # (n_rows, n_places), with mean 0 and variance 1.
    directions: Floats  # (n_axes, n_rows, n_places): the slopes, as unit vectors.
    cover: Floats  # (n_sets, n_places): 1 where a set has a value.


def correlate_details(
    columns: Columns, present: Mask | None, method: int, sites: SiteLayout
) -> tuple[DetailTests, Mask]:
    """Return the test of each pair of `columns`, and its `PairResults.artefacts`.

    `present` and `method` are as `Batch.of` takes them.
    """
    found = [correlate_tile(columns, present, method, tile) for tile in sites.details]
    return join_tiles(found, [tile.share for tile in sites.details])


def join_tiles(
    found: list[tuple[DetailTests, Mask]], shares: list[float]
) -> tuple[DetailTests, Mask]:
    """Pool the tiles of a large map. A wave is in step in all of them, so its deviations add."""
    if len(found) == 1:
        return found[0]
    tests = stack([each for each, _ in found])
    own = shares_of(np.array(shares), tests.coef)
    beyond = tests.by_lags - constants.WAVE_IN_TILE * tests.by_places
    of_wave = np.nan_to_num(beyond).clip(0)
    calm = tests._replace(by_lags=tests.by_lags - of_wave)
    pooled = pool_details(calm, np.array(shares))
    in_step = (own * np.sqrt(of_wave)).sum(axis=1) ** 2
    artefacts = np.average([each for _, each in found], axis=0, weights=shares) > 0.5
    return pooled._replace(by_lags=pooled.by_lags + in_step), artefacts


def correlate_tile(
    columns: Columns, present: Mask | None, method: int, layout: DetailLayout
) -> tuple[DetailTests, Mask]:
    """Do as `correlate_details`, on the sites of one layout."""
    if (keep := layout.places.keep) is not None:
        columns = columns.at(keep)
        present = None if present is None else present[:, keep]
    n_pairs = len(columns.pairs)
    n_passes = max(_BLOCK_VALUES // layout.sites.n_sites // ROWS_PER_PASS, 1)
    found = []
    # Each block has a target beside its features.
    for span in spans(n_pairs, n_passes * ROWS_PER_PASS - 1):
        own = None if present is None else present[span]
        found.append(_correlate_block(columns.select(np.r_[span]), own, method, layout))
    tests, artefacts = zip(*found, strict=True)
    return join(np.concatenate, tests), np.concatenate(artefacts)


def _correlate_block(
    columns: Columns, present: Mask | None, method: int, layout: DetailLayout
) -> tuple[DetailTests, Mask]:
    batch = Batch.of(columns, present, method)
    details = _details(batch, layout)
    everywhere = np.ones(layout.sites.n_sites)
    values, _ = layout.places.merge(standardize(batch.values).z, everywhere)
    patches = share_patches(values.reshape(details.z.shape), batch.pairs, layout)
    wave = share_a_fine_wave(details.z, batch.pairs, layout)
    return _test(details, batch.pairs, layout), np.c_[patches, wave]


def _test(found: _Details, pairs: Ints, layout: DetailLayout) -> DetailTests:
    """Regress the details' products on the cosine between the slopes, and test the intercept."""
    details, directions, cover = found
    first, second = pairs.T
    cosines = np.einsum("dvn,dvn->vn", directions[:, first], directions[:, second])
    weights = layout.places.sites.weigh(cover)
    products = details[first] * details[second]

    def total(values: Floats) -> Floats:
        return (weights * values).sum(axis=1, keepdims=True)

    # Where both maps were sampled alike, products follow the angle between the slopes.
    squares = total(cosines**2).clip(_ROUNDING)
    leverage = 1 - cosines * total(cosines) / squares
    terms = leverage * (products - cosines * total(cosines * products) / squares)
    size = total(leverage)[:, 0]
    size[size < _ROUNDING * weights.sum(axis=1)] = np.nan

    n_windows = ratio(weights.sum(axis=1) ** 2, layout.planes.overlap(weights, cover))
    dof = np.where(n_windows >= constants.LEAST_DETAIL_WINDOWS, n_windows - 1, np.nan)
    dof = dof + np.zeros(len(size))
    centred = weights * (terms - ratio(total(terms), total(cover)))
    by_places = layout.planes.overlap(centred, cover) * n_windows / dof
    as_noise = np.maximum(total(weights * leverage**2), total(weights * terms**2))[:, 0]
    by_lags = as_noise * _bartlett_factor(found, pairs, layout)
    coef = total(terms)[:, 0] / size
    by_regions, regional_dof = _by_regions(centred, weights, layout)
    tests = DetailTests(
        coef=coef,
        by_places=by_places / size**2,
        dof=dof,
        by_regions=by_regions / size**2,
        regional_dof=np.full(len(coef), regional_dof),
        by_lags=by_lags / size**2,
    )
    assign(tests, ~(by_places > 0) | np.isnan(coef), DetailTests.undefined(1))
    return tests


def _details(batch: Batch, layout: DetailLayout) -> _Details:
    """Take out the covariates, merge coincident sites, and fit a plane at each place."""
    n_variables = batch.values.shape[1]
    n_sites = layout.sites.n_sites
    cover = np.ones((1, 1, n_sites))
    if batch.present is not None:
        cover = batch.present[:, None].astype(float)
    rows = prepare(batch, layout.sites).z * np.sqrt(n_sites)
    if batch.covariates.size:
        site_weights = batch.weights(layout.sites)
        covariates = standardize(batch.independent_covariates(), site_weights).z
        rows = np.concatenate([rows, covariates * cover], axis=1)
    rows, cover = layout.places.merge(rows, cover)
    details, slopes = layout.planes.fit(rows, cover)
    details[np.abs(details) < _ROUNDING] = 0
    details, of_covariates = np.split(details, [n_variables], axis=1)
    weights = layout.places.sites.weigh(cover)
    weights = weights / weights.mean(axis=-1, keepdims=True).clip(1e-300)
    if of_covariates.size:
        # The whole maps fix a covariate's slope too loosely to take its details out.
        details, _ = residuals(details, of_covariates, weights, COLLINEAR)
    spread = np.sqrt(layout.planes.means(details**2, cover))
    details /= np.where(spread > _ROUNDING, spread, np.inf)
    details = standardize(details, weights).z * cover
    slopes = slopes[:, :, :n_variables]
    lengths = np.sqrt(np.einsum("d...,d...->...", slopes, slopes))
    slopes /= np.where(lengths > _ROUNDING, lengths, np.inf)
    n_places = details.shape[-1]
    directions = slopes.reshape(len(slopes), -1, n_places)
    return _Details(details.reshape(-1, n_places), directions, cover[:, 0])


def _by_regions(
    centred: Floats, weights: Floats, layout: DetailLayout
) -> tuple[Floats, float]:
    """Return the variance of each row's sum by its largest patterns, and their number.

    Along a coast, the details of unrelated maps agree in one region and differ in the next.
    """
    eigenvectors = layout.geometry.eigenvectors
    maps = eigenvectors.combine(np.eye(eigenvectors.at_nodes.shape[1]))
    means = ratio(weights @ maps.T, weights.sum(axis=1, keepdims=True))
    squares = (weights**2).sum(axis=1)
    as_noise = weights**2 @ (maps**2).sum(axis=0)
    as_noise += squares * (means**2).sum(axis=1)
    as_noise -= 2 * (weights**2 @ maps.T * means).sum(axis=1)
    found = ((centred @ maps.T) ** 2).sum(axis=1)
    count = float(min(len(maps), constants.MOST_REGIONS))
    return found * ratio(squares, as_noise), count


def _bartlett_factor(found: _Details, pairs: Ints, layout: DetailLayout) -> Floats:
    """Return the variance of each pair's inner product by single lags, over that of noise."""
    details, _, cover = found
    sites = layout.places.sites
    present = None if cover.all() else cover > 0
    by_grid = products_by_lag(layout.geometry.lags, details, pairs, present)
    if not by_grid:
        return np.ones(len(pairs))
    as_noise = (sites.weigh(cover) ** 2).sum(axis=1)
    return (1 + ratio(np.mean(by_grid, axis=0), as_noise)).clip(0)
