"""Split two maps into bands of scale, and test each band.

`smoother` and `bands` split maps, `cells` lets few sites stand for a wide band, and
`by_band` tests. ``docs/methods.md`` gives the recipe.
"""

from .bands import ScaleSpace, refuse_precomputed
from .by_band import BandCorrelations, multiscale_correlation
from .by_group import multiscale_by_group
