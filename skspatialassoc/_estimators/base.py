"""What all estimators share: reading input, planning work, and storing results."""

from collections.abc import Iterable
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._compat import Restorable
from .._geometry import PointSites, Sites
from .._inputs import Description, Observations, Reader, list_some
from .._pairs import ALGORITHMS, Plan, Runner
from .._parameters import check_count, check_number, check_option
from .._typing import Mask
from ..binning import as_strategy
from ..exceptions import UndefinedStatisticWarning, warn

# Pipeline.score always routes sample_weight=None, which this request lets through.
SCORE_REQUEST = {"coords": True, "sample_weight": None}
_FOLDS_NEED_COORDS = (
    "Put the coordinates in X and name them in coords_from, or turn on "
    "sklearn.set_config(enable_metadata_routing=True) and pass coords as an array."
)


class Estimator(Restorable):
    """An estimator that sums over pairs, and is fitted all at once or not at all."""

    def set_params(self, **params: Any) -> Self:
        """Set parameters; ``binning__n_bins`` also reaches into a named binning.

        Parameters
        ----------
        **params : dict
            The new values, by name.

        Returns
        -------
        self : object
            This estimator.
        """
        if any(key.startswith("binning__") for key in params) and hasattr(
            self, "binning"
        ):
            strategy = as_strategy(params.get("binning", self.binning))
            if strategy is None:
                raise ValueError(
                    "Explicit bounds have no parameters to set. Use a Binning object."
                )
            # The strategy may be shared with other estimators, or with a search's grid.
            params["binning"] = clone(strategy)
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = getattr(self, "nan_policy", None) == "omit"
        return tags

    def _plan(self) -> Plan:
        """Check the parameters on computing that this estimator has."""
        n_jobs, verbose = getattr(self, "n_jobs", None), getattr(self, "verbose", False)
        if n_jobs is not None and check_count("n_jobs", n_jobs, low=-(2**31)) == 0:
            raise ValueError(
                "n_jobs=0 has no meaning. Use None for one core, or -1 for all."
            )
        if not isinstance(verbose, bool | np.bool_):
            check_count("verbose", verbose, low=0)
        return Plan(
            check_option("algorithm", getattr(self, "algorithm", "auto"), ALGORITHMS),
            check_number("rtol", getattr(self, "rtol", 0.0), 0, 1, "[)"),
            Runner(n_jobs, bool(verbose)),
        )

    def _replace_results(self, results: dict[str, Any]) -> Self:
        """Swap in new fitted attributes, once nothing can fail any more."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self.__dict__.update(results)
        return self


class SpatialEstimator(Estimator):
    """An estimator whose rows are sites."""

    __metadata_request__fit: ClassVar = {"coords": True}
    _needs_target: ClassVar[bool] = True
    _whole_rows: ClassVar[bool] = False
    _two_classes: ClassVar[bool] = False

    coords_from: Any
    nan_policy: str
    metric: str

    features_: np.ndarray
    n_features_in_: int
    metric_: str
    distance_unit_: str | None
    _flat: bool
    _source: str
    _target_name: str
    _coord_names: list[str | None]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self._needs_target
        tags.input_tags.sparse = not self._whole_rows
        return tags

    def _reader(self, plan: Plan, held_out: bool = False) -> Reader:
        return Reader(
            type(self).__name__,
            self.coords_from,
            self.metric,
            self.nan_policy,
            self._needs_target,
            self._whole_rows,
            self._two_classes,
            held_out,
            self.distance_unit_ if held_out else None,
            plan.runner.n_workers,
        )

    def _store(
        self, about: Description, by_feature: dict[str, np.ndarray], **shared: Any
    ) -> Self:
        """Store results; those `by_feature` lose their first axis if X was 1-D."""
        features = np.empty(len(about.features), dtype=object)
        features[:] = about.features
        if about.flat:
            by_feature = {k: only_row(v) for k, v in by_feature.items()}
        if about.column_names is not None:
            shared["feature_names_in_"] = about.column_names
        return self._replace_results(
            {
                "features_": features,
                "n_features_in_": about.n_columns,
                "metric_": about.metric,
                "distance_unit_": about.unit,
                "_flat": about.flat,
                "_source": about.source,
                "_target_name": about.target_name,
                "_coord_names": about.coord_names,
                **by_feature,
                **shared,
            }
        )

    def _by_feature(self, name: str) -> np.ndarray:
        """Return a fitted attribute with its feature axis, also after a 1-D X."""
        check_is_fitted(self)
        value = np.asarray(getattr(self, name))
        return value[None] if self._flat else value

    def _read_held_out(self, X: Any, y: Any, coords: Any, plan: Plan) -> Observations:
        """Read the arguments of ``score``, and check them against those of ``fit``."""
        check_is_fitted(self)
        if isinstance(X, np.ndarray) and X.ndim == 2 and self._source != "grid":
            check_same_columns(self, X.shape[1], None)
        if self._source in ("grid", "rows") or isinstance(coords, str):
            raise ValueError(
                "score cannot use coords='grid' or coords_from='rows': after a split, "
                f"the row numbers no longer say where a site is. {_FOLDS_NEED_COORDS}"
            )
        if self._source == "coords" and coords is None:
            raise ValueError(
                "fit was given coords, and score was not. Pass coords to score too. "
                "Without metadata routing, searches and cross-validation hand coords to "
                f"fit alone. {_FOLDS_NEED_COORDS} Routing to the score of a Pipeline "
                "needs scikit-learn 1.8 or later."
            )
        data = self._reader(plan, held_out=True).read(X, y, coords)
        about = data.about
        check_same_columns(self, about.n_columns, about.column_names)
        units = {about.unit, self.distance_unit_} - {None}
        if about.metric != self.metric_ or len(units) > 1:
            raise ValueError(
                f"fit measured {self.metric_} distances (unit: {self.distance_unit_}), "
                f"but these coordinates give {about.metric} ones (unit: {about.unit}). "
                "Pass the coordinates in the same form to both."
            )
        return data


def only_row(values: np.ndarray) -> Any:
    """Return the single row of `values`; a scalar as a Python number."""
    return values[0] if values.ndim > 1 else values[0].item()


def check_same_columns(fitted: Any, n_columns: int, names: np.ndarray | None) -> None:
    """Raise if X does not have the columns that `fitted` saw in ``fit``."""
    known = getattr(fitted, "feature_names_in_", None)
    if known is not None and names is not None and list(known) != list(names):
        raise ValueError(
            "The feature names should match those that were passed during fit, in the "
            f"same order: {list_some(list(known))}; got {list_some(list(names))}."
        )
    if n_columns != fitted.n_features_in_:
        raise ValueError(
            f"X has {n_columns} features, but {type(fitted).__name__} is expecting "
            f"{fitted.n_features_in_} features as input."
        )


def require_planar(sites: Sites, what: str, n_dims: int | None = 2) -> PointSites:
    """Return `sites` if they have Euclidean coordinates, `n_dims` of them if given."""
    if sites.metric != "euclidean":
        remedy = "Pass coordinates."
        if sites.metric == "great_circle":
            remedy = (
                "Project the sites first, as with to_crs(estimate_utm_crs()) in geopandas "
                "or rio.reproject in rioxarray."
            )
        raise ValueError(
            f"{what} needs planar coordinates, and the metric is {sites.metric!r}. {remedy}"
        )
    assert isinstance(sites, PointSites)
    if n_dims not in (None, sites.n_dims):
        raise ValueError(
            f"{what} needs planar {n_dims}-D sites; got {sites.n_dims} coordinate(s). "
            "Leave directions out, or pass two coordinates."
        )
    return sites


def chosen(labels: list[Any], where: Mask) -> list[Any]:
    """Return the labels where a mask is true."""
    return [labels[k] for k in np.flatnonzero(where)]


class Undefined:
    """Collects why results are NaN, for a single warning."""

    CONSTANT = "the values are constant"
    TOO_FEW = "too few sites have values"

    def __init__(self) -> None:
        self._labels: dict[str, dict[str, None]] = {}

    def add(self, cause: str, labels: Iterable[Any]) -> None:
        """Note that `cause` holds for some columns."""
        for label in labels:
            self._labels.setdefault(cause, {})[repr(label)] = None

    def warn(self) -> None:
        """Issue the warning, if there is anything to say."""
        if self._labels:
            causes = "; ".join(
                f"for {list_some(list(labels), 20)}, {cause}"
                for cause, labels in self._labels.items()
            )
            warn(
                f"Some results do not exist and are NaN: {causes}.",
                UndefinedStatisticWarning,
            )
