"""Random maps with the mean, variance and variogram of a given one.

Few sites get a random sign on every eigenvector (Wagner and Dray 2015). Otherwise only
the large patterns do, and the remainder is drawn anew: on a lattice with random Fourier
phases, and elsewhere as a sum of smooth noise at each octave of distance.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy import fft, optimize, special, stats

from .._formulas.moments import standardize
from .._geometry import (
    LatticeSites,
    Patterns,
    Sites,
    SphereSites,
    all_patterns,
    find_patterns,
    smoothers,
)
from .._pairs import Plan, Strata, StrataWork
from .._typing import Floats
from .bins import log_bounds

_EXACT_SITES = 2500
_LEAST_CELLS = 64
_N_PATTERNS = 16
_FILLED = 1 / 4  # A lattice with fewer sites per cell counts as scattered.
_TRIAL_VALUES = 50_000  # Each part's variogram is measured on about so many values.

# Draws a row of values with each generator.
Draw: TypeAlias = Callable[[Sequence[np.random.Generator]], Floats]


def surrogate_source(
    sites: Sites, y: Floats, entropy: int, keep_values: bool, plan: Plan
) -> Callable[[range], Floats]:
    """Return what draws the maps of given numbers, each from a seed of its own."""
    # Skewed values have harmonics, which putting the values back would add a second time.
    scores = special.ndtri(stats.rankdata(y) / (len(y) + 1)) if keep_values else y
    sites = sites.weighted(None)
    [z], [mean], [scale] = standardize(scores[None])
    draw = _choose(sites, z, plan)
    ordered = np.sort(y) if keep_values else y

    def numbered(numbers: range) -> Floats:
        maps = draw([np.random.default_rng([entropy, number]) for number in numbers])
        if keep_values:
            np.put_along_axis(maps, maps.argsort(axis=1), ordered, axis=1)
            return maps
        maps *= scale
        maps += mean
        return maps

    return numbered


def _choose(sites: Sites, z: Floats, plan: Plan) -> Draw:
    flat = (sites.chart() or sites) if isinstance(sites, SphereSites) else sites
    box = flat.cropped() if isinstance(flat, LatticeSites) else None
    if box is not None and (
        box.has_repeats or box.n_sites < max(_FILLED * box.n_cells, _LEAST_CELLS)
    ):
        box = None
    if not z.any() or (box is None and sites.n_sites <= _EXACT_SITES):
        basis = all_patterns(sites) if z.any() else np.zeros((len(z), 1))
        amounts = z @ basis
        return lambda rngs: (
            np.array([_signs(rng, len(amounts)) * amounts for rng in rngs]) @ basis.T
        )
    patterns = find_patterns(flat, min(_N_PATTERNS, len(z) // 8))
    [amounts], [rest] = patterns.split(z[None], z[None])
    fine = (
        _noise_by_octave(sites, rest, patterns, plan)
        if box is None
        else _phases(box, rest, patterns, plan)
    )
    sizes = np.diff(patterns.starts, append=len(amounts))
    length = np.linalg.norm(rest)

    def draw(rngs: Sequence[np.random.Generator]) -> Floats:
        maps = fine(rngs)
        for row, rng in zip(maps, rngs, strict=True):
            # Swap the row's own patterns for y's, and scale what they leave to y's remainder.
            row -= row.mean()
            own = row @ patterns.mesh @ patterns.at_nodes
            factor = length / (
                np.sqrt(max(np.einsum("n,n->", row, row) - own @ own, 0)) or 1
            )
            signed = _signs(rng, len(sizes)).repeat(sizes) * amounts
            row *= factor
            row += patterns.mesh @ (patterns.at_nodes @ (signed - factor * own))
        return maps

    return draw


def _signs(rng: np.random.Generator, count: int) -> Floats:
    return 2.0 * rng.integers(2, size=count) - 1


def _remainders(maps: Floats, patterns: Patterns) -> Floats:
    """Take the mean and the patterns out of each row, in place."""
    for row in maps:
        row -= row.mean()
        row -= patterns.mesh @ (
            patterns.at_nodes @ (row @ patterns.mesh @ patterns.at_nodes)
        )
    return maps


def _phases(sites: LatticeSites, rest: Floats, patterns: Patterns, plan: Plan) -> Draw:
    """Keep the remainder's spectrum, and so its grain and periods."""
    image = sites.paint(rest[None])[0]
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
                    sizes * _random_turns(rng, sites.shape),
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
        amplitude *= _fit_gains(sites, rest, bands, patterns, plan)[octaves]
    return with_amplitude(amplitude)


_TURNS = np.exp(2j * np.pi * np.arange(256) / 256)


def _random_turns(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Return random phases for the half spectrum of a real array."""
    turns = _TURNS[
        rng.integers(256, size=(*shape[:-1], shape[-1] // 2 + 1), dtype=np.uint8)
    ]
    # These columns are their own mirror images, as those of real noise are.
    for column in (0, -1)[: 2 - shape[-1] % 2]:
        spectrum = fft.fftn(rng.normal(size=(*shape[:-1], 1)))[..., 0]
        turns[..., column] = spectrum / np.abs(spectrum)
    return turns


def _noise_by_octave(
    sites: Sites, rest: Floats, patterns: Patterns, plan: Plan
) -> Draw:
    def smoothed(matrix: np.ndarray | None) -> Draw:
        size = sites.n_sites if matrix is None else matrix.shape[1]

        def draw(rngs: Sequence[np.random.Generator]) -> Floats:
            noise = np.array([rng.standard_normal(size) for rng in rngs])
            return noise if matrix is None else (matrix @ noise.T).T

        return draw

    parts = [smoothed(matrix) for matrix in (None, *smoothers(sites))]
    gains = _fit_gains(sites, rest, parts, patterns, plan)

    def draw(rngs: Sequence[np.random.Generator]) -> Floats:
        maps = np.zeros((len(rngs), sites.n_sites))
        for k in np.flatnonzero(gains):
            maps += gains[k] * parts[k](rngs)
        return maps

    return draw


def _fit_gains(
    sites: Sites, rest: Floats, parts: list[Draw], patterns: Patterns, plan: Plan
) -> Floats:
    """Return the factors with which independent parts add up to the variogram of `rest`."""
    n_trials = 2 * int(np.clip(_TRIAL_VALUES // sites.n_sites, 1, 4))
    strata = Strata(log_bounds(sites.neighbors, sites.diameter / 4))
    engine = plan.settle(sites, StrataWork(strata, n_trials, increments=True)).engine(
        sites
    )
    rngs = [np.random.default_rng(k) for k in range(n_trials)]
    variograms = []
    for part in parts:
        found = engine.increments(
            _remainders(part(rngs), patterns),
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
