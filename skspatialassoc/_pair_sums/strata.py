"""How pairs are grouped: rings of distance, cut into arcs of direction."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Floats, Ints


@dataclass(frozen=True)
class Strata:
    """A partition of the pairs into strata, numbered ``ring * n_arcs + arc``.

    Ring k holds the distances in ``(bounds[k - 1], bounds[k]]``; pairs beyond
    the last bound, which may be infinite, are in no stratum. `cuts` are increasing
    angles in (0, pi) that split the directions into arcs. A pair along the
    first axis may go to the first arc or the last, and a coincident pair to
    any, so callers always join the first arc to the last.
    """

    bounds: Floats
    cuts: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def n_rings(self) -> int:
        return len(self.bounds)

    @property
    def n_arcs(self) -> int:
        return len(self.cuts) + 1

    @property
    def n_strata(self) -> int:
        return self.n_rings * self.n_arcs

    @property
    def slopes(self) -> Floats:
        """The cuts as values of ``-dx / dy``, which rises with the angle."""
        return -1 / np.tan(self.cuts)


def find_rings(separations: Floats, limits: Floats) -> Ints:
    """Return the ring of each separation; ``len(limits)`` means beyond the last."""
    if len(limits) > 64:
        return np.searchsorted(limits, separations)
    # Vectorised comparisons beat the mispredicted branches of a binary search.
    rings = np.zeros(separations.shape, dtype=np.uint8)
    for limit in limits:
        rings += (separations > limit).view(np.uint8)
    return rings.astype(np.intp)


def find_arcs(dx: Floats, dy: Floats, slopes: Floats) -> Ints:
    """Return the arc of each offset."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.searchsorted(slopes, -dx / dy)


@dataclass(frozen=True)
class Aggregation:
    """Which strata make up each bin, or each sector and bin, of a result.

    Sectors may overlap, and several groupings can share the strata of one pass.
    """

    bin_of_ring: Ints  # -1 leaves a ring out.
    n_bins: int
    arcs_of_sector: Floats | None  # (n_sectors, n_arcs) of 0 and 1; None joins all.
    n_arcs: int
    coincident_ring: bool = False  # Ring 0 has no direction: it goes to sector 0.

    def collect(self, by_stratum: np.ndarray) -> np.ndarray:
        """Sum a last axis of strata into one of groups, numbered sector by sector."""
        lead = by_stratum.shape[:-1]
        by_arc = by_stratum.reshape(*lead, -1, self.n_arcs)
        if self.arcs_of_sector is None:
            by_ring = by_arc.sum(axis=-1, keepdims=True)
        else:
            members = sparse.csr_array(self.arcs_of_sector.astype(by_stratum.dtype))
            by_ring = (members @ by_arc.reshape(-1, self.n_arcs).T).T
            by_ring = by_ring.reshape(*by_arc.shape[:-1], -1)
            if self.coincident_ring:
                by_ring[..., 0, :] = 0
                by_ring[..., 0, 0] = by_arc[..., 0, :].sum(axis=-1)
        shape = (*lead, by_ring.shape[-1], self.n_bins + 1)
        grouped = np.zeros(shape, dtype=by_stratum.dtype)
        by_bin = np.moveaxis(grouped, -1, 0)
        np.add.at(by_bin, self.bin_of_ring, np.moveaxis(by_ring, -2, 0))
        return grouped[..., :-1].reshape(*lead, -1)

    def members(self) -> sparse.csr_array:
        """Return `collect` as a matrix with a row for each group; `coincident_ring` aside."""
        rings = np.flatnonzero(self.bin_of_ring >= 0)
        entries = np.ones(len(rings)), (self.bin_of_ring[rings], rings)
        by_ring = sparse.coo_array(entries, shape=(self.n_bins, len(self.bin_of_ring)))
        arcs = np.ones((1, self.n_arcs))
        if self.arcs_of_sector is not None:
            arcs = self.arcs_of_sector
        by_sector = [sparse.kron(by_ring, row[None], "csr") for row in arcs]
        return sparse.vstack(by_sector, "csr")

    def distribute(self, by_group: Floats) -> Floats:
        """Give each stratum its group's value, for groups that partition the strata."""
        by_bin = by_group.reshape(len(by_group), -1, self.n_bins)
        by_ring = by_bin[..., self.bin_of_ring]
        sectors = np.zeros(self.n_arcs, dtype=int)
        if self.arcs_of_sector is not None:
            sectors = self.arcs_of_sector.argmax(axis=0)
        by_arc = by_ring.swapaxes(1, 2)[..., sectors]
        if self.coincident_ring:
            by_arc[:, 0] = by_ring[:, :1, 0]
        return by_arc.reshape(len(by_group), -1)


class Partition(NamedTuple):
    """A split of all pairs by `bounds` and into equal sectors, the first centred on 0.

    The last bin takes every pair beyond it, and a pair on a sector's edge goes to
    the later sector.
    """

    bounds: Floats
    n_sectors: int = 1


def partition(
    splits: Sequence[Partition], tolerance: float
) -> tuple[Strata, list[Aggregation]]:
    """Return strata fine enough for all `splits`, and the grouping that gives each."""
    all_bounds = [np.append(split.bounds[:-1], np.inf) for split in splits]
    all_edges = [_sector_edges(split.n_sectors) - tolerance for split in splits]
    cuts = reduce(np.union1d, all_edges)
    directed = len(cuts) > 0
    merged = reduce(np.union1d, [*all_bounds, np.zeros(1)] if directed else all_bounds)
    strata = Strata(merged, cuts)
    aggregations = []
    for split, bounds, edges in zip(splits, all_bounds, all_edges, strict=True):
        arcs = None
        if len(edges):
            sectors = np.searchsorted(edges, np.append(cuts, np.pi)) % split.n_sectors
            arcs = np.eye(split.n_sectors)[:, sectors]
        bins = np.searchsorted(bounds, merged)
        aggregation = Aggregation(bins, len(bounds), arcs, strata.n_arcs, directed)
        aggregations.append(aggregation)
    return strata, aggregations


def _sector_edges(n_sectors: int) -> Floats:
    if n_sectors == 1:
        return np.empty(0)
    return (np.arange(n_sectors) + 0.5) * np.pi / n_sectors


def sector_strata(
    bounds: Floats, angles: Floats | None, half_width: float, tolerance: float
) -> tuple[Strata, Aggregation]:
    """Split pairs by `bounds`, and into closed sectors around `angles` (degrees).

    Coincident sites have no direction and are in no sector.
    """
    if angles is None:
        return Strata(bounds), Aggregation(np.arange(len(bounds)), len(bounds), None, 1)
    centres = np.radians(angles % 180)
    half_angle = np.radians(half_width) + tolerance
    cuts = np.unique(np.r_[centres - half_angle, centres + half_angle] % np.pi)
    cuts = cuts[(cuts > 0) & (cuts < np.pi)]
    edges = np.r_[0, cuts, np.pi]
    turn = ((edges[:-1] + edges[1:]) / 2 - centres[:, None]) % np.pi
    arcs = (np.minimum(turn, np.pi - turn) <= half_angle).astype(float)
    merged = np.union1d(bounds, [0.0])
    bin_of_ring = np.r_[-1, np.searchsorted(bounds, merged[1:])]
    aggregation = Aggregation(bin_of_ring, len(bounds), arcs, len(cuts) + 1)
    return Strata(merged, cuts), aggregation
