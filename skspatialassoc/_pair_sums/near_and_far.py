"""Sums of products on many scattered sites in linear time: near pairs by the tree, far by FFT."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from .._sites import MANY_SITES, LatticeSites, PointSites, Sites, snap
from .._typing import Floats
from .choice import ExecutionOptions
from .engine import StrataWork
from .strata import Strata

_CELLS_PER_SITE = 1
_grids: WeakKeyDictionary[Sites, LatticeSites] = WeakKeyDictionary()


def can_snap(sites: Sites, execution: ExecutionOptions) -> bool:
    """Return whether `rtol` allows a grid for the far pairs, and the sites are worth one."""
    if not isinstance(sites, PointSites) or (
        isinstance(sites, LatticeSites) and sites.dense
    ):
        return False
    allowed = execution.rtol > 0 and execution.algorithm == "auto"
    return (
        allowed
        and sites.metric == "euclidean"
        and sites.n_dims == 2
        and sites.n_sites >= MANY_SITES
    )


def products_near_and_far(
    sites: Sites, values: Floats, strata: Strata, execution: ExecutionOptions
) -> tuple[Floats, Floats]:
    """Return the weight of each stratum's site pairs, and each row's sums of products.

    The grid serves the rings whose distances it moves by at most about `rtol`.
    """
    assert isinstance(sites, PointSites)
    if sites not in _grids:
        _grids[sites] = snap(sites.axes, _CELLS_PER_SITE).weighted(sites.weights)
    grid = _grids[sites]
    n_short = int(
        np.searchsorted(strata.bounds, grid.spacing.max() / 2 / execution.rtol)
    )
    by_grid = replace(execution, algorithm="fft").engine(grid)
    if n_short == 0:
        found = by_grid.products(values, strata, per_site=False)
        return found.pair_weights, found.sums
    n_near = n_short + 1
    near = Strata(strata.bounds[:n_near], strata.cuts)
    engine = execution.resolve(sites, StrataWork(near, len(values))).engine(sites)
    found = engine.products(values, near, per_site=False)
    if n_near >= strata.n_rings:
        return found.pair_weights, found.sums
    far = by_grid.products(values, strata, per_site=False)
    return (
        np.append(found.pair_weights, far.pair_weights[near.n_strata :]),
        np.hstack([found.sums, far.sums[:, near.n_strata :]]),
    )
