"""Test many pairs of rows, each with gaps of its own, on the geometry of all the sites.

The correlation is exact. The null distribution is that of maps which are 0 in their gaps,
corrected for the site pairs that those take away.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from ..._formulas.moments import rescale_exactly, standardize
from ..._formulas.regression import residuals
from ..._inputs import MIN_SITES
from ..._threads import one_blas_thread
from ..._typing import Floats, Ints, Mask
from ..common.design_matrix import DesignMatrix
from .geometry import SiteGeometry
from .steps import PairTests, correlate_and_test

# Up to this share of the sites, gaps are few.
FEW_GAPS = 0.05
# What is left of a row below this share of its length is rounding.
_EXPLAINED = 1e-7


class UnitRows(NamedTuple):
    """Rows that are adjusted, centred and of unit length where they have values, and else 0."""

    z: Floats
    present: Mask
    rank: Ints  # Of the covariates that were taken out.


class GappyTests(NamedTuple):
    """The test of each pair of rows, and what it was made on."""

    tests: PairTests
    n_samples: Ints
    ranked: Mask


@one_blas_thread()
def correlate_with_gaps(
    geometry: SiteGeometry,
    both: Floats,
    design: DesignMatrix | None,
    method: str | Mask,
    alternative: str,
    own_covariates: Floats | None = None,
) -> GappyTests:
    """Test the two rows in each of `both`, shaped (m, 2, n), on the sites that have both.

    `method` may say which pairs are ranked. `own_covariates` is shaped (m, k, n).
    """
    present: Mask = ~(np.isnan(both[:, 0]) | np.isnan(both[:, 1]))
    if own_covariates is not None:
        present &= ~np.isnan(own_covariates).any(axis=1)
    if not isinstance(method, str):
        ranked = method
    elif method == "auto":
        ranked = has_heavy_tails(both, present[:, None]).max(axis=1)
    else:
        ranked = np.full(len(both), method == "spearman")
    n_samples = present.sum(axis=1)
    tests = PairTests.undefined(len(both))
    complete = n_samples == present.shape[1]
    for kind in np.unique(2 * ranked + complete):
        chosen = np.flatnonzero(
            (2 * ranked + complete == kind) & (n_samples >= MIN_SITES)
        )
        if not len(chosen):
            continue
        own = None if own_covariates is None else own_covariates[chosen]
        name = "spearman" if ranked[chosen[0]] else "pearson"
        z, mask, rank = unit_rows(
            both[chosen], present[chosen], geometry.sites.weights, design, name, own
        )
        usable = both_vary(z) & (n_samples[chosen] - rank >= MIN_SITES)
        if usable.any():
            rows = z[usable].reshape(-1, z.shape[2])
            pairs = np.arange(len(rows)).reshape(-1, 2)
            gaps = None if complete[chosen[0]] else mask[usable].repeat(2, axis=0)
            found = correlate_and_test(
                geometry, rows, pairs, rank[usable], alternative, gaps
            )
            tests.assign(chosen[usable], found)
    return GappyTests(tests, n_samples, ranked)


def both_vary(z: Floats) -> Mask:
    """Return which pairs of `UnitRows` have no constant one."""
    return np.count_nonzero(z, axis=2).min(axis=1) > 0


def has_heavy_tails(values: Floats, present: Mask) -> Mask:
    """Do as `is_heavy_tailed` along the last axis, on the values that are present."""
    squares = _centred(values, present, None) ** 2
    return (
        present.sum(axis=-1) * (squares**2).sum(axis=-1) > 6 * squares.sum(axis=-1) ** 2
    )


def unit_rows(
    values: Floats,
    present: Mask,
    weights: Floats | None,
    design: DesignMatrix | None,
    method: str,
    own_covariates: Floats | None = None,
) -> UnitRows:
    """Rank and adjust `values`, shaped (m, v, n), each v rows on their row of `present`."""
    mask = present[:, None]
    z = _to_unit_length(_centred(_ranked(values, mask, method), mask, weights), weights)
    rank = np.zeros(len(z), np.int64)
    if own_covariates is None and design is not None and present.all():
        left, rank[:] = residuals(
            z.reshape(-1, z.shape[2]), design.regressors(method, None), weights
        )
        z = _to_unit_length(left.reshape(z.shape), weights)
    elif own_covariates is not None or design is not None:
        regressors = _regressors(design, own_covariates, mask, method, weights)
        weighted = regressors if weights is None else regressors * weights
        sizes, axes = np.linalg.eigh(weighted @ regressors.swapaxes(1, 2))
        kept = sizes > 1e-12 * sizes[:, -1:]
        inverse = (axes / np.where(kept, sizes, np.inf)[:, None]) @ axes.swapaxes(1, 2)
        z = _to_unit_length(
            z - z @ weighted.swapaxes(1, 2) @ inverse @ regressors, weights, _EXPLAINED
        )
        rank = kept.sum(axis=1)
    return UnitRows(z, present, rank)


def _regressors(
    design: DesignMatrix | None,
    own: Floats | None,
    mask: Mask,
    method: str,
    weights: Floats | None,
) -> Floats:
    """Return each pair's regressors, centred and of unit length on its sites."""
    parts = [] if own is None else [_ranked(own, mask, method)]
    if design is not None:
        others = standardize(np.vstack([design.indicators, design.trends])).z
        numeric, others = (
            np.broadcast_to(rows, (len(mask), *rows.shape))
            for rows in (design.numeric, others)
        )
        parts += [_ranked(numeric, mask, method), others]
    return _to_unit_length(
        _centred(np.concatenate(parts, axis=1), mask, weights), weights
    )


def _ranked(values: Floats, mask: Mask, method: str) -> Floats:
    if method != "spearman" or not values.size:
        return values
    return rankdata(np.where(mask, values, np.inf), axis=-1)


def _centred(values: Floats, mask: Mask, weights: Floats | None) -> Floats:
    """Return the values less their mean, within (-2, 2), and 0 in the gaps or if constant."""
    mask = np.broadcast_to(mask, values.shape)
    first = np.take_along_axis(values, mask.argmax(axis=-1, keepdims=True), axis=-1)
    filled = np.where(mask, values, np.nan_to_num(first)).reshape(-1, values.shape[-1])
    z = rescale_exactly(filled)[0].reshape(values.shape)
    each = mask.astype(float) if weights is None else mask * weights
    z -= (np.einsum("...n,...n->...", z, each) / each.sum(axis=-1).clip(1e-300))[
        ..., None
    ]
    z *= mask
    return z


def _to_unit_length(z: Floats, weights: Floats | None, least: float = 0.0) -> Floats:
    lengths = np.sqrt(
        np.einsum("...n,...n->...", z, z if weights is None else z * weights)
    )
    z /= np.where(lengths > least, lengths, np.inf)[..., None]
    return z
