"""The sites and fields of the calibration study, simulated without the package."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage
from scipy.spatial.distance import cdist


def uniform(n):
    return lambda rng: rng.random((n, 2))


def clusters(rng):
    return rng.random((20, 2)).repeat(50, axis=0) + rng.normal(0, 0.01, (1000, 2))


def hot_spot(rng):
    return np.r_[rng.random((300, 2)), 0.5 + 0.02 * rng.random((200, 2))]


def thinned_hot_spot(rng):
    sites = hot_spot(rng)
    return sites[np.unique(sites // 0.02, axis=0, return_index=True)[1]]


def repeated(rng):
    return rng.random((150, 2)).repeat(4, axis=0)


def series(n):
    return lambda rng: np.arange(n, dtype=float)[:, None]


SHAPES = {
    "exp": lambda h: np.exp(-h),
    "gauss": lambda h: np.exp(-(h**2)),
    "matern": lambda h: (1 + 3**0.5 * h) * np.exp(-(3**0.5) * h),
}


def field(shape="exp", scale=1.0, nugget=0.0):
    """Return a function from sites to a sampler of (n, k) independent fields."""

    def prepare(sites):
        matrix = (1 - nugget) * SHAPES[shape](cdist(sites / scale, sites / scale))
        np.fill_diagonal(matrix, 1 + 1e-9)
        factor = linalg.cholesky(matrix, lower=True, overwrite_a=True)
        return lambda rng, k: factor @ rng.normal(size=(len(sites), k))

    return prepare


def noise(sites):
    return lambda rng, k: rng.normal(size=(len(sites), k))


def pixels(size, masked=False):
    def place(rng):
        cells = np.indices((size, size)).reshape(2, -1).T
        clouds = ndimage.gaussian_filter(rng.normal(size=(size, size)), 6).ravel()
        return cells[clouds >= np.quantile(clouds, masked / 3)]

    return place


def smoothed(sigma):
    def prepare(sites):
        size = sites.max() + 1 + 8 * sigma

        def draw(rng, k):
            images = ndimage.gaussian_filter(
                rng.normal(size=(k, size, size)), (0, sigma, sigma)
            )
            return images[:, *(sites.T + 4 * sigma)].T

        return draw

    return prepare


def skew(values, sites, rng):
    return np.exp(values)


def counts(values, sites, rng):
    return rng.poisson(np.exp(values - 1.5)).astype(float)


def own_season(values, sites, rng):
    phases = rng.uniform(0, 2 * np.pi, values.shape[1])
    return values + np.sin(2 * np.pi * sites / 12 + phases)


def shared_season(values, sites, rng):
    return values + np.sin(2 * np.pi * sites / 12)


def trend(values, sites, rng):
    return values + 2 * sites[:, :1]


def residuals(values, design):
    return values - design @ linalg.lstsq(design, values)[0]


def season_removed(values, sites, rng):
    months = (sites % 12 == np.arange(12)).astype(float)
    return residuals(shared_season(values, sites, rng), months)


def trend_removed(values, sites, rng):
    return residuals(trend(values, sites, rng), np.c_[np.ones(len(sites)), sites])


@dataclass(frozen=True)
class Scenario:
    name: str
    sites: Callable
    field: Callable
    other_field: Callable | None = None  # For y, if it differs.
    transform: Callable | None = None
    anisotropic: bool = False

    @property
    def gaussian(self):
        """Whether the fields are stationary and Gaussian, with a falling covariance."""
        return self.transform is None


SCENARIOS = [
    Scenario("50 sites, noise", uniform(50), noise),
    Scenario("50 sites, exp 0.1", uniform(50), field("exp", 0.1)),
    Scenario("200 sites, exp 0.1", uniform(200), field("exp", 0.1)),
    Scenario("2,000 sites, noise", uniform(2000), noise),
    Scenario("2,000 sites, exp 0.02", uniform(2000), field("exp", 0.02)),
    Scenario("2,000 sites, exp 0.2", uniform(2000), field("exp", 0.2)),
    Scenario("2,000 sites, Gaussian 0.03", uniform(2000), field("gauss", 0.03)),
    Scenario("5,000 sites, exp 0.05", uniform(5000), field("exp", 0.05)),
    Scenario("1,000 sites, Matérn 0.1", uniform(1000), field("matern", 0.1)),
    Scenario("500 sites, Gaussian 0.5", uniform(500), field("gauss", 0.5)),
    Scenario(
        "1,000 sites, exp 0.05, half nugget", uniform(1000), field("exp", 0.05, 0.5)
    ),
    Scenario(
        "1,000 sites, exp 0.02 and 0.2",
        uniform(1000),
        field("exp", 0.02),
        field("exp", 0.2),
    ),
    Scenario("20 clusters of 50, exp 0.005", clusters, field("exp", 0.005)),
    Scenario("20 clusters of 50, exp 0.1", clusters, field("exp", 0.1)),
    Scenario("hot spot, exp 0.002", hot_spot, field("exp", 0.002)),
    Scenario("hot spot, exp 0.01", hot_spot, field("exp", 0.01)),
    Scenario("hot spot, exp 0.05", hot_spot, field("exp", 0.05)),
    Scenario("hot spot thinned, exp 0.05", thinned_hot_spot, field("exp", 0.05)),
    Scenario("150 sites 4 times, exp 0.02", repeated, field("exp", 0.02, 0.3)),
    Scenario(
        "500 sites, exp 0.2 by 0.05",
        uniform(500),
        field("exp", [0.2, 0.05]),
        anisotropic=True,
    ),
    Scenario(
        "500 sites, exp 0.3 by 0.03",
        uniform(500),
        field("exp", [0.3, 0.03]),
        anisotropic=True,
    ),
    Scenario("256² pixels, smoothed 1", pixels(256), smoothed(1)),
    Scenario("256² pixels, smoothed 2", pixels(256), smoothed(2)),
    Scenario("128² pixels, a third masked, smoothed 2", pixels(128, True), smoothed(2)),
    Scenario("series of 500, exp 5", series(500), field("exp", 5)),
    Scenario("series of 60, exp 20", series(60), field("exp", 20)),
    Scenario(
        "series of 240, seasons out of step",
        series(240),
        field("exp", 2),
        transform=own_season,
    ),
    Scenario(
        "series of 240, shared season",
        series(240),
        field("exp", 2),
        transform=shared_season,
    ),
    Scenario(
        "series of 240, season removed",
        series(240),
        field("exp", 2),
        transform=season_removed,
    ),
    Scenario(
        "1,000 sites, exp 0.05, log-normal",
        uniform(1000),
        field("exp", 0.05),
        transform=skew,
    ),
    Scenario(
        "1,000 sites, exp 0.05, counts",
        uniform(1000),
        field("exp", 0.05),
        transform=counts,
    ),
    Scenario(
        "1,000 sites, exp 0.05, shared trend",
        uniform(1000),
        field("exp", 0.05),
        transform=trend,
    ),
    Scenario(
        "1,000 sites, exp 0.05, trend removed",
        uniform(1000),
        field("exp", 0.05),
        transform=trend_removed,
    ),
]
