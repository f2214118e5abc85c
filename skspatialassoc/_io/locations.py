"""From coordinates in any form to `Sites`, with the metric that they call for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import _sites
from .._typing import Floats, Ints, Mask
from .distances import require_known
from .formats.dates import is_time, read_dates
from .formats.geodata import Reference, read_areas, read_geometries
from .formats.tables import Table, index_of
from .numbers import at_middles, epsilon_of, is_instance, read_numbers
from .observations import Labels
from .roles import Axis, Role, identify

METRICS = ("auto", "euclidean", "great_circle", "precomputed")

UNSPLIT = (
    " Cross-validation does not split a tuple, list or dict of vectors into its folds: join them "
    "in one DataFrame, or with np.column_stack."
)


@dataclass(frozen=True)
class Locations:
    """Coordinates as read, before sites with missing data are left out."""

    columns: list[Floats]
    names: list[str | None]
    epsilons: list[float]
    reference: Reference = field(default_factory=Reference)
    gridded: bool = False  # The columns are increasing axes, and sites their product.
    metric: str = "euclidean"
    distances: Floats | None = None
    times: Any = None  # The dates that the one column was made from.
    shapes: Any = None  # The geometries whose centroids the columns are.
    # The axes of a raster on the sphere, in its cells' order.
    grid: tuple[Floats, ...] = ()
    # The shape of a grid whose cells each have their coordinates.
    mesh: tuple[int, ...] = ()
    # Of rows that were taken from such a grid, or a raster.
    cell_areas: Floats | None = None

    @classmethod
    def of_grid(cls, shape: tuple[int, ...]) -> "Locations":
        """Return the indices of an array."""
        columns = [np.arange(size, dtype=float) for size in shape]
        return cls(columns, [None] * len(shape), [0.0] * len(shape), gridded=True)

    @property
    def unit(self) -> str | None:
        """The unit of distance."""
        return "km" if self.metric == "great_circle" else self.reference.unit

    def label(self, features: list[Any], target: str, source: str) -> Labels:
        """Return the labels of variables at these locations."""
        return Labels(features, target, self.names, source, self.metric, self.unit)

    def describe(self, axis: int) -> str:
        """Name a coordinate in a message."""
        name = self.names[axis]
        return f"the coordinate {name!r}" if name else f"column {axis} of coords"

    def with_metric(self, metric: str) -> "Locations":
        """Resolve the metric, and put longitude before latitude for the sphere."""
        if self.distances is not None or metric == "euclidean":
            return self
        axes = list(map(identify, self.names, self.columns))
        roles = [axis.role if axis.angular else None for axis in axes]
        longitude = [k for k, role in enumerate(roles) if role is Role.EAST]
        latitude = [k for k, role in enumerate(roles) if role is Role.NORTH]
        named = bool(longitude and latitude)
        geographic = self.reference.geographic
        if metric == "auto" and not (named if geographic is None else geographic):
            return self
        if geographic is False:
            raise ValueError(
                "metric='great_circle' needs longitude and latitude, but the coordinates "
                f"are in {self.reference.unit or 'a projection'}. Use metric='auto'."
            )
        if len(self.columns) != 2:
            raise ValueError(
                "Great-circle distances need exactly longitude and latitude; got "
                f"{len(self.columns)} coordinate(s). Drop the others, or project the "
                "sites so that all coordinates share a unit and use metric='euclidean'."
            )
        swapped = latitude == [0] or longitude == [1]
        order = [1, 0] if swapped else [0, 1]
        sphere = replace(self, metric="great_circle")
        if self.gridded and not swapped:
            grid = tuple(c * self.reference.to_degrees for c in self.columns)
            sphere = replace(sphere, grid=grid)
        if swapped and self.gridded:
            sphere = replace(sphere, columns=list(self.axes()), gridded=False)
        columns = [sphere.columns[k] * self.reference.to_degrees for k in order]
        _check_degrees(*columns)
        names = [self.names[k] for k in order]
        epsilons = [self.epsilons[k] for k in order]
        return replace(sphere, columns=columns, names=names, epsilons=epsilons)

    def select(self, rows: Ints) -> "Locations":
        """Return the locations of some rows."""
        if self.distances is not None:
            return replace(self, distances=self.distances[np.ix_(rows, rows)])
        areas = self._areas_of_grid
        return replace(
            self,
            columns=[column[rows] for column in self._listed],
            gridded=False,
            times=None if self.times is None else self.times.take(rows),
            shapes=None if self.shapes is None else self.shapes.take(rows),
            grid=(),
            mesh=(),
            cell_areas=None if areas is None else areas[rows],
        )

    @cached_property
    def _listed(self) -> list[Floats]:
        return list(self.axes()) if self.gridded else self.columns

    @cached_property
    def _areas_of_grid(self) -> Floats | None:
        if self.metric == "great_circle" and len(self.mesh) == 2:
            found = _sites.mesh_areas(*self.axes().reshape(2, *self.mesh))
            return None if found is None else found.ravel()
        if not self.grid:
            return self.cell_areas
        west, east = _sites.cell_edges(self.grid[0])
        return np.outer(east - west, _sites.band_areas(self.grid[1])).ravel()

    def lattice(self) -> _sites.LatticeSites | None:
        """Return the full lattice of a regular planar grid, without listing its sites."""
        if not self.gridded or self.metric != "euclidean":
            return None
        if not any(self.epsilons):
            shape = tuple(map(len, self.columns))
            return _sites.LatticeSites(shape, np.ones(len(shape)), np.zeros(len(shape)))
        return _sites.full_lattice(self.columns, self.epsilons)

    def sites(self, located: Mask | None, used: Mask | None) -> _sites.Sites:
        """Return the sites that are `used`; all of those are `located`."""
        whole: _sites.Sites | None = self.lattice()
        if self.distances is not None:
            require_known(self.distances, used)
            whole = _sites.DistanceSites(self.distances)
        if whole is not None:
            return whole if used is None else whole.subset(used)
        axes = self.axes()
        chosen = axes if used is None else axes.compress(used, axis=1)
        if self.metric == "great_circle":
            return _sites.SphereSites(chosen, self.epsilons, self.reference.radius)
        if used is not None:
            # Sites without data still show the lattice's spacing.
            known = np.ones(len(used), dtype=bool) if located is None else located
            whole = _sites.planar_sites(axes.compress(known, axis=1), self.epsilons)
            if isinstance(whole, _sites.LatticeSites) and whole.dense:
                return whole.subset(used[known])
        return _sites.planar_sites(chosen, self.epsilons)

    def areas(
        self, sites: _sites.Sites, used: Mask | None, shapes: bool
    ) -> Floats | None:
        """Return the areas of the sites' cells on the sphere, or if allowed of their `shapes`."""
        rows = slice(None) if used is None else used
        has_shapes = shapes and self.shapes is not None
        if has_shapes and (areas := read_areas(self.shapes)).any():
            return areas[rows]
        if not isinstance(sites, _sites.SphereSites):
            return None
        if sites.graticule is not None:
            return sites.graticule.areas() * sites.graticule.step
        return None if self._areas_of_grid is None else self._areas_of_grid[rows]

    def axes(self) -> Floats:
        """Return the coordinates of every site, shaped (d, n)."""
        if not self.gridded:
            return np.array(self.columns)
        grids = np.meshgrid(*self.columns, indexing="ij", copy=False)
        return np.array(grids).reshape(len(grids), -1)


