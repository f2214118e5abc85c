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
from ..._pair_sums import ExecutionOptions, Strata, StrataWork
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
from ..shared.bins import log_bounds
from .values import Draw, with_own_values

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
    return sparse.csr_array(
        (weights.T.ravel(), columns, np.arange(n_sites + 1) * len(nodes))
    )


def _radial_basis(distances: Floats, scale: float) -> sparse.csr_array:
    """Return bumps around sites that are about `scale` apart."""
    covered = np.zeros(len(distances), dtype=bool)
    rows = []
    for site in np.random.default_rng(0).permutation(len(distances)):
        if not covered[site]:
            covered |= distances[site] < 0.7 * scale
            rows.append(
                sparse.csr_array(
                    (1 - (distances[[site]] / (1.6 * scale)) ** 2).clip(0) ** 2
                )
            )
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
    sites: Sites,
    y: Floats,
    entropy: int,
    keep_values: bool,
    execution: ExecutionOptions,
) -> Callable[[range], Floats]:
    """Return what draws the maps of given numbers, each from a seed of its own."""
    sites = sites.weighted(None)
    basis = cache(partial(all_eigenvector_maps, sites))

    def imitating(scores: Floats) -> Draw:
        return _choose_method(sites, standardize(scores[None]).z[0], basis, execution)

    if keep_values:
        draw = with_own_values(sites, y, imitating, execution)
    else:
        draw = _rescaled(imitating(y), y)
    return lambda numbers: draw(
        [np.random.default_rng([entropy, number]) for number in numbers]
    )


def _rescaled(standard: Draw, y: Floats) -> Draw:
    _, [mean], [scale] = standardize(y[None])

    def draw(rngs: Sequence[np.random.Generator]) -> Floats:
        maps = standard(rngs)
        maps *= scale
        maps += mean
        return maps

    return draw


