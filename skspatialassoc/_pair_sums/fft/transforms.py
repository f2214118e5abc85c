"""Sums over all lag vectors of a lattice, as zero-padded correlations, and each lag's stratum."""

import math
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Protocol

import numpy as np
from scipy import fft, sparse

from ..._sites import leading_sign
from ..._typing import Floats, Ints, Mask
from ..lags import expand_runs
from ..strata import Strata, find_arcs


@dataclass(frozen=True)
class Transform:
    """Padded FFTs of a lattice of two or more axes, good for lags up to `max_lag`."""

    shape: tuple[int, ...]
    max_lag: tuple[int, ...]
    workers: int = 1

    @property
    def padded(self) -> tuple[int, ...]:
        """The size of the transform, large enough that no lag up to `max_lag` wraps."""
        least = np.add(self.shape, self.max_lag).tolist()
        return tuple(map(partial(fft.next_fast_len, real=True), least))

    @property
    def size(self) -> int:
        """The number of cells in the transform."""
        return math.prod(self.padded)

    @property
    def lag_shape(self) -> tuple[int, ...]:
        """The shape of a lag array, without its batch axis."""
        return (self.max_lag[0] + 1, *self.padded[1:])

    @property
    def _in_place(self) -> dict[str, Any]:
        return {"overwrite_x": True, "workers": self.workers}

    def lags(self, axis: int) -> Floats:
        """Return the lag at each place along an axis; unused places are infinite."""
        size = self.lag_shape[axis]
        max_lag = self.max_lag[axis]
        lags = np.full(size, np.inf)
        lags[: max_lag + 1] = np.arange(max_lag + 1)
        if axis and max_lag:
            lags[-max_lag:] = np.arange(-max_lag, 0)
        return lags

    def forward(self, images: Floats) -> np.ndarray:
        """Return the spectra of a batch of images, skipping the rows of padding."""
        *outer, last = self.padded
        spectra = fft.rfft(images, last, workers=self.workers)
        for axis, size in reversed(list(enumerate(outer, start=1))):
            if size > 1:
                spectra = fft.fft(spectra, size, axis, **self._in_place)
        return spectra

    def to_lags(self, power: Floats) -> Floats:
        """Invert real spectra into lag arrays."""
        half = power
        if power.shape[1] > 1:  # A series is one row.
            half = fft.ihfft(power, axis=1, workers=self.workers)
        half = half[:, : self.max_lag[0] + 1]
        for axis in range(2, len(self.shape)):
            half = fft.ifft(half, axis=axis, **self._in_place)
        return fft.irfft(half, self.padded[-1], workers=self.workers)

    def even_spectra(self, by_lag: Floats) -> Floats:
        """Return the spectra of lag arrays together with the lags -h, which they lack."""
        spectra = fft.rfft(by_lag, workers=self.workers)
        for axis in range(2, len(self.shape)):
            spectra = fft.fft(spectra, axis=axis, workers=self.workers)
        if self.padded[0] == 1:
            return spectra.real.copy()
        return fft.hfft(spectra, self.padded[0], 1, workers=self.workers)

    def to_frequencies(self, by_lag: Floats) -> Floats:
        """Return the weights of a power spectrum that equal these weights of all its lags."""
        weights = self.even_spectra(by_lag)
        weights /= self.size
        # These stand for their mirror images too.
        weights[..., 1 : (self.padded[-1] + 1) // 2] *= 2
        return weights

    def to_images(self, spectra: np.ndarray) -> Floats:
        """Invert spectra, which it overwrites, and cut the padding off."""
        for axis, size in enumerate(self.shape[:-1], start=1):
            spectra = fft.ifft(spectra, axis=axis, **self._in_place)
            spectra = spectra[(slice(None),) * axis + (slice(size),)]
        images = fft.irfft(spectra, self.padded[-1], workers=self.workers)
        return images[..., : self.shape[-1]]

    def overlap(self) -> Floats:
        """Return the lag array of pair counts on a full lattice."""
        sizes = enumerate(self.shape)
        by_axis = [(size - np.abs(self.lags(axis))).clip(0) for axis, size in sizes]
        return reduce(np.multiply.outer, by_axis)[None]

    def end_sums(self, images: Floats) -> Floats:
        """Return lag arrays of ``q[i] + q[i + h]`` summed over a full lattice.

        These are sums over rectangles. Each is taken as the whole less a rim,
        which keeps the short lags, where accuracy matters most, nearly exact.
        """
        sums = images + np.flip(images, tuple(range(1, images.ndim)))
        for axis, max_lag in enumerate(self.max_lag):
            source = np.moveaxis(sums, axis + 1, -1)
            shape = list(sums.shape)
            shape[axis + 1] = self.lag_shape[axis]
            sums = np.zeros(shape)
            target = np.moveaxis(sums, axis + 1, -1)
            # NumPy sums pairwise only along a contiguous axis.
            whole = np.ascontiguousarray(source) if source.shape[-1] > 8192 else source
            rims = [(source[..., ::-1], target[..., 1 : max_lag + 1])]
            if axis:
                rims.append((source, target[..., : -max_lag - 1 : -1]))
            target[..., 0] = whole.sum(axis=-1)
            for rim, out in rims:
                _accumulate(rim[..., :max_lag], out)
                np.subtract(target[..., :1], out, out=out)
        return sums

    def even_window_sums(self, kernels: Floats) -> Floats:
        """Return, at each cell of a full lattice, the sum of a kernel over the rest.

        `kernels` holds the lags 0 to ``size - 1`` of kernels that are even along
        every axis, and is overwritten.
        """
        for axis in range(1, kernels.ndim):
            along = np.moveaxis(kernels, axis, -1)
            along[..., 0] /= 2
            _accumulate(along, along)
            kernels = kernels + np.flip(kernels, axis)
        return kernels


@dataclass(frozen=True)
class PeriodicTransform(Transform):
    """The same where the last axis is a circle, whose lags wrap."""

    @property
    def padded(self) -> tuple[int, ...]:
        return (*super().padded[:-1], self.shape[-1])

    def overlap(self) -> Floats:
        across = self.shape[0] - self.lags(0)
        return np.multiply.outer(across, np.full(self.shape[-1], self.shape[-1]))[None]


def _accumulate(source: Floats, out: Floats) -> None:
    """Write cumulative sums along the last axis, whatever its stride."""
    length = source.shape[-1]
    if abs(source.strides[-1]) == source.itemsize or source.size < 256 * length:
        np.cumsum(source, axis=-1, out=out)
    elif length:  # cumsum would walk one strided line at a time.
        out[..., 0] = source[..., 0]
        for k in range(1, length):
            np.add(out[..., k - 1], source[..., k], out=out[..., k])


def real_product(first: np.ndarray, second: np.ndarray) -> Floats:
    """Return the real part of ``conj(first) * second``, for batches of spectra."""
    shape = np.broadcast_shapes(first.shape, second.shape)
    product = np.empty(shape, first.real.dtype)
    a, b = (np.broadcast_to(z, shape).reshape(shape[0], -1) for z in (first, second))
    flat = product.reshape(a.shape)
    # In pieces that stay in cache, the temporaries cost nothing.
    step = max(2**15 // len(flat), 256)
    for start in range(0, flat.shape[1], step):
        part = np.s_[:, start : start + step]
        np.multiply(a[part].real, b[part].real, out=flat[part])
        flat[part] += a[part].imag * b[part].imag
    return product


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
        entries = (self.doubled, self.strata, np.arange(len(row) + 1))
        self._by_stratum = sparse.csc_array(entries, (self.n_strata + 1, len(row)))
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
        by_axis = [self.transform.lags(axis)[at] for axis, at in enumerate(indices)]
        lags = np.column_stack(by_axis).astype(np.int64)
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
        indices = tuple(self.lags.T)
        self.places = np.ravel_multi_index(indices, transform.lag_shape, mode="wrap")
        # At lag 0 the array holds each pair in both orders.
        self.repeats = np.where(lags.any(axis=1), 1, 2)
        self.n_lags = np.ones(len(lags))

    def collect(self, lag_arrays: Floats, exact: bool = False) -> np.ndarray:
        picked = lag_arrays.reshape(len(lag_arrays), -1)[:, self.places]
        return picked.astype(int) // self.repeats if exact else picked / self.repeats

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
