"""Which stratum of a result each place of a lag array belongs to."""

from typing import Protocol

import numpy as np
from scipy import sparse

from ..._geometry import leading_sign
from ..._typing import Floats, Ints, Mask
from ..differences import expand_runs
from ..strata import Strata, find_arcs
from .transforms import Transform


class LagTable(Protocol):
    """A map from the places of a lag array to strata."""

    n_lags: Floats  # In each stratum.

    def collect(self, lag_arrays: Floats, exact: bool = False) -> np.ndarray:
        """Sum into (batch, n_strata) over unordered pairs; in int64 if `exact`."""

    def lags_in(self, stratum: int, counts: Floats) -> Ints:
        """Return a stratum's lag vectors that have pairs, one of each h and -h."""


class BinnedLags:
    """The lags of each ring and arc.

    Along the last axis a stratum's lags lie in runs, whose ends follow from the
    bounds and cuts. So only one lag of each run is ever classified.
    """

    def __init__(
        self, transform: Transform, spacing: Floats, strata: Strata, limits: Floats
    ) -> None:
        self.transform = transform
        self.n_strata = strata.n_strata
        shape = transform.lag_shape
        offsets = [transform.lags(axis) * step for axis, step in enumerate(spacing)]
        rows = [grid.ravel() for grid in np.meshgrid(*offsets[:-1], indexing="ij")]
        across = np.sum(np.square(rows), axis=0)
        limits = np.minimum(limits, np.finfo(float).max / 4)
        self.starts = self._find_runs(rows[0], across, spacing[-1], strata, limits)
        self.lengths = np.diff(self.starts, append=len(across) * shape[-1])

        row, place = np.divmod(self.starts, shape[-1])
        along = offsets[-1][place]
        found = np.searchsorted(limits, across[row] + along**2) * strata.n_arcs
        if len(strata.cuts):
            found += find_arcs(rows[0][row], along, strata.slopes)
        self.strata = np.minimum(found, self.n_strata)
        # Where the first lag is 0, the array holds both h and -h.
        self.doubled = np.where(rows[0][row] == 0, 1, 2)
        self._by_stratum = sparse.csc_array(
            (self.doubled, self.strata, np.arange(len(row) + 1)),
            shape=(self.n_strata + 1, len(row)),
        )
        self.n_lags = (self._by_stratum @ self.lengths)[:-1] / 2

    def _find_runs(
        self, first: Floats, across: Floats, step: float, strata: Strata, limits: Floats
    ) -> Ints:
        width = self.transform.lag_shape[-1]
        max_lag = self.transform.max_lag[-1]
        if 4 * (len(limits) + len(strata.cuts)) > width:
            return np.arange(len(across) * width)
        chords = np.sqrt(np.maximum(limits - across[:, None], 0))
        edges = np.hstack([chords, -chords, first[:, None] * np.tan(strata.cuts)])
        edges = np.nan_to_num(edges / step).clip(-max_lag - 1, max_lag + 1)
        # Cutting on both sides of an edge makes its rounding harmless.
        below = np.rint(edges).astype(np.int64)
        fixed = np.broadcast_to([0, 1, max_lag + 1, -max_lag], (len(across), 4))
        places = np.hstack([below, below + 1, fixed]) % width
        places.sort(axis=1)
        starts = (places + width * np.arange(len(across))[:, None]).ravel()
        return starts[np.diff(starts, prepend=-1) > 0]

    def collect(self, lag_arrays: Floats, exact: bool = False) -> np.ndarray:
        flat = lag_arrays.reshape(len(lag_arrays), -1)
        by_run = np.add.reduceat(flat, self.starts, axis=1).T
        if exact:
            return (self._by_stratum @ by_run.astype(np.int64)).T[:, :-1] // 2
        return (self._by_stratum @ by_run).T[:, :-1] / 2

    def lags_in(self, stratum: int, counts: Floats) -> Ints:
        runs = np.flatnonzero(self.strata == stratum)
        places = expand_runs(self.starts[runs], self.lengths[runs])
        places = places[counts.ravel()[places] > 0]
        indices = np.unravel_index(places, self.transform.lag_shape)
        lags = np.column_stack(
            [self.transform.lags(axis)[index] for axis, index in enumerate(indices)]
        ).astype(np.int64)
        return lags[leading_sign(lags) >= 0]

    def rasterize(self, weights: Floats) -> Floats:
        """Return lag arrays that hold each stratum's weight at its lags."""
        by_run = np.pad(weights, ((0, 0), (0, 1)))[:, self.strata]
        painted = np.repeat(by_run, self.lengths, axis=1)
        return painted.reshape(-1, *self.transform.lag_shape)


class ListedLags:
    """One stratum for each given lag vector, all of them within the transform."""

    def __init__(self, transform: Transform, lags: Ints) -> None:
        self.lags = lags * np.where(lags[:, :1] < 0, -1, 1)
        self.places = np.ravel_multi_index(
            tuple(self.lags.T), transform.lag_shape, mode="wrap"
        )
        # At lag 0 the array holds each pair in both orders.
        self.repeats = np.where(lags.any(axis=1), 1, 2)
        self.n_lags = np.ones(len(lags))

    def collect(self, lag_arrays: Floats, exact: bool = False) -> np.ndarray:
        picked = lag_arrays.reshape(len(lag_arrays), -1)[:, self.places]
        return (
            picked.astype(np.int64) // self.repeats if exact else picked / self.repeats
        )

    def lags_in(self, stratum: int, counts: Floats) -> Ints:
        return self.lags[[stratum]]


class SomeLags:
    """Another table, with only the lags where a lag array of flags is true."""

    def __init__(self, table: LagTable, flags: Mask) -> None:
        self.table = table
        self.flags = flags
        self.n_lags = table.collect(flags.astype(float))[0]

    def collect(self, lag_arrays: Floats, exact: bool = False) -> np.ndarray:
        return self.table.collect(lag_arrays * self.flags, exact)

    def lags_in(self, stratum: int, counts: Floats) -> Ints:
        return self.table.lags_in(stratum, counts * self.flags)
