"""The test of a correlation for many pairs of columns.

`columns` tests pairs within one map, and `by_pair` goes through all the pairs and maps.
"""

from .by_pair import CorrelationMatrices, GroupMatrices, correlation_matrix
