"""The test of any table against a target, and the selector on it. Start at `associate`."""
