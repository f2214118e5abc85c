"""The one test of a correlation. Start at `pipeline`; `constants` has its tuned numbers."""
