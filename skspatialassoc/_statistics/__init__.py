"""One method a file, or a folder: a plain function from observations to a typed result.

What several methods share is in `common`.
"""
