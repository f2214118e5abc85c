"""Two Gaussian fields with a chosen correlation."""

import math
from collections.abc import Callable
from functools import partial, reduce
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from scipy import fft, linalg, special
from scipy.spatial.distance import pdist, squareform
from sklearn.utils import check_random_state

from .._io import find_missing, read_numbers
from .._parameters import check_count, check_number, check_option
from .._runtime import require_memory
from .._typing import Floats

Covariance: TypeAlias = Callable[[Floats], Floats]
Sampler: TypeAlias = Callable[[Any], Floats]

# Dropping an embedding's negative eigenvalues moves no covariance by more than this.
_COVARIANCE_ERROR = 1e-3
_LARGEST_EMBEDDING = 2**26
_FEW_CELLS = 4096


def site_sampler(points: Floats, covariance: Covariance) -> Sampler:
    """Return a function from a random generator to a field at `points`."""
    places, owner = np.unique(points, axis=0, return_inverse=True)
    what = f"The covariance matrix of {len(places):,} scattered sites"
    remedy = "Simulate on a grid, by giving its shape as a tuple, and sample from that."
    require_memory(32 * len(places) ** 2, what, remedy)
    matrix = squareform(covariance(pdist(places)))
    # Smooth covariances are singular in floating point without this trace of noise.
    np.fill_diagonal(matrix, covariance(np.zeros(1)) * (1 + 1e-9) + 1e-14)
    factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    return lambda rng: (factor @ rng.standard_normal(len(places)))[owner.ravel()]


def grid_sampler(
    shape: tuple[int, ...], steps: Floats, covariance: Covariance
) -> Sampler:
    """Return a function from a random generator to a field on a grid.

    The grid is embedded in a torus, on which an FFT diagonalises the covariance.
    The torus doubles until that covariance is positive semidefinite.
    """
    halves = [fft.next_fast_len(size, real=True) for size in shape]
    while True:
        torus = tuple(2 * half for half in halves)
        what = f"Simulating a grid of shape {shape}"
        require_memory(32 * math.prod(torus), what, "Use a smaller one.")
        squares = [(np.arange(n + 1) * steps[k]) ** 2 for k, n in enumerate(halves)]
        spectrum = fft.dctn(covariance(np.sqrt(reduce(np.add.outer, squares))), type=1)
        lost = -spectrum[spectrum < 0].sum() * 2 ** len(shape) / math.prod(torus)
        if lost <= _COVARIANCE_ERROR:
            break
        if math.prod(shape) <= _FEW_CELLS:
            cells = np.indices(shape).reshape(len(shape), -1).T
            scattered = site_sampler(cells * steps, covariance)
            return lambda rng: scattered(rng).reshape(shape)
        halves = [2 * half for half in halves]
        if math.prod(halves) * 2 ** len(shape) > _LARGEST_EMBEDDING:
            raise ValueError(
                f"length_scale is too long to simulate exactly on a grid of shape {shape}. "
                "Shorten it, or use a coarser grid."
            )
    mirror = [(0, half - 1) for half in halves[:-1]] + [(0, 0)]
    root = np.pad(np.sqrt(spectrum.clip(0)), mirror, mode="reflect")

    def draw(rng: Any) -> Floats:
        field = fft.irfftn(fft.rfftn(rng.standard_normal(torus)) * root, torus)
        return field[tuple(map(slice, shape))].copy()

    return draw


