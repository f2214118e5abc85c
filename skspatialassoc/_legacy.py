"""The private names in the Dask graphs of stored lazy maps, where they have moved or gone.

Such a map computes with the method as installed. Importing this module lets pickle find them.
"""

import sys
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ._common.design_matrix import DesignMatrix
from ._correlation.routes.cell_maps import adjust_map
from ._correlation.routes.stack_cells import CellTest
from ._inputs.formats.cf_encoding import CFEncoding
from ._statistics import local, local_globe
from ._typing import Floats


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


_MODULES: dict[str, dict[str, Any]] = {
    # Release 0.2.0
    "_inputs.coding": {"Coding": CFEncoding},
    # Release 0.3.0
    "_statistics.cellwise": {"_CellTest": _CellTest030, "_adjust_map": adjust_map},
    "_statistics.common": {},
    "_statistics.common.design_matrix": {"DesignMatrix": DesignMatrix},
    "_statistics.correlation": {},
    "_statistics.correlation.geometry": {"SiteGeometry": _Fields},
}

for _name, _contents in _MODULES.items():
    _module = ModuleType(f"{__package__}.{_name}")
    vars(_module).update(_contents, __path__=[])
    sys.modules[_module.__name__] = _module

vars(local)["_map_tile"] = local_globe._map_tile
