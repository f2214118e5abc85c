"""The one interface of the engines, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from .._typing import Floats, Ints
from .strata import Strata


class Products(NamedTuple):
    """Sums of ``z_i * z_j`` over the unordered pairs of each cell."""

    counts: Ints  # (n_cells,)
    sums: Floats  # (n_variables, n_cells)
    # Maps (q, n_cells) weights to (q, n_sites): for each site, the sum of the
    # weights of the pairs that it is in. The order of the sites is the engine's.
    spread: Callable[[Floats], Floats]


class Increments(NamedTuple):
    """Sums of ``da * da``, ``db * db`` and ``da * db`` for couples (a, b) of variables.

    The last axis runs over cells, bins or lags.
    """

    counts: Ints  # (n_cells,)
    sums: Floats  # (3, n_couples, n_cells)


class Engine(ABC):
    """Sums over the pairs of one set of sites.

    `values` is shaped (n_variables, n_sites), finite, and of about unit size.
    """

    @abstractmethod
    def products(self, values: Floats, strata: Strata) -> Products:
        """Sum each variable's products with itself."""

    @abstractmethod
    def increments(self, values: Floats, couples: Ints, strata: Strata) -> Increments:
        """Sum the increment products of `couples`, rows of two variable numbers."""
