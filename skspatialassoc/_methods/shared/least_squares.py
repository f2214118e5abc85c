"""Least squares that tells what is rounding from what is merely small."""

from typing import Any

import numpy as np

from ..._moments import standardize, weigh
from ..._typing import Floats

# Standardised rows this close to dependent count as collinear, as in R's lm. It serves for rows
# that we have computed. The user's own are judged by their rounding.
COLLINEAR = 1e-7
# The sums of a projection lose about so much of a variable's spread.
_ARITHMETIC = 1e-13
# A value may have been through a few operations in its own precision.
_ROUNDINGS = 4


def regress(
    features: Floats, y: Floats, fit_intercept: bool, weights: Floats | None
) -> tuple[Floats, int]:
    """Return the slopes of y on the rows of `features`, and their rank once centred."""
    z, mean, scale = standardize(features, weights)
    roots = None if weights is None else np.sqrt(weights)
    centred = weigh(y - weigh(y, weights).mean(), roots)
    slopes, _, rank, _ = np.linalg.lstsq(weigh(z, roots).T, centred, rcond=COLLINEAR)
    if not fit_intercept:
        scale = np.hypot(mean, scale)
        raw = features / np.where(scale > 0, scale, 1)[:, None]
        slopes = np.linalg.lstsq(weigh(raw, roots).T, weigh(y, roots), rcond=None)[0]
    return slopes / np.where(scale > 0, scale, np.inf), int(rank)


def residuals(
    values: Floats, covariates: Floats, weights: Floats | None, tolerance: float = 0
) -> tuple[Floats, Any]:
    """Return what a constant and the covariates leave of each row, and the covariates' rank.

    Axes before the rows broadcast, each with a regression of its own. A row of which only rounding
    is left, or a share below `tolerance`, becomes 0. So do sites of weight 0.
    """
    roots = np.ones(values.shape[-1]) if weights is None else np.sqrt(weights)
    basis, errors = _basis(covariates, weights, tolerance)
    z, _, scale = standardize(values, weights)
    z *= roots
    slopes = z @ basis.mT
    z -= slopes @ basis
    squares = np.einsum("...n,...n->...", z, z)
    inherited = ((slopes * errors[..., None, :]) ** 2).sum(axis=-1)
    own = np.maximum(rounding_of(values, scale), tolerance)
    z *= np.where(squares > inherited + own**2 * z.shape[-1], scale, 0)[..., None]
    z /= np.where(roots > 0, roots, np.inf)
    return z, np.count_nonzero(errors, axis=-1)


def orthonormal_rows(
    rows: Floats, tolerance: float = 0, weights: Floats | None = None
) -> tuple[Floats, Any]:
    """Return an orthonormal basis of the centred rows, as `_basis` has it, and their rank."""
    basis, errors = _basis(rows, weights, tolerance)
    return basis, np.count_nonzero(errors, axis=-1)


def rounding_of(values: Floats, scale: Floats) -> Floats:
    """Return the rounding in each row, as a share of its standard deviation `scale`.

    Fractions that single precision holds exactly were stored in it.
    """
    some = values[..., :: 1 + values.shape[-1] // 1000]
    with np.errstate(over="ignore"):
        single = (some.astype(np.float32) == some).all(axis=-1)
    single &= (some * 16 % 1).any(axis=-1)
    step = np.where(single, np.finfo(np.float32).eps, np.finfo(float).eps)
    size = np.maximum(values.max(axis=-1), -values.min(axis=-1))
    # The error of one rounding has a standard deviation below a third of a step.
    error = _ROUNDINGS / 3 * step * size
    return _ARITHMETIC + error / np.where(scale > 0, scale, np.inf)


def _basis(
    rows: Floats, weights: Floats | None, tolerance: float
) -> tuple[Floats, Floats]:
    """Return orthonormal rows, times the roots of the weights, and the relative error of each.

    Both are 0 for a direction that is all error.
    """
    z, _, scale = standardize(rows, weights)
    if weights is not None:
        z *= np.sqrt(weights)
    mixtures, sizes, basis = np.linalg.svd(z, full_matrices=False)
    noise = np.maximum(rounding_of(rows, scale), tolerance)
    errors = np.linalg.norm(mixtures * noise[..., None], axis=-2)
    errors = (errors + _ARITHMETIC) * np.sqrt(rows.shape[-1]) / sizes.clip(1e-100)
    kept = errors < 1
    return basis * kept[..., None], errors * kept
