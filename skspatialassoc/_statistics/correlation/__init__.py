"""The test of a correlation that assumes no map to behave alike everywhere.

`steps` is the test, `geometry` has what depends on the sites alone, and `covariances`
the sums of single variables. ``docs/methods.md`` says why each step is there.
"""

from .by_feature import (
    Correlations,
    algorithm_for,
    correlate_cases,
    correlation_test,
    with_geometry,
)
from .covariances import sums_of_squares
from .diagnostics import shares_a_season
from .geometry import SiteGeometry
from .steps import PairTests
