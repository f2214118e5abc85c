"""Maps whose features are made from those that were read."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..._io import Blocks, Grouped, Observations


def with_features(
    grouped: Grouped, names: list[Any], blocks_of: Callable[[Observations], Blocks]
) -> Grouped:
    """Return the same maps with other features, which have no gaps."""
    numbers = list(range(len(names)))
    labels = grouped.metadata.labels._replace(features=names)
    metadata = replace(grouped.metadata, labels=labels, positions=numbers)
    parts = {
        number: replace(
            part,
            metadata=replace(metadata, layout=part.metadata.layout),
            blocks=blocks_of(part),
            complete=True,
        )
        for number, part in grouped.parts.items()
    }
    return replace(grouped, metadata=metadata, parts=parts)
