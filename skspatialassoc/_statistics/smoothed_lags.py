"""The Nadaraya-Watson estimate of the codispersion at any lag vector."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from .._common.variograms import Variograms, to_variograms
from .._formulas.smoothing import KERNELS, product_weights
from .._geometry import Sites, require_planar
from .._inputs import Observations, read_lags
from .._pairs import ExecutionOptions, Increments, LagWindow
from .._sums.by_feature import sum_by_feature
from .._typing import Floats, Ints


@dataclass(frozen=True)
class SmoothedLags(Variograms):
    """The fitted attributes of ``KernelCodispersion``."""

    lags: Floats


class _WindowAccumulator(NamedTuple):
    window: LagWindow
    shape: tuple[int, ...]

    def __call__(
        self,
        execution: ExecutionOptions,
        sites: Any,
        values: Floats,
        variable_pairs: Ints,
    ) -> Increments:
        return execution.engine(sites).increments_in(
            values, variable_pairs, self.window
        )


def codispersion_near_lags(
    data: Observations,
    lags: Any,
    kernel: str,
    bandwidths: tuple[float, ...],
    execution: ExecutionOptions,
) -> SmoothedLags:
    """Smooth the xx, yy and xy terms around each lag, each with its own bandwidth."""
    sites = require_planar(data.sites, "KernelCodispersion", None)
    lags = read_lags(lags, sites.n_dims)
    window = lag_window(sites, lags, kernel, bandwidths)
    accumulator = _WindowAccumulator(window, (len(lags),))
    execution = execution.resolve(sites, window)
    totals = sum_by_feature(data, accumulator, execution, weighted=True)
    found = to_variograms(
        totals,
        data.metadata.labels,
        accumulator,
        execution,
        bounded=len(set(bandwidths)) == 1,
    )
    return SmoothedLags(**vars(found), lags=lags)


def lag_window(
    sites: Sites, lags: Floats, kernel: str, bandwidths: tuple[float, ...]
) -> LagWindow:
    """Return the weights of the pairs around each lag."""
    weigh = partial(
        product_weights, kernel=kernel, bandwidths=bandwidths, tolerance=sites.tolerance
    )
    return LagWindow(lags, weigh, max(bandwidths) * KERNELS[kernel][1])
