"""Give surrogates the very values of the map that they imitate."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import special, stats

from ..._moments import ratio, standardize
from ..._pair_sums import Execution, Increments, Strata, StrataWork
from ..._sites import PointSites, Sites, find_frames
from ..._smoothing import gaussian_windows
from ..._typing import Floats, Ints
from ..shared.bins import log_bounds

# Draws a row of values with each generator.
Draw: TypeAlias = Callable[[Sequence[np.random.Generator]], Floats]

# A map is patchy if one value has this share of its sites.
_PATCHY = 0.2
_SKEWED = 1.0
_N_TRIALS = 8


def keeps_values(choice: bool | str, y: Floats) -> bool:
    """Settle a `keep_values`: "auto" is true where normal values would look nothing like y."""
    if choice != "auto":
        return bool(choice)
    [z] = standardize(y[None]).z
    return abs(np.mean(z**3)) > _SKEWED or _is_patchy(y)


def with_own_values(
    sites: Sites, y: Floats, imitating: Callable[[Floats], Draw]
) -> Draw:
    """Imitate y's normal scores, and put its values back by rank.

    Skewed values themselves have harmonics, which putting them back would add a second time.
    """
    ordered = np.sort(y)

    def candidate(ranks: Floats) -> Draw:
        scores = imitating(special.ndtri(ranks / (len(y) + 1)))

        def draw(rngs: Sequence[np.random.Generator]) -> Floats:
            maps = scores(rngs)
            np.put_along_axis(maps, maps.argsort(axis=1), ordered, axis=1)
            return maps

        return draw

    tied = candidate(stats.rankdata(y))
    if not (_is_patchy(y) and isinstance(sites, PointSites) and np.ptp(y)):
        return tied
    candidates = [tied, *map(candidate, _smoothed_ranks(sites, y))]
    return min(candidates, key=lambda draw: _variogram_error(sites, y, draw))


def _is_patchy(y: Floats) -> bool:
    return bool(np.unique(y, return_counts=True)[1].max() > max(1, _PATCHY * len(y)))


def _smoothed_ranks(sites: PointSites, y: Floats) -> Iterator[Floats]:
    """Yield guesses at the smooth field whose peaks the patches are.

    Flat ground between them makes the normal scores rougher than that field, and so the
    surrogates' patches too many and too small.
    """
    frames = find_frames(sites)
    spacing = float(np.median(sites.neighbors[0]))
    ranks = stats.rankdata(y)
    for width in (0.6, 1, 2, 4):
        [window, *_] = gaussian_windows(sites, frames, width * spacing)
        total, weight = window.sums(np.array([ranks - ranks.mean(), np.ones(len(y))]))
        smooth = (total / weight).round(6)
        yield stats.rankdata(ranks + stats.rankdata(smooth) / (2 * len(y) + 2))
        yield stats.rankdata(smooth)


def variogram_sums(sites: Sites, n_maps: int) -> Callable[[Floats, Ints], Increments]:
    """Return what sums increments in the log bins by which surrogates are judged."""
    strata = Strata(log_bounds(sites.neighbors, sites.diameter / 4))
    work = StrataWork(strata, n_maps, increments=True)
    engine = Execution().resolve(sites, work).engine(sites)
    return partial(engine.increments, strata=strata)


def _variogram_error(sites: Sites, y: Floats, draw: Draw) -> float:
    trials = draw([np.random.default_rng(k) for k in range(_N_TRIALS - 1)])
    z = standardize(np.vstack([y, trials])).z
    pairs = np.arange(_N_TRIALS).reshape(-1, 2)
    counts, sums, _ = variogram_sums(sites, _N_TRIALS)(z, pairs)
    own, *others = sums[:2].reshape(_N_TRIALS, -1)
    errors = ratio(np.mean(others, axis=0), own) - 1
    return float(np.nansum(np.minimum(counts, sites.n_sites) * errors**2))
