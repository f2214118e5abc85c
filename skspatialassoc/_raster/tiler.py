"""Cut a raster into tiles with halos, and run a function of each on the active scheduler."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from .._pairs import Runner

T = TypeVar("T")


class Tile(NamedTuple):
    """The cells that a task reads, and those among them that it answers for."""

    box: tuple[slice, ...]  # Within the raster.
    core: tuple[slice, ...]  # Within the box.

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the box."""
        return tuple(span.stop - span.start for span in self.box)


def even_edges(length: int, side: int, step: int = 1) -> list[int]:
    """Return the edges of about equal parts of about `side` cells, at multiples of `step`."""
    n_parts = max(1, round(length / max(side, step)))
    starts = [step * round(k * length / n_parts / step) for k in range(n_parts)]
    return [*starts, length]


def chunk_edges(chunks: tuple[int, ...], side: int, halo: int) -> list[int]:
    """Return edges that follow the chunks, but split long ones and join those under the halo."""
    edges = [0]
    for end in itertools.accumulate(chunks):
        start = edges[-1]
        if end - start >= max(halo, 1) or start < end == sum(chunks):
            parts = even_edges(end - start, max(side, 2 * halo))
            edges += [start + edge for edge in parts[1:]]
    return edges


def cut(
    edges: Sequence[list[int]], before: Sequence[int], after: Sequence[int]
) -> list[Tile]:
    """Return the tiles between each axis's `edges` in C order, with halos of so many cells."""
    by_axis = []
    for along, low, high in zip(edges, before, after, strict=True):
        spans = []
        for start, stop in itertools.pairwise(along):
            box = slice(max(start - low, 0), min(stop + high, along[-1]))
            spans.append((box, slice(start - box.start, stop - box.start)))
        by_axis.append(spans)
    return [Tile(*zip(*spans, strict=True)) for spans in itertools.product(*by_axis)]


def map_tiles(
    function: Callable[[Tile, list[Any]], T],
    tiles: list[Tile],
    arrays: list[Any],
    at_once: int,
    runner: Runner,
) -> Iterator[T]:
    """Yield `function` of each tile, and of its part of each array.

    The last axes of the `arrays` are the raster's. `at_once` tiles are computed together, and
    share the chunks that they read.
    """
    import dask

    def run(batch: list[Tile]) -> tuple[T, ...]:
        # Fused into each task, a chunk would be read again by every neighbouring tile.
        with dask.config.set({"optimization.fuse.active": False}):
            tasks = [
                dask.delayed(_Job(function, tile).run)(
                    [a[..., *tile.box] for a in arrays]
                )
                for tile in batch
            ]
            return dask.compute(*tasks)

    batches = (run(tiles[k : k + at_once]) for k in range(0, len(tiles), at_once))
    return runner.track(itertools.chain.from_iterable(batches), len(tiles))


class _Job:
    """Keeps Dask from taking a function's dataclasses apart in search of arrays."""

    def __init__(self, function: Callable[[Tile, list[Any]], Any], tile: Tile) -> None:
        self.function = function
        self.tile = tile

    def run(self, arrays: list[Any]) -> Any:
        return self.function(self.tile, arrays)
