"""Turn whole images, maps or series into features, by codispersion with references."""

from dataclasses import KW_ONLY, field
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ._compat import Restorable
from ._estimators import parameters
from ._estimators.base import check_same_columns, estimator_class, replace_fitted
from ._io import Maps, in_order, list_some, order_coords, read_map_sites, read_maps
from ._methods.codispersion.reference_curves import (
    FilledBins,
    compare_maps,
    find_filled_bins,
    sum_by_reference,
)
from ._moments import ratio
from ._pair_sums import read_execution
from ._parameters import check_option
from ._typing import Floats, Ints, Mask

__all__ = ["CodispersionFeatures"]


class _References(NamedTuple):
    maps: Floats
    names: list[str]
    reference_of_row: Ints | None = None  # Which mean each training row is part of.
    classes: np.ndarray | None = None


@estimator_class
class CodispersionFeatures(TransformerMixin, Restorable):
    """Describe each row, a whole map, by its codispersion curves with reference maps.

    ``fit_transform`` leaves each row out of the mean that it is compared with, or the
    target would leak into the features. As with ``TargetEncoder``, it therefore
    differs from ``fit`` followed by ``transform``.

    Bins without pairs are dropped in ``fit``. The output has NaN only where a row or
    reference is constant, or missing, across a whole bin.

    Parameters
    ----------
    references : {"mean", "class_mean"} or array-like, default="mean"
        The training mean, the training mean of each class of y, or given maps shaped
        like rows of X.
    shape : tuple of int, default=None
        The grid that each flat row fills in C order. It is not needed when X has more
        than two axes. With neither this nor `feature_coords`, a row is a series.
        An xarray stack, whose first dimension runs over the maps, brings its own coordinates.
    feature_coords : array-like of shape (n_columns,) or (n_columns, d), default=None
        Where each column of X lies. Labels that both have pair them, in any order.
    $binning
    $max_distance
    $area_weights
    metric : {"auto", "euclidean", "great_circle", "precomputed"}, default="auto"
        How to read `feature_coords`, as for the `coords` of other estimators.
    $nan_policy
    $check_input
    $computing

    Attributes
    ----------
    references_ : ndarray of shape (n_references, n_features)
        The reference maps, flattened.
    classes_ : ndarray of shape (n_references,)
        The classes, with ``"class_mean"``.
    upper_bounds_ : ndarray of shape (n_bins,)
        The upper bounds of the bins that are kept. The output has these bins for the
        first reference, then for the second, and so on.
    n_pairs_ : ndarray of shape (n_bins,)
        The pairs of sites in them.
    $algorithm_
    n_features_in_ : int
        The number of values in a row.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    See Also
    --------
    skspatialassoc.Codispersion : The curve of one pair of maps.

    Examples
    --------
    The first row moves with the reference in both bins, and the second against it.

    >>> import numpy as np
    >>> from skspatialassoc.feature_extraction import CodispersionFeatures
    >>> wave = np.sin(np.arange(30))
    >>> features = CodispersionFeatures(wave, binning=2)
    >>> features.fit_transform([3 * wave, 5 - wave]).round(6)
    array([[ 1.,  1.],
           [-1., -1.]])
    """

    references_: Floats = field(init=False)
    upper_bounds_: Floats = field(init=False)
    n_features_in_: int = field(init=False)
    _grid: tuple[int, ...] = field(init=False)
    _layout: dict[str, Any] | None = field(default=None, init=False)
    _used: Mask = field(init=False)
    _coords_order: Any = field(default=(None,), init=False)
    _column_labels: list[Any] | None = field(default=None, init=False)
    _reference_names: list[str] = field(init=False)

    references: Any = "mean"
    _: KW_ONLY
    shape: tuple[int, ...] | None = None
    feature_coords: Any = None
    binning: Any = "auto"
    max_distance: float | None = None
    area_weights: bool | str = "auto"
    metric: str = "auto"
    nan_policy: str = "omit"
    check_input: bool = True
    algorithm: str = "auto"
    rtol: float = 0.0
    n_jobs: int | None = None
    verbose: bool = False

    def set_params(self, **params: Any) -> Self:
        """Set parameters; ``binning__n_bins`` also reaches into a named binning.

        $set_params
        """
        return super().set_params(**parameters.with_own_strategy(self, params))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Up to 0.4.0 all cells counted alike, and a stored model has learnt from such features.
        super().__setstate__({"area_weights": False} | state)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the references and the bins.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_columns) or (n_samples, ...)
            A map in each row.
        y : array-like of shape (n_samples,), default=None
            The classes, for ``"class_mean"``.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        maps = read_maps(X, "X", self.shape, self.nan_policy, self.check_input)
        references = self._find_references(maps, y)
        return self._store(maps, references, *self._bins_of(maps, references))

    def transform(self, X: Any) -> Floats:
        """Return each row's curves.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_columns) or (n_samples, ...)
            A map in each row.

        Returns
        -------
        ndarray of shape (n_samples, n_references * n_bins)
            The codispersion coefficients.
        """
        check_is_fitted(self)
        maps = read_maps(X, "X", None, self.nan_policy, self.check_input, self._layout)
        check_same_columns(self, maps.rows.shape[1], maps.names)
        known = self._column_labels
        labels = _labels_of_columns(maps)
        shared = set(labels or ()) & set(known or ())
        if known and shared and labels != known and not self._layout:
            raise ValueError(
                "X must have the columns that fit saw, in the same order: "
                f"{list_some(list(map(repr, known)))}."
            )
        if len(maps.grid) > 1 and maps.grid != self._grid:
            raise ValueError(
                f"X holds maps of shape {maps.grid}, but fit saw {self._grid}. Pass maps "
                "of that shape."
            )
        references = _References(self.references_, self._reference_names)
        maps = maps._replace(grid=self._grid, layout=self._layout)
        bounds = self.upper_bounds_
        return self._compare(maps, references, self._used, bounds, self._coords_order)

    def fit_transform(self, X: Any, y: Any = None) -> Floats:
        """Fit, and return each row's curves against means that leave it out.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_columns) or (n_samples, ...)
            A map in each row.
        y : array-like of shape (n_samples,), default=None
            The classes, for ``"class_mean"``.

        Returns
        -------
        ndarray of shape (n_samples, n_references * n_bins)
            The codispersion coefficients.
        """
        maps = read_maps(X, "X", self.shape, self.nan_policy, self.check_input)
        references = self._find_references(maps, y)
        used, bins = self._bins_of(maps, references)
        if references.reference_of_row is not None:
            counts = np.bincount(references.reference_of_row)
            if counts.min() < 2:
                raise ValueError(
                    f"The reference {references.names[counts.argmin()]!r} rests on 1 sample, which "
                    "cannot be left out of it. Give every class at least two rows."
                )
        order = self._order(maps)
        features = self._compare(maps, references, used, bins.upper_bounds, order)
        self._store(maps, references, used, bins)
        return features

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the output columns by reference and bin.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only checked against the columns that ``fit`` saw.

        Returns
        -------
        ndarray of str
            Names such as ``codispersion_mean_bin0``.
        """
        check_is_fitted(self)
        if input_features is not None:
            known = getattr(self, "feature_names_in_", input_features)
            if list(input_features) != list(known):
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    "input_features should have length equal to number of features "
                    f"({self.n_features_in_}); got {len(input_features)}."
                )
        columns = product(self._reference_names, range(len(self.upper_bounds_)))
        names = [f"codispersion_{reference}_bin{k}" for reference, k in columns]
        return np.array(names, dtype=object)

    def _find_references(self, maps: Maps, y: Any) -> _References:
        if not isinstance(self.references, str):
            given = maps.read_like(self.references, "references", self.nan_policy)
            return _References(given, [f"reference{k}" for k in range(len(given))])
        classes = None
        names = ["mean"]
        reference_of_row: Ints = np.zeros(len(maps.rows), dtype=np.intp)
        kind = check_option("references", self.references, ("mean", "class_mean"))
        if kind != "mean":
            classes, reference_of_row = maps.read_classes(y)
            names = list(map(str, classes))
        means = ratio(*sum_by_reference(maps.rows, reference_of_row))
        return _References(means, names, reference_of_row, classes)

    def _order(self, maps: Maps) -> list[Ints | None]:
        return order_coords(maps, self.feature_coords, self.metric)

    def _read_sites(self, maps: Maps, used: Mask, order: Any) -> tuple[Any, ...]:
        coords = in_order(self.feature_coords, order)
        areas = parameters.read_areas(self.area_weights)
        return read_map_sites(maps, coords, self.metric, used, areas, self.check_input)

    def _bins_of(self, maps: Maps, references: _References) -> tuple[Mask, FilledBins]:
        """Return the columns that are located and in every reference, and their bins."""
        used = np.asarray(~np.isnan(references.maps).any(axis=0))
        sites, used, unit = self._read_sites(maps, used, self._order(maps))
        lag_classes = parameters.read_lag_classes(parameters.with_numbers(self, unit))
        return used, find_filled_bins(sites, lag_classes, read_execution(self))

    def _compare(
        self,
        maps: Maps,
        references: _References,
        used: Mask,
        bounds: Floats,
        order: Any,
    ) -> Floats:
        sites, used, _ = self._read_sites(maps, used, order)
        both = maps.rows[:, used], references.maps[:, used]
        execution = read_execution(self)
        owners = references.reference_of_row
        return compare_maps(*both, owners, sites, bounds, execution)

    def _store(
        self, maps: Maps, references: _References, used: Mask, bins: FilledBins
    ) -> Self:
        stored = {
            "references_": references.maps,
            "classes_": references.classes,
            "upper_bounds_": bins.upper_bounds,
            "n_pairs_": bins.n_pairs,
            "algorithm_": bins.algorithm,
            "n_features_in_": maps.rows.shape[1],
            "feature_names_in_": maps.names,
            "_grid": maps.grid,
            "_layout": maps.layout,
            "_used": used,
            "_coords_order": self._order(maps),
            "_column_labels": _labels_of_columns(maps),
            "_reference_names": references.names,
        }
        known = {k: v for k, v in stored.items() if v is not None or k.startswith("_")}
        replace_fitted(self, known)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        tags.input_tags.three_d_array = True
        tags.target_tags.required = str(self.references) == "class_mean"
        return tags


def _labels_of_columns(maps: Maps) -> list[Any] | None:
    if maps.columns is None or not maps.columns.read:
        return None
    labels = maps.columns.labels
    return list(range(maps.columns.size) if labels is None else labels)
