"""Weighted sums over a window around each site."""

from .lattice import LatticeWindows
from .listed import ListedWindows, typical_reach
from .window import Kernel, Windows
