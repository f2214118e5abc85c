"""The private names in the Dask graphs of stored lazy maps, where they have moved or gone.

Such a map computes with the method as installed. Importing this module lets pickle find them.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ._io import CFEncoding, Layer
from ._methods.correlation.routes.cell_maps import adjust_map
from ._methods.correlation.routes.stack_cells import CellTest
from ._methods.shared.adjustment import DesignMatrix
from ._pair_sums import Execution
from ._typing import Floats


class _Layer020(Layer):
    def __setstate__(self, state: dict[str, Any]) -> None:
        state.setdefault("cf_encoding", state.pop("coding", None))
        vars(self).update(state)


class _Fields:
    """Stands for a named tuple of an earlier release, which pickle rebuilds from its fields."""

    fields: tuple[Any, ...]

    def __new__(cls, *fields: Any) -> Any:
        stored = super().__new__(cls)
        stored.fields = fields
        return stored


class _CellTest030(NamedTuple):
    layers: Any
    used: Any
    geometry: _Fields  # Its first field is the sites.
    design: DesignMatrix | None
    dates: Any
    unit: str | None
    method: str
    alternative: str
    min_samples: int

    def of_chunk(self, *stacks: Any) -> Floats:
        fields = self._asdict()
        sites = fields.pop("geometry").fields[0]
        fields["design"] = self.design or DesignMatrix.empty(sites.n_sites)
        figures = CellTest(sites=sites, **fields).of_chunk(*stacks)
        return np.moveaxis(figures[:5, 0], 0, -1)


# The modules whose contents are now those of another.
_MOVED = {
    "_common.design_matrix": "_methods.shared.adjustment",
    "_correlation.routes.cell_maps": "_methods.correlation.routes.cell_maps",
    "_correlation.routes.stack_cells": "_methods.correlation.routes.stack_cells",
    "_geometry.eigenvector_maps": "_sites.eigenvector_maps",
    "_geometry.lattice": "_sites.lattice",
    "_geometry.sites": "_sites.sites",
    "_geometry.sphere": "_sites.sphere",
    "_geometry.graticule": "_sites.graticule",
    "_inputs.declared_units": "_io.locations",
    "_inputs.formats.cf_encoding": "_io.formats.cf_encoding",
    "_inputs.formats.dates": "_io.formats.dates",
    "_inputs.formats.reference_systems": "_io.formats.geodata",
    "_inputs.lazy_grids": "_out_of_core.lazy_raster",
    "_inputs.locations": "_io.locations",
    "_inputs.rasters": "_io.rasters",
    "_pairs.choice": "_pair_sums.choice",
    "_pairs.fft.by_lag": "_pair_sums.fft.by_lag",
    "_pairs.fft.transforms": "_pair_sums.fft.transforms",
    "_pairs.tasks": "_runtime.tasks",
    "_statistics.local": "_methods.local",
    "_statistics.local_globe": "_methods.local",
}
# The names that have changed, by the module that had them.
_CHANGED: dict[str, dict[str, Any]] = {
    "_inputs.coding": {"Coding": CFEncoding},
    "_inputs.rasters": {"Layer": _Layer020},
    "_pairs.choice": {"ExecutionOptions": Execution},
    "_statistics.cellwise": {"_CellTest": _CellTest030, "_adjust_map": adjust_map},
    "_statistics.common.design_matrix": {"DesignMatrix": DesignMatrix},
    "_statistics.correlation.geometry": {"SiteGeometry": _Fields},
}


def _old_module(name: str) -> dict[str, Any]:
    """Return the namespace of a module that is gone, which pickle can then import."""
    if "." in name:
        _old_module(name.rpartition(".")[0])
    module = ModuleType(f"{__package__}.{name}")
    module.__path__ = []
    return vars(sys.modules.setdefault(module.__name__, module))


for _old, _new in _MOVED.items():
    _contents = vars(import_module(f".{_new}", __package__))
    _old_module(_old).update(_contents | _old_module(_old))
for _old, _contents in _CHANGED.items():
    _old_module(_old).update(_contents)
