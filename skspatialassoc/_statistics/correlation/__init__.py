"""The test of a correlation that assumes no map to behave alike everywhere.

`steps` is the test. `geometry` has what depends on the sites alone, `variables` what depends on
one variable, and `pairing` the sums that need two.
``docs/methods.md`` says why each step is there.
"""

from .by_feature import (
    Correlations,
    algorithm_for,
    correlate_cases,
    correlate_rows,
    correlation_test,
    with_geometry,
)
from .by_group import correlation_test_by_group
from .covariances import sums_of_squares
from .diagnostics import shares_a_season
from .geometry import SiteGeometry
from .pooling import GroupTests, pool, shares_of, stack_tests
from .steps import PairTests
