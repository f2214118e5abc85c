"""Read a table and a target of any types as floats, and remember which hold classes."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import Reader, Table, list_some
from .._inputs.column_kinds import Kind, Variable, read_column
from .._inputs.numbers import is_instance
from .._inputs.observations import Block, Column, Metadata, held
from .._inputs.rasters import Layer
from .._inputs.reader import Screened
from .._inputs.sources import Source, SourceFinder
from .._memory import require_memory
from .._parameters import check_option
from .._typing import Floats

TARGET = -1
_TARGET_TYPES = ("auto", "continuous", "binary", "multiclass")


@dataclass(frozen=True, kw_only=True)
class TableReader(Reader):
    """A reader that numbers the classes of a column alike in all the maps that it reads."""

    categorical_features: Any = None
    target_type: str = "auto"
    # For each feature that holds classes, and for the `TARGET`: the number of each class.
    classes: dict[int, dict[Any, int]] = field(default_factory=dict)
    ordered: set[int] = field(default_factory=set)

    def find(self, X: Any, y: Any, coords: Any, named: tuple[str, ...] = ()) -> Source:
        """Do as `Reader.find`; y may also name a column of X, or of its ``obs``."""
        check_option("target_type", self.target_type, _TARGET_TYPES)
        if isinstance(y, str):
            named = (*named, y)
            y = _column_named(X, y)
        source = super().find(X, y, coords, named)
        declared = _declared_names(self.categorical_features, source)
        aside = {
            name: _as_classes(values) if name in declared else values
            for name, values in source.set_aside.items()
        }
        source = replace(source, set_aside=aside)
        forced = _declared_features(
            self.categorical_features, declared, source.metadata
        )
        if source.sparse:  # Its numbers are their own codes.
            self.classes.update({k: {} for k in forced})
            return source
        return replace(source, blocks=held([self._read_block(source, forced)]))

    def _finder(self, named: tuple[str, ...]) -> SourceFinder:
        return replace(super()._finder(named), read_any_target=self._read_target)

    def _screen_values(self, source: Source, blocks: Iterable[Block]) -> Screened:
        """Keep the sites where all features have gaps, so that no result depends on the others."""
        screened = super()._screen_values(source, blocks)
        return screened._replace(any_feature=np.ones(source.n_sites, bool))

    def _read_block(self, source: Source, forced: set[int]) -> Block:
        positions = source.metadata.positions
        require_memory(
            24 * (len(positions) + 1) * source.n_sites,
            f"Reading {len(positions):,} columns at {source.n_sites:,} sites",
            "Keep fewer columns, or coarsen the maps.",
        )
        block = Block.empty(np.arange(len(positions)), source.n_sites, True)
        if source.raster is None:
            assert source.table is not None and source.target is not None
            columns = map(source.table.named_column, positions)
            block.target[:] = source.target.values
        else:
            layers = source.raster.layers
            assert layers.target is not None
            columns = map(_column_of, layers.features)
            block.target[:] = self._read_target(_column_of(layers.target))
        for k, column in enumerate(columns):
            variable = read_column(column, k in forced or _is_boolean(column))
            if variable.kind is Kind.CLASSES or k in forced:
                block.features[k] = self._number(k, variable)
            else:
                block.features[k] = variable.values
        return block

    def _read_target(self, column: Column) -> Floats:
        forced = self.target_type in ("binary", "multiclass")
        auto = self.target_type == "auto"
        variable = read_column(column, forced or (auto and _is_boolean(column)))
        if variable.kind is Kind.ORDERED:
            self.ordered.add(TARGET)
        if variable.kind is not Kind.CLASSES and not forced:
            return variable.values
        if self.target_type == "continuous":
            raise ValueError(
                f"target_type='continuous', but {column.description} holds classes without an "
                f"order: {list_some(list(map(repr, variable.classes)))}. Use target_type='auto', "
                "or make y an ordered Categorical."
            )
        return self._number(TARGET, variable)

    def _number(self, key: int, variable: Variable) -> Floats:
        """Return the classes' numbers, which follow their names and not a type's own order."""
        numbers = self.classes.setdefault(key, {})
        for name in sorted(variable.classes, key=_by_value_or_name):
            numbers.setdefault(name, len(numbers))
        lookup = np.array([*map(numbers.get, variable.classes), np.nan])
        return lookup[np.nan_to_num(variable.values, nan=-1).astype(int)]


def _by_value_or_name(name: Any) -> tuple[float, str]:
    return (float(name), "") if isinstance(name, int | float) else (np.inf, str(name))


def _is_boolean(column: Column) -> bool:
    return pd.api.types.infer_dtype(column.values, skipna=True) == "boolean"


def _column_of(layer: Layer) -> Column:
    column = layer.as_column()
    if layer.array.dtype.kind == "b":
        return column._replace(values=pd.Categorical(column.values))
    return column


def _as_classes(values: Any) -> Any:
    """Return a covariate as classes. A map takes them as text, with "" in its gaps."""
    if is_instance(values, "xarray", "DataArray"):
        return ("class " + values.astype(str).astype(object)).where(
            values.notnull(), ""
        )
    return values.astype("category")


def _column_named(X: Any, name: str) -> Any:
    if is_instance(X, "xarray", "Dataset"):
        if name in X:
            return X[name]
    elif not is_instance(X, "xarray", "DataArray"):
        table = Table(X)
        if name in table.annotations:
            return table.annotations[name]
        if table.labels and table.labels.count(name) == 1:
            return pd.Series(
                table.column(table.labels.index(name)), table.index, name=name
            )
    raise ValueError(
        f"y={name!r} does not name one column of X, or of its obs. Name one, or pass the values."
    )


def _listed(declared: Any) -> list[Any]:
    if declared is None:
        return []
    return [declared] if np.ndim(declared) == 0 else list(declared)


def _declared_names(declared: Any, source: Source) -> set[str]:
    """Return the names among `categorical_features`, which must be those of columns."""
    names = {name for name in _listed(declared) if isinstance(name, str)}
    known = [*source.metadata.labels.features, *source.set_aside]
    if unknown := sorted(names - set(known)):
        raise ValueError(
            f"categorical_features names {unknown[0]!r}, which is no feature or covariate in X. "
            f"Those are {list_some(list(map(repr, known)))}."
        )
    return names


def _declared_features(declared: Any, names: set[str], metadata: Metadata) -> set[int]:
    """Return the features among `categorical_features`. Positions count all of X's columns."""
    keys = [key for key in _listed(declared) if not isinstance(key, str)]
    n = metadata.n_columns
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != n:
            raise ValueError(
                f"categorical_features is a mask of {len(keys)} values, and X has {n} columns. "
                "Give one for each, coordinates too."
            )
        keys = np.flatnonzero(keys).tolist()
    for key in keys:
        if not (isinstance(key, Integral) and -n <= int(key) < n):
            raise ValueError(
                f"categorical_features holds {key!r}. Give names, a mask, or positions among the "
                f"{n} columns of X, which count from 0."
            )
    positions = {key % n for key in keys}
    features = zip(metadata.positions, metadata.labels.features, strict=True)
    return {
        k
        for k, (position, label) in enumerate(features)
        if position in positions or label in names
    }
