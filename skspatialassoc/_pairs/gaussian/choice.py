"""Pick the kind of window that suits the sites."""

from ... import _constants as constants
from ..._geometry import Frames, LatticeSites, PointSites, SphereSites
from .direct import DirectWindow
from .graticule import GraticuleWindow
from .lattice import LatticeWindow
from .scattered import ScatteredWindow
from .window import GaussianWindow


def gaussian_windows(
    sites: PointSites, found: Frames, bandwidth: float
) -> list[GaussianWindow]:
    """Return a window in each of the sites' equally good frames; average what they give."""
    frames = found.frames or [found.principal]
    if sites.n_sites <= constants.EXACT_SITES:
        return [DirectWindow(sites, bandwidth)]
    if isinstance(sites, SphereSites):
        angle = bandwidth / sites.radius
        # These windows measure chords. This width gives them the total weight that arcs would.
        width = angle / (1 + angle**2 / 3) ** 0.5
        if sites.graticule:
            return [GraticuleWindow(sites, width)]
        return [ScatteredWindow(frame.axes, width) for frame in frames]
    if isinstance(frames[0], LatticeSites) and frames[0].dense:
        return [LatticeWindow(frames[0], bandwidth)]
    if found.principal.n_dims > 3:
        return [DirectWindow(sites, bandwidth)]
    return [ScatteredWindow(frame.axes, bandwidth) for frame in frames]
