"""Check a precomputed distance matrix."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import squareform

from ..._typing import Floats, Mask
from ..numbers import as_array, epsilon_of, read_numbers
from .tables import to_pandas


def read_distances(coords: Any, n_sites: int) -> Floats:
    """Return a square, symmetric copy of a square or condensed distance matrix."""
    if sparse.issparse(coords):
        raise TypeError(
            "With metric='precomputed', coords must hold every distance, and a sparse "
            "matrix leaves some out. Pass a dense matrix."
        )
    raw = as_array(to_pandas(coords), "coords")
    distances = read_numbers(raw, "coords")
    n_pairs = n_sites * (n_sites - 1) // 2
    if distances.shape == (n_pairs,):
        distances = squareform(distances)
    if distances.shape != (n_sites, n_sites):
        raise ValueError(
            f"With metric='precomputed', coords must be a square ({n_sites}, {n_sites}) "
            f"distance matrix, or condensed to ({n_pairs},); got shape {distances.shape}. "
            "A cross-validation splitter slices such a matrix by rows only: pass "
            "coordinates instead, or loop over the folds and pass "
            "coords[np.ix_(rows, rows)]."
        )
    distances = np.where(np.isfinite(distances), distances, np.nan)
    distances = _mirror_if_half_filled(distances)
    _refuse(distances < 0, distances, "non-negative", "Distances are never negative.")
    # Distances made from inner products are right only to the root of epsilon.
    slack = np.sqrt(epsilon_of(raw)) * np.nanmax(distances, initial=0)
    _refuse(
        np.diag(distances.diagonal() > slack),
        distances,
        "zero on its diagonal",
        "Is it a matrix of similarities?",
    )
    _refuse(
        np.abs(distances - distances.T) > slack,
        distances,
        "symmetric",
        "Average it with its transpose if both directions should count.",
    )
    distances = (distances + distances.T) / 2
    np.fill_diagonal(distances, 0)
    return distances


def _mirror_if_half_filled(distances: Floats) -> Floats:
    """Fill one triangle from the other, if it holds nothing but NaN or 0."""
    upper = ~np.tri(len(distances), dtype=bool)
    for matrix in (distances, distances.T):
        if not np.nan_to_num(matrix[upper]).any():
            return np.where(upper, matrix.T, matrix)
    return distances


def require_known(distances: Floats, used: Mask | None) -> None:
    """Refuse a distance that is missing between two sites that are `used`."""
    unknown = np.isnan(distances)
    if used is not None:
        unknown &= np.outer(used, used)
    _refuse(
        unknown,
        distances,
        "finite",
        "Drop sites without distances, or make y NaN there. If blocks of the matrix are separate "
        "maps, label them with fit(..., groups=...).",
    )


def refuse_as_coordinates(columns: list[Floats]) -> None:
    """Refuse coordinates that are plainly a matrix of distances."""
    if len(columns) > 3 and len(columns) == len(columns[0]):
        matrix = np.array(columns)
        slack = 1e-4 * np.nanmax(np.abs(matrix))
        if (
            not (np.abs(matrix.diagonal()) > slack).any()
            and not (np.abs(matrix - matrix.T) > slack).any()
        ):
            raise ValueError(
                "coords is square and symmetric with a zero diagonal, like a matrix of "
                "distances and unlike coordinates. Set metric='precomputed'."
            )


def _refuse(wrong: np.ndarray, distances: Floats, rule: str, advice: str) -> None:
    if wrong.any():
        i, j = np.argwhere(wrong)[0]
        raise ValueError(
            f"With metric='precomputed', coords must be {rule}; entry ({i}, {j}) is "
            f"{distances[i, j]:g}. {advice}"
        )
