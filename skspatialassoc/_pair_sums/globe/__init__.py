"""The engine for grids of the sphere."""

from .engine import GlobeEngine
