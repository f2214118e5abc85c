"""From the user's objects to sites and float64 values, with every input check."""

from .lags import lattice_lags, read_lags
from .maps import Maps, read_map_sites, read_maps
from .numbers import read_numbers
from .observations import Description, Observations, group_by_pattern
from .reader import MIN_SITES, LazyObservations, Reader, at_one_place
from .screening import find_missing, list_some, warn_of_no_data
from .tables import Table
from .tiles import Tile, cut_tiles

__all__ = [
    "MIN_SITES",
    "Description",
    "LazyObservations",
    "Maps",
    "Observations",
    "Reader",
    "Table",
    "Tile",
    "at_one_place",
    "cut_tiles",
    "find_missing",
    "group_by_pattern",
    "lattice_lags",
    "list_some",
    "read_lags",
    "read_map_sites",
    "read_maps",
    "read_numbers",
    "warn_of_no_data",
]
