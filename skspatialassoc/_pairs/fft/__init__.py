"""The engine for lattices."""

from .engine import FFTEngine
