"""The one base of the estimators: reading their input, and keeping their results."""

import copy
import warnings
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar, cast, dataclass_transform

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .. import _io
from .._compat import Restorable
from .._docstrings import shared_docs
from .._methods.shared.result import Result
from .._methods.shared.sentences import unit_of
from .._pair_sums import Execution, read_execution
from .parameters import given_distances, read_adjustment, with_own_strategy

R = TypeVar("R", bound=Result)
S = TypeVar("S", bound=Result)
T = TypeVar("T")

# Metadata routing brings these without a call of set_fit_request.
REQUESTS = {"coords": True, "sample_weight": True, "covariates": True}
# Splitters take groups too, so these come only on request.
REQUESTS_WITH_GROUPS = REQUESTS | {"groups": False}
# The stored attributes of all estimators that had another name in an earlier release.
RENAMED = {"_flat": "_x_is_1d"}
_FOLDS_NEED_COORDS = (
    "Put the coordinates in X and name them in coords_from, or turn on "
    "sklearn.set_config(enable_metadata_routing=True) and pass coords as an array."
)


@dataclass_transform(eq_default=False, field_specifiers=(field,))
def estimator_class(cls: type[T]) -> type[T]:
    """Give a class the constructor that stores its parameters, and its shared docs."""
    dataclass(cls, repr=False, eq=False, match_args=False)
    # Dask knows a dataclass by its fields alone, and would take two fits for one.
    delattr(cls, "__dataclass_fields__")
    return shared_docs(cls)


