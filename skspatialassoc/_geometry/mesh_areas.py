"""The areas of the cells of a curvilinear grid on the globe."""

import numpy as np
from scipy.special import cosdg, sindg

from .._typing import Floats


def mesh_areas(longitude: Floats, latitude: Floats) -> Floats | None:
    """Return each cell's area from its neighbours, up to a factor; None if they form no grid."""
    if min(longitude.shape) < 3:
        return None
    ring = cosdg(latitude)
    points = np.stack(
        [ring * cosdg(longitude), ring * sindg(longitude), sindg(latitude)], axis=-1
    )
    for axis in (0, 1):
        step, bend = (
            np.nanmedian(np.linalg.norm(np.diff(points, order, axis), axis=-1))
            for order in (1, 2)
        )
        if not bend < 0.6 * step:
            return None
    across, along = np.gradient(points, axis=(0, 1), edge_order=2)
    areas = np.linalg.norm(np.cross(across, along), axis=-1)
    typical = np.nanmedian(areas)
    # A cell beside one without coordinates counts as typical, and one at a pole as tiny.
    return np.nan_to_num(areas, nan=typical).clip(1e-6 * typical)
