"""Strategies that choose the distance bins.

Bin k holds the pairs with ``bounds[k - 1] < distance <= bounds[k]``, and the
first bin includes distance 0.
"""

import inspect
import math
from abc import ABC, abstractmethod
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._compat import Restorable
from ._io import in_unit, read_sites
from ._methods.shared.bins import Bins, log_bounds
from ._parameters import check_count, check_number
from ._sites import Sites
from ._typing import Floats

__all__ = [
    "Binning",
    "EqualWidthBinning",
    "LogBinning",
    "QuantileBinning",
    "SiteView",
    "SturgesBinning",
]

MAX_BINS = 10_000


class SiteView:
    """What a binning strategy may know about the sites.

    Estimators make one for :meth:`Binning.upper_bounds`. Each attribute is
    computed when it is first read, and is in the unit of the bounds.

    Examples
    --------
    >>> from skspatialassoc import Codispersion
    >>> from skspatialassoc.binning import Binning
    >>> class Describe(Binning):
    ...     def upper_bounds(self, sites, max_distance):
    ...         print(sites.n_sites, sites.n_pairs, sites.diameter)
    ...         return [max_distance]
    >>> _ = Codispersion(Describe()).fit([1, 2, 4, 3], [2, 1, 5, 3], [0, 1, 2, 4])
    4 6 4.0
    """

    def __init__(self, sites: Sites) -> None:
        self._sites = sites

    @property
    def n_sites(self) -> int:
        """The number of sites."""
        return self._sites.n_sites

    @property
    def n_pairs(self) -> int:
        """The number of unordered pairs of sites."""
        return self._sites.n_pairs

    @property
    def diameter(self) -> float:
        """The largest distance between two sites."""
        return self._sites.diameter

    @property
    def neighbor_distances(self) -> Floats:
        """Each site's distance to the nearest site at another place."""
        return self._sites.neighbors[0].copy()

    @property
    def has_coincident_sites(self) -> bool:
        """Whether two sites are at the same place."""
        return self._sites.neighbors[1]

    def sample_distances(self, size: int, max_distance: float = math.inf) -> Floats:
        """Return the sorted distances of a sample of pairs.

        The sample is the same at every call, and for every order of the rows.

        Parameters
        ----------
        size : int
            How many pairs to draw. If there are no more than that, all are used.
        max_distance : float, default=inf
            Keep only the pairs up to this distance.

        Returns
        -------
        ndarray
            The distances, in increasing order.
        """
        return self._sites.sample_distances(check_count("size", size), max_distance)


class Binning(Restorable, ABC):
    """The base of all strategies: subclass it and write :meth:`upper_bounds`.

    Store each argument of ``__init__`` under its own name, and searches can
    reach it as ``binning__name``.

    Examples
    --------
    >>> from skspatialassoc import Codispersion
    >>> from skspatialassoc.binning import Binning
    >>> class Halving(Binning):
    ...     def upper_bounds(self, sites, max_distance):
    ...         return [max_distance / 4, max_distance / 2, max_distance]
    >>> x = [3, 1, 4, 1, 5, 9, 2, 6, 5]
    >>> Codispersion(Halving()).fit(x, x, "grid").upper_bounds_
    array([1., 2., 4.])
    """

    @abstractmethod
    def upper_bounds(self, sites: SiteView, max_distance: float) -> ArrayLike:
        """Return the bins' upper bounds.

        Parameters
        ----------
        sites : SiteView
            Facts about the sites.
        max_distance : float
            Where the last bin should end.

        Returns
        -------
        array-like
            Increasing distances; the last may be infinite.
        """

    def upper_bounds_for(
        self, coords: Any, max_distance: Any = None, metric: str = "auto"
    ) -> Floats:
        """Return the bounds on some sites, without a fit.

        Parameters
        ----------
        coords : array-like of shape (n,) or (n, d), or a raster
            Where the sites are, as ``fit`` takes it.
        max_distance : float, default=None
            Where the last bin ends, as for :class:`~skspatialassoc.Codispersion`. By default
            the bins hold all pairs, as those of :class:`~skspatialassoc.ModifiedTTest` do.
        metric : {"auto", "euclidean", "great_circle", "precomputed"}, default="auto"
            As in the estimators.

        Returns
        -------
        ndarray of shape (n_bins,)
            The upper bounds.

        Examples
        --------
        >>> from skspatialassoc.binning import EqualWidthBinning
        >>> EqualWidthBinning(3).upper_bounds_for([0, 1, 4, 6])
        array([2., 4., 6.])
        """
        sites, unit = read_sites(coords, metric, "upper_bounds_for")
        if max_distance is None:
            return read_binning(self).covering(sites)
        max_distance = in_unit(max_distance, "max_distance", unit)
        max_distance = check_number("max_distance", max_distance, 0)
        return read_binning(self).up_to(sites, max_distance)


