"""The semivariograms of each feature with the target, however pairs are grouped."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._formulas.codispersion import codispersion, semivariograms
from .._formulas.moments import rescale_exactly
from .._geometry import Sites
from .._inputs import LazyObservations, Observations, Tile, cut_tiles, warn_of_no_data
from .._memory import require_memory
from .._pairs import Grouping, Increments, Plan, Runner, Strata, fan
from .._typing import Floats, Ints
from .base import Undefined, chosen

_TILES_AT_ONCE = 64


class Summer(Protocol):
    """Sums increment products into the bins or lags of a result."""

    @property
    def plan(self) -> Plan: ...

    @property
    def size(self) -> int: ...

    def __call__(self, sites: Any, values: Floats, couples: Ints) -> tuple[Any, Floats]:
        """Return the pairs' counts or weights, and the (3, couples, size) sums."""


@dataclass(frozen=True)
class ByBin:
    """Sums by distance bin, or by sector and bin."""

    plan: Plan
    strata: Strata
    grouping: Grouping
    size: int

    def __call__(self, sites: Sites, values: Floats, couples: Ints) -> Increments:
        found = self.plan.engine(sites).increments(values, couples, self.strata)
        return Increments(*map(self.grouping.collect, found))


def plan_bins(
    sites: Sites,
    bounds: Floats,
    plan: Plan,
    n_couples: int,
    angles: Floats | None = None,
    half_width: float = 0.0,
) -> ByBin:
    """Settle the engine for these bins, and for sectors around `angles` if given."""
    strata, grouping = fan(bounds, angles, half_width, sites.tolerance)
    size = len(bounds) * (1 if angles is None else len(angles))
    plan = plan.settle(sites, strata, n_couples, increments=True)
    return ByBin(plan, strata, grouping, size)


class Totals(NamedTuple):
    """Sums for each feature with the target, in units of a power of two."""

    n_samples: Ints  # (p,)
    counts: np.ndarray  # (p, size), or (3, p, size) for weights.
    sums: Floats  # (3, p, size)
    unit: Floats  # (2, p), for the feature and the target.
    deviation: Floats  # (2, p): their standard deviations, in those units.


def term_scales(scale: Floats) -> Floats:
    """Return the factors of the xx, yy and xy terms from those of x and y."""
    return (scale[[0, 1, 0]] * scale[[0, 1, 1]])[..., None]


def sum_by_feature(
    data: Observations, summer: Summer, weighted: bool = False
) -> Totals:
    """Sum each feature's increments with the target's, on the sites that have both."""
    p = len(data.about.features)
    require_memory(
        128 * p * summer.size,
        f"A result of {summer.size:,} bins or lags for each of {p:,} features",
        "Ask for fewer.",
    )
    shape = (3, p, summer.size)
    totals = Totals(
        np.zeros(p, dtype=np.int64),
        np.zeros(shape) if weighted else np.zeros(shape[1:], dtype=np.int64),
        np.zeros(shape),
        np.ones((2, p)),
        np.zeros((2, p)),
    )
    for columns, sites, values in data.groups():
        totals.n_samples[columns] = sites.n_sites
        if sites.n_sites < 2:
            continue
        z, _, unit = rescale_exactly(values)
        couples = np.c_[np.arange(len(columns)), np.full(len(columns), len(columns))]
        totals.counts[..., columns, :], totals.sums[:, columns] = summer(
            sites, z, couples
        )
        totals.unit[:, columns] = unit[couples.T]
        totals.deviation[:, columns] = z.std(axis=1)[couples.T]
    return totals


def sum_by_tile(raster: LazyObservations, summer: Any, reach: Ints) -> Totals:
    """Do as `sum_by_feature`, on the active Dask scheduler, a tile at a time."""
    import dask

    runner = summer.plan.runner
    serial = replace(summer, plan=replace(summer.plan, runner=Runner(1)))
    tasks = [
        dask.delayed(_sum_tile)(_Job(tile, serial), arrays)
        for tile, arrays in cut_tiles(raster, reach)
    ]
    starts = range(0, len(tasks), _TILES_AT_ONCE)
    batches = (dask.compute(*tasks[start : start + _TILES_AT_ONCE]) for start in starts)
    parts = runner.track((part for batch in batches for part in batch), len(tasks))
    counts, sums, moments, suspects = next(parts)
    for part in parts:
        counts, sums = counts + part[0], sums + part[1]
        moments, suspects = _pool(moments, part[2]), suspects + part[3]
    warn_of_no_data(suspects)
    n, _, squares = moments
    deviation = np.sqrt(squares / np.maximum(n, 1))
    sums[:2] = sums[:2].clip(0)
    return Totals(n[0].astype(np.int64), counts, sums, np.ones_like(n), deviation)


class _Job:
    """Keeps Dask from taking the tile's dataclasses apart in search of arrays."""

    def __init__(self, tile: Tile, summer: Summer) -> None:
        self.tile = tile
        self.summer = summer


def _sum_tile(job: _Job, arrays: list[Any]) -> tuple[Ints, Floats, Floats, list[str]]:
    images, suspects = job.tile.read(arrays)
    counts: Any = 0
    sums: Any = 0.0
    for sign, piece in job.tile.pieces(images):
        totals = sum_by_feature(piece, job.summer)
        counts = counts + sign * totals.counts
        sums = sums + sign * totals.sums * term_scales(totals.unit)
    core = images[:, *map(slice, job.tile.core)]
    moments = np.zeros((3, 2, len(core) - 1))
    for k, feature in enumerate(core[:-1]):
        both = core[[k, -1]][:, ~np.isnan(feature)]
        if n := both.shape[1]:
            moments[:, :, k] = [n, n], both.mean(axis=1), n * both.var(axis=1)
    return counts, sums, moments, suspects


def _pool(first: Floats, second: Floats) -> Floats:
    """Combine two sets of count, mean and sum of squares about it."""
    n, shift = first[0] + second[0], second[1] - first[1]
    share = second[0] / np.maximum(n, 1)
    squares = first[2] + second[2] + first[0] * share * shift**2
    return np.array([n, first[1] + share * shift, squares])


def conclude(totals: Totals, about: Any, bounded: bool = True) -> dict[str, np.ndarray]:
    """Return the fitted attributes by feature, and warn of those that do not exist."""
    variograms = semivariograms(totals.sums, totals.counts)
    undefined, enough = Undefined(), totals.n_samples > 1
    undefined.add(Undefined.TOO_FEW, chosen(about.features, ~enough))
    for side, labels in enumerate((about.features, [about.target_name] * len(enough))):
        note_flat(undefined, labels, totals.deviation[side] + ~enough, variograms[side])
    undefined.warn()
    with np.errstate(over="ignore"):
        xx, yy, xy = variograms * term_scales(totals.unit)
    return {
        "coef_": codispersion(variograms, bounded),
        "variogram_x_": xx,
        "variogram_y_": yy,
        "cross_variogram_": xy,
        "n_samples_": totals.n_samples,
    }


def note_flat(
    undefined: Undefined, labels: list, deviation: Floats, variogram: Floats
) -> None:
    """Note the variables that are constant, or whose semivariogram is zero somewhere."""
    constant = deviation == 0
    undefined.add(Undefined.CONSTANT, chosen(labels, constant))
    flat = (variogram == 0).any(axis=1) & ~constant
    undefined.add(
        "the values are constant across all pairs of some bin or lag, so its variance is 0",
        chosen(labels, flat),
    )
