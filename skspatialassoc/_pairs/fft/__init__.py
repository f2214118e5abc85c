"""The engine for lattices."""

from .by_lag import ProductsByLag
from .core_sums import sum_from_core
from .engine import FFTEngine
