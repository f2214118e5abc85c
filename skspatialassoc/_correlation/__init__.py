"""The one test of a correlation, which assumes no map to behave alike everywhere.

Every route runs the same line: plan, prepare, geometry, products, steps, pool.
``docs/methods.md`` gives the method, and ``_constants`` its tuned numbers.
"""
