"""A folder or a file for each method, from observations to a typed result and its sentences.

The steps that several methods take are in `shared`.
"""