class EqualWidthBinning(Binning):
    """Bins of equal width. With 13 of them this is ``"geor"``, SpatialPack's default.

    Parameters
    ----------
    n_bins : int, default=13
        The number of bins, at most 10,000.

    Examples
    --------
    >>> from skspatialassoc import ModifiedTTest
    >>> from skspatialassoc.binning import EqualWidthBinning
    >>> x, y = [3, 1, 4, 1, 5, 9, 2], [2, 7, 1, 8, 2, 8, 1]
    >>> test = ModifiedTTest(EqualWidthBinning(3), check_binning=False)
    >>> test.fit(x, y, "grid").upper_bounds_
    array([2., 4., 6.])
    """

    def __init__(self, n_bins: int = 13) -> None:
        self.n_bins = n_bins

    def upper_bounds(self, sites: SiteView, max_distance: float) -> Floats:
        """Return equally spaced bounds."""
        return _equal_widths(_check_n_bins(self.n_bins), max_distance)


class SturgesBinning(Binning):
    """Bins of equal width, ``int(1.5 + 3.3 * log10(n_pairs))`` of them.

    Examples
    --------
    >>> from skspatialassoc import Codispersion
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> fit = Codispersion("sturges").fit(meuse.frame.zinc, meuse.frame.elev, meuse.coords)
    >>> len(fit.upper_bounds_)
    14
    """

    def upper_bounds(self, sites: SiteView, max_distance: float) -> Floats:
        """Return equally spaced bounds."""
        return _equal_widths(int(1.5 + 3.3 * math.log10(sites.n_pairs)), max_distance)


class LogBinning(Binning):
    """Bounds in geometric progression, which resolve short-range autocorrelation.

    The first bound is the 10th percentile of the distance to the nearest
    distinct site; the median would miss densely sampled hot spots. If that is
    beyond `max_distance`, there is one bin. Where sites coincide, an extra first
    bound of 0 holds those pairs.

    Parameters
    ----------
    n_bins : int, default=20
        The number of bins, at most 10,000.

    Examples
    --------
    >>> import numpy as np
    >>> from skspatialassoc import Codispersion
    >>> from skspatialassoc.binning import LogBinning
    >>> x = np.sqrt(np.arange(17))
    >>> Codispersion(LogBinning(4)).fit(x, x, "grid").upper_bounds_
    array([1., 2., 4., 8.])
    """

    def __init__(self, n_bins: int = 20) -> None:
        self.n_bins = n_bins

    def upper_bounds(self, sites: SiteView, max_distance: float) -> Floats:
        """Return geometrically spaced bounds."""
        n_bins = _check_n_bins(self.n_bins)
        neighbors = sites.neighbor_distances, sites.has_coincident_sites
        return log_bounds(neighbors, max_distance, n_bins)


