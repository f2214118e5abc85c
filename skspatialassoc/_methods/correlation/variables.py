"""What the test needs to know of each variable alone, whichever it is paired with.

A pair with gaps may share the rings, sectors, grid and window of all sites. Every sum then runs
over its own n' sites, with the square of their weight for n^2. The families are made orthonormal
again there; after the first, none is kept that would bring the maps beyond 2 + n' / 3. A sector's
weight of pairs is that among all sites, times the share that its ring keeps.
"""

from typing import NamedTuple

import numpy as np

from ..._moments import ratio
from ..._pair_sums import Partition, Strata
from ..._sites import Sites
from ..._typing import Floats, Mask
from . import constants
from .geometry import (
    Autocovariances,
    SiteGeometry,
    autocovariances,
    sum_products,
    sums_of_squares,
)

# A pattern adds nothing if, on the sites of a set, this share of its square is new.
_NEGLIGIBLE = 1e-7
# A share of a bin's pairs below this is the rounding of an FFT.
_NO_PAIRS = 1e-9


class Maps(NamedTuple):
    """Rows of values, and the `Autocovariances.factors` that a step needs of them."""

    values: Floats
    squares: Floats
    local_factors: Floats  # Within the window.
    factors: Floats


class Variables(NamedTuple):
    """Prepared rows, as a whole and without the eigenvector maps."""

    geometry: SiteGeometry
    window: Floats  # K, at each of the first log bins.
    coefficients: Floats  # Of the eigenvector maps.
    whole: Maps  # Its factors are by log bins, and those of the remainders by sector.
    remainders: Maps
    present: Mask | None  # By row.
    front: Floats  # How far each row is a map of two levels, from 0 to 1.
    near_coverage: Floats  # The share of the window's site pairs that each row has.

    @classmethod
    def of(
        cls, geometry: SiteGeometry, z: Floats, present: Mask | None = None
    ) -> "Variables":
        """Measure variables; `z` and `present` are those of a `Prepared`."""
        sites = geometry.sites
        rows = z.reshape(-1, sites.n_sites)
        whole, coverage = _by_ring(geometry, rows, present)
        window = _local_window(geometry.bounds, whole.pair_weights)
        near = slice(len(window))
        coefficients, remainders = _split(geometry, z, present)
        (rings, *_), by_sector = geometry.by_ring_and_sector(remainders, coverage)
        if not geometry.has_own_rings:
            strata = Strata(geometry.bounds[near])
            sums = sum_products(sites, remainders, strata, geometry.execution)
            rings = Autocovariances(*sums)

        def maps(values: Floats, by_ring: Autocovariances, factors: Floats) -> Maps:
            local = Autocovariances(by_ring.pair_weights[near], by_ring.sums[:, near])
            local_factors = local.factors(coverage[:, near]) * np.sqrt(window)
            return Maps(values, sums_of_squares(sites, values), local_factors, factors)

        in_window = whole.pair_weights[near] * window
        return cls(
            geometry=geometry,
            window=window,
            coefficients=coefficients,
            whole=maps(rows, whole, whole.factors(coverage)),
            remainders=maps(remainders, rings, by_sector),
            present=None if present is None else present.repeat(z.shape[1], axis=0),
            front=_front(z, present, sites),
            near_coverage=coverage[:, near] @ in_window / (in_window.sum() or np.inf),
        )

    @classmethod
    def without_autocovariances(
        cls, geometry: SiteGeometry, z: Floats, present: Mask | None = None
    ) -> "Variables":
        """Measure only what takes no sums over the site pairs; there are no factors."""
        sites = geometry.sites
        rows = z.reshape(-1, sites.n_sites)
        pair_weights = _by_ring(geometry, rows[:1], None)[0].pair_weights
        coefficients, remainders = _split(geometry, z, present)
        none = rows[:, :0]
        return cls(
            geometry=geometry,
            window=_local_window(geometry.bounds, pair_weights),
            coefficients=coefficients,
            whole=Maps(rows, sums_of_squares(sites, rows), none, none),
            remainders=Maps(remainders, sums_of_squares(sites, remainders), none, none),
            present=None if present is None else present.repeat(z.shape[1], axis=0),
            front=_front(z, present, sites),
            near_coverage=np.full(len(rows), np.nan),
        )

    @property
    def local_strata(self) -> Strata:
        """The log bins that the window weighs."""
        return Strata(self.geometry.bounds[: len(self.window)])


