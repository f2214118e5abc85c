"""Read a table and a target of any types as floats, and remember which hold classes."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ... import _io
from ..._parameters import check_option
from ..._runtime import require_memory
from ..._typing import Floats
from .contrasts import Contrasts

TARGET = -1
_TARGET_TYPES = ("auto", "continuous", "binary", "multiclass")


@dataclass(frozen=True, kw_only=True)
class TableReader(_io.Reader):
    """A reader that numbers the classes of a column alike in all the maps that it reads."""

    categorical_features: Any = None
    target_type: str = "auto"
    # For each feature that holds classes, and for the `TARGET`: the number of each class.
    classes: dict[int, dict[Any, int]] = field(default_factory=dict)

    def find(
        self, X: Any, y: Any, coords: Any, named: tuple[str, ...] = ()
    ) -> _io.Source:
        """Do as `Reader.find`, and read the columns as numbers or classes."""
        check_option("target_type", self.target_type, _TARGET_TYPES)
        source = super().find(X, y, coords, named)
        forced, declared = _declared_classes(self.categorical_features, source)
        aside = source.set_aside
        as_classes = {k: _as_classes(aside[k]) for k in aside if k in declared}
        source = replace(source, set_aside={**aside, **as_classes})
        if source.sparse:  # Its numbers are their own codes.
            self.classes.update({k: {} for k in forced})
            return source
        return replace(source, blocks=_io.held([self._read_block(source, forced)]))

    def _finder(self, named: tuple[str, ...]) -> _io.SourceFinder:
        return replace(super()._finder(named), read_any_target=self._read_target)

    def _screen_values(
        self, source: _io.Source, blocks: Iterable[_io.Block]
    ) -> _io.Screened:
        """Keep the sites where all features have gaps, so that no result depends on the others."""
        screened = super()._screen_values(source, blocks)
        return screened._replace(any_feature=np.ones(source.n_sites, bool))

    def _read_block(self, source: _io.Source, forced: set[int]) -> _io.Block:
        positions = source.metadata.positions
        what = f"Reading {len(positions):,} columns at {source.n_sites:,} sites"
        remedy = "Keep fewer columns, or coarsen the maps."
        require_memory(24 * (len(positions) + 1) * source.n_sites, what, remedy)
        block = _io.Block.empty(np.arange(len(positions)), source.n_sites, True)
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
            with _io.noting_refusal(self.refusals, k, block.features[k]):
                block.features[k] = self._read_feature(k, column, k in forced)
        return block

    def _read_feature(self, number: int, column: _io.Column, forced: bool) -> Floats:
        variable = _io.read_column(column, forced or _is_boolean(column))
        if variable.kind is _io.Kind.DATES and self.check_input:
            _io.refuse(_io.describe_swapped(column.values, column.description))
        if variable.kind is _io.Kind.CLASSES or forced:
            return self._number(number, variable)
        return variable.values

    def _read_target(self, column: _io.Column) -> Floats:
        forced = self.target_type in ("binary", "multiclass")
        auto = self.target_type == "auto"
        variable = _io.read_column(column, forced or (auto and _is_boolean(column)))
        if variable.kind is not _io.Kind.CLASSES and not forced:
            return variable.values
        if self.target_type == "continuous":
            classes = _io.list_some(list(map(repr, variable.classes)))
            raise ValueError(
                f"target_type='continuous', but {column.description} holds classes without an "
                f"order: {classes}. Use target_type='auto', "
                "or make y an ordered Categorical."
            )
        return self._number(TARGET, variable)

    def _number(self, key: int, variable: _io.Variable) -> Floats:
        """Return the classes' numbers."""
        numbers = self.classes.setdefault(key, {})
        for name in self._in_order(variable.classes):
            numbers.setdefault(name, len(numbers))
        lookup = np.array([*map(numbers.get, variable.classes), np.nan])
        return lookup[np.nan_to_num(variable.values, nan=-1).astype(int)]

    def _in_order(self, classes: list[Any]) -> list[Any]:
        """Go by the classes' names, and not by a type's own order."""
        return sorted(classes, key=_by_value_or_name)


def _by_value_or_name(name: Any) -> tuple[float, str]:
    return (float(name), "") if isinstance(name, int | float) else (np.inf, str(name))


def _is_boolean(column: _io.Column) -> bool:
    return pd.api.types.infer_dtype(column.values, skipna=True) == "boolean"


def _column_of(layer: _io.Layer) -> _io.Column:
    column = layer.as_column()
    if layer.array.dtype.kind == "b":
        return column._replace(values=pd.Categorical(column.values))
    return column


def _as_classes(values: Any) -> Any:
    """Return a covariate as classes. A map takes them as text, with "" in its gaps."""
    if _io.is_instance(values, "xarray", "DataArray"):
        as_text = "class " + values.astype(str).astype(object)
        return as_text.where(values.notnull(), "")
    return values.astype("category")


def _declared_classes(declared: Any, source: _io.Source) -> tuple[set[int], set[Any]]:
    """Return the features among `categorical_features`, and its keys.

    Positions count all of X's columns.
    """
    metadata = source.metadata
    n = metadata.n_columns
    if np.ndim(declared) == 1 and np.asarray(declared).dtype.kind == "b":
        if len(declared) != n:
            raise ValueError(
                f"categorical_features is a mask of {len(declared)} values, and X has {n} columns. "
                "Give one for each, coordinates too."
            )
        declared = np.flatnonzero(declared)
    names = [*metadata.labels.features, *source.set_aside]
    columns = _io.ColumnNames(names, n) if source.table is None else source.table.names
    places = columns.find_all(declared, "categorical_features")
    features = {k for k, place in enumerate(metadata.positions) if place in places}
    return features, set(np.ravel(np.array(declared, object)))


def read_target_type(values: Floats, reader: TableReader) -> tuple[str, Contrasts]:
    """Return what the target is read as, and its contrasts."""
    has_classes = TARGET in reader.classes
    if has_classes:
        contrasts = Contrasts.of_classes(values)
    else:
        contrasts = Contrasts.of_numbers(values, degree=1)
    if contrasts.cause:
        advice = " If it holds amounts, pass them as numbers." if has_classes else ""
        raise ValueError(
            f"y cannot be tested: on the {len(values):,} sites that are used, {contrasts.cause}. "
            f"Pass a y that varies, with classes of ten sites or more.{advice}"
        )
    if reader.target_type == "binary" and contrasts.n_values > 2:
        raise ValueError(
            f"target_type='binary', but y has {contrasts.n_values} classes. Use 'multiclass'."
        )
    if reader.target_type != "auto":
        return reader.target_type, contrasts
    if contrasts.n_values == 2:
        return "binary", contrasts
    return "multiclass" if has_classes else "continuous", contrasts
