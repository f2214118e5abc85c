"""False positives and power with weights, covariates and trends.

``python -m benchmarks.adjustment`` rewrites its table in ``results/evidence.md``.
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone

from skspatialassoc import CorrelationTest, ModifiedTTest

from .report import publish, table
from .scenarios import field

N_BATCHES = 200
N_FEATURES = 20
RHO = 0.2
TESTS = {"log bins": ModifiedTTest("log"), "CorrelationTest": CorrelationTest()}


# Each case returns a sampler, the sites, what both maps share, and the right option.
def confounder(rng):
    sites = rng.random((500, 2))
    shared = field("matern", 0.2)(sites)(rng, 1)[:, 0]
    return field("exp", 0.05)(sites), sites, shared, {}, {"covariates": shared}


def trend(rng):
    sites = rng.random((500, 2))
    return field("exp", 0.05)(sites), sites, 2 * sites[:, 0], {"detrend": "linear"}, {}


def bowl(rng):
    draw, sites, *_ = trend(rng)
    return (
        draw,
        sites,
        6 * ((sites - 0.4) ** 2).sum(axis=1),
        {"detrend": "quadratic"},
        {},
    )


def season(frequency, per_year):
    def case(rng):
        steps = np.arange(240.0)
        dates = pd.date_range("2001", periods=240, freq=frequency)
        wave = np.sin(2 * np.pi * steps / per_year)
        return field("exp", 2)(steps[:, None]), dates, wave, {"detrend": "season"}, {}

    return case


def uneven_weights(rng):
    draw, sites, *_ = trend(rng)
    return draw, sites, np.zeros(500), {}, {"sample_weight": rng.lognormal(size=500)}


def smooth_weights(rng):
    draw, sites, *_ = trend(rng)
    return draw, sites, np.zeros(500), {}, {"sample_weight": np.exp(3 * sites[:, 0])}


def globe(rng):
    lon, lat = np.reshape(
        np.meshgrid(np.arange(0, 360, 10), np.arange(-85, 90, 10)), (2, -1)
    )
    points = np.exp(1j * np.radians(lon)) * np.cos(np.radians(lat))
    draw = field("exp", 0.3)(np.c_[points.real, points.imag, np.sin(np.radians(lat))])
    return (
        draw,
        pd.DataFrame({"lon": lon, "lat": lat}),
        np.zeros(len(lon)),
        {"area_weights": True},
        {},
    )


CASES = {
    "500 sites, a smooth confounder: `covariates`": confounder,
    '500 sites, a shared slope: `"linear"`': trend,
    '500 sites, a shared bowl: `"quadratic"`': bowl,
    '240 months, a shared season: `"season"`': season("MS", 12),
    '240 weeks, a shared season: `"season"`': season("W", 365.25 / 7),
    "500 sites, log-normal `sample_weight`": uneven_weights,
    "500 sites, `sample_weight` rising eastward": smooth_weights,
    "a global 10° grid: `area_weights`": globe,
}


def run(number, name):
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([2, number])
    found = []
    for _ in range(N_BATCHES):
        draw, sites, shared, parameters, arguments = CASES[name](rng)
        x = draw(rng, 2 * N_FEATURES)
        y = draw(rng, 1)
        x[:, N_FEATURES:] = np.sqrt(1 - RHO**2) * x[:, N_FEATURES:] + RHO * y
        data = x + shared[:, None], y[:, 0] + shared, sites
        found.append(
            [
                clone(test)
                .set_params(**{"area_weights": False} | own)
                .fit(*data, **given)
                .pvalue_
                for test in TESTS.values()
                for own, given in (({}, {}), (parameters, arguments))
            ]
        )
    null, related = np.split(np.array(found), 2, axis=2)
    rates = (
        100 * hits.mean(axis=(0, 2))
        for hits in (null <= 0.05, null <= 0.001, related <= 0.05)
    )
    return [name, *map("{:.1f} / {:.2f} / {:.0f}".format, *rates)]


if __name__ == "__main__":
    rows = Parallel(n_jobs=-1)(delayed(run)(*case) for case in enumerate(CASES))
    header = [f"{test}, {how}" for test in TESTS for how in ("without", "with")]
    publish("evidence.md", "adjustment", table(["maps and option", *header], rows))