def read_columns(
    columns: list[Any], names: list[Any], time_unit: str | None = None
) -> Locations:
    """Read coordinates from columns of numbers, or from one of dates or geometries."""
    labels = [None if name is None else str(name) for name in names]
    columns = [at_middles(column) for column in columns]
    draft = Locations([], labels, [epsilon_of(column) for column in columns])
    for axis, column in enumerate(columns):
        if column.dtype.name == "geometry":
            axes, reference = read_geometries(column)
            epsilons = draft.epsilons * 2
            special = Locations(axes, ["x", "y"], epsilons, reference, shapes=column)
        elif is_time(column):
            steps, unit = read_dates(column, time_unit)
            reference = Reference(False, unit)
            special = replace(draft, columns=[steps], reference=reference, times=column)
        else:
            draft.columns.append(read_numbers(column, draft.describe(axis)))
            continue
        if len(columns) > 1:
            raise ValueError(
                f"{draft.describe(axis)} holds dates or geometries, which share no unit "
                "of distance with other coordinates. Use it alone, or convert it to "
                "numbers on the scale of the others."
            )
        return special
    return draft


def read_index(index: pd.Index, time_unit: str | None) -> Locations:
    """Read coordinates from the levels of a pandas index."""
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    return read_columns(levels, list(index.names), time_unit)


