"""A peer that whitens both maps: it sees the finest details, and is fooled by a shared origin."""

import numpy as np
from scipy import linalg, stats
from scipy.spatial.distance import cdist

NUGGETS = np.r_[0, np.geomspace(1e-4, 1e3, 36)]
NEIGHBORS = 20


class WhiteningPeer:
    """Rank each map, and whiten it by a Brownian covariance with a nugget fitted by REML.

    A t-test of the products follows, with Conley's variance over the nearest sites.
    """

    def __init__(self, coords):
        distances = cdist(coords, coords)
        n = len(coords)
        contrasts = linalg.null_space(np.ones((1, n)))
        self.values, vectors = linalg.eigh(-contrasts.T @ distances @ contrasts / 2)
        self.values = self.values.clip(1e-9 * self.values[-1]) / np.median(self.values)
        self.vectors = contrasts @ vectors
        radii = np.sort(distances, axis=1)[:, [min(NEIGHBORS, n // 4)]].clip(1e-12)
        windows = (1 - (distances / radii) ** 2).clip(0) ** 2
        self.windows = windows / np.linalg.norm(windows, axis=0)
        self.n_windows = n**2 / (self.windows.sum(axis=1) ** 2).sum()

    def whiten(self, maps):
        scores = self.vectors.T @ stats.rankdata(maps, axis=0)
        variances = self.values + NUGGETS[:, None]
        deviance = np.log(variances).mean(axis=1, keepdims=True)
        deviance = deviance + np.log((1 / variances) @ scores**2 + 1e-300)
        return self.vectors @ (scores / np.sqrt(variances[deviance.argmin(axis=0)].T))

    def pvalues(self, X, y):
        products = self.whiten(X) * self.whiten(y[:, None])
        centred = self.windows @ (products - products.mean(axis=0))
        variance = (centred**2).sum(axis=0) / (1 - 1 / self.n_windows)
        t = products.sum(axis=0) / np.sqrt(variance + 1e-300)
        return 2 * stats.t.sf(np.abs(t), self.n_windows - 1)
