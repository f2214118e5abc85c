"""Sums over all lag vectors of a lattice at once, as zero-padded correlations.

A *lag array* has a leading batch axis, the lags 0 to ``max_lag[0]`` along the
first lattice axis, and along every other axis the order of an FFT: 0 to max_lag,
some unused places, then -max_lag to -1. A sum over pairs is the same at h and -h,
so this half of the lags is enough.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft

from ..._typing import Floats


@dataclass(frozen=True)
class Transform:
    """Padded FFTs of a lattice of two or more axes, good for lags up to `max_lag`."""

    shape: tuple[int, ...]
    max_lag: tuple[int, ...]
    workers: int = 1

    @property
    def padded(self) -> tuple[int, ...]:
        """The size of the transform, large enough that no lag up to `max_lag` wraps."""
        return tuple(
            fft.next_fast_len(size + max_lag, real=True)
            for size, max_lag in zip(self.shape, self.max_lag, strict=True)
        )

    @property
    def size(self) -> int:
        """The number of cells in the transform."""
        return math.prod(self.padded)

    @property
    def lag_shape(self) -> tuple[int, ...]:
        """The shape of a lag array, without its batch axis."""
        return (self.max_lag[0] + 1, *self.padded[1:])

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
                spectra = fft.fft(
                    spectra, size, axis, overwrite_x=True, workers=self.workers
                )
        return spectra

    def to_lags(self, power: Floats) -> Floats:
        """Invert real spectra into lag arrays."""
        half = power
        if power.shape[1] > 1:  # A series is one row.
            half = fft.ihfft(power, axis=1, workers=self.workers)
        half = half[:, : self.max_lag[0] + 1]
        for axis in range(2, len(self.shape)):
            half = fft.ifft(half, axis=axis, overwrite_x=True, workers=self.workers)
        return fft.irfft(half, self.padded[-1], workers=self.workers)

    def to_frequencies(self, by_lag: Floats) -> Floats:
        """Return the weights of a power spectrum that equal these weights of all its lags."""
        # The lags -h, which the array lacks, double the real part of the spectrum.
        doubled = 2 * by_lag
        doubled[:, 0] /= 2
        weights = self.forward(doubled).real / self.size
        weights[..., 1 : (self.padded[-1] + 1) // 2] *= (
            2  # Each stands for its mirror image too.
        )
        return weights

    def to_images(self, spectra: np.ndarray) -> Floats:
        """Invert spectra, which it overwrites, and cut the padding off."""
        for axis, size in enumerate(self.shape[:-1], start=1):
            spectra = fft.ifft(
                spectra, axis=axis, overwrite_x=True, workers=self.workers
            )
            spectra = spectra[(slice(None),) * axis + (slice(size),)]
        images = fft.irfft(spectra, self.padded[-1], workers=self.workers)
        return images[..., : self.shape[-1]]

    def overlap(self) -> Floats:
        """Return the lag array of pair counts on a full lattice."""
        by_axis = [
            np.maximum(size - np.abs(self.lags(axis)), 0)
            for axis, size in enumerate(self.shape)
        ]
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
    product = np.empty(shape)
    a, b = (np.broadcast_to(z, shape).reshape(shape[0], -1) for z in (first, second))
    flat = product.reshape(a.shape)
    # In pieces that stay in cache, the temporaries cost nothing.
    step = max(2**15 // len(flat), 256)
    for start in range(0, flat.shape[1], step):
        part = np.s_[:, start : start + step]
        np.multiply(a[part].real, b[part].real, out=flat[part])
        flat[part] += a[part].imag * b[part].imag
    return product
