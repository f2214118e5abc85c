"""The one interface of the engines: what they are asked, and what they return."""

import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from .._runtime import Runner
from .._typing import Floats, Ints
from .local import ListedWindows, LocalCorrelations, LocalWindow
from .strata import Strata


class LagWindow(NamedTuple):
    """Weights of a pair's aa, bb and ab terms, by its offset from each lag."""

    lags: Floats
    weigh: Callable[[Floats], Floats]  # (d, m) offsets to (3, m) weights.
    radius: float  # The weights are zero beyond this offset along any axis.


class StrataWork(NamedTuple):
    """Calls of `Engine.products`, or of `Engine.increments`, to be costed."""

    strata: Strata
    n_variables: int
    increments: bool = False


class LagWork(NamedTuple):
    """Calls of `Engine.increments_at` to be costed."""

    lags: Ints
    n_variables: int


Work: TypeAlias = StrataWork | LagWork | LagWindow | LocalWindow

# Maps rows of values to an array shaped (n_rows, n_bins, n_sites). A partner counts by its weight.
NeighborTotals: TypeAlias = Callable[[Floats], Floats]


class Products(NamedTuple):
    """Sums of ``z_i * z_j`` over the unordered pairs of each stratum."""

    counts: Ints  # (n_strata,)
    sums: Floats  # (n_variables, n_strata)
    # Maps (q, n_strata) values to (q, n_sites): for each site, in the input's order,
    # the sum over its neighbours of their weight times the value of their stratum.
    neighbor_sums: Callable[[Floats], Floats]
    pair_weights: np.ndarray  # The pairs' total weight; without weights, the counts.


class Increments(NamedTuple):
    """Sums of ``da * da``, ``db * db`` and ``da * db`` for variable pairs (a, b)."""

    counts: np.ndarray  # (size,); in a window, the weights as (3, 1, size).
    sums: Floats  # (3, n_couples, size), by stratum, bin or lag.
    # The pairs' total weight, if the sites have weights.
    pair_weights: Floats | None = None

    @property
    def divisor(self) -> np.ndarray:
        """What turns the sums into means."""
        return self.counts if self.pair_weights is None else self.pair_weights


class Engine(ABC):
    """Sums over the pairs of one set of sites.

    `values` is shaped (n_variables, n_sites), finite, and of about unit size. In sums by
    strata, a pair counts the product of its sites' weights.

    Costs are in seconds on one core of the benchmark machine. Only their ratios matter,
    and ``benchmarks/engines.py`` checks the choices that follow from them.
    """

    name: ClassVar[str]
    # Sums by strata that another engine does within this time are left to that one.
    start_up: ClassVar[float] = 0.0

    # Takes over the sums that this engine cannot do accurately.
    fallback: "type[Engine] | None" = None

    def __init__(self, sites: Any, runner: Runner, rtol: float = 0.0) -> None:
        self.sites = sites
        self.runner = runner
        self.rtol = rtol

    def for_sites(self, sites: Any) -> "Engine":
        """Return the same kind of engine on other sites."""
        engine = type(self)(sites, self.runner, self.rtol)
        engine.fallback = self.fallback
        return engine

    @staticmethod
    def refusal(sites: Any, work: Work) -> str | None:
        """Return why the engine cannot do `work` and the way out, or None if it can."""
        return None

    @staticmethod
    @abstractmethod
    def cost(sites: Any, work: Work) -> float:
        """Return a rough time for work that the engine does not refuse."""

    @abstractmethod
    def products(
        self, values: Floats, strata: Strata, per_site: bool = True
    ) -> Products:
        """Sum each variable's products with itself; `per_site` prepares for `neighbor_sums`."""

    @abstractmethod
    def increments(
        self, values: Floats, variable_pairs: Ints, strata: Strata
    ) -> Increments:
        """Sum the increment products of `variable_pairs`, rows of two variable numbers."""

    def increments_in(
        self, values: Floats, variable_pairs: Ints, window: LagWindow
    ) -> Increments:
        """Sum them over all ordered pairs, a site with itself too, around each lag."""
        raise NotImplementedError(f"The {self.name} engine refuses lag vectors here.")

    def neighbor_totals(self, strata: Strata, members: Floats) -> NeighborTotals:
        """Return what totals values over each site's partners in each bin.

        A row of `members` has a bin's weight of each stratum.
        """
        ones = np.ones(self.sites.n_sites)

        def of_positive(values: Floats) -> Floats:
            weights = self.sites.weigh(values)
            engine = self.for_sites(self.sites.weighted(weights))
            totals = engine.products(ones[None], strata).neighbor_sums(members)
            return totals * weights.mean()

        degrees = of_positive(ones)

        def of_row(values: Floats) -> Floats:
            # The values pass for the sites' weights, which must be positive.
            shift = 2 * np.abs(values).max() or 1
            return of_positive(values + shift) - shift * degrees

        return lambda rows: np.array([of_row(row) for row in rows])

    def increments_at(
        self, values: Floats, variable_pairs: Ints, lags: Ints
    ) -> Increments:
        """Sum them at lag vectors of a lattice, given in cells."""
        raise NotImplementedError(f"The {self.name} engine refuses exact lags.")

    def windows(self) -> ListedWindows:
        """Return what lists each site's neighbours."""
        return ListedWindows(self.sites)

    def local_correlations(
        self, features: Floats, target: Floats, window: LocalWindow
    ) -> LocalCorrelations:
        """Correlate each row of `features` with `target`, in a window around each site."""
        return self.windows().correlate(features, target, window, self.runner)


def jit_is_disabled() -> bool:
    """Ask numba if it is loaded already, and else the variable that it would read."""
    if config := getattr(sys.modules.get("numba"), "config", None):
        return bool(config.DISABLE_JIT)
    return os.environ.get("NUMBA_DISABLE_JIT", "0").strip() not in ("", "0")
