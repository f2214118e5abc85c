"""Read the user's objects as sites and float64 values, and label the maps that go back."""

from .adjustment import TRENDS, Adjustment, describe_double_areas, listed_covariates
from .column_kinds import MOST_CODES, Kind, Variable, read_column
from .column_names import ColumnNames
from .distances import holds_duration, in_unit, lattice_lags, read_bandwidths, read_lags
from .formats.cf_encoding import CFEncoding
from .formats.dates import Calendar, describe_swapped
from .formats.tables import Table, index_of, kept_columns, read_column_pairs
from .formats.xarray_objects import is_labelled
from .groups import Grouped, read_groups
from .locations import CoordinatesInUnit, Locations
from .map_rows import (
    Maps,
    in_order,
    order_coords,
    read_map_sites,
    read_maps,
    read_sites,
)
from .named_coords import take_coords
from .numbers import is_categorical, is_instance, is_lazy, read_numbers
from .observations import (
    Block,
    Blocks,
    Column,
    CompleteCases,
    Covariates,
    Flexible,
    Labels,
    Layout,
    Metadata,
    Observations,
    group_equal_rows,
    held,
)
from .rasters import Layer, Layers
from .reader import MIN_SITES, Reader, Requirements, Screened, at_one_place, map_reader
from .result_maps import label_like, map_labels, read_one_map, to_dataset
from .screening import (
    ASK_FOR_PROBABILITIES,
    INSIST,
    check_predictions,
    describe_faults,
    find_missing,
    leave_out_codes,
    list_some,
    refuse,
    refuse_lacking_predictions,
    warn_of_codes,
)
from .sources import Source, SourceFinder, carries_locations, noting_refusal
from .stacks import Stacks, read_stacks, read_step_lags, skips_steps
