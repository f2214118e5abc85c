"""Sums over pairs of sites. Nothing here knows what statistic they feed."""

from .choice import ALGORITHMS, Plan
from .fft import reach_in_cells
from .lag_tables import leading_sign
from .strata import Grouping, Strata, fan, partition
from .sums import Increments, Products
from .tasks import Runner
from .windows import Window, settle_window, window_increments

__all__ = [
    "ALGORITHMS",
    "Grouping",
    "Increments",
    "Plan",
    "Products",
    "Runner",
    "Strata",
    "Window",
    "fan",
    "leading_sign",
    "partition",
    "reach_in_cells",
    "settle_window",
    "window_increments",
]
