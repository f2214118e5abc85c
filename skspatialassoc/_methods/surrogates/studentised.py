"""A coefficient over its standard error, as the sums of compact blocks of sites show that.

Surrogates spread their variance evenly. Where both maps vary most in one place, their coefficient
varies more than the surrogates' do, and this ratio does not (Chung and Romano 2013).

A pair counts in the block of each end, and fits are compared by the mean of the blocks' sums over
their standard deviation. The variance is a typical surrogate's, moved by up to a fifth to follow
the map's semivariance. Between 1.5 and 2 times the typical one, the fit's own takes over, with a
margin of 15%. The envelope holds the coefficients that would not be rejected with the observed
deviation. Given maps, and over 16 million sites times bins, are compared by the coefficient.
"""

from collections.abc import Callable
from itertools import chain
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..._moments import ratio, standardize
from ..._pair_sums import NeighborTotals
from ..._runtime import spans
from ..._sites import DistanceSites, PointSites, Sites
from ..._typing import Floats, Ints


def compact_blocks(sites: Sites, n_halvings: int) -> Ints:
    """Number each site's block from 0. Equal places stay together, so the row order is idle."""
    weights = sites.weigh(np.ones(sites.n_sites))
    blocks: list[Ints] = [np.arange(sites.n_sites)]
    for _ in range(n_halvings):
        halves = (_halves(b, _along_longest(sites, b), weights[b]) for b in blocks)
        blocks = list(chain.from_iterable(halves))
    numbers = np.empty(sites.n_sites, dtype=np.int64)
    for number, block in enumerate(blocks):
        numbers[block] = number
    return numbers


def _along_longest(sites: Sites, block: Ints) -> Floats:
    """Return the sites' positions along the longest extent of their block."""
    if isinstance(sites, DistanceSites):
        distances = sites.distances[np.ix_(block, block)]
        first, second = np.unravel_index(distances.argmax(), distances.shape)
        return distances[first] ** 2 - distances[second] ** 2
    assert isinstance(sites, PointSites)
    axes = sites.axes[:, block]
    return axes[np.ptp(axes, axis=1).argmax()]


def _halves(block: Ints, positions: Floats, weights: Floats) -> list[Ints]:
    distinct, which = np.unique(positions, return_inverse=True)
    if len(distinct) == 1:
        return [block]
    below = np.cumsum(np.bincount(which, weights))
    first = which <= np.abs(below[:-1] - below[-1] * (0.5 - 1e-9)).argmin()
    return [block[first], block[~first]]


# Maps rows of values to their sums with one fixed variable, shaped (n_rows, n_bins, n_blocks).
BlockSums: TypeAlias = Callable[[Floats], Floats]
# Maps rows of values, and their coefficients, to what those are compared by.
Statistic: TypeAlias = Callable[[Floats, Floats], Floats]

N_PILOTS = 16
# The blocks' own variance takes over from the typical one between these multiples of it.
_TAKEOVER = (1.5, 2.0)
# It then rests on a few loud blocks, which gives the ratio heavy tails.
_MARGIN = 1.15
# Surrogates of a smooth map are rougher than it is, so their sums vary more. The typical variance
# follows a map's roughness within these ratios; a much smoother map also has fewer patterns.
_ROUGHNESS_LIMITS = (1 / 1.2, 1.2)
_MOST_HALVINGS = 5
_FEWEST_SITES = 16
_FEWEST_BLOCKS_OF_MANY = 16
_MOST_FORM_VALUES = 2**28
_MOST_IN_DOUBLE_PRECISION = 2**24
_BATCH = 2**21


def can_studentise(n_sites: int, n_bins: int) -> bool:
    """Return whether the sites fill some blocks, and the blocks' sums fit in memory."""
    fits = _FEWEST_BLOCKS_OF_MANY * n_bins * n_sites <= _MOST_FORM_VALUES
    return n_sites >= _FEWEST_SITES and fits


def studentised(sums: BlockSums, pilots: Floats, pilot_coefs: Floats) -> Statistic:
    """Return what gives the blocks' mean over their standard deviation, for each row and bin.

    The deviation is that of a typical one of the `pilots`, which are further surrogates, unless
    the row's own is clearly larger. The chance ups and downs of its own would cost power.
    """
    of_pilots = sums(pilots)
    typical = np.median(of_pilots.var(axis=-1), axis=0)
    roughnesses = np.ma.masked_invalid(_roughness(of_pilots, pilot_coefs))
    typical_roughness = np.ma.median(roughnesses, axis=0).filled(np.nan)

    def statistic(rows: Floats, coefs: Floats) -> Floats:
        by_block = sums(rows)
        rougher = ratio(_roughness(by_block, coefs), typical_roughness)
        rougher = np.nan_to_num(rougher, nan=1).clip(*_ROUGHNESS_LIMITS)
        own = by_block.var(axis=-1)
        excess = np.nan_to_num(ratio(own, typical), nan=np.inf)
        share = np.interp(excess, _TAKEOVER, (0, 1))
        variance = (1 - share) * rougher * typical + share * _MARGIN * own
        values = ratio(by_block.mean(axis=-1), np.sqrt(variance))
        return np.where(np.isnan(coefs), np.nan, values.reshape(coefs.shape))

    return statistic


def _roughness(by_block: Floats, coefs: Floats) -> Floats:
    """Return a multiple of each map's semivariance, whose root its codispersion divides by."""
    means = by_block.mean(axis=-1)
    return ratio(means**2, coefs.reshape(means.shape) ** 2)


def products_by_block(sites: Sites, x: Floats) -> BlockSums:
    """Return the sums for the correlation with x."""
    [z] = standardize(x[None], sites.weights).z
    places = (_blocks(sites, 1), np.arange(sites.n_sites))
    forms = sparse.csr_array((sites.weigh(z), places))
    return lambda rows: (forms @ standardize(rows, sites.weights).z.T).T[:, None]


def increments_by_block(sites: Sites, x: Floats, totals: NeighborTotals) -> BlockSums:
    """Return the sums for the codispersion with x. A pair counts in the block of each end.

    A block's sum of ``(x_i - x_j) (y_i - y_j)`` is linear in y, so all take one matrix product.
    """
    [z] = standardize(x[None]).z
    degrees, around = totals(np.array([np.ones(len(z)), z]))
    own_end = z * degrees - around
    blocks = _blocks(sites, len(own_end))
    n_blocks = blocks.max() + 1
    large = own_end.size * n_blocks > _MOST_IN_DOUBLE_PRECISION
    forms = np.empty((n_blocks, *own_end.shape), np.float32 if large else float)
    for span in spans(n_blocks, _BATCH // own_end.size):
        inside = (blocks == np.arange(n_blocks)[span, None]).astype(float)
        other_end = z * totals(inside) - totals(inside * z)
        forms[span] = sites.weigh(inside[:, None] * own_end + other_end)

    def sums(rows: Floats) -> Floats:
        flat = standardize(rows).z.astype(forms.dtype) @ forms.reshape(-1, len(z)).T
        return flat.astype(float).reshape(len(rows), n_blocks, -1).swapaxes(1, 2)

    return sums


def _blocks(sites: Sites, n_bins: int) -> Ints:
    """Return up to 32 blocks of at least two sites; half as many where they would fill memory."""
    n_halvings = min(_MOST_HALVINGS, int(np.log2(sites.n_sites / 2)))
    large = 2**n_halvings * n_bins * sites.n_sites > _MOST_FORM_VALUES / 4
    return compact_blocks(sites, n_halvings - (large and n_halvings == _MOST_HALVINGS))