def split_coords(coords: Any, n_sites: int) -> list[tuple[Table, int]]:
    """Return the columns of a `coords` argument, each as a table and a position."""
    if isinstance(coords, pd.MultiIndex):
        coords = coords.to_frame(index=False)
    # A list is rows, unless it cannot be; a tuple is vectors, if it can be.
    if isinstance(coords, tuple | list) and len(coords):
        could = isinstance(coords, tuple) or len(coords) != n_sites
        if could and all(np.ndim(v) == 1 and len(v) == n_sites for v in coords):
            return [(Table(each, f"coords[{k}]"), 0) for k, each in enumerate(coords)]
        lengths = {np.shape(vector) for vector in coords}
        are_vectors = len(coords) != n_sites and len(lengths) == 1
        if are_vectors and np.size(coords[0]) > n_sites:
            raise ValueError(
                f"coords is {len(coords)} vectors of {np.size(coords[0])} values, but X has "
                f"{n_sites} rows: their lengths differ.{UNSPLIT} Or put the coordinates in X, and "
                "name them in coords_from."
            )
    table = Table(coords, "coords")
    if table.n_rows != n_sites or not table.n_columns:
        raise ValueError(
            f"coords has shape ({table.n_rows}, {table.n_columns}), but X has {n_sites} "
            "rows: their lengths differ. Give one row of coordinates per site, shaped "
            f"({n_sites},) or ({n_sites}, d)."
        )
    return [(table, k) for k in table.geometry_columns[:1] or range(table.n_columns)]


def _check_degrees(longitude: Floats, latitude: Floats) -> None:
    # Models count on past 360, to keep their axis increasing.
    west = np.fmin.reduce(longitude, initial=np.inf)
    if west < 360 and np.fmax.reduce(longitude, initial=-np.inf) - west <= 360:
        longitude = np.where(longitude > 360, longitude - 360, longitude)
    limits = (("latitude", latitude, 90), ("longitude", longitude, 360))
    for name, values, most in limits:
        # Raster axes reach the pole only to within rounding.
        beyond = values[np.abs(values) > most * (1 + 1e-7)]
        if len(beyond):
            raise ValueError(
                f"A {name} of {beyond[0]:g} is beyond {most} degrees. Are the columns "
                "swapped? Give (longitude, latitude) in degrees, or use "
                "metric='euclidean' for projected coordinates."
            )


class CoordinatesInUnit(np.ndarray):
    """An array that knows its unit. Its parts keep that, and arithmetic drops it."""

    unit: str | None

    @classmethod
    def of(cls, values: Any, unit: str | None) -> "CoordinatesInUnit":
        """Return a copy of the values, as floats."""
        coords = np.array(values, dtype=float).view(cls)
        coords.unit = unit
        return coords

    def __array_finalize__(self, source: Any) -> None:
        self.unit = getattr(source, "unit", None)

    def __array_ufunc__(
        self, ufunc: Any, method: Any, *inputs: Any, **options: Any
    ) -> Any:
        for each in options.get("out", ()):
            if isinstance(each, CoordinatesInUnit):
                each.unit = None
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        return getattr(ufunc, method)(*map(_plain, inputs), **options)

    def __reduce__(self) -> Any:
        return CoordinatesInUnit.of, (np.asarray(self), self.unit)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _plain(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, CoordinatesInUnit) else value


def in_declared_units(vectors: Sequence[Any]) -> tuple[tuple[Any, ...], str | None]:
    """Return the vectors in degrees or in one unit of length, and that unit."""
    axes = [_declared(vector) for vector in vectors]
    lengths = [axis for axis in axes if axis and axis.metres]
    unit = lengths[0] if lengths and len(lengths) == len(axes) else None
    converted = []
    for vector, axis in zip(vectors, axes, strict=True):
        if axis is None:
            converted.append(vector)
            continue
        values = vector.array if isinstance(vector, pd.Series) else vector.values
        column = pd.Series(values, index_of(vector), name=axis.name)
        if axis.angular and not axis.uncertainty:
            name = "longitude" if axis.role is Role.EAST else "latitude"
            column = (column * axis.to_degrees).rename(name)
        elif unit and unit.metres and axis.metres:
            column = column * (axis.metres / unit.metres)
        converted.append(column)
    return tuple(converted), unit.unit if unit else None


def _declared(vector: Any) -> Axis | None:
    labelled = is_instance(vector, "xarray", "DataArray") and vector.ndim == 1
    if labelled or (isinstance(vector, pd.Series) and vector.attrs):
        return identify(vector.name, vector.to_numpy(), vector.attrs)
    return None
