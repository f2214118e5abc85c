"""One estimator a file, on a small shared base."""
