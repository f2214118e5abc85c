"""The regression as docs/methods.md gives it, with n x n matrices and loops."""

import itertools
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize, stats

from tests import oracle
from tests.oracle_correlation import (
    eigenvector_families,
    frame_and_cells,
    null_of,
    pooled,
    with_band_margins,
)
from tests.oracle_multiscale import bands, for_covariates, with_leakage


def critical_value(null):
    signs = np.array(list(itertools.product((1, -1), repeat=len(null.terms))))
    mixture = stats.norm(signs @ null.terms, np.sqrt(null.variance))
    return optimize.brentq(lambda r: mixture.sf(r).mean() - 0.025, 0, 10, xtol=1e-14)


class Regression:
    """The slopes, their p-values and half-widths. The groups must be runs of rows."""

    def __init__(self, X, y, coords, widths, weights=None, groups=None):
        n = len(y)
        self.coords = coords
        self.w = np.ones(n) if weights is None else weights / weights.mean()
        groups = np.zeros(n) if groups is None else groups
        self.maps = [groups == label for label in np.unique(groups)]
        self.d = np.where(groups[:, None] == groups, oracle.distances(coords), np.inf)
        self.widths = widths
        split = self.split(np.c_[X, y])
        pilot, _ = self.solve(split @ 8.0 ** -np.arange(len(widths) + 1))
        left = split[:, -1] - np.einsum("npk,p->nk", split[:, :-1], pilot)
        N = [n, *(np.sum(1 / self.window(b).sum(axis=1)) for b in widths), 0]
        white = np.array([(a - b) ** 2 / a for a, b in itertools.pairwise(N)])
        white[1:-1] /= 2
        v = np.maximum.accumulate(self.w @ left**2 / white)
        self.gains = (v[0] / v) ** 0.75
        self.filtered = split @ self.gains
        self.coef, self.e = self.solve(self.filtered)
        self.by_band = list(np.moveaxis(split, -1, 0))
        self.band_coef = np.transpose([self.solve(band)[0] for band in self.by_band])

    def window(self, width):
        return np.exp(-((self.d / width) ** 2) / 2)

    def split(self, values):
        found = []
        for own in self.maps:
            parts = bands(
                values[own], self.coords[own], self.d[np.ix_(own, own)], self.widths
            )
            found.append(parts - np.average(parts, 0, self.w[own]))
        return np.concatenate(found)

    def solve(self, columns):
        roots = np.sqrt(self.w)
        b = np.linalg.lstsq(columns[:, :-1] * roots[:, None], columns[:, -1] * roots)[0]
        return b, columns[:, -1] - columns[:, :-1] @ b

    def partial(self, columns, j):
        return self.solve(np.c_[np.delete(columns[:, :-1], j, 1), columns[:, j]])[1]

    def nulls(self, columns, j, e=None):
        """Return u, and the null of the groups pooled, and of all sites as one map."""
        w = self.w
        x = self.partial(columns, j)
        e = self.solve(columns)[1] if e is None else e
        patterns = []
        for own in self.maps:
            frame = frame_and_cells(self.coords[own], None)[0]
            d = self.d[np.ix_(own, own)]
            patterns.append(
                np.hstack(eigenvector_families(d, frame, w[own] / w[own].mean()))
                / w[own].mean() ** 0.5
            )
        basis = linalg.block_diag(*patterns)
        fine = x - basis @ (w * x @ basis)
        G = self.window(self.widths[-1]) * w
        beyond = np.maximum(w @ x**2 - G @ x**2, 0.01 * w @ x**2)
        e = e - x * (w * fine @ e) / (w @ fine**2) + x * (G @ (x * e)) / beyond

        def null(own):
            sites = self.coords[own]
            rank = (columns.shape[1] - 2) * own.mean()
            return null_of(
                x[own],
                e[own],
                oracle.distances(sites),
                sites,
                weights=w[own],
                rank=rank,
            )

        def size(own):
            return np.sqrt((w * own) @ x**2 * ((w * own) @ e**2))

        every = np.ones(len(x), bool)
        found = [null(every)]
        if len(self.maps) > 1:
            shares = np.array([size(own) for own in self.maps]) / size(every)
            both = pooled([null(own) for own in self.maps], shares)
            total = shares.sum()
            found.append(
                replace(
                    both, terms=both.terms * total, variance=both.variance * total**2
                )
            )
        found = [for_covariates(each, columns.shape[1] - 2, len(x)) for each in found]
        return np.sqrt(w @ e**2 / (w @ x**2)), found

    def test(self, j, e=None):
        """Return a term's p-value, and the half-width of its 95% interval."""
        u, nulls = self.nulls(self.filtered, j, e)
        r = self.coef[j] / np.hypot(self.coef[j], u)
        c = max(map(critical_value, nulls))
        return max(replace(null, r=r).pvalue() for null in nulls), u * c / np.sqrt(
            1 - c**2
        )

    def band_margins(self, j):
        """Return the half-widths within the bands, of one map."""
        [whole] = self.nulls(self.filtered, j)[1]
        found = [self.nulls(band, j) for band in self.by_band]
        nulls = [with_band_margins(null.in_step(whole.front)) for _, [null] in found]
        c = np.array([critical_value(null) for null in with_leakage(whole, nulls)])
        return [
            u * each / np.sqrt(1 - each**2) if each < 1 else np.inf
            for (u, _), each in zip(found, c, strict=True)
        ]

    def patch_margin(self, values, j):
        roots = np.sqrt(self.w)[:, None]
        D = (
            self.split(1.0 * (values[:, None] == np.unique(values)))
            @ self.gains
            * roots
        )
        X = self.filtered[:, :-1] * roots
        M = D - X @ np.linalg.lstsq(X, D)[0]
        basis = linalg.orth(M, 1e-7)
        x = self.partial(self.filtered, j) * roots[:, 0]
        level = np.linalg.norm(self.e * roots[:, 0] @ basis) / np.linalg.norm(M)
        return (
            level * np.linalg.norm(x @ D) / (x @ x) * stats.t.ppf(0.975, basis.shape[1])
        )
