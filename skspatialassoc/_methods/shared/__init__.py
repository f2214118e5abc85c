"""The steps, and the form of a result, that several methods share."""
