"""The correlation of two stacks of maps, cell by cell."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import pandas as pd

from .._correlation.routes.stack_cells import CellTests, cellwise_correlation
from .._docstrings import shared_docs
from .._inputs import is_lazy, read_stacks
from .._outputs import to_dataset
from .._parameters import check_count
from .._reporting.cellwise import report_cells
from ..plotting import LocalCorrelationDisplay
from .base import SpatialEstimator
from .parameters import read_adjustment, read_method_and_side

_MAPS = ("coef", "pvalue", "pvalue_fdr", "ess", "n_samples")


@shared_docs
class CellwiseCorrelation(SpatialEstimator[CellTests]):
    """Test, in every cell of two stacks of maps, whether their series are correlated.

    Each cell gets :class:`CorrelationTest`, which allows for steps that resemble each other.
    Where a cell has gaps, its correlation is exact and its p-value close to that test's.

    Parameters
    ----------
    dim : str or int, default="time"
        The axis to correlate along. The default finds the time axis whatever its name, and is
        the first axis of a plain array.
    $method_or_auto pearson
    $alternative
    detrend : {"linear", "quadratic", "season"} or list of these, default=None
        Take these out of each cell's two series. ``"season"`` needs dates.
    min_samples : int, default=10
        A cell with fewer pairs of values is NaN.

    Attributes
    ----------
    coef_, pvalue_ : ndarray shaped as one map
        Each cell's correlation and p-value. All maps are Dask arrays if a stack is one.
    pvalue_fdr_ : ndarray shaped as one map
        The Benjamini-Hochberg adjustment over the cells. Read this one to mark cells on a map.
    ess_, n_samples_ : ndarray shaped as one map
        How many independent steps each cell's steps are worth, and their number.

    See Also
    --------
    LocalCorrelation : Where two single maps are related.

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
    """

    _result_type = CellTests
    __metadata_request__fit: ClassVar = {"coords": True, "covariates": True}
    nan_policy = "omit"

    def __init__(
        self,
        dim: Any = "time",
        *,
        method: str = "pearson",
        alternative: str = "two-sided",
        detrend: Any = None,
        min_samples: int = 10,
    ) -> None:
        self.dim = dim
        self.method = method
        self.alternative = alternative
        self.detrend = detrend
        self.min_samples = min_samples

    @shared_docs
    def fit(
        self, X: Any, y: Any, coords: Any = None, *, covariates: Any = None
    ) -> Self:
        """Test every cell.

        Parameters
        ----------
        X, y : DataArray or array-like
            Stacks with the same cells, on any grid or set of stations. Either may be one series.
        coords : array-like of shape (n_steps,), default=None
            The dates or places along `dim`, if the input has none. By default they are even.
        covariates : series or stack, or a list, dict or table of these, default=None
            Variables to allow for in each cell.

        $fitted
        """
        method, alternative = read_method_and_side(self)
        min_samples = check_count("min_samples", self.min_samples, low=3)
        stacks = read_stacks(
            X, y, coords, covariates, self.dim, read_adjustment(self, None, None).trends
        )
        return self._store(
            stacks.steps.metadata,
            cellwise_correlation(stacks, method, alternative, min_samples),
        )

    def to_xarray(self) -> Any:
        """Return the maps with the coordinates and the CRS of the input; lazy ones stay lazy.

        The dimensions keep the input's order. rioxarray writes only rasters whose rows come
        first, so follow a transposed input with ``.transpose(..., "y", "x")``.

        Returns
        -------
        xarray.Dataset
            The variables ``coef``, ``pvalue``, ``pvalue_fdr``, ``ess`` and ``n_samples``.
        """
        fit = self._result()
        return to_dataset(fit.map_labels, {name: getattr(fit, name) for name in _MAPS})

    @shared_docs
    def summary(self) -> pd.DataFrame:
        """Return the results. This computes Dask maps.

        $table A row per cell, in the order of the flattened maps.
        """
        fit = self._computed()
        return pd.DataFrame(
            {name: getattr(fit, name).ravel() for name in _MAPS}
        ).rename_axis("cell")

    def report(self) -> str:
        """Say what share of the area has a significant correlation. This computes Dask maps.

        Returns
        -------
        str
            A paragraph.
        """
        return report_cells(self._computed(), self._labels())

    @shared_docs
    def plot(self, ax: Any = None, **options: Any) -> LocalCorrelationDisplay:
        """Draw the map of r, and mark the significant cells. This computes Dask maps.

        $plot LocalCorrelationDisplay
        """
        return LocalCorrelationDisplay.from_estimator(self, ax=ax, **options)

    def _computed(self) -> CellTests:
        """Return the result in memory; Dask computes all its maps in one go."""
        fit = self._result()
        if not is_lazy(fit.coef):
            return fit
        import dask

        [maps] = dask.compute(
            {name: getattr(fit, name) for name in (*_MAPS, "shared_season")}
        )
        return replace(fit, **maps)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = False
        tags.input_tags.three_d_array = True
        tags.target_tags.multi_output = True
        return tags
