"""The codispersion coefficient. Start at `by_distance`."""
