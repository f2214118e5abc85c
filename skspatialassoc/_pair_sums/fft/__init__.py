"""The engine for lattices."""

from .by_lag import ProductsByLag
from .engine import FFTEngine, sum_from_core
