"""Find the variables and the locations in the arguments of ``fit``."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .._runtime import spans
from .._typing import Floats, Ints
from .alignment import require_aligned
from .axis_labels import AxisLabels, axis_of, is_dated
from .column_kinds import read_amounts
from .column_names import ColumnNames, listed_names
from .distances import read_distances, refuse_as_coordinates
from .formats.geodata import Reference
from .formats.tables import Table, index_of, read_target
from .formats.xarray_objects import is_labelled, layers_of, read_labelled
from .locations import (
    UNSPLIT,
    CoordinatesInUnit,
    Locations,
    in_declared_units,
    read_columns,
    read_index,
    split_coords,
)
from .named_coords import check_same_coords, names_in_coords
from .numbers import is_instance, is_lazy
from .observations import SPARSE_BLOCK, Block, Blocks, Column, Layout, Metadata, held
from .rasters import Layer, Raster, is_image, read_grid
from .screening import refuse

NO_LOCATIONS = (
    "The sites have no locations. Pass coords to fit (an array, or 'grid' for a series "
    "or image), set coords_from to the coordinate columns of X or to 'index', or pass a "
    "GeoDataFrame, an xarray object or a pandas object with a date index; parse one of text "
    "with `X.index = pd.to_datetime(X.index)`. In a Pipeline, "
    "pass stepname__coords=..., or turn on "
    "sklearn.set_config(enable_metadata_routing=True) and pass coords=..."
)


@dataclass(frozen=True, kw_only=True)
class Source:
    """Variables and locations that are known to correspond, but are not yet read."""

    metadata: Metadata
    locations: Locations
    n_sites: int
    describe_rows: Callable[[Block], list[str]]  # Names a block's rows in messages.
    blocks: Blocks
    raster: Raster | None = None
    table: Table | None = None
    target: Column | None = None  # Of that table.
    sparse: bool = False
    index: pd.Index | None = None
    # The variables of X that another argument names, and which are therefore no features.
    set_aside: Mapping[str, Any] = field(default_factory=dict)
    # Of the arguments that are read so far. Each further one must agree with them all.
    row_labels: dict[str, AxisLabels] = field(default_factory=dict)
    # Gives the reason, if any, to refuse a raster's layer for its attributes.
    doubt: Callable[[Layer], str] = lambda layer: ""
    screened: bool = False  # No-data codes are NaN already.

    def named(self, name: str, argument: str) -> Any:
        """Return a variable that was set aside; the error for any other lists X's columns."""
        if name not in self.set_aside:
            others = [each for each in self.metadata.labels.features if each != name]
            names = self.table.names if self.table else ColumnNames(others)
            names.find(name, argument)
        return self.set_aside[name]

    def loaded(self) -> "Source":
        """Return the source with its values read once, unless they are sparse."""
        return self if self.sparse else replace(self, blocks=held(list(self.blocks())))

    def select(self, rows: Ints) -> "Source":
        """Return some rows, as if they were all that had been given."""

        def blocks(wanted: Ints | None = None) -> Iterator[Block]:
            for block in self.blocks(wanted):
                yield replace(block, values=block.values[:, rows])

        return replace(
            self,
            metadata=replace(self.metadata, layout=Layout.as_given((len(rows),))),
            locations=self.locations.select(rows),
            n_sites=len(rows),
            blocks=blocks,
            raster=None,
            index=pd.Index(rows) if self.index is None else self.index[rows],
        )

    def with_partners(self, y: Any) -> "Source":
        """Return the source with the columns of a table y as further features."""
        if y is None:
            return self
        columns = self.read_aligned(y, "y")
        labels = self.metadata.labels
        numbers = len(labels.features) + np.arange(len(columns))
        values = np.array(list(map(read_amounts, columns)))
        added = Block.stack(numbers, values, None)
        features = [*labels.features, *(column.label for column in columns)]
        labels = labels._replace(features=features)
        positions = [*self.metadata.positions, *[-1] * len(columns)]
        metadata = replace(self.metadata, labels=labels, positions=positions)

        def describe_rows(block: Block) -> list[str]:
            if block.columns[0] < numbers[0]:
                return self.describe_rows(block)
            return [column.description for column in columns]

        both = replace(self, metadata=metadata, describe_rows=describe_rows)
        return replace(
            both, blocks=lambda wanted=None: chain(self.blocks(wanted), [added])
        )

    def read_aligned(self, data: Any, name: str) -> list[Column]:
        """Return the columns of another argument, aligned as X is."""
        if self.raster is not None and self.raster.align:
            return self._as_columns(self.raster.align(data, name))
        labelled = data if is_labelled(data) and len(data.dims) == 1 else None
        table = Table(data if labelled is None else data.to_pandas(), name)
        self.row_labels[name] = table.row_labels
        if labelled is not None:
            [dim] = data.dims
            self.row_labels[name] = axis_of(data[dim], dim, name)
        require_aligned(list(self.row_labels.values()))
        if table.n_rows != self.n_sites:
            raise ValueError(
                f"X has {self.n_sites} rows and {name} has {table.n_rows}: their lengths differ. "
                f"Give one row of each per site.{UNSPLIT if '[' in name else ''}"
            )
        if labelled is not None:
            return self._as_columns(layers_of(labelled, name))
        positions = sorted(set(range(table.n_columns)) - set(table.geometry_columns))
        return list(map(table.named_column, positions))

    def _as_columns(self, layers: list[Layer]) -> list[Column]:
        refuse(*map(self.doubt, layers))
        return [layer.as_column() for layer in layers]


