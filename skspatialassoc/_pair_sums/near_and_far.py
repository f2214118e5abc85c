"""Sums of products on many scattered sites in linear time: near pairs by the tree, far by FFT."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from .._sites import MANY_SITES, LatticeSites, PointSites, Sites, is_gridded, snap
from .._typing import Floats
from .choice import Execution
from .engine import StrataWork
from .strata import Strata

_CELLS_PER_SITE = 1
_grids: WeakKeyDictionary[Sites, LatticeSites] = WeakKeyDictionary()


def can_snap(sites: Sites, execution: Execution) -> bool:
    """Return whether `rtol` allows a grid for the far pairs, and the sites are worth one."""
    allowed = execution.rtol > 0 and execution.algorithm == "auto"
    is_large = sites.n_sites >= MANY_SITES
    return allowed and is_large and sites.is_plane and not is_gridded(sites)


def _grid_of(sites: Sites) -> LatticeSites:
    assert isinstance(sites, PointSites)
    if sites not in _grids:
        _grids[sites] = snap(sites.axes, _CELLS_PER_SITE).weighted(sites.weights)
    return _grids[sites]


def reach_of_grid(sites: Sites, execution: Execution) -> float:
    """Return the distance beyond which the grid moves one by at most about `rtol` of it."""
    return float(_grid_of(sites).spacing.max() / 2 / execution.rtol)


def products_on_grid(
    sites: Sites, values: Floats, strata: Strata, execution: Execution
) -> tuple[Floats, Floats]:
    """Return the weight of each stratum's site pairs, and each row's sums of products."""
    by_fft = replace(execution, algorithm="fft")
    return by_fft.sum_products(_grid_of(sites), values, strata)


def products_near_and_far(
    sites: Sites, values: Floats, strata: Strata, execution: Execution
) -> tuple[Floats, Floats]:
    """Do the same, with the tree for the rings that are too short for the grid."""
    n_short = int(np.searchsorted(strata.bounds, reach_of_grid(sites, execution)))
    if n_short == 0:
        return products_on_grid(sites, values, strata, execution)
    near = Strata(strata.bounds[: n_short + 1], strata.cuts)
    engine = execution.resolve(sites, StrataWork(near, len(values))).engine(sites)
    found = engine.products(values, near, per_site=False)
    if near.n_rings == strata.n_rings:
        return found.pair_weights, found.sums
    weights, sums = products_on_grid(sites, values, strata, execution)
    weights = np.append(found.pair_weights, weights[near.n_strata :])
    return weights, np.hstack([found.sums, sums[:, near.n_strata :]])
