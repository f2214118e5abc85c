"""``algorithm="auto"`` against each engine that can serve the input."""

import numpy as np
from sklearn.base import clone

from skspatialassoc import Codispersion, ModifiedTTest

from .measure import (
    best_times,
    clustered_sites,
    fitting,
    images,
    seconds,
    uniform_sites,
)
from .report import publish, table


def on_lattice(n, side, n_dims=2):
    x, y, _ = uniform_sites(n)
    cells = np.random.default_rng(1).choice(side**n_dims, n, replace=False)
    return x, y, np.column_stack(np.unravel_index(cells, (side,) * n_dims))


def wide(data, p):
    _, y, coords = data
    return np.random.default_rng(2).normal(size=(*y.shape, p)), y, coords


def inputs():
    """Yield a name, the data, and the engines to try. Brute force ends at 10,000 sites."""
    yield "6,000 sites", uniform_sites(6000), ["brute", "tree"]
    yield "6,000 sites in 6 dimensions", uniform_sites(6000, 6), ["brute", "tree"]
    yield "6,000 sites, 30 features", wide(uniform_sites(6000), 30), ["brute", "tree"]
    yield "50,000 clustered sites", clustered_sites(50_000), ["tree"]
    yield "80² images", images(80), ["brute", "tree", "fft"]
    yield "100² images, 30 features", wide(images(100), 30), ["tree", "fft"]
    yield "300² images", images(300), ["tree", "fft"]
    for side in (200, 400, 700, 1200):
        yield f"20,000 of {side}² cells", on_lattice(20_000, side), ["tree", "fft"]
    yield "100,000 of 1500² cells", on_lattice(100_000, 1500), ["tree", "fft"]
    yield "20,000 of 60³ cells", on_lattice(20_000, 60, 3), ["tree", "fft"]
    yield "series of 100,000", on_lattice(100_000, 100_000, 1), ["tree", "fft"]
    yield "50,000 of 1,000,000 days", on_lattice(50_000, 10**6, 1), ["tree", "fft"]


def main():
    # Loading the compiled code would rule the tree out in its first, single run.
    for estimator in (ModifiedTTest(algorithm="tree"), Codispersion(algorithm="tree")):
        fitting(estimator, uniform_sites(600))()
    rows = []
    for name, data, engines in inputs():
        rows.append([name])
        for estimator in (ModifiedTTest("log"), Codispersion()):
            auto = fitting(estimator, data)
            forced = [
                fitting(clone(estimator).set_params(algorithm=e), data) for e in engines
            ]
            first = best_times(*forced, rounds=1)
            contenders = [
                call
                for call, t in zip(forced, first, strict=True)
                if t < 3 * first.min()
            ]
            chosen, *others = best_times(auto, *contenders)
            rows[-1].append(
                f"{estimator.algorithm_}, {seconds(chosen)}: {chosen / min(others):.2f}"
            )
            print(
                name,
                rows[-1][-1],
                dict(zip(engines, first.round(3).tolist(), strict=True)),
                flush=True,
            )
    publish("performance.md", "engines", table(["input", "test", "codispersion"], rows))
