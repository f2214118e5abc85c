"""Check lag vectors and bandwidths, and measure lags in the cells of a lattice."""

from typing import Any

import numpy as np

from .._geometry import LatticeSites
from .._typing import Floats, Ints
from .numbers import read_numbers

_MOST_BANDWIDTHS = 1000


def read_lags(lags: Any, n_dims: int) -> Floats:
    """Return a copy of `lags`, shaped (n_lags, d)."""
    vectors = np.array(read_numbers(lags, "lags"))
    if vectors.ndim < 2 and (n_dims == 1 or vectors.size == n_dims):
        vectors = vectors.reshape(-1, n_dims)
    if vectors.ndim != 2 or vectors.shape[1] != n_dims or not len(vectors):
        raise ValueError(
            f"lags must be shaped (n_lags, {n_dims}), one number per coordinate, with "
            f"at least one lag; got shape {vectors.shape}."
        )
    if not np.isfinite(vectors).all():
        raise ValueError(f"lags must be finite; got {vectors.tolist()!r:.80}.")
    return vectors


def lattice_lags(lags: Floats, sites: LatticeSites) -> Ints:
    """Return `lags` in cells. Any lag beyond the lattice becomes just too long."""
    steps = lags / sites.spacing
    whole = np.rint(steps)
    # The slack admits a lag typed to seven digits, or as rounded as the coordinates are.
    slack = (2 * sites.tolerance + 2e-7 + sites.rounding / sites.spacing) * np.abs(
        steps
    ) + 1e-9
    off = (
        np.abs(steps - whole) > np.minimum(slack, 0.01 + sites.rounding / sites.spacing)
    ) & (np.array(sites.shape) > 1)
    if off.any():
        raise ValueError(
            f"The lag {lags[off.any(axis=1).argmax()].tolist()} is not on the lattice, "
            f"whose spacing is {sites.spacing.tolist()}. Use whole multiples of that, or "
            "KernelCodispersion, which takes any lag."
        )
    # An axis with a single level has no spacing, and no pairs at any lag but 0.
    whole = np.where(np.array(sites.shape) > 1, whole, np.sign(lags))
    return whole.clip(-np.array(sites.shape), sites.shape).astype(np.int64)


def read_bandwidths(bandwidths: Any) -> Floats | None:
    """Return a copy of increasing `bandwidths`; None leaves them to the sites."""
    if bandwidths is None:
        return None
    values = np.array(read_numbers(bandwidths, "bandwidths"), ndmin=1)
    usable = values.ndim == 1 and len(values) and np.isfinite(values).all()
    if not usable or not (np.diff(values, prepend=0) > 0).all():
        raise ValueError(
            "bandwidths must be one or more positive distances in increasing order, in the unit of "
            f"the coordinates (km for longitude and latitude), or None; got {bandwidths!r:.80}."
        )
    if len(values) > _MOST_BANDWIDTHS:
        raise ValueError(
            f"Got {len(values):,} bandwidths, and the limit is {_MOST_BANDWIDTHS:,}. "
            "Bands overlap, so one for each doubling of the distance is enough."
        )
    return values
