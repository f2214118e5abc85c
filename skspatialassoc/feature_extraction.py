"""Turn whole images, maps or series into features, by codispersion with references."""

from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ._docstrings import shared_docs
from ._estimators.base import Estimator, Undefined, check_same_columns
from ._estimators.binned import codispersion_bounds
from ._estimators.increments import plan_bins
from ._formulas.codispersion import codispersion, semivariograms
from ._formulas.moments import ratio, rescale_exactly
from ._inputs import Maps, group_by_pattern, read_map_sites, read_maps
from ._parameters import check_option
from ._typing import Floats, Ints, Mask

__all__ = ["CodispersionFeatures"]

# Rows are compared with their references about this many values at a time.
_BATCH = 2**22
# The engine is chosen for this many couples, so that any number of rows gets the same.
_COUPLES = 1000


@shared_docs
class CodispersionFeatures(TransformerMixin, Estimator):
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
    feature_coords : array-like of shape (n_columns,) or (n_columns, d), default=None
        Where each column of X lies.
    $binning
    $max_distance
    metric : {"auto", "euclidean", "great_circle", "precomputed"}, default="auto"
        How to read `feature_coords`, as for the `coords` of other estimators.
    $nan_policy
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

    Examples
    --------
    >>> import numpy as np
    >>> from skspatialassoc.feature_extraction import CodispersionFeatures
    >>> wave = np.sin(np.arange(30))
    >>> features = CodispersionFeatures(wave, binning=2)
    >>> features.fit_transform([3 * wave, 5 - wave]).round(6)
    array([[ 1.,  1.],
           [-1., -1.]])
    """

    references_: Floats
    upper_bounds_: Floats
    n_features_in_: int
    _grid: tuple[int, ...]
    _used: Mask
    _reference_names: list[str]

    def __init__(
        self,
        references: Any = "mean",
        *,
        shape: tuple[int, ...] | None = None,
        feature_coords: Any = None,
        binning: Any = "geor",
        max_distance: float | None = None,
        metric: str = "auto",
        nan_policy: str = "omit",
        algorithm: str = "auto",
        rtol: float = 0.0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.references = references
        self.shape = shape
        self.feature_coords = feature_coords
        self.binning = binning
        self.max_distance = max_distance
        self.metric = metric
        self.nan_policy = nan_policy
        self.algorithm = algorithm
        self.rtol = rtol
        self.n_jobs = n_jobs
        self.verbose = verbose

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
        maps = read_maps(X, "X", self.shape, self.nan_policy)
        return self._replace_results(self._learn(maps, y)[0])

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
        maps = read_maps(X, "X", None, self.nan_policy)
        check_same_columns(self, maps.rows.shape[1], maps.names)
        if len(maps.grid) > 1 and maps.grid != self._grid:
            raise ValueError(
                f"X holds maps of shape {maps.grid}, but fit saw {self._grid}. Pass maps "
                "of that shape."
            )
        return self._compare(maps.rows, self.__dict__, None)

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
        maps = read_maps(X, "X", self.shape, self.nan_policy)
        results, owners = self._learn(maps, y)
        if owners is not None and np.bincount(owners).min() < 2:
            name = results["_reference_names"][np.bincount(owners).argmin()]
            raise ValueError(
                f"The reference {name!r} rests on 1 sample, which cannot be left out of "
                "it. Give every class at least two rows."
            )
        features = self._compare(maps.rows, results, owners)
        self._replace_results(results)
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
        bins = range(len(self.upper_bounds_))
        names = [
            f"codispersion_{r}_bin{k}" for r in self._reference_names for k in bins
        ]
        return np.array(names, dtype=object)

    def _learn(self, maps: Maps, y: Any) -> tuple[dict[str, Any], Ints | None]:
        """Return the fitted attributes, and which mean each row is part of."""
        results, owners = self._find_references(maps, y)
        used = ~np.isnan(results["references_"]).any(axis=0)
        sites, used = read_map_sites(maps.grid, self.feature_coords, self.metric, used)
        bounds = codispersion_bounds(self.binning, self.max_distance, sites)
        if self.max_distance is None and sites.n_sites == 2:
            bounds = np.array([sites.diameter])  # Half of it would hold no pair.
        plan = self._plan()
        summer = plan_bins(sites, bounds, plan, 1)
        counts, _ = summer(
            sites, np.zeros((1, sites.n_sites)), np.zeros((1, 2), dtype=int)
        )
        if not counts.any():
            raise ValueError(
                f"No two sites are within {bounds[-1]:g} of each other. Raise max_distance."
            )
        bounds = bounds[counts > 0]
        results |= {
            "upper_bounds_": bounds,
            "n_pairs_": counts[counts > 0],
            "algorithm_": plan_bins(sites, bounds, plan, _COUPLES).plan.algorithm,
            "n_features_in_": maps.rows.shape[1],
            "_grid": maps.grid,
            "_used": used,
        }
        if maps.names is not None:
            results["feature_names_in_"] = maps.names
        return results, owners

    def _find_references(
        self, maps: Maps, y: Any
    ) -> tuple[dict[str, Any], Ints | None]:
        if not isinstance(self.references, str):
            given = maps.read_like(self.references, "references", self.nan_policy)
            names = [f"reference{k}" for k in range(len(given))]
            return {"references_": given, "_reference_names": names}, None
        results: dict[str, Any] = {"_reference_names": ["mean"]}
        owners: Ints = np.zeros(len(maps.rows), dtype=np.intp)
        if (
            check_option("references", self.references, ("mean", "class_mean"))
            != "mean"
        ):
            classes, owners = maps.read_classes(y)
            results = {"classes_": classes, "_reference_names": list(map(str, classes))}
        sums, counts = _sum_by_owner(maps.rows, owners)
        return results | {"references_": ratio(sums, counts)}, owners

    def _compare(
        self, rows: Floats, fitted: dict[str, Any], owners: Ints | None
    ) -> Floats:
        """Return the curves; with `owners`, each row is taken out of its own mean."""
        sites, used = read_map_sites(
            fitted["_grid"], self.feature_coords, self.metric, fitted["_used"]
        )
        rows, references = rows[:, used], fitted["references_"][:, used]
        summer = plan_bins(sites, fitted["upper_bounds_"], self._plan(), _COUPLES)
        missing = np.isnan(rows)
        if owners is not None:
            sums, counts = _sum_by_owner(rows, owners)
            missing |= (counts < 2)[owners]
        curves = np.full((len(rows), len(references), summer.size), np.nan)
        for members in _batches(missing):
            keep = ~missing[members[0]]
            if keep.sum() < 2:
                continue
            m, r = len(members), len(references)
            values, partners = (
                [rows[members], references],
                np.tile(m + np.arange(r), (m, 1)),
            )
            if owners is not None:
                own = owners[members]
                values.append(ratio(sums[own] - rows[members], counts[own] - 1))
                partners[np.arange(m), own] = m + r + np.arange(m)
            z, _, _ = rescale_exactly(np.vstack(values).compress(keep, axis=1))
            couples = np.c_[np.repeat(np.arange(m), r), partners.ravel()]
            n_pairs, found = summer(
                sites if keep.all() else sites.subset(keep), z, couples
            )
            curves[members] = codispersion(semivariograms(found, n_pairs)).reshape(
                m, r, -1
            )
        undefined = Undefined()
        undefined.add(
            "the row of that number or its reference is constant or missing across a bin",
            np.flatnonzero(np.isnan(curves).any(axis=(1, 2))).tolist(),
        )
        undefined.warn()
        return curves.reshape(len(rows), -1)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.target_tags.required = isinstance(self.references, str) and (
            self.references == "class_mean"
        )
        return tags


def _sum_by_owner(rows: Floats, owners: Ints) -> tuple[Floats, Ints]:
    """Return each owner's sum over its rows, and how many are present, by column."""
    groups = [rows[owners == owner] for owner in range(owners.max() + 1)]
    sums = np.array([np.nansum(group, axis=0) for group in groups])
    return sums, np.array([(~np.isnan(group)).sum(axis=0) for group in groups])


def _batches(missing: Mask) -> list[list[int]]:
    """Group the rows that miss the same sites, in batches of bounded size."""
    size = max(1, _BATCH // missing.shape[1])
    groups = group_by_pattern(missing)
    return [rows[k : k + size] for rows in groups for k in range(0, len(rows), size)]
