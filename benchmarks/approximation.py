"""What ``rtol`` does to results, and to the rate of false positives."""

import numpy as np

from skspatialassoc import Codispersion, ModifiedTTestMatrix
from skspatialassoc.datasets import make_correlated_fields

from .report import publish, table

N_SITES = 200_000
N_FIELDS = 64
SIDE = 1024


def main():
    rng = np.random.default_rng(0)
    coords = rng.uniform(0, SIDE, (N_SITES, 2))
    fields = []
    for _ in range(N_FIELDS // 2):
        *images, _ = make_correlated_fields(
            (SIDE, SIDE), correlation=0, length_scale=20, random_state=rng
        )
        fields += [image[*coords.astype(int).T] for image in images]
    X = np.transpose(fields)
    pairs = np.triu_indices(N_FIELDS, 1)

    def fit(rtol):
        test = ModifiedTTestMatrix("log", rtol=rtol, n_jobs=-1).fit(X, coords=coords)
        curve = Codispersion(rtol=rtol, n_jobs=-1).fit(
            X[:, 0], X[:, 0] + X[:, 1], coords
        )
        return test.n_pairs_, test.ess_[pairs], test.pvalue_[pairs], curve.coef_

    exact = fit(0)
    rows = []
    for rtol in (0, 0.02, 0.1):
        n_pairs, ess, pvalue, coef = fit(rtol) if rtol else exact
        changes = [n_pairs / exact[0] - 1, ess / exact[1] - 1]
        rows.append(
            [
                rtol,
                *(f"{np.abs(change).max():.2%}" for change in changes),
                f"{np.abs(coef - exact[3]).max():.1g}",
                f"{np.mean(pvalue < 0.05):.2%}",
            ]
        )
    header = ["`rtol`", "`n_pairs_`", "`ess_`", "codispersion", "false positives"]
    publish("performance.md", "rtol", table(header, rows))
