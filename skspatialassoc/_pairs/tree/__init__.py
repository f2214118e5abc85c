"""The engine for scattered sites; `walk` explains the algorithm."""

from .engine import TreeEngine
