"""Centring, scaling and ranking of variables, which are the rows of an array."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.stats import rankdata

from ._typing import Floats, Ints, Mask

# What a correlation may be computed from. Results hold a method as its place here.
METHODS = ("pearson", "spearman", "normal scores", "capped")
PEARSON, SPEARMAN, NORMAL_SCORES, CAPPED = range(4)
# "auto" gives up the values above the kurtosis of the Laplace distribution, which Gaussian fields
# seldom reach.
HEAVY_KURTOSIS = 6


class Standardized(NamedTuple):
    """``values == mean + scale * z``; a constant row has scale 0 and z 0."""

    z: Floats
    mean: Floats
    scale: Floats  # The standard deviation, dividing by n.


def rescale_exactly(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return z within (-1, 1), origin and unit, with ``values == origin + unit * z``.

    Nothing is rounded, so the differences of z are those of the values, and their
    squares neither overflow nor underflow. A constant row becomes 0.
    """
    low = values.min(axis=-1)
    high = values.max(axis=-1)
    # Floats within a factor of two of each other subtract exactly.
    narrow = high / 2 - low / 2 <= np.minimum(np.abs(low), np.abs(high)) / 2
    origin = np.where(narrow, low, 0.0)
    size = np.maximum(origin - low, high - origin)
    unit = np.ldexp(1.0, np.frexp(size)[1].clip(-1000, 1000))
    if not narrow.any():
        return values * (1 / unit)[..., None], origin, unit
    return (values - origin[..., None]) * (1 / unit)[..., None], origin, unit


def weigh(values: Floats, weights: Floats | None) -> Floats:
    """Multiply each row by the weights, if there are any."""
    return values if weights is None else values * weights


def standardize(values: Floats, weights: Floats | None = None) -> Standardized:
    """Give each row mean 0 and variance 1; `weights` broadcast to the rows, and have mean 1."""
    z, origin, unit = rescale_exactly(values)
    mean = weigh(z, weights).sum(axis=-1) / z.shape[-1]
    z -= mean[..., None]
    scale = np.sqrt(np.einsum("...n,...n->...", weigh(z, weights), z) / z.shape[-1])
    z *= 1 / np.where(scale > 0, scale, np.inf)[..., None]
    return Standardized(z, origin + mean * unit, scale * unit)


def restandardize(values: Floats, mean: Floats, scale: Floats) -> Floats:
    """Standardise new values with a mean and scale found earlier."""
    return (values - mean[:, None]) / np.where(scale > 0, scale, np.inf)[:, None]


def rescaled(method: str, values: Floats, present: Mask | None = None) -> Floats:
    """Return each row as one of `METHODS` takes it, judged on the sites that are `present`."""
    if method == "pearson" or not values.size:
        return values
    if present is not None:
        values = np.where(present, values, np.nan)
    if method == "capped":
        return np.minimum(values, caps(values)[..., None])
    known = ~np.isnan(values)
    ranks = rankdata(np.where(known, values, np.inf), axis=-1)
    if method == "spearman":
        return ranks
    return special.ndtri((ranks - 0.5) / known.sum(axis=-1, keepdims=True).clip(1))


def caps(values: Floats, share: float = 1) -> Floats:
    """Return the ceil(sqrt(m))-th largest of the m values above each row's lowest; NaN is a gap.

    The rows may be a random `share` of all the values.
    """
    descending = -np.sort(-values)
    n_above = (values > np.fmin.reduce(values, axis=-1, keepdims=True)).sum(axis=-1)
    places = np.ceil(np.sqrt(n_above * share)).astype(int).clip(1) - 1
    return np.take_along_axis(descending, places[..., None], -1)[..., 0]


def ratio(numerator: Any, denominator: Any) -> Floats:
    """Divide where the denominator is positive, and give NaN elsewhere."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def row_products(
    values: Floats, variable_pairs: Ints, weights: Floats | None = None
) -> Floats:
    """Return the inner product of each pair of rows."""
    first, second = variable_pairs.T
    partners, column = np.unique(second, return_inverse=True)
    if len(partners) > 16:  # Most products of all rows with all partners would be idle.
        return np.einsum("vn,vn->v", values[first], weigh(values[second], weights))
    return inner_products(values, partners, weights)[first, column]


def inner_products(
    rows: Floats, against: slice | Ints, weights: Floats | None
) -> Floats:
    """Return the inner product of every row with those in `against`."""
    partners = weigh(rows[against], weights)
    if len(partners) == 1:  # BLAS would leave its threads spinning for this.
        return np.einsum("vn,wn->vw", rows, partners)
    return rows @ partners.T


def kurtosis(values: Floats, weights: Floats | None = None) -> Floats:
    """Return each row's fourth standardised moment; `weights` have mean 1."""
    squares = standardize(values, weights).z ** 2
    return weigh(squares**2, weights).mean(axis=-1)
