"""Least squares: the fit of the modified F-test, and the residuals on covariates."""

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
) -> tuple[Floats, int]:
    """Return what a constant and the covariates leave of each row, and the covariates' rank.

    A row that they explain entirely becomes 0.
    """
    roots = np.ones(values.shape[1]) if weights is None else np.sqrt(weights)
    _, sizes, basis = np.linalg.svd(
        standardize(covariates, weights).z * roots, full_matrices=False
    )
    basis = basis[sizes > _RANK_TOLERANCE * sizes[0]]
    z, _, scale = standardize(values, weights)
    z *= roots
    z -= z @ basis.T @ basis
    left = np.sqrt(np.einsum("vn,vn->v", z, z) / z.shape[1])
    z *= np.where(left > _EXPLAINED, scale, 0)[:, None] / roots
    return z, len(basis)
