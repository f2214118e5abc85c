"""The correlation around each site."""

from dataclasses import KW_ONLY, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._io import Metadata, map_labels, to_dataset
from .._methods.local import LocalMaps, Neighborhood, local_correlations, map_lazily
from .._methods.shared.result import tabulate
from .._out_of_core import LazyRaster, read_lazily
from .._pair_sums import KERNELS
from .._parameters import check_count, check_number, check_option
from .._runtime import require_memory
from ..plotting import LocalCorrelationDisplay
from .base import REQUESTS, SpatialEstimator, estimator_class
from .parameters import PLAIN_METHODS, takes_durations


@estimator_class
class LocalCorrelation(SpatialEstimator[LocalMaps]):
    r"""Map where two variables are related: their correlation in a window around each site.

    A site at distance :math:`d` weighs :math:`K(d / b)`, with :math:`b` the bandwidth,
    and values count from the window's own weighted means. On a series this is a rolling
    correlation.

    **Smooth maps that are unrelated show large patches of high local correlation.** To
    see which patches are more than chance, use ``SurrogateTest(LocalCorrelation())``.

    Parameters
    ----------
    bandwidth : float, default=None
        In the unit of the distances. With neither this nor `n_neighbors`, a typical
        window holds about 100 sites, and at most a quarter of all. Off a raster, it widens
        where sites are sparse.
    n_neighbors : int, default=None
        Give each site the bandwidth whose window holds so many sites, itself and any
        that tie with the last included.
    kernel : str, default="gaussian"
        ``"uniform"``, ``"epanechnikov"``, ``"biweight"`` and ``"triangular"`` end just
        short of one bandwidth, and ``"gaussian"`` of four.
    method : {"pearson", "spearman"}, default="pearson"
        ``"spearman"`` ranks the values once, over the whole map.
    min_sites : int, default=5
        A window with fewer sites gives NaN.
    $area_weights
    $reading
    $algorithm
    $n_jobs
    $verbose

    Attributes
    ----------
    coef_ : ndarray shaped like y
        The correlations, in y's own order and after any feature axis. NaN at missing
        sites, and where a window has too few sites or is flat. For a planar Dask raster
        with one bandwidth, Pearson's r and no weights, it is a Dask array.
    n_neighbors_ : ndarray shaped like `coef_`
        The sites in each window.
    bandwidth_ : float or ndarray shaped like `coef_`
        The bandwidth; with `n_neighbors`, each site's.
    $n_samples_
    $algorithm_
    $input_attributes

    See Also
    --------
    SurrogateTest : Says where the map is beyond chance.
    Codispersion : At which distances, rather than where, two variables are related.

    References
    ----------
    $cite cleveland

    Examples
    --------
    Zinc falls with elevation around every site of the Meuse plain, but more
    closely in some places than in others.

    >>> from skspatialassoc import LocalCorrelation
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> local = LocalCorrelation(300).fit(meuse.frame.elev, meuse.frame.zinc, meuse.coords)
    >>> print(f"from {local.coef_.min():.1f} to {local.coef_.max():.1f}")
    from -0.8 to -0.2
    """

    _result_type = LocalMaps
    _map_labels: Any = field(default=None, init=False)
    __metadata_request__fit: ClassVar = REQUESTS

    bandwidth: float | None = None
    _: KW_ONLY
    n_neighbors: int | None = None
    kernel: str = "gaussian"
    method: str = "pearson"
    min_sites: int = 5
    area_weights: bool | str = "auto"
    coords_from: Any = None
    metric: str = "auto"
    nan_policy: str = "omit"
    check_input: bool = True
    algorithm: str = "auto"
    n_jobs: int | None = None
    verbose: bool = False

    @takes_durations
    def fit(
        self,
        X: Any,
        y: Any,
        coords: Any = None,
        *,
        sample_weight: Any = None,
        covariates: Any = None,
    ) -> Self:
        """Compute the map of each column of X with y.

        Parameters
        ----------
        $data
        $sample_weight
        covariates : array-like of shape (n,) or (n, k), default=None
            Variables to allow for, as in :class:`CorrelationTest`. The result is then the partial
            correlation within each window.

        $fitted
        """
        window = self._window()
        method = check_option("method", self.method, PLAIN_METHODS)
        execution = self._execution()
        by_tile = method == "pearson" and window.n_neighbors is None
        by_tile &= execution.for_tiles() is not None
        reader = self._reader(sample_weight, covariates)
        reader = replace(reader, check_size=_require_memory)
        data = read_lazily(reader, X, y, coords, lambda raster: by_tile)
        metadata = data.metadata
        if isinstance(data, LazyRaster):
            self._store(metadata, map_lazily(data, window, execution))
        else:
            self._store(metadata, local_correlations(data, window, method, execution))
        self._map_labels = map_labels(metadata.labelled)
        return self

    def to_xarray(self) -> Any:
        """Return the maps with the coordinates and the CRS of the input; lazy ones stay lazy.

        The dimensions keep the input's order. rioxarray writes only rasters whose rows come
        first, so follow a transposed input with ``.transpose(..., "y", "x")``.

        Returns
        -------
        xarray.Dataset
            The variables ``coef`` and ``n_neighbors``, by ``feature`` if X has several.
        """
        fit = self._result()
        return self._to_dataset({"coef": fit.coef, "n_neighbors": fit.n_neighbors})

    def _to_dataset(self, maps: dict[str, Any]) -> Any:
        features = None if self._x_is_1d else self.features_
        return to_dataset(self._map_labels, maps, features)

    def summary(self) -> pd.DataFrame:
        """Return how each map's coefficients are distributed. This computes a Dask map.

        $table A row per feature: the sites with a value, their mean, spread and quartiles.
        """
        coef = np.asarray(self._result().coef)
        described = pd.DataFrame(coef.reshape(len(coef), -1).T).describe().T
        columns = dict(described.astype({"count": int}).items())
        return tabulate({"feature": self.features_}, columns)

    def plot(
        self, ax: Any = None, *, unit: str | None = None, **options: Any
    ) -> LocalCorrelationDisplay:
        """Draw one feature's map: an image for a raster, dots for sites, or a curve.

        $plot_in_unit LocalCorrelationDisplay
        """
        return self._display().from_estimator(self._in_unit(unit), ax=ax, **options)

    def _display(self) -> Any:
        return LocalCorrelationDisplay

    def _by_site(self) -> pd.DataFrame:
        counts = self._result().n_neighbors.reshape(len(self.features_), -1)
        axes = {"feature": self.features_, "site": range(counts.shape[1])}
        return tabulate(axes, {"n_neighbors": counts})

    def _window(self) -> Neighborhood:
        if self.bandwidth is not None and self.n_neighbors is not None:
            raise ValueError(
                "Got both bandwidth and n_neighbors. Set the window one way, and the other to None."
            )
        min_sites = check_count("min_sites", self.min_sites, low=2)
        count = self.n_neighbors
        if count is not None and check_count("n_neighbors", count) < min_sites:
            raise ValueError(
                f"n_neighbors={count} is below min_sites={min_sites}. Raise the one, or lower the "
                "other."
            )
        bandwidth = self.bandwidth
        if bandwidth is not None:
            bandwidth = check_number("bandwidth", bandwidth, 0)
        kernel = check_option("kernel", self.kernel, KERNELS)
        return Neighborhood(kernel, bandwidth, count, min_sites)


def _require_memory(metadata: Metadata, n_sites: int) -> None:
    p = len(metadata.positions)
    require_memory(
        n_sites * (150 + 64 * p),
        f"Mapping {p:,} feature(s) at {n_sites:,} sites",
        "Fit fewer at a time, or pass rasters as Dask arrays, which give lazy maps.",
    )
