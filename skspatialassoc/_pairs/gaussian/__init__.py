"""Sums with Gaussian weights around every site: exact for few sites, and close for many.

A wide window's sums are smooth, so they are taken only at nodes about one bandwidth apart,
and brought to the sites by quadratic splines. Those add a known variance, which the
Gaussian between the nodes leaves room for.
"""

from .choice import gaussian_windows
from .window import GaussianWindow
