"""Unrelated maps that have one origin, or one shape. Each function returns maps and their sites."""

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from .scenarios import clusters, field

N_MAPS = 41


def cells(side):
    return np.argwhere(np.ones((side, side))) / (side - 1)


def from_one_grid(order, side):
    """Read coarse grids at the nearest cell, or upsample them linearly or by cubic splines."""

    def draw(rng):
        sites = cells(24) if order else rng.random((500, 2))
        grids = field("exp", 0.3)(cells(side))(rng, N_MAPS).T.reshape(-1, side, side)
        maps = [
            ndimage.map_coordinates(g, sites.T * (side - 1), order=order) for g in grids
        ]
        return np.transpose(maps), sites

    return draw


def from_stations(kind, count):
    def draw(rng):
        sites = cells(24)
        stations = rng.random((count, 2))
        distances = cdist(sites, stations)
        if kind == "inverse distance":
            weights = distances**-2 / (distances**-2).sum(axis=1, keepdims=True)
        elif kind == "kriging":
            between = np.exp(-cdist(stations, stations) / 0.3)
            weights = np.linalg.solve(between, np.exp(-distances / 0.3).T).T
        else:
            weights = distances == distances.min(axis=1, keepdims=True)
        return weights @ field("exp", 0.2)(stations)(rng, N_MAPS), sites

    return draw


def fronts(noise):
    def draw(rng):
        sites = rng.uniform(-1, 1, (250, 2))
        angles = rng.uniform(0, 2 * np.pi, N_MAPS)
        across = sites @ [np.cos(angles), np.sin(angles)] - rng.uniform(
            -0.6, 0.6, N_MAPS
        )
        maps = np.tanh(3.5 * across)
        return maps / maps.std(axis=0) + noise * rng.normal(size=maps.shape), sites

    return draw


def fine_wave(rng):
    sites = clusters(rng)
    phases = 2 * np.pi * (sites[:, :1] / 0.02 + rng.random(N_MAPS))
    return np.sin(phases) + rng.normal(0, 0.7, phases.shape), sites


SHARED_ORIGINS = {
    "read from one 7² grid": from_one_grid(0, 7),
    "upsampled from 7², linearly": from_one_grid(1, 7),
    "upsampled from 10², by splines": from_one_grid(3, 10),
    **{
        f"{count} stations, {kind}": from_stations(kind, count)
        for kind in ("inverse distance", "kriging", "nearest")
        for count in (15, 50)
    },
    "sharp fronts": fronts(0.1),
    "noisy fronts": fronts(0.5),
    "a fine wave on tight clusters": fine_wave,
}
