"""The way out: results as maps with the labels, the place and the CRS of the user's input."""

from .cell_places import read_one_map
from .labelled_output import label_like
from .xarray_output import MapLabels, map_labels, to_dataset
