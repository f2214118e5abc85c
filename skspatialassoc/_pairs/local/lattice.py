"""LocalCorrelations of one size on a lattice, by FFT convolutions.

A convolution errs by a share of the largest values anywhere in its input, which swamps a
quiet or constant window. Such sites are done again, on only the cells that their windows
cover and about those cells' own mean, until few enough are left to sum directly.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from ..._geometry import LatticeSites, Sites
from ..._memory import require_memory
from ..._typing import Floats, Ints
from .moments import WindowMoments
from .window import Kernel, LocalCorrelations, LocalWindow, correlate_listed

# A cell of a convolution costs about as much as this many entries of listed windows.
_ENTRIES_PER_CELL = 12
_ENTRIES = 2**17


def lattice_window_refusal(sites: Sites, window: LocalWindow) -> str | None:
    """Return why convolutions cannot serve these windows, or None if they can."""
    regular = isinstance(sites, LatticeSites) and not sites.has_repeats
    if regular and window.bandwidth is not None:
        return None
    return "needs a planar lattice with one site a cell, and one bandwidth. Use algorithm='auto'."


class LatticeWindows:
    """The window of one kernel and bandwidth, on a lattice without repeats."""

    def __init__(
        self, sites: LatticeSites, kernel: Kernel, bandwidth: float, workers: int = 1
    ) -> None:
        self.sites = sites
        self.bandwidth = bandwidth
        self.workers = workers
        self.radius = np.minimum(
            sites.cells_within(bandwidth * kernel.radius), np.array(sites.shape) - 1
        ).astype(int)
        require_memory(
            150 * math.prod((sites.shape + self.radius).tolist()),
            f"Local windows on a lattice of shape {sites.shape}",
            "Pass a Dask-backed raster, or use a smaller bandwidth.",
        )
        offsets = np.meshgrid(
            *(
                np.arange(-r, r + 1) * s
                for r, s in zip(self.radius, sites.spacing, strict=True)
            ),
            indexing="ij",
            sparse=True,
        )
        self.stencil = kernel.weigh(
            np.sqrt(sum(axis**2 for axis in offsets)), bandwidth, sites.tolerance
        )

    def correlate(self, features: Floats, target: Floats) -> LocalCorrelations:
        """Return each feature's correlation with the target."""
        sites = self.sites
        cells = slice(None) if self.sites.cells is None else self.sites.cells
        cell_weights = sites.rasterize(sites.weigh(np.ones((1, sites.n_sites))))[0]
        target = sites.rasterize(target[None])[0]
        counts = np.rint(
            self._convolver(sites.shape, self.stencil > 0)(sites.occupied)
        ).astype(np.int64)
        coef = np.empty((len(features), sites.n_sites))
        smooth = self._convolver(sites.shape, self.stencil)
        whole = WindowMoments(smooth, cell_weights, target)
        for row, out in zip(features, coef, strict=True):
            feature = sites.rasterize(row[None])[0]
            found, sure = whole.correlate(feature)
            found[counts < 2] = np.nan
            self._refine(
                np.flatnonzero(sites.occupied & ~sure & (counts > 1)),
                (cell_weights, feature, target),
                found,
            )
            out[:] = found.ravel()[cells]
        return LocalCorrelations(coef, counts.ravel()[cells], self.bandwidth)

    def _convolver(
        self, shape: tuple[int, ...], stencil: np.ndarray
    ) -> Callable[[np.ndarray], Floats]:
        padded = [
            fft.next_fast_len(max(n + r, 2 * r + 1), real=True)
            for n, r in zip(shape, self.radius.tolist(), strict=True)
        ]
        kernel = np.zeros(padded)
        kernel[np.ix_(*(np.arange(-r, r + 1) for r in self.radius))] = stencil
        spectrum = fft.rfftn(kernel, workers=self.workers).real.copy()

        def convolve(image: np.ndarray) -> Floats:
            product = fft.rfftn(image, padded, workers=self.workers)
            product *= spectrum
            return fft.irfftn(product, padded, overwrite_x=True, workers=self.workers)[
                *map(slice, shape)
            ]

        return convolve

    def _refine(self, cells: Ints, images: tuple[Floats, ...], out: Floats) -> None:
        """Mend the coefficients at `cells`, from the images of weights, feature and target."""
        waiting = [cells] if len(cells) else []
        while waiting:
            cells = waiting.pop()
            indices = np.array(np.unravel_index(cells, out.shape))
            low = np.maximum(indices.min(axis=1) - self.radius, 0)
            box = tuple(map(slice, low, indices.max(axis=1) + self.radius + 1))
            cell_weights, feature, target = (image[box] for image in images)
            if (
                len(cells) - 1
            ) * self.stencil.size <= _ENTRIES_PER_CELL * cell_weights.size + _ENTRIES:
                out.flat[cells] = self._sum_directly(indices, images)
                continue
            inside = tuple(indices - low[:, None])
            marked = np.zeros(cell_weights.shape)
            marked[inside] = 1
            cell_weights = cell_weights * (
                self._convolver(cell_weights.shape, self.stencil > 0)(marked) > 0.5
            )
            found, sure = WindowMoments(
                self._convolver(cell_weights.shape, self.stencil), cell_weights, target
            ).correlate(feature)
            out.flat[cells] = found[inside]
            left = ~sure[inside]
            if left.mean() > 0.9:
                waiting += _split(
                    cells[left],
                    [feature[inside][left], target[inside][left]],
                    indices[:, left],
                )
            elif left.any():
                waiting.append(cells[left])

    def _sum_directly(self, indices: Ints, images: tuple[Floats, ...]) -> Floats:
        shape = images[0].shape
        offsets = np.array(np.nonzero(self.stencil)) - self.radius[:, None]
        cell_weights, feature, target = (image.ravel() for image in images)
        size = max(1, _ENTRIES // offsets.shape[1])
        found = []
        for start in range(0, indices.shape[1], size):
            own = indices[:, start : start + size]
            moved = own[..., None] + offsets[:, None]
            members = np.ravel_multi_index(tuple(moved), shape, mode="clip")
            weights = (
                self.stencil[self.stencil > 0]
                * cell_weights.take(members)
                * ((moved >= 0) & (shape > moved.T).T).all(axis=0)
            )
            found.append(
                correlate_listed(
                    feature[None],
                    target,
                    np.ravel_multi_index(tuple(own), shape),
                    members,
                    weights,
                )[0]
            )
        return np.concatenate(found)


def _split(cells: Ints, values: list[Floats], indices: Ints) -> list[Ints]:
    """Part cells at a wide gap in their values, or else across their longest side."""
    for row in values:
        levels = np.unique(row)
        gaps = np.diff(levels)
        if len(gaps) and gaps.max() > np.ptp(levels) / 20:
            below = row <= levels[gaps.argmax()]
            return [cells[below], cells[~below]]
    along = indices[np.ptp(indices, axis=1).argmax()]
    below = along <= (along.min() + along.max()) / 2
    return [part for part in (cells[below], cells[~below]) if len(part)]
