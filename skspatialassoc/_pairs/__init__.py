"""Sums over pairs of sites. Nothing here knows what statistic they feed."""

from .choice import Plan, make_plan
from .engine import Increments, LagWork, Products, StrataWork, Window
from .strata import Grouping, Partition, Strata, fan, partition
from .subsets import Subset, SubsetSums
from .tasks import Runner
