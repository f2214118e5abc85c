"""The engine for scattered sites; `walk` explains the algorithm."""

from .engine import TreeEngine
from .kdtree import ROWS_PER_PASS
from .runs import products_by_runs, suits_runs
from .sparse_rows import OrderedMatrix, in_blocks, suits_blocks
