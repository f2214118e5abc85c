"""How pairs are grouped: rings of distance, cut into arcs of direction."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from .._typing import Floats, Ints


@dataclass(frozen=True)
class Strata:
    """A partition of the pairs into cells, numbered ``ring * n_arcs + arc``.

    Ring k holds the distances in ``(bounds[k - 1], bounds[k]]``; pairs beyond
    the last bound, which may be infinite, are in no cell. `cuts` are increasing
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
    def n_cells(self) -> int:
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
class Grouping:
    """Which cells make up each bin, or each sector and bin, of a result.

    Sectors may overlap, and several groupings can share the cells of one pass.
    """

    bin_of_ring: Ints  # -1 leaves a ring out.
    n_bins: int
    arcs_of_sector: Floats | None  # (n_sectors, n_arcs) of 0 and 1; None joins all.
    n_arcs: int
    coincident_ring: bool = False  # Ring 0 has no direction: it goes to sector 0.

    def _matrix(self) -> sparse.csr_array:
        assert self.arcs_of_sector is not None
        rings = np.flatnonzero(self.bin_of_ring >= 0)[int(self.coincident_ring) :]
        sector, arc = np.nonzero(self.arcs_of_sector)
        rows = (sector[:, None] * self.n_bins + self.bin_of_ring[rings]).ravel()
        cells = (arc[:, None] + rings * self.n_arcs).ravel()
        if self.coincident_ring:
            rows = np.r_[rows, np.zeros(self.n_arcs, dtype=int)]
            cells = np.r_[cells, np.arange(self.n_arcs)]
        ones = np.ones(len(rows), dtype=np.int64)
        shape = (
            len(self.arcs_of_sector) * self.n_bins,
            len(self.bin_of_ring) * self.n_arcs,
        )
        return sparse.csr_array((ones, (rows, cells)), shape=shape)

    def collect(self, by_cell: np.ndarray) -> np.ndarray:
        """Sum a last axis of cells into one of groups, numbered sector by sector."""
        lead = by_cell.shape[:-1]
        if self.arcs_of_sector is not None:
            flat = by_cell.reshape(-1, by_cell.shape[-1])
            return (self._matrix() @ flat.T).T.reshape(*lead, -1)
        by_ring = by_cell.reshape(*lead, -1, self.n_arcs).sum(axis=-1)
        grouped = np.zeros((*lead, self.n_bins + 1), dtype=by_cell.dtype)
        np.add.at(grouped.T, self.bin_of_ring, by_ring.T)
        return grouped[..., :-1]

    def distribute(self, by_group: Floats) -> Floats:
        """Give each cell its group's value, for groups that partition the cells."""
        if self.arcs_of_sector is not None:
            return by_group @ self._matrix()
        return np.repeat(by_group[:, self.bin_of_ring], self.n_arcs, axis=1)


def partition(
    bounds: Floats, n_sectors: int, tolerance: float, also: Floats | None = None
) -> tuple[Strata, list[Grouping]]:
    """Split all pairs by `bounds` and into equal sectors, the first centred on 0.

    The last bin takes every pair beyond it, and a pair on a sector's edge goes
    to the later sector. With `also`, a second grouping splits the same cells by
    those bounds alone.
    """
    ladders = [bounds] if also is None else [bounds, also]
    ladders = [np.append(ladder[:-1], np.inf) for ladder in ladders]
    directed = n_sectors > 1
    merged = ladders[0]
    if directed or also is not None:
        merged = np.unique(np.concatenate([*ladders, [0.0] * directed]))
    arcs, cuts = None, np.empty(0)
    if directed:
        cuts = (np.arange(n_sectors) + 0.5) * np.pi / n_sectors - tolerance
        arcs = np.eye(n_sectors)[:, np.arange(n_sectors + 1) % n_sectors]
    strata = Strata(merged, cuts)
    return strata, [
        Grouping(
            np.searchsorted(ladder, merged), len(ladder), own, strata.n_arcs, directed
        )
        for ladder, own in zip(ladders, (arcs, None), strict=False)
    ]


def fan(
    bounds: Floats, angles: Floats | None, half_width: float, tolerance: float
) -> tuple[Strata, Grouping]:
    """Split pairs by `bounds`, and into closed sectors around `angles` (degrees).

    Coincident sites have no direction and are in no sector.
    """
    if angles is None:
        return Strata(bounds), Grouping(np.arange(len(bounds)), len(bounds), None, 1)
    centres = np.radians(angles % 180)
    reach = np.radians(half_width) + tolerance
    cuts = np.unique(np.r_[centres - reach, centres + reach] % np.pi)
    cuts = cuts[(cuts > 0) & (cuts < np.pi)]
    edges = np.r_[0, cuts, np.pi]
    turn = ((edges[:-1] + edges[1:]) / 2 - centres[:, None]) % np.pi
    arcs = (np.minimum(turn, np.pi - turn) <= reach).astype(float)
    merged = np.union1d(bounds, [0.0])
    bin_of_ring = np.r_[-1, np.searchsorted(bounds, merged[1:])]
    return Strata(merged, cuts), Grouping(bin_of_ring, len(bounds), arcs, len(cuts) + 1)
