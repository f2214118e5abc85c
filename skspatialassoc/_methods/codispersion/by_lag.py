"""Codispersion at lag vectors: exactly on a lattice, or by the Nadaraya-Watson estimate."""

from functools import partial
from typing import Any

import numpy as np

from ..._io import Observations, lattice_lags, read_lags
from ..._out_of_core import LazyRaster
from ..._pair_sums import KERNELS, Execution, LagWindow, LagWork, product_weights
from ..._runtime import require_memory
from ..._sites import LatticeSites, Sites, leading_sign, require_planar
from ..._typing import Floats, Ints
from ..shared.increments import LagAccumulator, sum_by_feature, sum_by_tile
from ..shared.result import Shared
from .variograms import Variograms, to_variograms

_SCATTERED = (
    "Exact lags need sites on a regular lattice, and these are scattered. Use "
    "KernelCodispersion, which takes any lag on any sites."
)


class ExactLags(Variograms):
    """The fitted attributes of ``LagCodispersion``."""

    lags: Shared[Floats]
    n_pairs: Ints


def codispersion_at_lags(
    data: Observations | LazyRaster,
    lags: Any,
    max_lag: float | None,
    execution: Execution,
) -> ExactLags:
    """Return each feature's codispersion with the target at `lags`, or up to `max_lag`."""
    sites = require_planar(data.sites, "LagCodispersion", None)
    if not isinstance(sites, LatticeSites):
        raise ValueError(_SCATTERED)
    lags = _choose_lags(sites, lags, max_lag)
    steps = lattice_lags(lags, sites)
    accumulator = LagAccumulator(steps, (len(steps),))
    work = LagWork(steps, len(data.metadata.positions) + 1)
    if isinstance(data, Observations):
        execution = execution.resolve(sites, work)
        totals = sum_by_feature(data, accumulator, execution)
    else:
        halo = np.where(np.abs(steps) < sites.shape, np.abs(steps), 0).max(axis=0)
        execution = execution.resolve(sites.like(tuple(halo + 64)), work)
        totals = sum_by_tile(data, accumulator, execution, halo)
    # Rounded coordinates always form a lattice, but a nearly empty one, on which
    # two sites are a given lag apart only by chance.
    occupancy = sites.n_sites / sites.n_cells
    if occupancy < 1e-3 and totals.counts.max() < max(3, sites.n_sites / 50):
        raise ValueError(_SCATTERED)
    found = to_variograms(totals, data.metadata.labels, accumulator, execution)
    return ExactLags(**vars(found), lags=lags, n_pairs=totals.counts)


def _choose_lags(sites: LatticeSites, lags: Any, max_lag: float | None) -> Floats:
    if lags is not None:
        return read_lags(lags, sites.n_dims)
    # One odd stamp makes the lattice finer, and must not choose the lags.
    if max_lag is None:
        typical = [gaps.min() for gaps in sites.common_gaps(1 / 2)]
        return np.diag(sites.spacing * typical)[np.array(sites.shape) > 1]
    stride = np.array([np.gcd.reduce(gaps) for gaps in sites.common_gaps(1 / 20)])
    spacing = sites.spacing * stride
    last = np.array(sites.shape) - 1
    most_steps = np.minimum(sites.cells_within(max_lag), last) // stride
    shape = 2 * most_steps + 1
    what = f"Listing every lag up to max_lag={max_lag:g}"
    remedy = "Use a smaller max_lag, or Codispersion with distance bins."
    require_memory(shape.prod() * (64 + 24 * sites.n_dims), what, remedy)
    steps = np.indices(shape.astype(int)).reshape(sites.n_dims, -1).T - most_steps
    lags = steps[leading_sign(steps) > 0] * spacing
    lags = lags[(lags**2).sum(axis=1) <= sites.limits(np.array([max_lag]))]
    if not len(lags):
        raise ValueError(
            f"max_lag={max_lag:g} is below the lattice's spacing of "
            f"{spacing.tolist()}. Give it in the units of the coordinates."
        )
    return lags


class SmoothedLags(Variograms):
    """The fitted attributes of ``KernelCodispersion``."""

    lags: Shared[Floats]


def codispersion_near_lags(
    data: Observations,
    lags: Any,
    kernel: str,
    bandwidths: tuple[float, ...],
    execution: Execution,
) -> SmoothedLags:
    """Smooth the xx, yy and xy terms around each lag, each with its own bandwidth."""
    sites = require_planar(data.sites, "KernelCodispersion", None)
    lags = read_lags(lags, sites.n_dims)
    window = lag_window(sites, lags, kernel, bandwidths)
    accumulator = LagAccumulator(window, (len(lags),))
    execution = execution.resolve(sites, window)
    totals = sum_by_feature(data, accumulator, execution)
    bounded = len(set(bandwidths)) == 1
    labels = data.metadata.labels
    found = to_variograms(totals, labels, accumulator, execution, bounded)
    return SmoothedLags(**vars(found), lags=lags)


def lag_window(
    sites: Sites, lags: Floats, kernel: str, bandwidths: tuple[float, ...]
) -> LagWindow:
    """Return the weights of the pairs around each lag."""
    weigh = partial(product_weights, kernel, bandwidths, sites.tolerance)
    return LagWindow(lags, weigh, max(bandwidths) * KERNELS[kernel][1])
