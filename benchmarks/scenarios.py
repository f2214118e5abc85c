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


def heavy_tailed_sites(rng):
    return rng.standard_t(3, (500, 2))


def brownian(sites):
    radii = np.linalg.norm(sites, axis=1)
    factor = linalg.cholesky(radii + radii[:, None] - cdist(sites, sites), lower=True)
    return lambda rng, k: factor @ rng.normal(size=(len(sites), k))


def warped(warp, scale):
    """Return an exponential field that is stationary in other coordinates."""
    return lambda sites: field("exp", scale)(warp(sites))


def rings(sites):
    return np.c_[8 * np.linalg.norm(sites - 0.5, axis=1), sites]


def oblique(sites):
    return sites @ [[1, 10], [1, -10]] / 2**0.5


def wavy_variance(values, sites, rng):
    return values * np.exp(np.sin(5 * sites[:, :1]) * np.cos(4 * sites[:, 1:]))


def loud_patch(values, sites, rng):
    return values * np.where(cdist(sites, [[0.3, 0.3]]) < 0.2, 5, 1)


def loud_sites(values, sites, rng):
    return values / np.sqrt(rng.chisquare(3, (len(sites), 1)) / 3)


def own_plane(values, sites, rng):
    return values + 2 * sites @ rng.normal(size=(2, values.shape[1]))


def irregular_months(rng):
    return rng.uniform(0, 120, (240, 1))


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


def plots(turn=0.0, jitter=0.0):
    """Return a 24 x 24 grid of plots, turned by `turn` degrees and surveyed with an error."""

    def place(rng):
        cells = np.indices((24, 24)).reshape(2, -1).T + rng.normal(0, jitter, (576, 2))
        return cells @ rotation(turn)

    return place


def rotation(degrees):
    cos = np.cos(np.radians(degrees))
    sin = np.sin(np.radians(degrees))
    return np.array([[cos, sin], [-sin, cos]])


def crop_rows(turn, period):
    """Return what adds a wave across the map to each field, with a phase of its own."""

    def add(values, sites, rng):
        across = sites @ rotation(turn).T[:, :1]
        phases = rng.uniform(0, 2 * np.pi, values.shape[1])
        return values + np.sin(2 * np.pi * across / period + phases)

    return add


def grain(turn, along, across):
    return warped(lambda sites: sites @ rotation(turn).T / [along, across], 1)


def transect(rng):
    return np.outer(np.arange(240), [0.8, 0.6]) + rng.normal(0, 0.1, (240, 2))


def global_grid(rng):
    longitude, latitude = np.meshgrid(
        np.arange(0, 360, 7.5), np.arange(-86.25, 90, 7.5)
    )
    return np.c_[longitude.ravel(), latitude.ravel()]


def global_stations(rng):
    return np.c_[
        rng.uniform(0, 360, 1000), np.degrees(np.arcsin(rng.uniform(-1, 1, 1000)))
    ]


def zonal(degrees):
    """Return coordinates in which a field is drawn out from east to west."""
    longitude, latitude = np.radians(degrees.T)
    return np.c_[np.cos(longitude), np.sin(longitude), 12 * latitude]


def zonal_wave(values, sites, rng):
    phases = rng.uniform(0, 2 * np.pi, values.shape[1])
    return values + np.sin(8 * np.radians(sites[:, :1]) + phases)


def totals(values, sites, rng):
    """Return totals of regions of very unequal size, such as their populations."""
    return np.exp(1.5 * values + rng.normal(0, 0.7, values.shape))


def sparse_counts(values, sites, rng):
    return rng.poisson(np.exp(1.5 * values - 3.5)).astype(float)


MARGINS = (skew, counts, totals, sparse_counts)


