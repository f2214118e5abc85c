"""The Nadaraya-Watson estimate of the codispersion at any lag vector."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from .._formulas.smoothing import KERNELS, product_weights
from .._geometry import require_planar
from .._inputs import Observations, read_lags
from .._pairs import Increments, Plan, Window
from .._typing import Floats, Ints
from .variograms import Variograms, conclude, sum_by_feature


@dataclass(frozen=True)
class SmoothedLags(Variograms):
    """The fitted attributes of ``KernelCodispersion``."""

    lags: Floats


class _ByWindow(NamedTuple):
    window: Window
    shape: tuple[int, ...]

    def __call__(
        self, plan: Plan, sites: Any, values: Floats, couples: Ints
    ) -> Increments:
        return plan.engine(sites).increments_in(values, couples, self.window)


def codispersion_near_lags(
    data: Observations,
    lags: Any,
    kernel: str,
    bandwidths: tuple[float, ...],
    plan: Plan,
) -> SmoothedLags:
    """Smooth the xx, yy and xy terms around each lag, each with its own bandwidth."""
    sites = require_planar(data.sites, "KernelCodispersion", None)
    lags = read_lags(lags, sites.n_dims)
    weigh = partial(
        product_weights, kernel=kernel, bandwidths=bandwidths, tolerance=sites.tolerance
    )
    window = Window(lags, weigh, max(bandwidths) * KERNELS[kernel][1])
    summer = _ByWindow(window, (len(lags),))
    plan = plan.settle(sites, window)
    totals = sum_by_feature(data, summer, plan, weighted=True)
    found = conclude(
        totals, data.about.labels, summer, plan, bounded=len(set(bandwidths)) == 1
    )
    return SmoothedLags(**vars(found), lags=lags)