def make_correlated_fields(
    sites: Any,
    *,
    correlation: float = 0.5,
    covariance: str = "exponential",
    length_scale: Any = 1.0,
    nugget: float = 0.0,
    nu: float = 1.5,
    random_state: Any = None,
) -> tuple[Floats, Floats, Any]:
    """Simulate two stationary Gaussian fields with mean 0 and variance 1.

    Parameters
    ----------
    sites : int, tuple of int or array-like of shape (n,) or (n, d)
        A number of uniform sites in the unit square, the shape of a unit grid, or
        coordinates. Grids are drawn by FFT, with covariances right to 0.001; other
        sites need an n x n matrix.
    correlation : float, default=0.5
        The correlation of the two fields at one site.
    covariance : {"exponential", "gaussian", "matern", "nonseparable"}
        With h the distance in length scales: ``exp(-h)`` (the default),
        ``exp(-h**2)``, or the Matern function of ``sqrt(2 * nu) * h``. The
        cross-covariance is `correlation` times that. ``"nonseparable"``, in one or two
        dimensions, has covariance ``1 / (1 + h**2)`` and cross-covariance
        ``correlation / (1 + abs(correlation) * h**2)``; with the defaults it is the
        model of Example 1 in Osorio, Vallejos and Cuevas (2016).
    length_scale : float or array-like of shape (d,), default=1.0
        The unit of h, for all axes or for each.
    nugget : float, default=0.0
        The share of the variance, from 0 to 1, that is not spatial.
    nu : float, default=1.5
        The smoothness of ``"matern"``, at most 50.
    random_state : int, Generator or RandomState, default=None
        The source of randomness.

    Returns
    -------
    x, y : ndarray
        The fields, shaped (n,) or as the grid.
    coords : ndarray or "grid"
        Their locations, so that ``fit(x, y, coords)`` always works.

    Examples
    --------
    >>> from skspatialassoc.datasets import make_correlated_fields
    >>> x, y, coords = make_correlated_fields(200, length_scale=0.1, random_state=0)
    >>> x.shape, coords.shape
    ((200,), (200, 2))
    >>> x, y, coords = make_correlated_fields((64, 32), length_scale=4, random_state=0)
    >>> x.shape, coords
    ((64, 32), 'grid')
    """
    rho = check_number("correlation", correlation, -1, 1, "[]")
    nugget = check_number("nugget", nugget, 0, 1, "[]")
    models: dict[str, Covariance] = {
        "exponential": lambda h: np.exp(-h),
        "gaussian": lambda h: np.exp(-(h**2)),
        "matern": partial(_matern, nu=check_number("nu", nu, 0, 50, "(]")),
        "nonseparable": lambda h: 1 / (1 + h**2),
    }
    direct = models[check_option("covariance", covariance, models)]
    rng = random_state
    if not isinstance(rng, np.random.Generator):
        rng = check_random_state(rng)
    coords, n_dims, sampler = _place(sites, length_scale, rng)

    # The sum and the difference of the two fields are independent.
    weights = np.sqrt([1 + rho, 1 - rho])
    if covariance == "nonseparable":
        if n_dims > 2:
            raise ValueError("covariance='nonseparable' needs one or two dimensions.")
        parts = [sampler(partial(_nonseparable, rho=r))(rng) for r in (rho, -rho)]
    else:
        draw = sampler(direct)
        parts = [weight * draw(rng) for weight in weights]
    if nugget:
        for part, weight in zip(parts, weights, strict=True):
            part *= np.sqrt(1 - nugget)
            part += np.sqrt(nugget) * weight * rng.standard_normal(part.shape)
    total, difference = parts
    return (total + difference) / np.sqrt(2), (total - difference) / np.sqrt(2), coords


def _place(
    sites: Any, length_scale: Any, rng: Any
) -> tuple[Any, int, Callable[[Covariance], Sampler]]:
    """Return the coordinates, their dimension, and a maker of samplers there."""
    sizes = sites if isinstance(sites, tuple) else ()
    if sizes and all(isinstance(size, Integral) for size in sizes):
        shape = tuple(check_count("sites", size) for size in sizes)
        steps = 1 / _read_scales(length_scale, len(shape))
        return "grid", len(shape), partial(grid_sampler, shape, steps)
    if np.ndim(sites) == 0:
        coords = rng.uniform(size=(check_count("sites", sites), 2))
    else:
        coords = np.array(read_numbers(sites, "sites"))
    if coords.ndim > 2 or not coords.size:
        raise ValueError(f"sites must be shaped (n,) or (n, d); got {coords.shape}.")
    points = coords.reshape(len(coords), -1)
    if find_missing(points.T, lambda _: "sites", "omit") is not None:
        raise ValueError("sites has missing coordinates (NaN). Drop those rows.")
    scales = _read_scales(length_scale, points.shape[1])
    return coords, len(scales), partial(site_sampler, points / scales)


def _read_scales(length_scale: Any, n_dims: int) -> Floats:
    given = np.ravel(length_scale).tolist()
    scales = [check_number("length_scale", s, 0) for s in given]
    if len(scales) not in (1, n_dims):
        raise ValueError(
            f"length_scale must be one number, or {n_dims}, one per axis; got {len(scales)}."
        )
    return np.broadcast_to(scales, n_dims)


def _matern(h: Floats, nu: float) -> Floats:
    u = np.sqrt(2 * nu) * h
    with np.errstate(over="ignore", invalid="ignore"):
        values = 2 ** (1 - nu) / special.gamma(nu) * u**nu * special.kv(nu, u)
    # The product is 0 times infinity at both extremes of distance.
    return np.where(np.isfinite(values), values, u < 1)


def _nonseparable(h: Floats, rho: float) -> Floats:
    """Return the covariance of ``(x + y) / sqrt(2)``: direct plus cross."""
    return 1 / (1 + h**2) + rho / (1 + abs(rho) * h**2)
