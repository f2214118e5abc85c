"""Random maps that are as autocorrelated as a given one, and unrelated to anything."""

from dataclasses import replace
from typing import Any

import numpy as np

from ._docstrings import shared_docs
from ._io import label_like, map_reader
from ._methods.surrogates.comparison import batches_of, split_target
from ._methods.surrogates.random_maps import (
    require_memory_for_surrogates,
    surrogate_source,
)
from ._methods.surrogates.values import keeps_values
from ._parameters import check_count, read_entropy, read_keep_values

__all__ = ["make_surrogates"]


@shared_docs
def make_surrogates(
    y: Any,
    coords: Any = None,
    *,
    n_surrogates: int = 99,
    keep_values: bool | str = "auto",
    random_state: Any = None,
    metric: str = "auto",
    check_input: bool = True,
) -> Any:
    """Draw maps with the mean, variance, gaps and variogram of y.

    Any statistic of X and y can be set beside the same statistic of X and these maps.
    They assume that y behaves alike everywhere; on scattered sites, in all directions too.

    Parameters
    ----------
    y : array-like of shape (n,)
        The map to imitate, in any form that ``fit`` takes as y.
    $coords
    n_surrogates : int, default=99
        How many maps to draw.
    keep_values : {"auto", True, False}, default="auto"
        Give each map y's very values, by rank. ``"auto"`` does so where they are skewed or patchy.
    $random_state
    $metric
    $check_input

    Returns
    -------
    ndarray, DataFrame or DataArray
        y's shape and a last axis of maps, as an X with one map a feature. A pandas or
        xarray y keeps its labels.

    See Also
    --------
    skspatialassoc.SurrogateTest : Draws such maps, and runs the test.

    References
    ----------
    $cite wagner

    Examples
    --------
    The maps vary as much as zinc does, but in other places.

    >>> from skspatialassoc.datasets import load_meuse
    >>> from skspatialassoc.surrogates import make_surrogates
    >>> meuse = load_meuse()
    >>> maps = make_surrogates(meuse.frame.zinc, meuse.coords, random_state=0)
    >>> maps.shape, round(maps[0].std()), round(meuse.frame.zinc.std())
    ((155, 99), 367, 367)
    """
    n_surrogates = check_count("n_surrogates", n_surrogates)
    keep_values = read_keep_values(keep_values)
    entropy = read_entropy(random_state)

    def check_size(_: Any, n_sites: int) -> None:
        require_memory_for_surrogates(n_surrogates, n_sites, n_sites)

    reader = map_reader("make_surrogates", metric, check_input)
    data = replace(reader, check_size=check_size).read(y, y, coords)
    _, values = split_target(data)
    keep = keeps_values(keep_values, values)
    draw = surrogate_source(data.sites, values, entropy, keep)
    maps = np.empty((*data.metadata.layout.shape, n_surrogates))
    for numbers in batches_of(n_surrogates, data.sites.n_sites):
        drawn = data.restore(draw(numbers))
        np.moveaxis(maps, -1, 0)[numbers.start : numbers.stop] = drawn
    return label_like(y, maps, "surrogate")
