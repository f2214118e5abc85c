"""Random maps with the mean, variance and variogram of a given one.

Few sites get a random sign on every eigenvector (Wagner and Dray 2015). Otherwise only
the leading eigenvector maps do, and the remainder is drawn anew: on a lattice with random Fourier
phases, and elsewhere as a sum of smooth noise at each octave of distance.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np
from scipy import fft, optimize, sparse

from ..._moments import standardize
from ..._runtime import require_memory
from ..._sites import (
    FILLED_SHARE,
    DistanceSites,
    EigenvectorMaps,
    LatticeSites,
    PointSites,
    Sites,
    SphereSites,
    all_eigenvector_maps,
    leading_eigenvector_maps,
    three_axes,
)
from ..._typing import Floats
from .values import Draw, variogram_sums, with_own_values

_MOST_SCALES = 14
# Beyond so many entries for each scale, linear splines stand in for quadratic ones.
_MOST_ENTRIES = 4e6


def noise_smoothers(sites: Sites) -> Iterator[sparse.csr_array]:
    """Yield a matrix with rows of unit length for each octave of distance."""
    sites = sites.projected()
    if isinstance(sites, SphereSites):  # The splines measure along chords.
        sites = PointSites(sites.axes, sites.offset)
    finest = np.percentile(sites.neighbors[0], 20)
    widest = sites.diameter / 6
    n_scales = int(np.clip(np.log2(widest / finest) + 1.5, 2, _MOST_SCALES))
    rng = np.random.default_rng(0)
    for scale in np.geomspace(finest, max(widest, 2 * finest), n_scales):
        if isinstance(sites, PointSites):
            matrix = _splines(three_axes(sites.axes) / scale, rng)
        else:
            assert isinstance(sites, DistanceSites)
            matrix = _radial_basis(sites.distances, scale)
        lengths = np.sqrt(np.add.reduceat(matrix.data**2, matrix.indptr[:-1]))
        matrix.data /= lengths.repeat(np.diff(matrix.indptr))
        yield matrix


def _splines(axes: Floats, rng: np.random.Generator) -> sparse.csr_array:
    """Return B-splines on a unit grid that is turned and shifted at random."""
    n_dims, n_sites = axes.shape
    axes = np.linalg.qr(rng.normal(size=(n_dims, n_dims)))[0] @ axes
    nodes = np.zeros((1, n_sites), np.int64)
    weights = np.ones((1, n_sites))
    for axis in axes:
        cell, t = np.divmod(axis - axis.min() + rng.random(), 1)
        parts = [1 - t, t]
        if n_sites * 3**n_dims <= _MOST_ENTRIES:
            parts = [(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2]
        first = nodes * (int(cell.max()) + 3) + cell.astype(np.int64)
        nodes = np.concatenate([first + k for k in range(len(parts))])
        weights = np.concatenate([weights * part for part in parts])
    columns = np.unique(nodes.T.ravel(), return_inverse=True)[1].astype(np.int32)
    starts = np.arange(n_sites + 1) * len(nodes)
    return sparse.csr_array((weights.T.ravel(), columns, starts))


def _radial_basis(distances: Floats, scale: float) -> sparse.csr_array:
    """Return bumps around sites that are about `scale` apart."""
    covered = np.zeros(len(distances), dtype=bool)
    rows = []
    for site in np.random.default_rng(0).permutation(len(distances)):
        if not covered[site]:
            covered |= distances[site] < 0.7 * scale
            bump = (1 - (distances[[site]] / (1.6 * scale)) ** 2).clip(0) ** 2
            rows.append(sparse.csr_array(bump))
    return sparse.csr_array(sparse.vstack(rows).T)


_EXACT_SITES = 2500
_LEAST_CELLS = 64
_BYTES_PER_SITE = 200
_N_EIGENVECTORS = 16
_TRIAL_VALUES = 50_000  # Each part's variogram is measured on about so many values.


def require_memory_for_surrogates(
    n_surrogates: int, kept_each: int, n_sites: int
) -> None:
    """Refuse surrogates that cannot be drawn, or of which so many values cannot be kept."""
    require_memory(
        _BYTES_PER_SITE * n_sites + 8 * n_surrogates * kept_each,
        f"Drawing {n_surrogates:,} surrogates of {n_sites:,} sites",
        "Lower n_surrogates, or coarsen the map.",
    )


def surrogate_source(
    sites: Sites, y: Floats, entropy: int, keep_values: bool
) -> Callable[[range], Floats]:
    """Return what draws the maps of given numbers, each from a seed of its own."""
    sites = sites.weighted(None)
    basis = cache(partial(all_eigenvector_maps, sites))

    def imitating(scores: Floats) -> Draw:
        return _choose_method(sites, standardize(scores[None]).z[0], basis)

    imitate = partial(with_own_values, sites) if keep_values else _with_own_moments
    draw = imitate(y, imitating)
    return lambda numbers: draw([np.random.default_rng([entropy, k]) for k in numbers])


def _with_own_moments(y: Floats, imitating: Callable[[Floats], Draw]) -> Draw:
    standard = imitating(y)
    _, [mean], [scale] = standardize(y[None])

    def draw(rngs: Sequence[np.random.Generator]) -> Floats:
        maps = standard(rngs)
        maps *= scale
        maps += mean
        return maps

    return draw


def _choose_method(sites: Sites, z: Floats, all_maps: Callable[[], Floats]) -> Draw:
    projected = sites.projected()
    box = projected.cropped() if isinstance(projected, LatticeSites) else None
    least = max(FILLED_SHARE * box.n_cells, _LEAST_CELLS) if box else 0
    if box and (box.has_repeats or box.n_sites < least):
        box = None
    if not z.any() or (box is None and sites.n_sites <= _EXACT_SITES):
        basis = all_maps() if z.any() else np.zeros((len(z), 1))
        coefficients = z @ basis
        n = len(coefficients)
        return lambda rngs: ([_signs(rng, n) for rng in rngs] * coefficients) @ basis.T
    most = min(_N_EIGENVECTORS, len(z) // 8)
    eigenvectors = leading_eigenvector_maps(projected, most)
    [coefficients], [rest] = eigenvectors.split(z[None])
    if box is None:
        fine = _noise_by_octave(sites, rest, eigenvectors)
    else:
        fine = _phases(box, rest, eigenvectors)
    sizes = np.diff(eigenvectors.starts, append=len(coefficients))
    length = np.linalg.norm(rest)

    def draw(rngs: Sequence[np.random.Generator]) -> Floats:
        maps = fine(rngs)
        for row, rng in zip(maps, rngs, strict=True):
            # Swap the row's own coefficients for y's, and scale its remainder to y's.
            row -= row.mean()
            own = eigenvectors.coefficients(row)
            squares = np.einsum("n,n->", row, row) - own @ own
            factor = length / (np.sqrt(max(squares, 0)) or 1)
            signed = _signs(rng, len(sizes)).repeat(sizes) * coefficients
            row *= factor
            row += eigenvectors.combine(signed - factor * own)
        return maps

    return draw


def _signs(rng: np.random.Generator, count: int) -> Floats:
    return 2.0 * rng.integers(2, size=count) - 1


def _phases(sites: LatticeSites, rest: Floats, eigenvectors: EigenvectorMaps) -> Draw:
    """Keep the remainder's spectrum, and so its grain and periods."""
    image = sites.rasterize(rest[None])[0]
    by_axis = *map(fft.fftfreq, sites.shape[:-1]), fft.rfftfreq(sites.shape[-1])
    frequencies = np.meshgrid(*by_axis, indexing="ij", sparse=True)
    # The jump between opposite edges is no part of the map (Moisan's periodic component).
    jumps = np.zeros(sites.shape)
    for axis in range(sites.n_dims):
        source = np.moveaxis(image, axis, 0)
        target = np.moveaxis(jumps, axis, 0)
        target[0] += source[-1] - source[0]
        target[-1] -= source[-1] - source[0]
    laplacian = sum(2 * np.cos(2 * np.pi * f) - 2 for f in frequencies)
    of_jumps = fft.rfftn(jumps) / np.where(laplacian, laplacian, np.inf)
    amplitude = np.abs(fft.rfftn(image) - of_jumps)

    def with_amplitude(sizes: Floats) -> Draw:
        def draw(rngs: Sequence[np.random.Generator]) -> Floats:
            maps = np.empty((len(rngs), sites.n_sites))
            for row, rng in zip(maps, rngs, strict=True):
                spectrum = sizes * _random_phases(rng, sites.shape)
                turned = fft.irfftn(spectrum, sites.shape, overwrite_x=True).ravel()
                row[:] = turned if sites.cells is None else turned[sites.cells]
            return maps

        return draw

    if not sites.full:  # Holes have edges too. Each octave's gain makes up for them.
        steps = zip(frequencies, sites.spacing, strict=True)
        squares = sum((f / step) ** 2 for f, step in steps)
        octaves = np.log2(np.max(squares) / np.maximum(squares, 1e-300)) // 2
        octaves = octaves.clip(0, np.log2(max(sites.shape)) - 3).astype(int)
        masks = (octaves == k for k in range(octaves.max() + 1))
        bands = [with_amplitude(amplitude * mask) for mask in masks]
        amplitude *= _fit_gains(sites, rest, bands, eigenvectors)[octaves]
    return with_amplitude(amplitude)