@dataclass(frozen=True)
class Scenario:
    name: str
    sites: Callable
    field: Callable
    other_field: Callable | None = None  # For y, if it differs.
    transform: Callable | None = None
    anisotropic: bool = False
    stationary: bool = True
    metric: str = "euclidean"

    @property
    def gaussian(self):
        """Whether the fields are stationary and Gaussian, with a falling covariance."""
        return self.stationary and self.transform is None

    def samplers(self, sites):
        """Return the samplers of x and of y."""
        draw = self.field(sites)
        return draw, self.other_field(sites) if self.other_field else draw

    def shaped(self, values, sites, rng):
        """Change the margins; fields that are mixed after this keep their correlation."""
        return (
            self.transform(values, sites, rng) if self.transform in MARGINS else values
        )

    def overlaid(self, values, sites, rng):
        """Add the trend, season or uneven variance, to fields that are already mixed."""
        if self.transform in (None, *MARGINS):
            return values
        return self.transform(values, sites, rng)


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
    Scenario("20 sites, noise", uniform(20), noise),
    Scenario("20 sites, exp 0.2", uniform(20), field("exp", 0.2)),
    Scenario(
        "series of 200, random walks",
        series(200),
        lambda s: brownian(s + 1),
        stationary=False,
    ),
    Scenario(
        "240 irregular dates, shared season",
        irregular_months,
        field("exp", 2),
        transform=shared_season,
    ),
    Scenario(
        "500 sites crowded in the middle, Brownian",
        heavy_tailed_sites,
        brownian,
        stationary=False,
    ),
    Scenario(
        "1,000 sites, exp 0.03, wavy variance",
        uniform(1000),
        field("exp", 0.03),
        transform=wavy_variance,
    ),
    Scenario(
        "1,000 sites, exp 0.05, a noisy patch",
        uniform(1000),
        field("exp", 0.05),
        transform=loud_patch,
    ),
    Scenario(
        "500 sites, exp 0.03, noisy sites",
        uniform(500),
        field("exp", 0.03),
        transform=loud_sites,
    ),
    Scenario(
        "1,000 sites, varying range",
        uniform(1000),
        warped(lambda s: s**3, 0.03),
        stationary=False,
    ),
    Scenario("1,000 sites, rings", uniform(1000), warped(rings, 0.2), stationary=False),
    Scenario(
        "1,000 sites, oblique ridges",
        uniform(1000),
        warped(oblique, 0.25),
        anisotropic=True,
    ),
    Scenario(
        "1,000 sites, exp 0.03, planes of their own",
        uniform(1000),
        field("exp", 0.03),
        transform=own_plane,
    ),
    *(
        Scenario(f"{name}, crop rows", sites, noise, transform=crop_rows(30, 4))
        for name, sites in {
            "24² plots, turned": plots(30),
            "24² plots, turned and jittered": plots(30, 0.1),
            "24² plots, much jittered": plots(30, 0.3),
            "576 sites": lambda rng: 24 * rng.random((576, 2)),
        }.items()
    ),
    Scenario(
        "an oblique transect, crop rows",
        transect,
        noise,
        transform=crop_rows(36.87, 12),
    ),
    *(
        Scenario(f"{name}, stripes", sites, grain(30, 20, 0.7), anisotropic=True)
        for name, sites in {
            "24² plots, turned": plots(30),
            "24² plots, turned and jittered": plots(30, 0.1),
            "576 sites": lambda rng: 24 * rng.random((576, 2)),
        }.items()
    ),
    *(
        scenario
        for name, sites in {
            "a global grid": global_grid,
            "1,000 global stations": global_stations,
        }.items()
        for scenario in (
            Scenario(
                f"{name}, zonal stripes",
                sites,
                warped(zonal, 1.5),
                anisotropic=True,
                metric="great_circle",
            ),
            Scenario(
                f"{name}, a zonal wave",
                sites,
                noise,
                transform=zonal_wave,
                metric="great_circle",
            ),
        )
    ),
    Scenario(
        "400 sites, exp 0.1, skewed totals",
        uniform(400),
        field("exp", 0.1),
        transform=totals,
    ),
    Scenario(
        "400 sites, exp 0.1, sparse counts",
        uniform(400),
        field("exp", 0.1),
        transform=sparse_counts,
    ),
]
