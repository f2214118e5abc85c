"""What the test needs to know of each variable alone, whichever it is paired with."""

from typing import NamedTuple

import numpy as np

from ..._inputs import group_equal_rows
from ..._pairs import Partition, Strata
from ..._typing import Floats, Mask
from .covariances import Autocovariances, autocovariances, sum_products, sums_of_squares
from .geometry import SiteGeometry

# The window within which products count as local spans 1.4 times this quantile of the
# distances.
_LOCAL_SHARE = 0.08
_LOCAL_STRETCH = 1.4


class Maps(NamedTuple):
    """Rows of values, and the `Autocovariances.factors` that a step needs of them."""

    values: Floats
    squares: Floats
    local_factors: Floats  # Within the window.
    factors: Floats


class Variables(NamedTuple):
    """Rows that are centred and of unit length, as a whole and without the eigenvector maps."""

    geometry: SiteGeometry
    window: Floats
    coefficients: Floats  # Of the eigenvector maps.
    whole: Maps  # Its factors are by log bins, and those of the remainders by sector.
    remainders: Maps
    present: Mask | None
    coverage: Floats  # The share of the sites that have a value.
    gain: Floats  # Makes up for the site pairs that gaps take from an autocovariance.

    @classmethod
    def of(
        cls, geometry: SiteGeometry, z: Floats, present: Mask | None = None
    ) -> "Variables":
        """Measure the rows of `z`. Where they have gaps, they are 0 and not `present`."""
        sites = geometry.sites
        [whole] = autocovariances(
            sites, z, [Partition(geometry.bounds)], geometry.execution
        )
        window = _local_window(geometry.bounds, whole.pair_weights)
        strata = Strata(geometry.bounds[: len(window)])
        coefficients, remainders = geometry.eigenvectors.split(z)
        coverage, pair_coverage = _coverages(geometry, present, len(z), strata, window)
        if present is not None:
            # Scattered gaps thin a smooth pattern out; one long gap does not.
            thinned = (pair_coverage / coverage)[:, None]
            remainders = (z - (z - remainders) / thinned) * present
            coefficients /= np.sqrt(thinned)
        near = Autocovariances.from_sums(
            *sum_products(sites, remainders, strata, geometry.execution)
        )
        gain = 1 / np.sqrt(pair_coverage)

        def maps(values: Floats, local: Autocovariances, factors: Floats) -> Maps:
            squares = sums_of_squares(sites, values)
            return Maps(
                values,
                squares,
                local.factors(window) * gain[:, None],
                factors * gain[:, None],
            )

        return cls(
            geometry=geometry,
            window=window,
            coefficients=coefficients,
            whole=maps(z, whole, whole.factors()),
            remainders=maps(remainders, near, geometry.sector_factors(remainders)),
            present=present,
            coverage=coverage,
            gain=gain,
        )

    @property
    def local_strata(self) -> Strata:
        """The log bins that the window weighs."""
        return Strata(self.geometry.bounds[: len(self.window)])


def _coverages(
    geometry: SiteGeometry,
    present: Mask | None,
    n_rows: int,
    strata: Strata,
    window: Floats,
) -> tuple[Floats, Floats]:
    """Return each row's share of the sites, and of the site pairs within the window."""
    of_sites, of_pairs = np.ones((2, n_rows))
    if present is None:
        return of_sites, of_pairs
    patterns = group_equal_rows(present)
    masks = present[[rows[0] for rows in patterns]].astype(float)
    pair_weights, sums = sum_products(geometry.sites, masks, strata, geometry.execution)
    which = np.empty(n_rows, dtype=int)
    which[np.concatenate(patterns)] = np.repeat(
        np.arange(len(patterns)), list(map(len, patterns))
    )
    shares = geometry.sites.weigh(masks).mean(axis=1).clip(1e-9)
    pair_shares = sums @ window / (pair_weights @ window or np.inf)
    return shares[which], pair_shares.clip(shares**2, shares)[which]


def _local_window(bounds: Floats, pair_weights: np.ndarray) -> Floats:
    """Return the weights, falling from 1 to 0, of the first few log bins."""
    edges = np.append(0, bounds)
    shares = np.append(0, np.cumsum(pair_weights) / pair_weights.sum())
    width = _LOCAL_STRETCH * np.interp(_LOCAL_SHARE, shares, edges)
    middles = (edges[:-1] + edges[1:]) / 2
    weights = 1 - (middles / (width or np.finfo(float).eps * bounds[-1])) ** 2
    return weights[: max(1, np.count_nonzero(weights > 0))].clip(0)