_PHASES = np.exp(2j * np.pi * np.arange(256) / 256)


def _random_phases(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Return random phases for the half spectrum of a real array."""
    half = (*shape[:-1], shape[-1] // 2 + 1)
    turns = _PHASES[rng.integers(256, size=half, dtype=np.uint8)]
    # These columns are their own mirror images, as those of real noise are.
    for column in (0, -1)[: 2 - shape[-1] % 2]:
        spectrum = fft.fftn(rng.normal(size=(*shape[:-1], 1)))[..., 0]
        turns[..., column] = spectrum / np.abs(spectrum)
    return turns


def _noise_by_octave(sites: Sites, rest: Floats, eigenvectors: EigenvectorMaps) -> Draw:
    def smoothed(matrix: np.ndarray | None) -> Draw:
        size = sites.n_sites if matrix is None else matrix.shape[1]

        def draw(rngs: Sequence[np.random.Generator]) -> Floats:
            noise = np.array([rng.standard_normal(size) for rng in rngs])
            return noise if matrix is None else (matrix @ noise.T).T

        return draw

    parts = [smoothed(matrix) for matrix in (None, *noise_smoothers(sites))]
    gains = _fit_gains(sites, rest, parts, eigenvectors)

    def draw(rngs: Sequence[np.random.Generator]) -> Floats:
        maps = np.zeros((len(rngs), sites.n_sites))
        for k in np.flatnonzero(gains):
            maps += gains[k] * parts[k](rngs)
        return maps

    return draw


def _fit_gains(
    sites: Sites, rest: Floats, parts: list[Draw], eigenvectors: EigenvectorMaps
) -> Floats:
    """Return the factors with which independent parts add up to the variogram of `rest`."""
    n_trials = 2 * int(np.clip(_TRIAL_VALUES // sites.n_sites, 1, 4))
    increments = variogram_sums(sites, n_trials)
    rngs = [np.random.default_rng(k) for k in range(n_trials)]
    variograms = []
    for part in parts:
        trials = part(rngs)
        _, remainders = eigenvectors.split(trials - trials.mean(axis=1, keepdims=True))
        found = increments(remainders, np.arange(n_trials).reshape(-1, 2))
        variograms.append(found.sums[:2].mean(axis=(0, 1)))
    counts, sums, _ = increments(rest[None], np.zeros((1, 2), int))
    # Each bin counts by its relative error, and less where it has few pairs.
    divisors = np.where(sums[0, 0] > 0, sums[0, 0], np.inf)
    weights = np.sqrt(np.minimum(counts, sites.n_sites)) / divisors
    design = np.transpose(variograms) * weights[:, None]
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths == 0] = 1
    shares = optimize.nnls(design / lengths, sums[0, 0] * weights, maxiter=1000)[0]
    return np.sqrt(shares / lengths)
