"""Pure functions from sums to statistics. What does not exist comes out as NaN."""