def _choose_method(
    sites: Sites, z: Floats, all_maps: Callable[[], Floats], execution: ExecutionOptions
) -> Draw:
    projected = sites.projected()
    box = projected.cropped() if isinstance(projected, LatticeSites) else None
    if box is not None and (
        box.has_repeats or box.n_sites < max(FILLED_SHARE * box.n_cells, _LEAST_CELLS)
    ):
        box = None
    if not z.any() or (box is None and sites.n_sites <= _EXACT_SITES):
        basis = all_maps() if z.any() else np.zeros((len(z), 1))
        coefficients = z @ basis
        return lambda rngs: (
            np.array([_signs(rng, len(coefficients)) * coefficients for rng in rngs])
            @ basis.T
        )
    eigenvectors = leading_eigenvector_maps(
        projected, min(_N_EIGENVECTORS, len(z) // 8)
    )
    [coefficients], [rest] = eigenvectors.split(z[None])
    fine = (
        _noise_by_octave(sites, rest, eigenvectors, execution)
        if box is None
        else _phases(box, rest, eigenvectors, execution)
    )
    sizes = np.diff(eigenvectors.starts, append=len(coefficients))
    length = np.linalg.norm(rest)

    def draw(rngs: Sequence[np.random.Generator]) -> Floats:
        maps = fine(rngs)
        for row, rng in zip(maps, rngs, strict=True):
            # Swap the row's own coefficients for y's, and scale its remainder to y's.
            row -= row.mean()
            own = eigenvectors.coefficients(row)
            factor = length / (
                np.sqrt(max(np.einsum("n,n->", row, row) - own @ own, 0)) or 1
            )
            signed = _signs(rng, len(sizes)).repeat(sizes) * coefficients
            row *= factor
            row += eigenvectors.combine(signed - factor * own)
        return maps

    return draw


def _signs(rng: np.random.Generator, count: int) -> Floats:
    return 2.0 * rng.integers(2, size=count) - 1


def _phases(
    sites: LatticeSites,
    rest: Floats,
    eigenvectors: EigenvectorMaps,
    execution: ExecutionOptions,
) -> Draw:
    """Keep the remainder's spectrum, and so its grain and periods."""
    image = sites.rasterize(rest[None])[0]
    frequencies = np.meshgrid(
        *map(fft.fftfreq, sites.shape[:-1]),
        fft.rfftfreq(sites.shape[-1]),
        indexing="ij",
        sparse=True,
    )
    # The jump between opposite edges is no part of the map (Moisan's periodic component).
    jumps = np.zeros(sites.shape)
    for axis in range(sites.n_dims):
        source = np.moveaxis(image, axis, 0)
        target = np.moveaxis(jumps, axis, 0)
        target[0] += source[-1] - source[0]
        target[-1] -= source[-1] - source[0]
    laplacian = sum(2 * np.cos(2 * np.pi * f) - 2 for f in frequencies)
    amplitude = np.abs(
        fft.rfftn(image) - fft.rfftn(jumps) / np.where(laplacian, laplacian, np.inf)
    )

    def with_amplitude(sizes: Floats) -> Draw:
        def draw(rngs: Sequence[np.random.Generator]) -> Floats:
            maps = np.empty((len(rngs), sites.n_sites))
            for row, rng in zip(maps, rngs, strict=True):
                turned = fft.irfftn(
                    sizes * _random_phases(rng, sites.shape),
                    sites.shape,
                    overwrite_x=True,
                ).ravel()
                row[:] = turned if sites.cells is None else turned[sites.cells]
            return maps

        return draw

    if not sites.full:  # Holes have edges too. Each octave's gain makes up for them.
        squares = sum(
            (f / step) ** 2 for f, step in zip(frequencies, sites.spacing, strict=True)
        )
        octaves = (
            (np.log2(np.max(squares) / np.maximum(squares, 1e-300)) // 2)
            .clip(0, np.log2(max(sites.shape)) - 3)
            .astype(int)
        )
        bands = [
            with_amplitude(amplitude * (octaves == k)) for k in range(octaves.max() + 1)
        ]
        amplitude *= _fit_gains(sites, rest, bands, eigenvectors, execution)[octaves]
    return with_amplitude(amplitude)


_PHASES = np.exp(2j * np.pi * np.arange(256) / 256)


def _random_phases(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Return random phases for the half spectrum of a real array."""
    turns = _PHASES[
        rng.integers(256, size=(*shape[:-1], shape[-1] // 2 + 1), dtype=np.uint8)
    ]
    # These columns are their own mirror images, as those of real noise are.
    for column in (0, -1)[: 2 - shape[-1] % 2]:
        spectrum = fft.fftn(rng.normal(size=(*shape[:-1], 1)))[..., 0]
        turns[..., column] = spectrum / np.abs(spectrum)
    return turns


def _noise_by_octave(
    sites: Sites,
    rest: Floats,
    eigenvectors: EigenvectorMaps,
    execution: ExecutionOptions,
) -> Draw:
    def smoothed(matrix: np.ndarray | None) -> Draw:
        size = sites.n_sites if matrix is None else matrix.shape[1]

        def draw(rngs: Sequence[np.random.Generator]) -> Floats:
            noise = np.array([rng.standard_normal(size) for rng in rngs])
            return noise if matrix is None else (matrix @ noise.T).T

        return draw

    parts = [smoothed(matrix) for matrix in (None, *noise_smoothers(sites))]
    gains = _fit_gains(sites, rest, parts, eigenvectors, execution)

    def draw(rngs: Sequence[np.random.Generator]) -> Floats:
        maps = np.zeros((len(rngs), sites.n_sites))
        for k in np.flatnonzero(gains):
            maps += gains[k] * parts[k](rngs)
        return maps

    return draw


def _fit_gains(
    sites: Sites,
    rest: Floats,
    parts: list[Draw],
    eigenvectors: EigenvectorMaps,
    execution: ExecutionOptions,
) -> Floats:
    """Return the factors with which independent parts add up to the variogram of `rest`."""
    n_trials = 2 * int(np.clip(_TRIAL_VALUES // sites.n_sites, 1, 4))
    strata = Strata(log_bounds(sites.neighbors, sites.diameter / 4))
    engine = execution.resolve(
        sites, StrataWork(strata, n_trials, increments=True)
    ).engine(sites)
    rngs = [np.random.default_rng(k) for k in range(n_trials)]
    variograms = []
    for part in parts:
        trials = part(rngs)
        _, remainders = eigenvectors.split(trials - trials.mean(axis=1, keepdims=True))
        found = engine.increments(
            remainders,
            np.arange(n_trials).reshape(-1, 2),
            strata,
        )
        variograms.append(found.sums[:2].mean(axis=(0, 1)))
    counts, sums, _ = engine.increments(rest[None], np.zeros((1, 2), int), strata)
    # Each bin counts by its relative error, and less where it has few pairs.
    weights = np.sqrt(np.minimum(counts, sites.n_sites)) / np.where(
        sums[0, 0] > 0, sums[0, 0], np.inf
    )
    design = np.transpose(variograms) * weights[:, None]
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths == 0] = 1
    return np.sqrt(
        optimize.nnls(design / lengths, sums[0, 0] * weights, maxiter=1000)[0] / lengths
    )
