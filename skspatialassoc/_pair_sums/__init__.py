"""Sums over pairs of sites. Nothing here knows what statistic they feed."""

from .choice import AUTO_RTOL, Execution, read_execution
from .engine import (
    Engine,
    Increments,
    LagWindow,
    LagWork,
    NeighborTotals,
    Products,
    StrataWork,
)
from .fft import ProductsByLag
from .lags import expand_runs
from .local import Kernel, ListedWindows, LocalCorrelations, LocalWindow, typical_radius
from .local.window import KERNELS, product_weights
from .near_and_far import (
    can_snap,
    products_near_and_far,
    products_on_grid,
    reach_of_grid,
)
from .neighbor_totals import totals_by_bin, totals_by_lag
from .strata import Aggregation, Partition, Strata, partition, sector_strata
from .subsets import Subset, SubsetSums
from .tree import ROWS_PER_PASS, OrderedMatrix, in_blocks, suits_blocks
