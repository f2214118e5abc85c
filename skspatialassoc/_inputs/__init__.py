"""From the user's objects to sites and float64 values, with every input check."""

from .allowance import TRENDS, Allowance
from .formats.tables import Table
from .formats.xarray_objects import is_labelled
from .lag_vectors import lattice_lags, read_lags
from .layout import Layout
from .map_rows import Maps, read_map_sites, read_maps
from .null_maps import read_null_maps
from .numbers import read_numbers
from .observations import Description, Group, Labels, Observations, group_by_pattern
from .rasters import Layer
from .reader import MIN_SITES, LazyObservations, Needs, Reader, at_one_place
from .screening import find_missing, list_some, warn_of_no_data
from .sources import carries_locations
from .tiles import Tile, cut_tiles
