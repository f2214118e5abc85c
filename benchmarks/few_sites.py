"""The far tail of the p-values on few sites of noise.

``python -m benchmarks.few_sites`` rewrites its table in ``results/evidence.md``.
"""

import warnings

import numpy as np
from joblib import Parallel, delayed

from skspatialassoc import CorrelationTest, ModifiedTTest

from .report import publish, table

N_BATCHES = 1000
N_FEATURES = 100
TESTS = {
    **{name: ModifiedTTest(name) for name in ("geor", "sturges", "quantile", "log")},
    "200 bins": ModifiedTTest(200),
    "log, 8 dir.": ModifiedTTest("log", n_directions=8),
    "CorrelationTest": CorrelationTest(),
}


def count_small(n_sites):
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng(n_sites)
    pvalues = []
    for _ in range(N_BATCHES):
        X = rng.normal(size=(n_sites, N_FEATURES))
        y = rng.normal(size=n_sites)
        coords = rng.random((n_sites, 2))
        pvalues.append([test.fit(X, y, coords).pvalue_ for test in TESTS.values()])
    cells = [
        f"{100 * np.mean(p < 1e-3):.2f}% / {np.sum(p < 1e-6)}"
        for p in np.swapaxes(pvalues, 0, 1)
    ]
    return [n_sites, *cells]


if __name__ == "__main__":
    rows = Parallel(n_jobs=-1)(map(delayed(count_small), (8, 10, 20, 50, 100)))
    publish("evidence.md", "few-sites", table(["sites", *TESTS], rows))
