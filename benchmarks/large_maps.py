"""False positives and power on large real maps, with the default `rtol` and exactly."""

import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy import ndimage

from skspatialassoc import CorrelationTest, MultiscaleCorrelation

from .measure import clustered_sites, uniform_sites
from .real_maps import cut, earth
from .report import publish, table

N_SITES = 52_000
N_TARGETS, N_NULL, N_RELATED = 10, 20, 10
SIDE = 400
# Each test finds about two thirds of these relations.
PLANTED = {CorrelationTest: 0.4, MultiscaleCorrelation: 0.02}


def read_tiles(sites, rng):
    """Read disjoint tiles of the Earth's relief at the sites, each turned at random."""
    tiles = rng.permutation(cut(earth("etopo1"), SIDE))[: N_NULL + 1]
    at = (sites - sites.min(axis=0)) / np.ptp(sites, axis=0).max() * (SIDE - 1)
    turned = (np.rot90(tile, rng.integers(4)) for tile in tiles)
    values = np.transpose([ndimage.map_coordinates(t, at.T, order=1) for t in turned])
    return (values - values.mean(axis=0)) / values.std(axis=0)


def pvalues(kind, number):
    """Return those of one target's pairs, the unrelated first: by default, and exactly."""
    warnings.simplefilter("ignore", UserWarning)
    *_, sites = (uniform_sites, clustered_sites)[number % 2](N_SITES)
    values = read_tiles(sites, np.random.default_rng(number))
    y, X = values[:, 0], values[:, 1:]
    r = PLANTED[kind]
    X = np.c_[X, np.sqrt(1 - r**2) * X[:, :N_RELATED] + r * y[:, None]]
    fits = (kind(rtol=rtol).fit(X, y, sites) for rtol in ("auto", 0))
    return [getattr(fit, "overall_pvalue_", fit.pvalue_) for fit in fits]


def rows_of(kind):
    tasks = (delayed(pvalues)(kind, number) for number in range(N_TARGETS))
    found = np.stack(Parallel(n_jobs=-1)(tasks), axis=1)
    for name, each in zip(("default", "`rtol=0`"), found, strict=True):
        null, related = np.split(each, [N_NULL], axis=1)
        shares = null < 0.05, null < 0.001, related < 0.05
        yield [f"`{kind.__name__}`, {name}", *(f"{100 * s.mean():.1f}" for s in shares)]


if __name__ == "__main__":
    rows = [row for kind in PLANTED for row in rows_of(kind)]
    header = ["test", "false at 5%", "at 0.1%", "found"]
    publish("evidence.md", "large-maps", table(header, rows))