@dataclass(frozen=True, kw_only=True)
class SourceFinder:
    """Applies the rules on where coordinates come from."""

    metric: str
    coords_from: Any = None
    time_unit: str | None = None
    two_classes: bool = False
    # Where this is given, X and y may hold classes.
    read_any_target: Callable[[Column], Floats] | None = None
    # Names that other arguments give, of variables that X may have.
    set_aside: tuple[str, ...] = ()
    refusals: dict[int, str] | None = None  # As `Reader` has them.

    def find(self, X: Any, y: Any, coords: Any) -> Source:
        """Return the source for a call; `y` is None for estimators that take none."""
        if names := names_in_coords(coords, X):
            check_same_coords(names, self.coords_from, X)
            source = replace(self, coords_from=names).find(X, y, None)
            metadata = replace(source.metadata, named_coords=names)
            return replace(source, metadata=metadata)
        if isinstance(coords, str) and coords != "grid":
            raise ValueError(
                f"coords={coords!r} is not known. Pass coordinates, 'grid', or names of X's "
                "columns; 'index' and 'rows' go to the constructor's coords_from."
            )
        if coords is not None and self.coords_from is not None:
            raise ValueError(
                "Got both coords and coords_from. Give the coordinates one way: drop "
                "coords, or set coords_from=None."
            )
        grid = isinstance(coords, str)
        if self.metric == "precomputed" and (coords is None or grid):
            raise ValueError(
                "With metric='precomputed', pass the distance matrix as coords, to fit "
                "and to score; coords_from and 'grid' cannot supply one."
            )
        if self.metric == "great_circle" and (grid or self._takes("rows")):
            raise ValueError(
                "metric='great_circle' needs longitude and latitude, not the indices of "
                "a grid. Pass them as coords."
            )
        if is_labelled(X) or is_labelled(y):
            return self._from_labelled(X, y, coords)
        if grid and (is_lazy(X) or is_lazy(y) or is_image(X, y)):
            return self._from_raster(read_grid(X, y), "grid")
        return self._from_table(Table(X), y, coords)

    def _takes(self, keyword: str) -> bool:
        return isinstance(self.coords_from, str) and self.coords_from == keyword

    def _from_labelled(self, X: Any, y: Any, coords: Any) -> Source:
        variables = {
            name: data[name]
            for data in filter(is_labelled, (y, X))
            for name in {*data.coords, *getattr(data, "data_vars", ())}
        }
        places = listed_names(self.coords_from)
        are_known = places and set(places) <= set(variables)
        if self.coords_from is not None and not are_known:
            raise ValueError(
                f"coords_from={self.coords_from!r} does not name variables or coordinates of these "
                "xarray objects. Set coords_from=None, as they carry their own."
            )
        set_aside = {k: variables[k] for k in self.set_aside if k in variables}
        if is_instance(X, "xarray", "Dataset"):
            X = X.drop_vars({*set_aside, *places} & set(X.data_vars))
        carried = coords is None and not places
        metric = self.metric if carried else None
        raster = read_labelled(X, y, metric, self.time_unit, bool(self.read_any_target))
        if places and raster.align:
            layers = [raster.align(variables[name], name)[0] for name in places]
            columns = (layer.as_column().values for layer in layers)
            coords = pd.DataFrame(dict(zip(places, columns, strict=True)))
        shape = raster.layers.shape
        source = "carried"
        if isinstance(coords, str):
            raster = replace(raster, locations=Locations.of_grid(shape))
            source = "grid"
        elif coords is not None:
            locations = self.read_coords(coords, int(np.prod(shape)), {})
            raster = replace(raster, locations=locations)
            source = "columns" if places else "coords"
        return replace(self._from_raster(raster, source), set_aside=set_aside)

    def _from_raster(self, raster: Raster, source: str) -> Source:
        assert raster.locations is not None and raster.layout is not None
        locations = raster.locations.with_metric(self.metric)
        features = [layer.label for layer in raster.layers.features]
        target = raster.layers.target
        target_name = "y" if target is None else str(target.label)
        names = np.array(list(map(str, features)), dtype=object)
        metadata = Metadata(
            labels=locations.label(features, target_name, source),
            x_is_1d=raster.x_is_1d,
            positions=list(range(len(features))),
            n_columns=len(features),
            column_names=names if raster.named else None,
            layout=raster.layout,
            labelled=raster.labelled,
        )
        return Source(
            metadata=metadata,
            locations=locations,
            n_sites=int(np.prod(raster.layers.shape)),
            describe_rows=raster.layers.describe_rows,
            blocks=lambda wanted=None: iter([raster.layers.load()]),
            raster=raster,
        )

    def _from_table(self, table: Table, y: Any, coords: Any) -> Source:
        rows = {"X": table.row_labels}
        target = None if y is None else self._read_target(y, table.n_rows, rows)
        indexes = {"X": table.index, "y": index_of(y)}
        locations, source, taken = self._locate(table, coords, rows, indexes)
        locations = locations.with_metric(self.metric)
        names = table.names
        named = {k: names.find(k, "An argument") for k in self.set_aside if k in names}
        others = {*taken, *named.values(), *table.geometry_columns}
        positions = sorted(set(range(table.n_columns)) - others)
        set_aside = {name: table.at(place) for name, place in named.items()}
        if not positions:
            raise ValueError(
                f"X has 0 feature(s) (shape=({table.n_rows}, {table.n_columns})) while a "
                "minimum of 1 is required. Columns that serve as coordinates, covariates, "
                "groups or y do not count: add a variable."
            )
        features = list(map(table.label, positions))
        metadata = Metadata(
            labels=locations.label(features, target.label if target else "y", source),
            x_is_1d=table.is_1d,
            positions=positions,
            n_columns=table.n_columns,
            column_names=table.feature_names,
            layout=Layout.as_given((table.n_rows,)),
        )
        descriptions = list(map(table.describe, positions))
        of_target = target and target.description
        return Source(
            metadata=metadata,
            locations=locations,
            n_sites=table.n_rows,
            describe_rows=partial(
                Block.label_rows, features=descriptions, target=of_target
            ),
            blocks=partial(_read_blocks, table, positions, target, self.refusals),
            table=table,
            target=target,
            sparse=table.sparse,
            set_aside=set_aside,
            row_labels=rows,
            index=index_of(y) if table.index is None else table.index,
        )

    def _read_target(self, y: Any, n_rows: int, rows: dict[str, AxisLabels]) -> Column:
        table, values = read_target(y, self.two_classes, self.read_any_target)
        rows["y"] = table.row_labels
        require_aligned(list(rows.values()), are_places=self._takes("index"))
        if len(values) != n_rows:
            raise ValueError(
                f"X has {n_rows} rows and y has {len(values)}: their lengths "
                "differ. Give one row of each per site."
            )
        name = str(table.labels[0]) if table.labels else "y"
        return Column(name, table.describe(0), values)

    def _locate(
        self,
        table: Table,
        coords: Any,
        rows: dict[str, AxisLabels],
        indexes: dict[str, pd.Index | None],
    ) -> tuple[Locations, str, list[int]]:
        """Return the locations, where they came from, and the columns that they took."""
        if isinstance(coords, str) or self._takes("rows"):
            return Locations.of_grid((table.n_rows,)), coords or "rows", []
        if coords is not None:
            return self.read_coords(coords, table.n_rows, rows), "coords", []
        if self._takes("index"):
            for index in indexes.values():
                if index is not None:
                    return read_index(index, self.time_unit), "index", []
            raise ValueError(
                "coords_from='index' needs X or y to be a pandas object with an index. In "
                "a Pipeline, call set_output(transform='pandas'); or name columns instead."
            )
        if self.coords_from is not None:
            taken = table.locate(self.coords_from)
            labels = [table.names.names[k] if table.labels else None for k in taken]
            locations = read_columns(list(map(table.at, taken)), labels, self.time_unit)
            return locations, "columns", taken
        if table.geometry_columns:
            shapes = self._read_columns([(table, table.geometry_columns[0])])
            return shapes, "carried", []
        if table.places is not None:
            return self.read_coords(table.places, table.n_rows, {}), "carried", []
        for index in indexes.values():
            if index is not None and is_dated(index):
                return read_index(index, self.time_unit), "carried", []
        raise ValueError(NO_LOCATIONS)

    def read_coords(
        self, coords: Any, n_sites: int, rows: dict[str, AxisLabels]
    ) -> Locations:
        """Read a `coords` argument, whose labels must agree with the `rows`, and join them."""
        if self.metric == "precomputed":
            if isinstance(coords, pd.DataFrame):
                rows["coords"] = axis_of(coords, 0, "coords")
                rows["coords.T"] = axis_of(coords, 1, "coords")
            require_aligned(list(rows.values()))
            distances = read_distances(coords, n_sites)
            return Locations([], [], [], metric="precomputed", distances=distances)
        unit = coords.unit if isinstance(coords, CoordinatesInUnit) else None
        if isinstance(coords, tuple | list) and len(coords) != n_sites:
            coords, unit = in_declared_units(coords)
        columns = split_coords(coords, n_sites)
        for table, _ in columns:
            rows[table.name] = table.row_labels._replace(places=None)
        require_aligned(list(rows.values()))
        locations = self._read_columns(columns)
        refuse_as_coordinates(locations.columns)
        if unit:
            return replace(locations, reference=Reference(False, unit))
        return locations

    def _read_columns(self, columns: list[tuple[Table, int]]) -> Locations:
        names = [table.labels[k] if table.labels else None for table, k in columns]
        values = [table.column(k) for table, k in columns]
        return read_columns(values, names, self.time_unit)


