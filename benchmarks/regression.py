"""Coverage, width and time of `MultiscaleRegression`, beside least squares, GLS and GPBoost.

``python -m benchmarks.regression [real] [hard] [speed]`` needs the extra ``study``, and rewrites
its tables in ``results/evidence.md``.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import linalg, optimize, stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from skspatialassoc import MultiscaleCorrelation, MultiscaleRegression

from .measure import THREADS, best_times, fitting, seconds
from .real_maps import REAL_SETS
from .report import publish, table

MOST_SITES = 400
N_FITS = 100
N_PEER_FITS = 10
N_HARD = 150


def by_least_squares(X, y):
    """Return the slopes but the first, and their half-widths; X has a column of the constant."""
    coef, squares = np.linalg.lstsq(X, y)[:2]
    variances = np.diag(np.linalg.pinv(X.T @ X)) * squares.sum() / (len(y) - len(coef))
    return coef[1:], 1.96 * np.sqrt(variances[1:])


def by_gls(X, y, coords):
    """Fit an exponential covariance with a nugget by REML."""
    distances = cdist(coords, coords)
    distances /= distances.max()

    def whitened(logs):
        reach, nugget = np.exp(logs)
        factor = linalg.cholesky(
            np.exp(-distances / reach) + nugget * np.eye(len(y)), lower=True
        )
        both = linalg.solve_triangular(factor, np.c_[X, y], lower=True)
        return both, np.log(np.diag(factor)).sum()

    def loss(logs):
        both, log_determinant = whitened(logs)
        *of_terms, left = np.log(np.abs(np.diag(np.linalg.qr(both, "r"))))
        return log_determinant + sum(of_terms) + (len(y) - X.shape[1]) * left

    best = optimize.minimize(loss, [-2, -3], bounds=[(-7, 2), (-12, 5)], tol=1e-4).x
    both, _ = whitened(best)
    return by_least_squares(both[:, :-1], both[:, -1])


def by_gpboost(X, y, coords, **options):
    import gpboost

    model = gpboost.GPModel(
        gp_coords=coords / np.ptp(coords), cov_function="exponential", **options
    )
    model.fit(y, X)
    coef, errors = np.asarray(model.get_coef(std_err=True))
    return coef[1:], 1.96 * errors[1:]


def run_real(real):
    """Return a row for each slope, whose true value is 0: adding one would only shift it."""
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([10, REAL_SETS.index(real)])
    maps = real.load(rng)
    near = np.argsort(cdist(maps.coords[:1], maps.coords)[0])[:MOST_SITES]
    coords = maps.coords[near].astype(float)
    values = maps.values[near]
    values = stats.zscore(values[:, np.ptp(values, axis=0) > 0])
    numbers = np.arange(values.shape[1])
    rows = []
    for number in range(2 * N_FITS):
        p = 1 + 2 * (number % 2)
        error = rng.choice(numbers)
        others = numbers[np.abs(numbers - error) >= maps.apart]
        if len(others) < p:
            continue
        X = values[:, rng.choice(others, p, replace=False)]
        X = X @ linalg.cholesky(0.5 + 0.5 * np.eye(p))
        y = values[:, error]
        fit = MultiscaleRegression(metric=maps.metric).fit(X, y, coords)
        design = np.c_[np.ones(len(y)), X]
        found = {
            "ours": (fit.coef_, fit.confidence_interval()[1] - fit.coef_),
            "its bands": (
                fit.band_coef_,
                fit.confidence_interval(by_band=True)[1] - fit.band_coef_,
            ),
            "least squares": by_least_squares(design, y),
        }
        if number < 2 * N_PEER_FITS:
            found["GLS"] = by_gls(design, y, coords)
        if number < N_PEER_FITS:
            found["GPBoost"] = by_gpboost(design, y, coords)
        for method, (coef, margin) in found.items():
            slopes = enumerate(zip(coef.ravel(), margin.ravel(), strict=True))
            rows += [(real.name, p, number, k, method, *each) for k, each in slopes]
    return pd.DataFrame(
        rows, columns=["set", "p", "fit", "term", "method", "coef", "margin"]
    )


def real():
    sets = [each for each in REAL_SETS if not each.standing]
    slopes = pd.concat(Parallel(n_jobs=-1)(map(delayed(run_real), sets))).dropna()
    slopes["covers"] = 100.0 * (slopes.coef.abs() <= slopes.margin)
    rates = slopes.groupby(["method", "p", "set"]).covers.mean()
    print(rates["ours"].unstack(0).round())
    margins = slopes.pivot_table("margin", ["set", "fit", "term"], "method")
    widths = margins.div(margins.GLS, axis=0).groupby("set").median().median()
    rows = [
        [
            method,
            *(
                f"{rates[method, p].median():.0f} ({rates[method, p].min():.0f})"
                for p in (1, 3)
            ),
            "" if method == "its bands" else f"{widths[method]:.2f}",
        ]
        for method in ("least squares", "GLS", "GPBoost", "ours", "its bands")
    ]
    header = ["", "one predictor", "three correlated ones", "width, over that of GLS"]
    publish("evidence.md", "regression-real", table(header, rows))


def run_hard(seed):
    """Return, for each hard case, whether the interval covers; and two tests of classes."""
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([11, seed])
    n = 300
    sites = rng.random((n, 2))
    distances = cdist(sites, sites)
    x, e, z = (
        linalg.cholesky(np.exp(-distances / 0.2), lower=True) @ rng.normal(size=(n, 3))
    ).T
    waves = np.cos(sites @ rng.normal(0, 4, (2, 50)) + rng.uniform(0, 7, 50)).sum(
        axis=1
    )
    n_patches = rng.integers(4, 31)
    patch = KDTree(sites[:n_patches]).query(sites)[1]
    zones, levels = rng.normal(size=(2, n_patches))[:, patch]
    twice = [np.r_[v, v] + rng.normal(0, 0.1, 2 * n) for v in (x, e)]

    def covers(x, y, coords=sites, **arguments):
        low, high = (
            MultiscaleRegression().fit(x, y, coords, **arguments).confidence_interval()
        )
        return 100.0 * (low <= 0 <= high)

    def calls_related(classes):
        fit = MultiscaleRegression().fit(pd.Categorical(classes), e, sites)
        return 100.0 * (fit.feature_pvalue_[0] < 0.05)

    return {
        "30% gaps, in patches": covers(np.where(z > np.quantile(z, 0.7), np.nan, x), e),
        "log-normal weights": covers(x, e, sample_weight=rng.lognormal(size=n)),
        "five groups": covers(x, e, groups=(5 * sites[:, 0]).astype(int)),
        "two surveys as groups": covers(
            *twice, np.r_[sites, sites], groups=np.arange(2 * n) // n
        ),
        "a y of 0 and 1": covers(x, e > np.quantile(e, 0.7)),
        "heavy tails": covers(np.exp(x), e * rng.standard_t(3, n)),
        "a very smooth predictor": covers(waves, e),
        "4 to 30 patches": covers(zones, e),
        "the same, with errors by patch": covers(zones, e + levels),
        "5 unrelated classes cut from a map: % significant": calls_related(
            pd.qcut(x, 5)
        ),
        "4 to 30 unrelated polygons: % significant": calls_related(patch),
    }


def hard():
    rates = pd.DataFrame(
        Parallel(n_jobs=-1)(map(delayed(run_hard), range(N_HARD)))
    ).mean()
    rows = [[case, f"{rate:.0f}"] for case, rate in rates.items()]
    publish("evidence.md", "regression-hard", table(["case", f"% of {N_HARD}"], rows))


def speed():
    rng = np.random.default_rng(12)
    rows = []
    for n in (20_000, 100_000):
        sites = rng.random((n, 2))
        fields = (
            np.cos(sites @ rng.normal(0, 10, (2, 60))).reshape(n, 6, 10).sum(axis=2)
        )
        values = fields + rng.normal(size=(n, 6))
        X = values[:, :5]
        y = values.sum(axis=1)
        ours, by_scale = best_times(
            fitting(MultiscaleRegression(), (X, y, sites)),
            fitting(MultiscaleCorrelation(), (X, y, sites)),
            rounds=2,
        )
        options = {"gp_approx": "vecchia", "num_parallel_threads": THREADS}
        [peer] = best_times(
            partial(by_gpboost, np.c_[np.ones(n), X], y, sites, **options), rounds=1
        )
        rows.append(
            [f"{n:,}", seconds(ours), f"{ours / by_scale:.2f}", f"{ours / peer:.2f}"]
        )
    header = [
        "sites",
        "five predictors",
        "over `MultiscaleCorrelation`",
        "over GPBoost",
    ]
    publish("evidence.md", "regression-speed", table(header, rows))


if __name__ == "__main__":
    for part in (real, hard, speed):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
