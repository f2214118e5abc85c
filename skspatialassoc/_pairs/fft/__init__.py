"""The engine for lattices."""

from .across import sum_across
from .engine import FFTEngine
