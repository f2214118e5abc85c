"""Split a map into bands of scale."""

from typing import Any

import numpy as np

from ._docstrings import shared_docs
from ._io import label_like, map_reader, read_bandwidths
from ._moments import rescale_exactly
from ._smoothing import ScaleSpace, common_bandwidths, refuse_precomputed
from ._typing import Floats

__all__ = ["split_scales"]


@shared_docs
def split_scales(
    y: Any,
    coords: Any = None,
    *,
    bandwidths: Any = None,
    metric: str = "auto",
    check_input: bool = True,
) -> tuple[Any, Floats]:
    """Split a map into the bands that :class:`~skspatialassoc.MultiscaleCorrelation` tests.

    With S the local linear fit with Gaussian weights at each bandwidth, the bands are
    ``y - S1 y``, ``S1 y - S2 y``, and so on, and at last the widest fit itself. Beyond
    1,500 sites, S is approximate.

    Parameters
    ----------
    y : array-like of shape (n,)
        The map, in any form that ``fit`` takes as y.
    $coords
    $bandwidths
    $metric_of_coordinates
    $check_input

    Returns
    -------
    bands : ndarray, DataFrame or DataArray
        y's shape and a last axis of K + 1 bands, finest first, which add up to y. They are
        NaN where y is missing. A pandas or xarray y keeps its labels.
    bandwidths : ndarray of shape (K,)
        The bandwidths that part them.

    See Also
    --------
    skspatialassoc.MultiscaleCorrelation : Tests the bands of two maps.

    Examples
    --------
    >>> import numpy as np
    >>> from skspatialassoc.datasets import load_meuse
    >>> from skspatialassoc.scales import split_scales
    >>> meuse = load_meuse()
    >>> bands, bandwidths = split_scales(meuse.frame.zinc, meuse.coords)
    >>> bands.shape, bandwidths.round()
    ((155, 2), array([194.]))
    >>> np.allclose(bands.sum(axis=1), meuse.frame.zinc)
    True
    """
    refuse_precomputed(metric)
    data = map_reader("split_scales", metric, check_input).read(y, y, coords)
    bandwidths = read_bandwidths(bandwidths, data.metadata.labels.unit)
    space = ScaleSpace(data.sites)
    if bandwidths is None:
        bandwidths = common_bandwidths([space])
    z, origin, unit = rescale_exactly(data.complete_cases().target[None])
    bands = space.split(z, bandwidths)[:, 0] * unit
    bands[-1] += origin
    return label_like(y, np.moveaxis(data.restore(bands), 0, -1), "band"), bandwidths
