"""Find the lattice that sites lie on or near, however it is turned or masked.

The vectors between neighbours give one axis and its step. The search then goes on among
the sites of each level of that axis, until all axes are known.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from .._typing import Floats, Ints
from .neighbors import distinct_points

# Distances within this factor of the usual one are one step. No designed grid has two
# spacings in this ratio, so rounding never decides.
_STEP_FACTOR = 2 ** (1 / 3)
# On a lattice, so many sites have their nearest neighbour one step away. Random sites give 0.2.
_LEAST_SHARE = 0.39
# The least mean resultant length of the sites' phases; a jitter of 0.19 steps gives this.
_LEAST_COHERENCE = 0.51
_MOST_NEIGHBORS = 14
_N_CANDIDATES = 32


class NearLattice(NamedTuple):
    """Sites in the frame of their lattice, whose nodes are at whole multiples of `steps`."""

    axes: Floats  # (d, n)
    steps: Floats
    # False where rows are staggered, as on a hexagonal lattice. The sites are then on
    # these nodes too, but other axes would serve as well.
    rectangular: bool


def find_near_lattice(axes: Floats, nearest: Floats) -> NearLattice | None:
    """Return the lattice of centred sites, given their distances to the `nearest` other."""
    if _usual_step(nearest) is None:
        return None
    places, place_of_site = distinct_points(axes)
    remaining = places  # The coordinates across the axes that were found.
    levels = np.empty((0, places.shape[1]))
    coordinates = []
    steps = []
    rectangular = True
    while len(remaining):
        vector = _lattice_vector(remaining, levels)
        if vector is None:
            return None
        length = float(np.linalg.norm(vector))
        along = vector / length @ remaining
        step = length
        if abs(_mean_phase(along, step)) < _LEAST_COHERENCE:
            step = length / 2
            rectangular = False
        phase = _mean_phase(along, step)
        if abs(phase) < _LEAST_COHERENCE:
            return None
        along -= step * np.angle(phase) / (2 * np.pi)
        coordinates.append(along)
        steps.append(step)
        levels = np.vstack([levels, round_inward(along / step)])
        remaining = linalg.null_space(vector[None]).T @ remaining
    return NearLattice(
        np.array(coordinates)[:, place_of_site], np.array(steps), rectangular
    )


def round_inward(values: Floats) -> Ints:
    """Round to whole numbers, halves toward the mean, so that a mirror changes nothing."""
    outward = np.sign(values - values.mean(axis=-1, keepdims=True))
    return np.rint(values - 1e-5 * outward).astype(np.int64)


def _usual_step(nearest: Floats) -> float | None:
    """Return the distance at which many sites have their nearest neighbour, if there is one."""
    if not len(nearest):
        return None
    step = float(np.quantile(nearest, 0.25, method="lower"))
    one_step = (nearest > step / _STEP_FACTOR) & (nearest < step * _STEP_FACTOR)
    return step if one_step.mean() >= _LEAST_SHARE else None


def _mean_phase(along: Floats, step: float) -> complex:
    return complex(np.exp(2j * np.pi / step * along).mean())


def _lattice_vector(axes: Floats, levels: Floats) -> Floats | None:
    """Return the commonest short vector between sites that have the same `levels`."""
    n_dims, n_sites = axes.shape
    far = 4 * float(np.ptp(axes, axis=1).sum())
    points = np.vstack([axes, levels * far]).T
    tree = KDTree(points, balanced_tree=False)
    nearest = tree.query(points, [2], distance_upper_bound=far / 2)[0]
    step = _usual_step(nearest[np.isfinite(nearest)])
    if step is None:
        return None
    ranks = range(2, min(3**n_dims, _MOST_NEIGHBORS) + 1)
    lengths, ends = tree.query(points, ranks, distance_upper_bound=step * _STEP_FACTOR)
    one_step = np.isfinite(lengths) & (lengths > step / _STEP_FACTOR)
    starts = np.nonzero(one_step)[0]
    if not len(starts):
        return None
    vector = _commonest(points[ends[one_step]] - points[starts], lengths[one_step])
    # Along a row, the errors of successive steps cancel, so their mean is very accurate.
    for _ in range(3):
        ends = tree.query(
            points + vector, distance_upper_bound=0.47 * np.linalg.norm(vector)
        )[1]
        matched = ends < n_sites
        if not matched.any():
            return None
        vector = (points[ends[matched]] - points[matched]).mean(axis=0)
    return vector[:n_dims]


def _commonest(vectors: Floats, lengths: Floats) -> Floats:
    """Return one of `vectors` whose direction many others share."""
    directions = vectors / lengths[:, None]
    ranks = np.linspace(0, len(lengths) - 1, _N_CANDIDATES).astype(int)
    candidates = np.argsort(lengths)[ranks]
    support = [
        np.exp(20 * ((directions @ directions[k]) ** 2 - 1)).sum() for k in candidates
    ]
    return vectors[candidates[np.argmax(support)]]