@shared_docs
class SpatialEstimator(Restorable, Generic[R]):
    """An estimator whose rows are sites, and which is fitted all at once or not at all."""

    __metadata_request__fit: ClassVar = {"coords": True}
    _renamed: ClassVar = RENAMED
    # What a fit of an earlier release gets for each attribute that it lacks.
    _added: ClassVar[dict[str, Any]] = {}
    _result_type: type[R]
    _requirements: ClassVar = _io.Requirements()

    coords_from: Any
    metric: str
    nan_policy: str
    check_input: bool

    features_: np.ndarray
    n_features_in_: int
    metric_: str
    distance_unit_: str | None
    _x_is_1d: bool
    _source: str
    _target_name: str
    _coord_names: list[str | None]
    _weighted_by: tuple[str, ...] = ()
    _covariates: tuple[str, ...] = ()
    _trends: tuple[str, ...] = ()
    _added_terms: dict[Any, set[str]] | None = None
    _named_coords: list[str] | None = None

    def set_params(self, **params: Any) -> Self:
        """Set parameters; ``binning__n_bins`` also reaches into a named binning.

        $set_params
        """
        return super().set_params(**with_own_strategy(self, params))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        tags.input_tags.sparse = not self._requirements.listwise_deletion
        tags.target_tags.required = self._requirements.target
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for prefix in ("_", "_group_"):  # Up to 0.4.0, no interval had an excess.
            if f"{prefix}terms" in state and f"{prefix}excess" not in state:
                setattr(self, f"{prefix}excess", 0 * state[f"{prefix}variance"])
        for name, value in self._added.items():
            self._fill_in(name, value)
        if "features_" not in state:
            return
        if hasattr(self, "adjust") and "adjusted_for_" not in state:
            self.adjusted_for_ = self._terms_by_variable(self._labels())
        # Release 0.1.0 kept some of what a fit used only as parameters.
        for each in fields(self._result_type):
            name = self._result_type.attribute(each.name)
            is_lacking = name.startswith("_") and name not in vars(self)
            if is_lacking and hasattr(self, each.name):
                setattr(self, name, getattr(self, each.name))

    def _fill_in(self, name: str, value: Any) -> None:
        """Give a fit of an earlier release an attribute that it lacks, alike for all features."""
        if hasattr(self, "features_") and not hasattr(self, name):
            dtype = object if isinstance(value, str) else None
            by_feature = np.full(len(self.features_), value, dtype)
            setattr(self, name, value if self._x_is_1d else by_feature)

    def _execution(self) -> Execution:
        return read_execution(self)

    def _reader(self, sample_weight: Any = None, covariates: Any = None) -> _io.Reader:
        return _io.Reader(
            caller=type(self).__name__,
            requirements=self._requirements,
            coords_from=self.coords_from,
            metric=self.metric,
            nan_policy=self.nan_policy,
            check_input=self.check_input,
            workers=self._execution().runner.n_workers,
            adjustment=read_adjustment(self, sample_weight, covariates),
            distances=given_distances(self),
        )

    def _unit_of(self, X: Any, y: Any, coords: Any, groups: Any) -> str | None:
        """Return the unit that a fit of these arguments would measure distances in."""
        if isinstance(X, _io.Observations):
            return X.metadata.labels.unit
        reader = replace(self._reader(), adjustment=_io.Adjustment())
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            if groups is None:
                return reader.find(X, y, coords).metadata.labels.unit
            return _io.read_groups(reader, X, y, coords, groups).metadata.labels.unit

    def _store(self, metadata: _io.Metadata, result: R, *more: Result) -> Self:
        """Keep results as plain attributes, without their feature axis if X was 1-D."""
        labels = metadata.labels
        stored = {
            "features_": np.fromiter(labels.features, dtype=object),
            "n_features_in_": metadata.n_columns,
            "metric_": labels.metric,
            "distance_unit_": labels.unit,
            "_x_is_1d": metadata.x_is_1d,
            "_source": labels.source,
            "_target_name": labels.target,
            "_coord_names": labels.coords,
            "_weighted_by": labels.weighted_by,
            "_covariates": labels.covariates,
            "_trends": labels.trends,
            "_named_coords": metadata.named_coords,
        }
        if hasattr(self, "adjust"):
            stored["_added_terms"] = _in_order(labels)
            stored["adjusted_for_"] = self._terms_by_variable(labels)
        if metadata.column_names is not None:
            stored["feature_names_in_"] = metadata.column_names
        results: list[Result] = [result, *more]
        for each in results:
            for name, value in vars(each).items():
                squeeze = metadata.x_is_1d and each.has_feature_axis(name)
                stored[each.attribute(name)] = only_row(value) if squeeze else value
        replace_fitted(self, stored)
        return self

    def _terms_by_variable(self, labels: _io.Labels) -> dict[Any, list[str]]:
        if not labels.is_adjusted:
            return {}
        trends = [t if t == "season" else f"{t} trend" for t in labels.trends]
        added = labels.added_terms or {}
        names = [*labels.features, *[labels.target] * self._requirements.target]
        common = [*labels.covariates, *trends]
        return {name: common + sorted(added.get(name, ())) for name in names}

    def _result(self) -> R:
        """Return the result that `_store` was given."""
        return self._stored(self._result_type)

    def _by_group(self, kind: type[S]) -> S:
        """Return what `_store` was given on the groups."""
        check_is_fitted(self)
        if not hasattr(self, "groups_"):
            raise ValueError("This fit has no groups. Pass groups to fit first.")
        return self._stored(kind)

    def _stored(self, kind: type[S]) -> S:
        check_is_fitted(self)
        values = {}
        for name in (each.name for each in fields(kind)):
            value = getattr(self, kind.attribute(name))
            expand = self._x_is_1d and kind.has_feature_axis(name)
            if expand:
                value = (value if _io.is_lazy(value) else np.asarray(value))[None]
            values[name] = value
        return kind(**values)

    def _labels(self) -> _io.Labels:
        """Return the labels that `_store` was given."""
        check_is_fitted(self)
        return _io.Labels(
            features=list(self.features_),
            target=self._target_name,
            coords=self._coord_names,
            source=self._source,
            metric=self.metric_,
            unit=self.distance_unit_,
            weighted_by=self._weighted_by,
            covariates=self._covariates,
            trends=self._trends,
            added_terms=self._added_terms,
            rtol=getattr(self, "rtol_", 0.0),
        )

    def _in_unit(self, unit: str | None) -> Self:
        """Return the fit with a name for the unit of its distances."""
        if unit is None:
            return self
        declared = unit_of(self._labels())
        named = copy.copy(self)
        named.distance_unit_ = unit
        if declared not in (None, unit_of(named._labels())):
            raise ValueError(
                f"unit={unit!r} only labels the distances, and the input gave them in "
                f"{declared}. Leave it out, or convert the coordinates and fit again."
            )
        if isinstance(inner := getattr(self, "estimator_", None), SpatialEstimator):
            cast(Any, named).estimator_ = inner._in_unit(unit)
        return named

    def _read_held_out(
        self, X: Any, y: Any, coords: Any, weights: Any, covariates: Any, groups: Any
    ) -> Any:
        """Read the arguments of ``score``, and check them against those of ``fit``."""
        fitted = self._labels()
        if coords is None or (isinstance(coords, str) and coords != "grid"):
            coords = [coords] if coords else self._named_coords
        if isinstance(X, np.ndarray) and X.ndim == 2 and fitted.source != "grid":
            check_same_columns(self, X.shape[1], None)
        if fitted.source in ("grid", "rows") or isinstance(coords, str):
            raise ValueError(
                "score cannot use coords='grid' or coords_from='rows': after a split, "
                f"the row numbers no longer say where a site is. {_FOLDS_NEED_COORDS}"
            )
        if fitted.source == "coords" and coords is None:
            raise ValueError(
                "fit was given coords, and score was not. Pass coords to score too. "
                "Without metadata routing, searches and cross-validation hand coords to "
                f"fit alone. {_FOLDS_NEED_COORDS} Routing to the score of a Pipeline "
                "needs scikit-learn 1.8 or later."
            )
        if (covariates is None) == bool(fitted.covariates):
            raise ValueError(
                "Only one of fit and score was given covariates. Pass them to both; in a search, "
                "turn on sklearn.set_config(enable_metadata_routing=True)."
            )
        areas = "area" in fitted.weighted_by
        added_terms: dict | None = None if fitted.added_terms is None else {}
        adjustment = _io.Adjustment(
            weights, covariates, areas, fitted.trends, added_terms
        )
        reader = replace(self._reader(), adjustment=adjustment)
        reader = replace(reader, held_out=True, time_unit=fitted.unit)
        if (groups is None) == hasattr(self, "groups_"):
            raise ValueError(
                "Only one of fit and score was given groups. Pass them to both; in a search, with "
                "set_fit_request(groups=True) and set_score_request(groups=True)."
            )
        read = (
            _io.Reader.read
            if groups is None
            else partial(_io.read_groups, groups=groups)
        )
        data = read(reader, X, y, coords)
        check_same_columns(self, data.metadata.n_columns, data.metadata.column_names)
        new = data.metadata.labels
        if new.metric != fitted.metric or len({new.unit, fitted.unit} - {None}) > 1:
            raise ValueError(
                f"fit measured {fitted.metric} distances (unit: {fitted.unit}), "
                f"but these coordinates give {new.metric} ones (unit: {new.unit}). "
                "Pass the coordinates in the same form to both."
            )
        return data


