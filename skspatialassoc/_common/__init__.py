"""The steps and the form of result that several methods share."""
