"""Least squares: the fit of the modified F-test, and the residuals on covariates."""

from typing import Any

import numpy as np

from .._typing import Floats
from .moments import standardize, weigh

# Standardised columns this close to dependent count as collinear, as in R's lm.
_RANK_TOLERANCE = 1e-7
# Residuals below this share of a variable's spread are its rounding, in single precision.
_EXPLAINED = 3e-7


def regress(
    features: Floats, y: Floats, fit_intercept: bool, weights: Floats | None
) -> tuple[Floats, int]:
    """Return the slopes of y on the rows of `features`, and their rank once centred."""
    z, mean, scale = standardize(features, weights)
    roots = None if weights is None else np.sqrt(weights)
    centred = weigh(y - weigh(y, weights).mean(), roots)
    slopes, _, rank, _ = np.linalg.lstsq(
        weigh(z, roots).T, centred, rcond=_RANK_TOLERANCE
    )
    if not fit_intercept:
        scale = np.hypot(mean, scale)
        raw = features / np.where(scale > 0, scale, 1)[:, None]
        slopes = np.linalg.lstsq(weigh(raw, roots).T, weigh(y, roots), rcond=None)[0]
    return slopes / np.where(scale > 0, scale, np.inf), int(rank)


def residuals(
    values: Floats, covariates: Floats, weights: Floats | None
) -> tuple[Floats, Any]:
    """Return what a constant and the covariates leave of each row, and the covariates' rank.

    Axes before the rows broadcast, each with a regression of its own. A row that is explained
    entirely becomes 0, and so do sites of weight 0.
    """
    roots = np.ones(values.shape[-1]) if weights is None else np.sqrt(weights)
    basis, rank = orthonormal_rows(standardize(covariates, weights).z * roots)
    z, _, scale = standardize(values, weights)
    z *= roots
    z -= z @ basis.swapaxes(-1, -2) @ basis
    left = np.sqrt(np.einsum("...n,...n->...", z, z) / z.shape[-1])
    z *= np.where(left > _EXPLAINED, scale, 0)[..., None]
    z /= np.where(roots > 0, roots, np.inf)
    return z, rank


def orthonormal_rows(rows: Floats) -> tuple[Floats, Any]:
    """Return an orthonormal basis of the rows, filled up with rows of 0, and their rank."""
    _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
    kept = sizes > _RANK_TOLERANCE * sizes[..., :1]
    return basis * kept[..., None], kept.sum(axis=-1)
