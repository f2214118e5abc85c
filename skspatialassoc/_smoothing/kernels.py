"""The smoothing kernels of the Nadaraya-Watson codispersion, up to a constant."""

from collections.abc import Callable

import numpy as np

from .._typing import Floats

# Each kernel's shape, and how many bandwidths it reaches. The Gaussian's weights
# underflow just beyond its radius.
KERNELS: dict[str, tuple[Callable[[Floats], Floats], float]] = {
    "uniform": (np.ones_like, 1.0),
    "epanechnikov": (lambda u: 1 - u**2, 1.0),
    "biweight": (lambda u: (1 - u**2) ** 2, 1.0),
    "triangular": (lambda u: 1 - u, 1.0),
    "gaussian": (lambda u: np.exp(-(u**2) / 2), 37.0),
}


def product_weights(
    offsets: Floats, kernel: str, bandwidths: tuple[float, ...], tolerance: float
) -> Floats:
    """Return a row of weights per bandwidth, for offsets shaped (d, m).

    The support is open: an offset on its edge, to within `tolerance`, weighs 0.
    """
    shape, radius = KERNELS[kernel]
    rows = {}
    for bandwidth in set(bandwidths):
        u = np.minimum(np.abs(offsets) / bandwidth, radius)
        rows[bandwidth] = (shape(u) * (u < radius * (1 - tolerance))).prod(axis=0)
    return np.array([rows[bandwidth] for bandwidth in bandwidths])
