"""The interface of the windows, and the splines that they share."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ..choice import OrderedMatrix

# Weights end after so many standard deviations.
TRUNCATE = 4.3
# A quadratic spline of unit step has this variance, wherever its site lies.
SPLINE_VARIANCE = 1 / 4


class GaussianWindow(ABC):
    """Weights around each site, which are 1 at the site itself."""

    axes: Floats  # The coordinates that the window is laid out in, shaped (d, n_sites).

    @abstractmethod
    def sums(self, values: Floats) -> Floats:
        """Return each row's weighted sum around each site."""

    def suits_blocks(self, n_rows: int) -> bool:
        """Return whether the `sums` of so many rows are quickest `in_blocks`."""
        return False

    def matrix(self) -> OrderedMatrix | None:
        """Return the weights from site to site, where these are few and quicker than `sums`."""
        return None

    def factors(self) -> list["GaussianWindow"]:
        """Return a window along each axis, if this one is their product."""
        return []


def spline_weights(positions: Floats) -> tuple[Ints, Floats]:
    """Return the whole number nearest to each position, and the weights of the three around it."""
    nearest = np.rint(positions)
    offset = positions - nearest
    weights = [(0.5 - offset) ** 2 / 2, 0.75 - offset**2, (0.5 + offset) ** 2 / 2]
    return nearest.astype(np.int64), np.array(weights)


def splines_along(positions: Floats, step: float) -> tuple[Floats, sparse.csr_array]:
    """Return nodes that are centred on the positions, and the matrix from nodes to positions."""
    middle = (positions.min() + positions.max()) / 2
    nearest, weights = spline_weights((positions - middle) / step)
    last = int(np.abs(nearest).max()) + 1
    columns = nearest[:, None] + last + np.arange(-1, 2)
    entries = weights.T.ravel(), columns.ravel(), 3 * np.arange(len(positions) + 1)
    nodes = middle + step * np.arange(-last, last + 1)
    return nodes, sparse.csr_array(entries, shape=(len(positions), len(nodes)))


def along_axis(matrix: sparse.csr_array, image: Floats, axis: int) -> Floats:
    """Multiply one axis of an image by a matrix."""
    moved = np.moveaxis(image, axis, 0)
    product = matrix @ moved.reshape(len(moved), -1)
    return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)