class QuantileBinning(Binning):
    """Bins with about equally many pairs.

    The bounds are quantiles of a fixed sample of the pairs, so they do not depend
    on chance or on the order of the rows. Where many pairs are equally far apart,
    as on a small lattice, some bins merge.

    Parameters
    ----------
    n_bins : int, default=13
        The number of bins, at most 10,000.

    Examples
    --------
    >>> from skspatialassoc import Codispersion
    >>> from skspatialassoc.binning import QuantileBinning
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> fit = Codispersion(QuantileBinning(3))
    >>> fit.fit(meuse.frame.zinc, meuse.frame.elev, meuse.coords).n_pairs_
    array([3004, 3003, 3003])
    """

    def __init__(self, n_bins: int = 13) -> None:
        self.n_bins = n_bins

    def upper_bounds(self, sites: SiteView, max_distance: float) -> Floats:
        """Return quantiles of the distances up to `max_distance`."""
        n_bins = _check_n_bins(self.n_bins)
        distances = sites.sample_distances(max(2**18, 400 * n_bins), max_distance)
        ranks = -(-np.arange(1, n_bins) * len(distances) // n_bins) - 1
        bounds = np.append(distances[ranks] if len(distances) else [], max_distance)
        # Equal distances differ by rounding; of each such run, keep the last.
        return bounds[np.append(bounds[:-1] < bounds[1:] * (1 - 1e-8), True)]


_NAMED: dict[str, type[Binning]] = {
    "auto": EqualWidthBinning,
    "geor": EqualWidthBinning,
    "geor-13": EqualWidthBinning,
    "sturges": SturgesBinning,
    "log": LogBinning,
    "quantile": QuantileBinning,
}


def as_strategy(binning: Any) -> Binning | None:
    """Return the strategy that a ``binning`` argument names; None for bounds or a function."""
    if isinstance(binning, Binning):
        return binning
    if isinstance(binning, str):
        if binning.lower() not in _NAMED:
            raise ValueError(
                f"binning={binning!r} is not known. Use one of "
                f"{', '.join(map(repr, _NAMED))}, a number of bins, increasing upper "
                "bounds, or a Binning object."
            )
        return _NAMED[binning.lower()]()
    if isinstance(binning, Integral) and not isinstance(binning, bool):
        return EqualWidthBinning(check_count("binning", binning, high=MAX_BINS))
    is_usable = hasattr(binning, "__len__") or callable(binning)
    if not is_usable or isinstance(binning, type):
        raise TypeError(
            "binning must be a name, an integer, a sequence of upper bounds, a function or an "
            f"instance of a Binning subclass; got {binning!r}."
        )
    return None


def read_binning(binning: Any) -> Bins:
    """Return the bins that a ``binning`` argument stands for."""
    strategy = as_strategy(binning)
    if strategy is not None:
        function = strategy.upper_bounds
        source = f"{type(strategy).__name__}.upper_bounds"
    elif callable(binning):
        function = binning
        source = "the function of binning"
        _check_signature(function)
    else:
        bounds = check_bounds(binning)
        return Bins(lambda *_: bounds.copy(), explicit=bool(np.isfinite(bounds[-1])))

    def find(sites: Sites, max_distance: float) -> Floats:
        return check_bounds(function(SiteView(sites), max_distance), source)

    auto = isinstance(binning, str) and binning.lower() == "auto"
    return Bins(find, equal=type(strategy) is EqualWidthBinning, auto=auto)


def check_bounds(bounds: Any, source: str = "binning") -> Floats:
    """Return a copy of `bounds` as floats, if they can be upper bounds of bins."""
    try:
        checked = np.array(bounds, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"The bounds from {source} must be numbers: {error}") from None
    extra = source != "binning" and 0 in checked  # The bin of coincident sites.
    if checked.ndim != 1 or not 1 <= len(checked) <= MAX_BINS + extra:
        raise ValueError(
            f"{source} must give a flat sequence of 1 to {MAX_BINS:,} upper bounds, one "
            f"for each of the bins; got shape {checked.shape}."
        )
    if not (np.isfinite(checked[:-1]).all() and checked.min() >= 0):
        raise ValueError(
            f"The bounds from {source} must be finite, but for the last, and not negative; got "
            f"{checked}."
        )
    if not (checked[1:] > checked[:-1]).all():
        raise ValueError(
            f"The bounds from {source} must be strictly increasing; got {checked}. "
            "Sort them and drop the repeats."
        )
    return checked


def _check_signature(function: Any) -> None:
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        raise TypeError(
            f"A function as binning must take (sites, max_distance); got {function!r}."
        ) from None


def _check_n_bins(n_bins: Any) -> int:
    return check_count("n_bins", n_bins, high=MAX_BINS)


def _equal_widths(n_bins: int, max_distance: float) -> Floats:
    return np.arange(1, n_bins + 1) / n_bins * max_distance
