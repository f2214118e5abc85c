"""Surrogate maps, and the test that sets a coefficient beside theirs. Start at `comparison`."""