def _read_blocks(
    table: Table,
    positions: list[int],
    target: Column | None,
    refusals: dict[int, str] | None,
    wanted: Ints | None = None,
) -> Iterator[Block]:
    """Yield the columns at `positions`: all at once, or of a sparse table a few at a time."""
    size = SPARSE_BLOCK // max(table.n_rows, 1) if table.sparse else len(positions)
    for span in spans(len(positions), size):
        chosen = positions[span]
        columns = np.r_[span]
        if wanted is not None and not np.isin(columns, wanted).any():
            continue
        block = Block.empty(columns, table.n_rows, target is not None)
        if refusals is None or not isinstance(table.data, pd.DataFrame):
            table.read_into(block.features, chosen)
        else:
            for k, row in enumerate(block.features):
                with noting_refusal(refusals, k, row):
                    table.read_into(row[None], [chosen[k]])
        if target is not None:
            block.target[:] = target.values
        yield block


@contextmanager
def noting_refusal(
    refusals: dict[int, str] | None, feature: int, row: Floats
) -> Iterator[None]:
    """Keep a column that cannot be read from stopping the table; it becomes constant."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if refusals is None:
            raise
        refusals[feature] = str(error)
        row[:] = 0


def carries_locations(data: Any) -> bool:
    """Return whether a variable says itself where its sites are."""
    return is_labelled(data) or is_dated(index_of(data))
