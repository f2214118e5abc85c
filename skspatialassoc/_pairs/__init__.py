"""Sums over pairs of sites. Nothing here knows what statistic they feed."""

from .choice import (
    ROWS_PER_PASS,
    ExecutionOptions,
    OrderedMatrix,
    ProductsByLag,
    in_blocks,
    read_execution_options,
    suits_blocks,
)
from .engine import (
    Engine,
    Increments,
    LagWindow,
    LagWork,
    NeighborTotals,
    Products,
    StrataWork,
)
from .near_and_far import can_snap, products_near_and_far
from .neighbor_totals import totals_by_bin, totals_by_lag
from .strata import Aggregation, Partition, Strata, partition, sector_strata
from .subsets import Subset, SubsetSums
from .tasks import Runner
