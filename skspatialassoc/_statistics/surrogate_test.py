"""Set any coefficient beside the same coefficient of surrogate maps."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._formulas.moments import ratio
from .._inputs import Block, Observations
from .._typing import Floats, Ints
from .common.adjustment import adjusted
from .common.result import Result

# Up to so many coefficients of surrogates are kept; more are computed a second time.
_MOST_KEPT = 2**24
# The fit keeps them too, up to this many for each surrogate.
_MOST_STORED = 2**12
_BATCH_VALUES = 2**23


@dataclass(frozen=True)
class Significance(Result):
    """The fitted attributes of ``SurrogateTest``, in the shape of the estimator's ``coef_``."""

    by_feature = False
    internal = ("centre", "std", "max_deviations", "deviations")

    coef: Floats
    pvalue: Floats
    adjusted_pvalue: Floats
    n_surrogates: int
    centre: Floats  # The mean of all the coefficients, the observed one among them.
    std: Floats
    max_deviations: Floats  # Each surrogate's largest, in `std`, for each feature.
    deviations: Floats | None  # Each surrogate's own, where they are few.

    def envelope(self, level: float, simultaneous: bool) -> tuple[Floats, Floats]:
        """Return the range outside which a p-value is at most ``1 - level``."""
        rank = int((1 - level) * (self.n_surrogates + 1) + 1e-9)
        deviations = self.max_deviations if simultaneous else self.deviations
        if deviations is None:
            critical_value = special.ndtri((1 + level) / 2)
        else:
            critical_value = -np.sort(-deviations, axis=0)[rank - 1]
        margin = critical_value * self.std if rank else np.inf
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
    target = next(data.blocks()).target
    block = Block.stack(np.arange(0), np.empty((0, len(target))), target)
    return (
        adjusted(replace(data, blocks=[block].__iter__, complete=True))
        .complete_cases()
        .target
    )


def surrogates_as_features(data: Observations, maps: Floats) -> Iterator[Observations]:
    """Yield observations whose features are `maps`, and whose target is one of the features.

    Every built-in coefficient is symmetric, so one fit of these gives a batch of them.
    """
    numbers = list(range(len(maps)))
    metadata = replace(
        data.metadata,
        labels=data.metadata.labels._replace(features=numbers),
        positions=numbers,
        x_is_1d=False,
    )
    for block in data.blocks():
        for feature in block.features:
            swapped = Block.stack(np.arange(len(maps)), maps, feature)
            gaps = np.isnan(feature)
            swapped.values[:, gaps] = np.nan
            yield replace(
                data,
                metadata=metadata,
                blocks=[swapped].__iter__,
                complete=not gaps.any(),
            )


def compare_with_surrogates(
    coef: Floats,
    n_features: int,
    n_surrogates: int,
    null_batches: Callable[[], Iterable[Floats]],
) -> Significance:
    """Compare `coef` with batches of surrogates' coefficients, each shaped (k, *coef.shape).

    If there are several features, the first axis of `coef` runs over them.
    """
    if coef.size * n_surrogates <= _MOST_KEPT:
        null_batches = list(null_batches()).__iter__
    count, centre, std = _pooled_moments(coef, null_batches())
    # A coefficient that no surrogate moves by more than rounding is never extreme.
    unit = np.where(std > 1e-12 * np.abs(centre), std, np.inf)
    observed = np.abs(coef - centre) / unit * (1 - 1e-9)

    n_as_extreme: Ints = np.ones(coef.shape, dtype=np.int64)
    maxima = []
    stored = []
    for batch in null_batches():
        deviations = np.abs(batch - centre) / unit
        n_as_extreme += (deviations >= observed).sum(axis=0)
        by_feature = deviations.reshape(len(batch), n_features, -1)
        maxima.append(np.fmax.reduce(by_feature, axis=2, initial=0))
        if coef.size <= _MOST_STORED:
            stored.append(deviations)
    max_deviations = np.concatenate(maxima)

    pvalue = np.where(count > 1, ratio(n_as_extreme, count), np.nan)
    like_coef = (n_features, *[1] * coef.ndim)[: coef.ndim]
    return Significance(
        coef=coef,
        pvalue=pvalue,
        adjusted_pvalue=np.maximum(
            _max_statistic_pvalues(observed, max_deviations), pvalue
        ),
        n_surrogates=n_surrogates,
        centre=centre,
        std=std,
        max_deviations=max_deviations.reshape(n_surrogates, *like_coef),
        deviations=np.concatenate(stored) if stored else None,
    )


def _pooled_moments(
    coef: Floats, batches: Iterable[Floats]
) -> tuple[Floats, Floats, Floats]:
    """Return the count, mean and standard deviation of all coefficients that exist.

    The observed one counts as one more draw, which makes the test exact.
    """
    count = np.ones(coef.shape)
    total = np.zeros(coef.shape)
    squares = np.zeros(coef.shape)
    for batch in batches:
        offsets = batch - coef
        count += (~np.isnan(offsets)).sum(axis=0)
        total += np.nansum(offsets, axis=0)
        squares += np.nansum(offsets**2, axis=0)
    variance = np.maximum(squares / count - (total / count) ** 2, 0)
    return count, coef + total / count, np.sqrt(variance)


def _max_statistic_pvalues(observed: Floats, max_deviations: Floats) -> Floats:
    """Return the share of fits whose largest deviation reaches each `observed` one."""
    n_surrogates, n_features = max_deviations.shape
    by_feature = zip(max_deviations.T, observed.reshape(n_features, -1), strict=True)
    n_below = [np.searchsorted(np.sort(maxima), own) for maxima, own in by_feature]
    return (1 + n_surrogates - np.reshape(n_below, observed.shape)) / (1 + n_surrogates)
