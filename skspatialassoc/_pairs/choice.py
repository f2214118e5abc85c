"""Pick the engine that should be fastest, from rough models of their cost.

Costs are in seconds on one core of the benchmark machine. Only their ratios
matter, and ``benchmarks/engines.py`` checks the choices that follow from them.
"""

from dataclasses import dataclass, field

import numpy as np

from .._geometry import LatticeSites, PointSites, Sites
from .._memory import total_memory
from .._typing import Floats, Ints
from .brute import BruteEngine
from .differences import direct_increments
from .fft import WORKSPACE, FFTEngine, plan_transform, reach_in_cells
from .kdtree import LEAF
from .strata import Strata
from .sums import Engine, Increments
from .tasks import Runner
from .tree import TreeEngine

ALGORITHMS = ("auto", "brute", "tree", "fft")
# Importing numba and loading the tree's kernel takes longer than this.
_NOT_WORTH_COMPILING = 0.02


@dataclass(frozen=True)
class Plan:
    """The user's wishes on how sums are computed."""

    algorithm: str = "auto"
    rtol: float = 0.0
    runner: Runner = field(default_factory=Runner)

    def settle(
        self, sites: Sites, strata: Strata, width: int, increments: bool = False
    ) -> "Plan":
        """Return this plan with ``"auto"`` replaced by an engine.

        `width` counts the variables, or for increments the couples.
        """
        if self.algorithm != "auto":
            check_serves(self.algorithm, sites)
            return self
        n_variables = 2 * width + 1 if increments else width
        per_variable = 4e-9 if increments else 1e-9
        costs = {"brute": sites.n_pairs * (14e-9 + per_variable * n_variables)}
        if isinstance(sites, LatticeSites):
            reach = reach_in_cells(sites, strata.bounds[-1])
            costs["fft"] = fft_cost(sites, reach, n_variables)
        if isinstance(sites, PointSites) and min(costs.values()) > _NOT_WORTH_COMPILING:
            costs["tree"] = _tree_cost(sites, strata, n_variables, increments)
        return Plan(min(costs, key=costs.__getitem__), self.rtol, self.runner)

    def engine(self, sites: Sites) -> Engine:
        """Return the engine of a settled plan."""
        if self.algorithm == "fft":
            assert isinstance(sites, LatticeSites)
            return FFTEngine(sites, self.runner)
        if self.algorithm == "tree":
            assert isinstance(sites, PointSites)
            return TreeEngine(sites, self.runner, self.rtol)
        return BruteEngine(sites, self.runner)

    def settle_lags(self, sites: LatticeSites, lags: Ints, n_variables: int) -> "Plan":
        """Return this plan for exact lags: by transforms, or by direct differences."""
        if self.algorithm == "tree":
            raise ValueError(
                "algorithm='tree' cannot serve exact lags. Use 'auto', 'fft' or 'brute'."
            )
        if self.algorithm != "auto":
            return self
        if sites.dense and not sites.has_repeats:
            per_lag = 2e-9 * sites.n_cells * n_variables
        else:
            per_lag = (80e-9 + 4e-9 * n_variables) * sites.n_sites
            per_lag *= max(1, sites.n_sites / sites.n_cells)
        transforms = fft_cost(sites, np.abs(lags).max(axis=0), n_variables)
        direct = len(lags) * (2e-5 + per_lag) < transforms
        return Plan("brute" if direct else "fft", self.rtol, self.runner)

    def increments_at(
        self, sites: LatticeSites, values: Floats, couples: Ints, lags: Ints
    ) -> Increments:
        """Sum increment products at lag vectors, given in cells."""
        if self.algorithm == "fft":
            return FFTEngine(sites, self.runner).increments_at(values, couples, lags)
        size = max(16, 2**25 // values.size)
        tasks = [
            (sites, values, couples, lags[start : start + size])
            for start in range(0, len(lags), size)
        ]
        parts = zip(*self.runner.map(direct_increments, tasks), strict=True)
        return Increments(*(np.concatenate(part, axis=-1) for part in parts))


def check_serves(algorithm: str, sites: Sites) -> None:
    """Raise if an engine that the user forced cannot take these sites."""
    if algorithm == "fft" and not isinstance(sites, LatticeSites):
        cause = {
            "euclidean": "these sites are not on one",
            "great_circle": "great-circle distances do not repeat along one",
            "precomputed": "precomputed distances have none",
        }[sites.metric]
        raise ValueError(
            f"algorithm='fft' needs a regular lattice, and {cause}. "
            "Use algorithm='auto'."
        )
    if algorithm == "tree" and not isinstance(sites, PointSites):
        raise ValueError(
            "algorithm='tree' needs coordinates, and metric='precomputed' has none. "
            "Use algorithm='auto' or 'brute'."
        )


def fft_cost(sites: LatticeSites, reach: Floats | Ints, n_variables: int) -> float:
    """Return the cost of the FFT engine, or infinity if it would not fit in memory."""
    if WORKSPACE * sites.n_cells > total_memory() and not sites.dense:
        return np.inf
    size = plan_transform(sites, reach).size
    if WORKSPACE * size > total_memory():
        return np.inf
    per_cell = 14e-9 * n_variables if sites.full else 26e-9 * (n_variables + 0.5)
    if sites.n_dims == 1:  # One long transform does not stay in cache.
        per_cell *= 1.5
    return 1e-3 + per_cell * size


def _tree_cost(
    sites: PointSites, strata: Strata, n_variables: int, increments: bool
) -> float:
    """Count the tiles that straddle an edge, as if the sites filled a cube."""
    n_leaves = sites.n_sites / LEAF
    n_dims = 2 if sites.metric == "great_circle" else sites.n_dims
    band = 2 * n_leaves ** (-1 / n_dims)
    radii = np.minimum(strata.bounds / sites.diameter, 1)
    density = (4 * radii) ** min(n_dims - 1, 2) * (1 - radii) ** n_dims * n_dims**0.5
    reached = min(1.0, (2 * radii[-1] + band) ** n_dims)
    straddling = band * (density.sum() + reached * len(strata.cuts) / 2)
    n_tiles = n_leaves**2 / 2 * straddling + 4 * n_leaves
    per_site = 0.5e-6 + 20e-9 * n_variables
    per_tile = (130e-9 if increments else 70e-9) + 15e-9 * n_variables
    return 5e-3 + sites.n_sites * per_site + n_tiles * per_tile
