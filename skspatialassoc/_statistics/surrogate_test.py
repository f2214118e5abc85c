"""Set any coefficient beside the same coefficient of surrogate maps."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._formulas.moments import ratio
from .._inputs import Observations
from .._typing import Floats, Ints
from .adjustment import adjusted
from .result import Result

# Up to so many coefficients of surrogates are kept; more are computed a second time.
_MOST_KEPT = 2**24
# The fit keeps them too, up to this many for each surrogate.
_MOST_STORED = 2**12
_BATCH_VALUES = 2**23


@dataclass(frozen=True)
class Significance(Result):
    """The fitted attributes of ``SurrogateTest``, in the shape of the estimator's ``coef_``."""

    by_feature = False
    internal = ("centre", "spread", "largest", "deviations")

    coef: Floats
    pvalue: Floats
    adjusted_pvalue: Floats
    n_surrogates: int
    centre: Floats  # The mean of all the coefficients, the observed one among them.
    spread: Floats
    largest: Floats  # Each surrogate's largest studentised deviation, for each feature.
    deviations: Floats | None  # Each surrogate's own, where they are few.

    def envelope(self, level: float, simultaneous: bool) -> tuple[Floats, Floats]:
        """Return the range outside which a p-value is at most ``1 - level``."""
        rank = int((1 - level) * (self.n_surrogates + 1) + 1e-9)
        deviations = self.largest if simultaneous else self.deviations
        if deviations is None:
            reach = special.ndtri((1 + level) / 2)
        else:
            reach = -np.sort(-deviations, axis=0)[rank - 1]
        margin = reach * self.spread if rank else np.inf
        return self.centre - margin, self.centre + margin


def batches_of(n_surrogates: int, n_sites: int) -> list[range]:
    """Number the surrogates, in batches whose size depends on the sites alone."""
    size = int(np.clip(2 ** int(np.log2(max(_BATCH_VALUES / n_sites, 1))), 2, 256))
    return [
        range(start, min(start + size, n_surrogates))
        for start in range(0, n_surrogates, size)
    ]


def target_of(data: Observations) -> Floats:
    """Return y at all sites, less any covariates."""
    values = next(data.blocks())[1][-1:]
    block = [(np.arange(0), values)]
    return (
        adjusted(replace(data, blocks=block.__iter__, complete=True)).whole().values[0]
    )


def against_each_feature(data: Observations, maps: Floats) -> Iterator[Observations]:
    """Yield observations whose features are `maps`, and whose target is one of the features.

    Every built-in coefficient is symmetric, so one fit of these gives a batch of them.
    """
    numbers = list(range(len(maps)))
    about = replace(
        data.about,
        labels=data.about.labels._replace(features=numbers),
        positions=numbers,
        flat=False,
    )
    for columns, values in data.blocks():
        for feature in values[: len(columns)]:
            rows = np.vstack([maps, feature])
            gaps = np.isnan(feature)
            rows[:, gaps] = np.nan
            block = [(np.arange(len(maps)), rows)]
            yield replace(
                data, about=about, blocks=block.__iter__, complete=not gaps.any()
            )


def judge(
    coef: Floats,
    n_families: int,
    n_surrogates: int,
    nulls: Callable[[], Iterable[Floats]],
) -> Significance:
    """Compare `coef` with batches of surrogates' coefficients, each shaped (k, *coef.shape).

    The first axis of `coef` runs over `n_families` features, if there are several.
    """
    kept = list(nulls()) if coef.size * n_surrogates <= _MOST_KEPT else None
    # Centre and spread treat the observed value as one more draw, which makes the test exact.
    count = np.ones(coef.shape)
    total = np.zeros(coef.shape)
    squares = np.zeros(coef.shape)
    for batch in kept or nulls():
        offsets = batch - coef
        count += (~np.isnan(offsets)).sum(axis=0)
        total += np.nansum(offsets, axis=0)
        squares += np.nansum(offsets**2, axis=0)
    centre = coef + total / count
    spread = np.sqrt(np.maximum(squares / count - (total / count) ** 2, 0))
    # A coefficient that no surrogate moves by more than rounding is never extreme.
    unit = np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)
    observed = np.abs(coef - centre) / unit * (1 - 1e-9)
    as_far: Ints = np.ones(coef.shape, dtype=np.int64)
    tops = []
    stored = []
    for batch in kept or nulls():
        deviations = np.abs(batch - centre) / unit
        as_far += (deviations >= observed).sum(axis=0)
        tops.append(
            np.fmax.reduce(
                deviations.reshape(len(batch), n_families, -1), axis=2, initial=0
            )
        )
        stored += [deviations] if coef.size <= _MOST_STORED else []
    largest = np.concatenate(tops)
    below = [
        np.searchsorted(np.sort(top), own)
        for top, own in zip(largest.T, observed.reshape(n_families, -1), strict=True)
    ]
    pvalue = np.where(count > 1, ratio(as_far, count), np.nan)
    whole = (1 + n_surrogates - np.reshape(below, coef.shape)) / (1 + n_surrogates)
    largest = largest.reshape(
        n_surrogates, *([n_families] + [1] * coef.ndim)[: coef.ndim]
    )
    each = np.concatenate(stored) if stored else None
    return Significance(
        coef,
        pvalue,
        np.maximum(whole, pvalue),
        n_surrogates,
        centre,
        spread,
        largest,
        each,
    )
