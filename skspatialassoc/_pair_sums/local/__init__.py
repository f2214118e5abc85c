"""Weighted sums over a window around each site."""

from .convolved import LatticeWindows, lattice_window_refusal
from .listed import ListedWindows, typical_radius
from .window import SECONDS_PER_WINDOW, Kernel, LocalCorrelations, LocalWindow
