"""Pick the engine that should be fastest."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._parameters import check_count, check_number, check_option
from .._runtime import Runner
from .._sites import MANY_SITES, LatticeSites, Sites, is_gridded
from .._typing import Floats
from ..exceptions import TooLargeError
from .brute import BruteEngine
from .engine import Engine, StrataWork, Work
from .fft import FFTEngine, ProductsByLag, sum_from_core
from .globe import GlobeEngine
from .strata import Strata
from .tree import TreeEngine, products_by_runs, suits_runs

ENGINES = {each.name: each for each in (BruteEngine, TreeEngine, FFTEngine)}

# Set on ``python -m benchmarks linear``. It moves a band's variance by under a tenth.
AUTO_RTOL = 0.1
_LONGEST_FALLBACK = 60.0  # About seconds.


@dataclass(frozen=True)
class Execution:
    """The user's wishes on how sums are computed."""

    algorithm: str = "auto"
    rtol: float = 0.0
    runner: Runner = field(default_factory=Runner)
    auto_rtol: bool = False  # The input is yet to decide it.

    def with_rtol_for(self, sites: Sites) -> "Execution":
        """Return these options with the `rtol` that the test of a correlation uses there."""
        is_costly = getattr(sites, "n_dims", 1) > 1 and not is_gridded(sites)
        rtol = self.rtol if is_costly or self.algorithm == "tree" else 0.0
        is_large = sites.n_sites > MANY_SITES
        if self.auto_rtol and is_costly and is_large and self.algorithm != "brute":
            rtol = AUTO_RTOL
        return replace(self, rtol=rtol, auto_rtol=False)

    def resolve(self, sites: Sites, work: Work) -> "Execution":
        """Return these options with ``"auto"`` replaced; check an engine that was forced."""
        if self.algorithm != "auto":
            if refusal := _engines_for(sites)[self.algorithm].refusal(sites, work):
                raise ValueError(f"algorithm={self.algorithm!r} {refusal}")
            return self
        costs: dict[str, float] = {}
        engines = _engines_for(sites).values()
        for engine in sorted(engines, key=lambda engine: engine.start_up):
            best = min(costs.values(), default=np.inf)
            too_late = isinstance(work, StrataWork) and best <= engine.start_up
            if not too_late and not engine.refusal(sites, work):
                costs[engine.name] = engine.cost(sites, work)
        is_slow = min(costs.values()) > _LONGEST_FALLBACK
        if is_gridded(sites) and costs.get("fft") == np.inf and is_slow:
            raise TooLargeError(
                f"The FFT of these {sites.n_sites:,} cells does not fit in memory, and another "
                "engine would take very long. Pass Dask arrays and set rtol=0.02, coarsen the "
                "raster, or set algorithm='tree' to wait for it."
            )
        return replace(self, algorithm=min(costs, key=costs.__getitem__))

    def for_tiles(self) -> "Execution | None":
        """Return the options for the tiles of a raster; None if another engine is forced."""
        if self.algorithm in ("auto", FFTEngine.name):
            return replace(self, algorithm=FFTEngine.name)
        return None

    def sum_products(
        self, sites: Sites, values: Floats, strata: Strata
    ) -> tuple[np.ndarray, Floats]:
        """Return the weight of each stratum's site pairs, and each row's sums of products."""
        resolved = self.resolve(sites, StrataWork(strata, len(values)))
        may_list = self.algorithm != "brute" and resolved.algorithm != "fft"
        if may_list and suits_runs(sites, strata, len(values)):
            return products_by_runs(sites, values, strata, self.runner)
        found = resolved.engine(sites).products(values, strata, per_site=False)
        return found.pair_weights, found.sums

    def products_by_lag(self, sites: LatticeSites, periodic: bool) -> ProductsByLag:
        """Return what sums products at every lag of a lattice, as only the FFT can afford."""
        return FFTEngine(sites, self.runner).products_by_lag(periodic)

    sum_from_core = staticmethod(sum_from_core)

    def engine(self, sites: Sites) -> Engine:
        """Return the engine of resolved options."""
        engine = _engines_for(sites)[self.algorithm](sites, self.runner, self.rtol)
        engine.fallback = TreeEngine
        return engine


def _engines_for(sites: Sites) -> Mapping[str, type[Engine]]:
    """Return the engines by name. On the sphere, "fft" is another one."""
    if sites.metric == "great_circle":
        return ENGINES | {GlobeEngine.name: GlobeEngine}
    return ENGINES


def read_execution(estimator: Any) -> Execution:
    """Check those of the parameters on computing that an estimator has."""
    n_jobs = getattr(estimator, "n_jobs", None)
    if n_jobs is not None and check_count("n_jobs", n_jobs, low=-(2**31)) == 0:
        raise ValueError("n_jobs=0 has no meaning. Use None for one core, -1 for all.")
    verbose = getattr(estimator, "verbose", False)
    if not isinstance(verbose, bool | np.bool_):
        check_count("verbose", verbose, low=0)
    algorithm = getattr(estimator, "algorithm", "auto")
    check_option("algorithm", algorithm, ("auto", *ENGINES))
    rtol = getattr(estimator, "rtol", 0.0)
    # Only those whose default it is know "auto".
    has_auto = getattr(type(estimator), "rtol", None) == "auto"
    is_auto = has_auto and str(rtol) == "auto"
    rtol = 0.0 if is_auto else check_number("rtol", rtol, 0, 1, "[)")
    return Execution(algorithm, rtol, Runner(n_jobs, bool(verbose)), is_auto)
