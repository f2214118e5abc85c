"""The correlation of two stacks of maps, cell by cell."""

import math
from dataclasses import KW_ONLY
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._io import read_stacks, read_step_lags, to_dataset
from .._methods.correlation.pipeline import Options
from .._methods.correlation.routes import cell_maps
from .._methods.shared.result import pick, tabulate
from .._parameters import check_count, check_flag, check_number
from ..plotting import LagCorrelationDisplay, LocalCorrelationDisplay
from .base import SpatialEstimator, estimator_class
from .parameters import read_adjustment, read_method_and_side

_MAPS = ("coef", "pvalue", "pvalue_fdr", "ess", "n_samples")
_OVER_LAGS = ("best_lag", "best_coef", "overall_pvalue", "overall_pvalue_fdr")


@estimator_class
class CellwiseCorrelation(SpatialEstimator[cell_maps.CellTests]):
    """Test, in every cell of two stacks of maps, whether their series are correlated.

    Each cell gets :class:`CorrelationTest`, which allows for steps that resemble each other.
    Where a cell has gaps, its correlation is exact and its p-value close to that test's. Two
    single series are a stack of one cell, and an axis that only one stack has is broadcast.

    Parameters
    ----------
    dim : str or int, default="time"
        The axis to correlate along. The default finds the time axis whatever its name, and is
        the first axis of a plain array.
    $method_or_auto
    $alternative
    detrend : {"linear", "quadratic", "season"} or list of these, default=None
        Take these out of each cell's two series. ``"season"`` needs dates.
    $adjust
    min_samples : int, default=10
        A cell with fewer pairs of values is NaN.
    lags : int or list of int, default=None
        At lag 2, X at one time is paired with y two steps later: X leads. Steps go by the labels,
        so a missing month shifts nothing. With a list, each map gains a first axis of lags.
    $check_input
    $n_jobs
    $verbose

    Attributes
    ----------
    coef_, pvalue_ : ndarray shaped as one map
        Each cell's correlation and p-value. All maps are Dask arrays if a stack is one.
    pvalue_fdr_ : ndarray shaped as one map
        The Benjamini-Hochberg adjustment over the cells. Read this one to mark cells on a map.
        With a list of lags, it is over the cells and the lags.
    ess_, n_samples_ : ndarray shaped as one map
        How many independent steps each cell's steps are worth, and their number.
    method_ : ndarray shaped as one map
        What each cell used, as in :class:`CorrelationTest`.
    adjusted_for_ : dict
        For X and for y, the terms that were taken out in any cell. Of Dask stacks, only those
        that every cell starts with.
    lags_ : ndarray of shape (n_lags,)
        The lags. This and the next four exist only with a list of them.
    best_lag_, best_coef_ : ndarray shaped as one map, without the axis of lags
        The lag of the largest r in the direction of `alternative`, and r there.
    overall_pvalue_, overall_pvalue_fdr_ : ndarray shaped likewise
        The p-value that allows for having tried all the lags, and its adjustment over the cells.
        Quote these, and not the best lag's own.

    See Also
    --------
    LocalCorrelation : Where two single maps are related.

    References
    ----------
    $cite own dutilleul bartlett benjamini

    Examples
    --------
    Over 120 simulated months, the first row of cells follows an index.

    >>> import numpy as np
    >>> from skspatialassoc import CellwiseCorrelation
    >>> rng = np.random.default_rng(0)
    >>> index = rng.normal(size=120)
    >>> rain = rng.normal(size=(120, 2, 3))
    >>> rain[:, 0] += index[:, None]
    >>> CellwiseCorrelation().fit(rain, index).pvalue_fdr_ < 0.05
    array([[ True,  True,  True],
           [False, False, False]])

    A river follows the rain of one cell two months later.

    >>> river = np.roll(rain[:, 1, 0], 2) + rng.normal(size=120)
    >>> CellwiseCorrelation(lags=range(-6, 7)).fit(rain[:, 1, 0], river).best_lag_
    2.0
    """

    _result_type = cell_maps.CellTests
    __metadata_request__fit: ClassVar = {"coords": True, "covariates": True}
    nan_policy = "omit"

    dim: Any = "time"
    _: KW_ONLY
    method: str = "auto"
    alternative: str = "two-sided"
    detrend: Any = None
    adjust: str = "auto"
    min_samples: int = 10
    lags: Any = None
    check_input: bool = True
    n_jobs: int | None = None
    verbose: bool = False

    def fit(
        self, X: Any, y: Any, coords: Any = None, *, covariates: Any = None
    ) -> Self:
        """Test every cell.

        Parameters
        ----------
        X, y : DataArray, wide DataFrame or array-like
            Stacks with the same cells, on any grid or set of stations. Either or both may be
            one series. Labels pair the steps and the cells.
        coords : array-like of shape (n_steps,), default=None
            The dates or places along `dim`, if the input has none. By default they are even.
        covariates : series or stack, or a list, dict or table of these, default=None
            Variables to allow for in each cell. A table with the stations' own labels gives each
            its own covariate.

        $fitted
        """
        options = Options(*read_method_and_side(self), self._execution())
        min_samples = check_count("min_samples", self.min_samples, low=3)
        lags = read_step_lags(self.lags)
        adjustment = read_adjustment(self, None, None)
        has_lags = self.lags is not None
        check = check_flag("check_input", self.check_input)
        arrays = X, y, coords, covariates
        stacks = read_stacks(*arrays, self.dim, adjustment, has_lags, check)
        listed = np.ndim(self.lags) > 0
        tests, best = cell_maps.cellwise_correlation(
            stacks, options, min_samples, lags, listed
        )
        return self._store(stacks.steps.metadata, tests, *([best] if best else []))

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[Any, Any]:
        """Return the confidence interval of each correlation, for its cell and lag alone.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The probability of covering the true correlation.

        Returns
        -------
        low, high : float or ndarray shaped as `coef_`
            The ends of the interval; lazy where the maps are.
        """
        level = check_number("confidence_level", confidence_level, 0, 1)
        return self._result().interval(level)

    def to_xarray(self) -> Any:
        """Return the maps with the coordinates and the CRS of the input; lazy ones stay lazy.

        The dimensions keep the input's order. rioxarray writes only rasters whose rows come
        first, so follow a transposed input with ``.transpose(..., "y", "x")``.

        Returns
        -------
        xarray.Dataset
            The variables ``coef``, ``pvalue``, ``pvalue_fdr``, ``ess`` and ``n_samples``. A list
            of lags gives them the dimension ``lag``, and adds the four maps over all lags.
        """
        fit = self._result()
        best = self._best_lags()
        if best is None:
            return to_dataset(fit.map_labels, pick(fit, *_MAPS))
        by_lag = to_dataset(fit.map_labels, pick(fit, *_MAPS), best.lags, "lag")
        over_lags = to_dataset(fit.map_labels, pick(best, *_OVER_LAGS))
        return by_lag.assign({name: over_lags[name].variable for name in _OVER_LAGS})

    def summary(self) -> pd.DataFrame:
        """Return the results. This computes Dask maps.

        $table A row per cell of the flattened maps; with a list of lags, per lag and cell.
        """
        fit, best = self._computed()
        if best is None:
            columns = {name: getattr(fit, name).ravel() for name in _MAPS}
            return pd.DataFrame(columns).rename_axis("cell")
        shape = (len(best.lags), -1)
        columns = {name: getattr(fit, name).reshape(shape) for name in _MAPS}
        columns |= {name: getattr(best, name).ravel() for name in _OVER_LAGS}
        table = tabulate({"lag": best.lags, "cell": range(best.best_lag.size)}, columns)
        return table if best.best_lag.ndim else table.droplevel("cell")

    def report(self) -> str:
        """Say where the correlation is significant, and which side leads. This computes Dask maps.

        Returns
        -------
        str
            A paragraph.
        """
        return cell_maps.report_cells(*self._computed(), self._labels())

    def plot(
        self, ax: Any = None, **options: Any
    ) -> LocalCorrelationDisplay | LagCorrelationDisplay:
        """Draw the map of r, and mark the significant cells. This computes Dask maps.

        With a list of lags it is r at each cell's best; ``show="best_lag"`` draws that lag. For
        two single series, draw r by lag.

        $plot LocalCorrelationDisplay or LagCorrelationDisplay
        """
        fit = self._result()
        n_lags = 1 if fit.lag_numbers is None else len(fit.lag_numbers)
        if math.prod(np.shape(fit.coef)) == n_lags:
            return LagCorrelationDisplay.from_estimator(self, ax=ax, **options)
        return LocalCorrelationDisplay.from_estimator(self, ax=ax, **options)

    def _best_lags(self) -> cell_maps.BestLags | None:
        return self._stored(cell_maps.BestLags) if hasattr(self, "lags_") else None

    def _computed(self) -> tuple[cell_maps.CellTests, cell_maps.BestLags | None]:
        return cell_maps.in_memory(self._result(), self._best_lags())

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        method = state.pop("_method", None)
        super().__setstate__(state)
        # Release 0.3.0 kept neither the null distributions nor each cell's method.
        if method:
            name = np.array(method, object)
            self.method_ = np.broadcast_to(name, state["coef_"].shape)
            self._terms = np.zeros_like(state["coef_"])[None]
            self._variance = 1 / (state["ess_"] - 1)
            self._excess = 0 * self._variance
            self._lag_numbers = None
            self._step_unit = "steps"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = False
        tags.input_tags.three_d_array = True
        tags.target_tags.multi_output = True
        return tags
