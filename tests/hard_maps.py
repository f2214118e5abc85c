"""Pairs of maps that each call on one step of the test, on a line and in the plane."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from tests import oracle, oracle_multiscale
from tests.oracle_correlation import pooled
from tests.oracle_details import details_of, pooled_details

KINDS = ("plain", "period", "hot spot", "front", "gaps", "long gap")
KINDS += ("weights", "covariates", "groups", "all at once")


class HardMaps(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    other: np.ndarray  # A complete map, which keeps every site in a table.
    coords: np.ndarray
    given: dict  # The further arguments of fit.
    widths: np.ndarray

    def expected(self, share=False, bands=False, ranks=False):
        """Return the oracle's tests of the whole maps, of their bands and of their details.

        Gaps `share` the geometry of all sites, or else their sites are left out.
        """
        n = len(self.x)
        labels = self.given.get("groups", np.zeros(n))
        weights = self.given.get("sample_weight", np.ones(n))
        covariates = self.given.get("covariates", np.empty((n, 0)))
        known = ~np.isnan(self.x)
        found = []
        totals = []
        for label in np.unique(labels):
            rows = (labels == label) & (known | share)
            columns = np.c_[self.x, self.y, covariates][rows]
            if ranks:
                columns[known[rows]] = stats.rankdata(columns[known[rows]], axis=0)
            data = *columns.T[:2], self.coords[rows]
            options = {
                "covariates": columns[:, 2:],
                "weights": weights[rows],
                "spacing": 1 if self.coords.shape[1] == 1 else None,
            }
            nulls = oracle_multiscale.nulls_of(
                *data, self.widths if bands else (), **options
            )
            found.append((*nulls, details_of(*data, **options) if bands else None))
            totals.append(weights[rows & known].sum())
        wholes, by_band, details = zip(*found, strict=True)
        by_band = [pooled(band, totals) for band in zip(*by_band, strict=True)]
        return pooled(wholes, totals), by_band, pooled_details(details, totals)


def hard_maps(kind, n_dims, seed=0):
    rng = np.random.default_rng([seed, KINDS.index(kind), n_dims])
    n = 240
    coords = np.arange(n)[:, None] * 1.0
    if n_dims == 2:
        coords = rng.random((n, 2)) * [20, 12]
    east = coords[:, 0] / coords[:, 0].max()
    root = np.linalg.cholesky(np.exp(-oracle.distances(coords) / 2))
    maps = (root @ rng.normal(size=(n, 3))).T
    maps[0] += 0.2 * maps[1]
    given = {}
    if kind == "period":
        maps += 2 * np.sin(coords[:, 0] * 1.3 + [[0], [0.5], [2]])
    if kind == "hot spot":
        maps *= np.where(east < 0.15, 5, 1)
    if kind == "front":
        maps += 3 * np.tanh(12 * (east - [[0.4], [0.55], [0.7]]))
    if kind in ("gaps", "all at once"):
        maps[0, 7::27] = np.nan
    if kind == "long gap":
        maps[0, east < 0.3] = np.nan
    if kind in ("weights", "all at once"):
        given["sample_weight"] = np.exp(2 * east) * rng.uniform(0.5, 2, n)
    if kind in ("covariates", "all at once"):
        given["covariates"] = rng.normal(size=(n, 10)) + 0.3 * maps[1, :, None]
    if kind in ("groups", "all at once"):
        given["groups"] = (east > 0.4).astype(int)
    return HardMaps(*maps, coords, given, np.array([2.0, 4.0]))


def brownian_on_crowded_sites(rng, n_maps, n_sites=300):
    """Return unrelated maps as columns, and their sites."""
    coords = rng.normal(size=(n_sites, 2)) * rng.lognormal(0, 1, (n_sites, 1))
    radius = np.hypot(*coords.T)
    root = np.linalg.cholesky(radius[:, None] + radius - oracle.distances(coords))
    return root @ rng.normal(size=(n_sites, n_maps)), coords