def _in_order(labels: _io.Labels) -> dict[Any, set[str]] | None:
    """Return a copy of the added terms, y's first, whichever thread found them."""
    if (added := labels.added_terms) is None:
        return None
    names = labels.target, *labels.features
    return {name: set(added[name]) for name in names if name in added}


def replace_fitted(estimator: Any, attributes: dict[str, Any]) -> None:
    """Swap in new fitted attributes, once nothing can fail any more."""
    for name in [name for name in vars(estimator) if name.endswith("_")]:
        delattr(estimator, name)
    vars(estimator).update(attributes)


def only_row(values: np.ndarray) -> Any:
    """Return the single row of `values`; a scalar as a Python number."""
    row = values[0]
    return row.item() if isinstance(row, np.generic) else row


def check_same_columns(fitted: Any, n_columns: int, names: np.ndarray | None) -> None:
    """Raise if X does not have the columns that `fitted` saw in ``fit``."""
    known = getattr(fitted, "feature_names_in_", None)
    if known is not None and names is not None and list(known) != list(names):
        raise ValueError(
            "The feature names should match those that were passed during fit, in the "
            f"same order: {_io.list_some(list(known))}; got {_io.list_some(list(names))}."
        )
    if n_columns != fitted.n_features_in_:
        raise ValueError(
            f"X has {n_columns} features, but {type(fitted).__name__} is expecting "
            f"{fitted.n_features_in_} features as input."
        )
