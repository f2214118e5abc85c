"""From the user's objects to sites and float64 values, with every input check."""

from .adjustment import TRENDS, Adjustment
from .column_kinds import Kind, read_column
from .column_names import ColumnNames
from .column_pairs import read_column_pairs
from .declared_units import CoordinatesInUnit
from .distances import holds_duration, in_unit
from .formats.dates import Calendar
from .formats.tables import Table, index_of
from .formats.xarray_objects import grid_mapping_of, is_labelled
from .formats.xarray_places import find_map_axes
from .groups import Grouped, read_groups
from .lag_vectors import lattice_lags, read_bandwidths, read_lags
from .layout import Layout
from .lazy_grids import GridWindow, LazyRaster, read_lazily
from .listed_sites import read_sites
from .map_rows import Maps, in_order, order_coords, read_map_sites, read_maps
from .named_coords import names_in_coords, take_coords
from .null_maps import read_null_maps
from .numbers import is_lazy, read_numbers
from .observations import (
    Block,
    CompleteCases,
    Covariates,
    Labels,
    Metadata,
    Observations,
    group_equal_rows,
    held,
)
from .rasters import Layer, Layers
from .reader import MIN_SITES, Reader, Requirements, at_one_place
from .screening import (
    describe_no_data,
    find_missing,
    find_no_data_codes,
    list_some,
    summarize_extremes,
    warn_of_no_data,
)
from .sources import carries_locations
from .stacks import Stacks, read_stacks
from .step_numbers import read_step_lags, skips_steps
