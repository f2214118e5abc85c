"""A coefficient over its standard error, as the sums of compact blocks of sites show that.

Surrogates spread their variance evenly. Where both maps vary most in one place, their coefficient
varies more than the surrogates' do, and this ratio does not (Chung and Romano 2013).
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .._formulas.moments import ratio, standardize
from .._geometry import Sites, compact_blocks
from .._pairs import NeighborTotals
from .._typing import Floats, Ints

# Maps rows of values to their t statistics with one fixed variable, shaped (n_rows, n_bins).
Studentise: TypeAlias = Callable[[Floats], Floats]

_MOST_BLOCKS = 16
_FEWEST_SITES = 16
_MOST_FORM_VALUES = 2**28
_MOST_IN_DOUBLE_PRECISION = 2**24


def can_studentise(n_sites: int, n_bins: int) -> bool:
    """Return whether the sites fill some blocks, and the blocks' sums fit in memory."""
    return (
        n_sites >= _FEWEST_SITES
        and _MOST_BLOCKS * n_bins * n_sites <= _MOST_FORM_VALUES
    )


def studentised_products(sites: Sites, x: Floats) -> Studentise:
    """Return the statistic for the correlation with x."""
    [z] = standardize(x[None], sites.weights).z
    forms = sparse.csr_array(
        (sites.weigh(z), (_blocks(sites), np.arange(sites.n_sites)))
    )
    return lambda rows: _t((forms @ standardize(rows, sites.weights).z.T).T[:, None])


def studentised_increments(
    sites: Sites, x: Floats, totals: NeighborTotals
) -> Studentise:
    """Return the statistic for the codispersion with x. A pair counts in the block of each end.

    A block's sum of ``(x_i - x_j) (y_i - y_j)`` is linear in y, so all take one matrix product.
    """
    [z] = standardize(x[None]).z
    blocks = _blocks(sites)
    n_blocks = blocks.max() + 1
    own_end = z * totals(np.ones(len(z))) - totals(z)
    large = own_end.size * n_blocks > _MOST_IN_DOUBLE_PRECISION
    forms = np.empty((n_blocks, *own_end.shape), np.float32 if large else float)
    for block, form in enumerate(forms):
        inside = (blocks == block).astype(float)
        other_end = z * totals(inside) - totals(inside * z)
        form[:] = sites.weigh(inside * own_end + other_end)

    def studentise(rows: Floats) -> Floats:
        sums = standardize(rows).z.astype(forms.dtype) @ forms.reshape(-1, len(z)).T
        return _t(sums.astype(float).reshape(len(rows), n_blocks, -1).swapaxes(1, 2))

    return studentise


def _blocks(sites: Sites) -> Ints:
    return compact_blocks(sites, 4 if sites.n_sites >= 2 * _MOST_BLOCKS else 3)


def _t(sums: Floats) -> Floats:
    mean = sums.mean(axis=-1)
    # Two planes give equal sums in all blocks.
    return ratio(mean, np.maximum(sums.std(axis=-1), 1e-6 * np.abs(mean)))
