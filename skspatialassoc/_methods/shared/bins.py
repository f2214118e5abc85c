"""Where the distance bins end, and how well a curve in them predicts held-out pairs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._moments import ratio
from ..._sites import Sites, find_strays
from ..._typing import Floats, Ints


class Bins(NamedTuple):
    """A ``binning`` argument, as the statistics see it."""

    find: Callable[[Sites, float], Floats]  # From sites and where the bins should end.
    explicit: bool = False  # The user gave the bounds themselves, and all are finite.
    equal: bool = False  # A fixed number of equal bins, whatever the sites.
    auto: bool = False  # Stray sites do not count, and a test checks its result.

    def extent(self, sites: Sites) -> float:
        """Return the largest distance that the bins are fitted to."""
        strays = find_strays(sites) if self.auto else None
        return sites.subset(~strays.flags).diameter if strays else sites.diameter

    def covering(self, sites: Sites) -> Floats:
        """Return bounds that hold all pairs."""
        bounds = _closed(self.find(sites, self.extent(sites)), sites, None)
        return with_all_pairs(bounds, sites)

    def up_to(self, sites: Sites, max_distance: float | None) -> Floats:
        """Return the bounds up to `max_distance`, or to half the extent."""
        if max_distance is None:
            end = np.inf if self.explicit else self.extent(sites) / 2
            return _closed(self.find(sites, end), sites, None)
        bounds = self.find(sites, max_distance)
        reach = bounds[np.isfinite(bounds)].max(initial=0)
        if reach > max_distance * (1 + 1e-9):
            raise ValueError(
                f"The bounds of binning reach {reach:g}, beyond max_distance="
                f"{max_distance:g}. Drop max_distance, or the bounds beyond it."
            )
        return _closed(bounds, sites, max_distance)


def with_all_pairs(bounds: Floats, sites: Sites) -> Floats:
    """Add a last bin for any pairs beyond the bounds."""
    if bounds[-1] * (1 + sites.tolerance) < sites.diameter:
        return np.append(bounds, sites.diameter)
    return bounds


def _closed(bounds: Floats, sites: Sites, max_distance: float | None) -> Floats:
    """End bounds that run to infinity at the largest distance that counts."""
    if np.isfinite(bounds[-1]):
        return bounds
    end = min(sites.diameter, max_distance or np.inf)
    return np.append(bounds[bounds * (1 + sites.tolerance) < end], end)


def log_bounds(
    neighbors: tuple[Floats, bool], max_distance: float, n_bins: int = 20
) -> Floats:
    """Return the bounds that ``LogBinning`` describes, given `Sites.neighbors`."""
    distances, coincident = neighbors
    start = _tenth_percentile(distances)
    bounds = np.array([max_distance], dtype=float)
    if n_bins > 1 and start < max_distance * (1 - 1e-9):
        bounds = start * (max_distance / start) ** (np.arange(n_bins) / (n_bins - 1))
        bounds[-1] = max_distance
    return np.append(0.0, bounds) if coincident else bounds


def _tenth_percentile(values: Floats) -> float:
    """Return ``np.percentile(values, 10)``, which alone would slow small fits."""
    below, fraction = divmod(len(values) - 1, 10)
    least = values.min()
    if np.count_nonzero(values == least) > below + 1:  # As on any raster.
        return float(least)
    low, high = np.partition(values, [below, below + 1])[below : below + 2]
    return float(low + (high - low) * fraction / 10)


def error_reduction(
    curve: Floats, baseline: Floats | float, sums: Floats, counts: Ints
) -> Floats:
    """Return the fall in mean squared error per pair from `baseline` to `curve`.

    `sums` and `counts` are the held-out totals of the predicted quantity by bin,
    on the last axis. Where `curve` is NaN, it predicts the baseline.
    """
    lift = np.nan_to_num(curve - baseline)
    gain = 2 * lift * (sums - counts * baseline) - counts * lift**2
    return ratio(gain.sum(axis=-1), counts.sum(axis=-1))


def mean_score(scores: Floats) -> float:
    """Average the scores that exist."""
    return float(ratio(np.nansum(scores), np.sum(~np.isnan(scores))))