def _by_ring(
    geometry: SiteGeometry, rows: Floats, present: Mask | None
) -> tuple[Autocovariances, Floats]:
    """Return the rows' autocovariances by log bins, and their shares of each bin's weight."""
    every = rows if present is None else np.vstack([rows, present])
    splits = [Partition(geometry.bounds)]
    [found] = autocovariances(geometry.sites, every, splits, geometry.execution)
    sums, own_weights = np.split(found.sums, [len(rows)])
    if present is None:
        return found, np.ones((1, sums.shape[1]))
    coverage = np.nan_to_num(ratio(own_weights, found.pair_weights))
    coverage[coverage < _NO_PAIRS] = 0
    return found._replace(sums=sums), coverage.repeat(len(rows) // len(present), axis=0)


def _front(z: Floats, present: Mask | None, sites: Sites) -> Floats:
    """Return F for each row of centred sets, from its kurtosis less its squared skewness."""
    total = sites.n_sites if present is None else sites.weigh(present).sum(1)[:, None]
    squares = z * z
    weighted = sites.weigh(squares)
    second = weighted.sum(axis=2)
    third = np.einsum("svn,svn->sv", weighted, z)
    fourth = np.einsum("svn,svn->sv", weighted, squares)
    bimodality = total * ratio(fourth * second - third**2, second**3)
    bimodality = np.nan_to_num(bimodality).ravel()
    return np.interp(bimodality, constants.FRONT_BIMODALITY, (1, 0))


def _local_window(bounds: Floats, pair_weights: np.ndarray) -> Floats:
    """Return the weights, falling from 1 to 0, of the first few log bins."""
    edges = np.append(0, bounds)
    shares = np.append(0, np.cumsum(pair_weights) / pair_weights.sum())
    width = constants.LOCAL_STRETCH * np.interp(constants.LOCAL_SHARE, shares, edges)
    middles = (edges[:-1] + edges[1:]) / 2
    weights = 1 - (middles / (width or np.finfo(float).eps * bounds[-1])) ** 2
    return weights[: max(1, np.count_nonzero(weights > 0))].clip(0)


def _split(
    geometry: SiteGeometry, z: Floats, present: Mask | None
) -> tuple[Floats, Floats]:
    """Return each row's coefficients and remainder, by maps that are orthonormal on its sites."""
    sites = geometry.sites
    eigenvectors = geometry.eigenvectors
    if present is None:
        return eigenvectors.split(z.reshape(-1, sites.n_sites))
    n_maps = eigenvectors.at_nodes.shape[1]
    constant = np.full(sites.n_sites, sites.n_sites**-0.5)
    maps = np.vstack([constant, eigenvectors.combine(np.eye(n_maps))])
    weights = sites.weigh(present.astype(float))
    gram = np.stack([weights @ (maps * each).T for each in maps], axis=1)
    # Its columns say how the maps combine into orthonormal ones, a family at a time.
    turn = np.zeros(gram.shape)
    edges = np.r_[0, 1 + eigenvectors.starts, 1 + n_maps]
    most = 2 + present.sum(axis=1) // constants.SITES_PER_EIGENVECTOR
    for number, family in enumerate(map(slice, edges[:-1], edges[1:])):
        fresh = np.eye(len(maps))[:, family] - turn @ (turn.mT @ gram[..., family])
        sizes, axes = np.linalg.eigh(fresh.mT @ gram @ fresh)
        has_room = (number < 2) | (family.stop - 1 <= most)
        kept = (sizes > _NEGLIGIBLE * gram[:, :1, 0]) & has_room[:, None]
        # The symmetric root moves the maps least, so rows with other gaps stay comparable.
        roots = np.sqrt(np.where(kept, sizes, np.inf))
        turn[..., family] = fresh @ (axes / roots[:, None]) @ axes.mT
    rows = z.reshape(-1, sites.n_sites)
    coefficients = (sites.weigh(rows) @ maps.T).reshape(*z.shape[:2], -1) @ turn
    fitted = (coefficients @ turn.mT).reshape(len(rows), -1) @ maps
    remainders = (z - fitted.reshape(z.shape)) * present[:, None]
    return coefficients.reshape(len(rows), -1)[:, 1:], remainders.reshape(rows.shape)
