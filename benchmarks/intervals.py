"""How often the 95% intervals cover a true correlation: ``python -m benchmarks.intervals``."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from skspatialassoc import CorrelationTest, MultiscaleCorrelation

from .report import publish, table
from .scenarios import field, uniform

N_SITES = 250
N_LAYOUTS = 25
N_PAIRS = 8
BANDWIDTHS = [0.07, 0.14]
ROUGH = field("exp", 0.01)
MIDDLING = field("exp", 0.1)
SMOOTH = field("exp", 0.4)
# The field of x, and that of the rest of y.
SMOOTHNESS = {
    "both middling": (MIDDLING, MIDDLING),
    "both smooth": (SMOOTH, SMOOTH),
    "rough x, smooth rest": (ROUGH, SMOOTH),
    "smooth x, rough rest": (SMOOTH, ROUGH),
}


def within(draw, rng):
    """Return a sampler of fields that are centred on the sites, and vary by 1 there on average."""
    spread = np.sqrt(draw(rng, 500).var(axis=0).mean())

    def centred(rng, k):
        fields = draw(rng, k)
        return (fields - fields.mean(axis=0)) / spread

    return centred


def one_layout(name, rho, skewed, seed):
    """Return a row for each interval; the whole maps are band -1."""
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([7, seed])
    sites = uniform(N_SITES)(rng)
    first, second = (within(kind(sites), rng) for kind in SMOOTHNESS[name])
    x = first(rng, 1)
    Y = rho * x + np.sqrt(1 - rho**2) * second(rng, N_PAIRS)
    if skewed:
        x, Y = np.exp(x), np.exp(Y)
    whole = CorrelationTest().fit(Y, x[:, 0], sites)
    bands = MultiscaleCorrelation(BANDWIDTHS).fit(Y, x[:, 0], sites)
    of_values = np.expm1(rho) / np.expm1(1) if skewed else rho
    truth = np.where(
        whole.method_ == "spearman", 6 / np.pi * np.arcsin(rho / 2), of_values
    )
    low, high = whole.confidence_interval()
    parts = [
        {"band": -1, "method": whole.method_, "r": truth, "low": low, "high": high}
    ]
    low, high = bands.confidence_interval()
    for k in range(len(BANDWIDTHS) + 1):
        ends = {"low": low[:, k], "high": high[:, k]}
        parts.append(
            {"band": k, "method": bands.method_, "r": bands.coef_[:, k], **ends}
        )
    return pd.concat(map(pd.DataFrame, parts))


def coverage(name, rho, skewed):
    """Return the percentages for the whole maps, and for each band."""
    rows = pd.concat(one_layout(name, rho, skewed, k) for k in range(N_LAYOUTS))
    # A band's true r has no closed form, so its mean over all draws stands in.
    truth = rows.groupby(["band", "method"]).r.transform("mean")
    covers = (rows.low <= truth) & (truth <= rows.high)
    return 100 * covers.groupby(rows.band).mean().to_numpy()


def main():
    cases = list(product(SMOOTHNESS, (0.3, 0.6), (False, True)))
    found = np.array(Parallel(n_jobs=-1)(delayed(coverage)(*case) for case in cases))
    rows = [
        [name, rho, "log-normal" if skewed else "Gaussian", *own.round().astype(int)]
        for (name, rho, skewed), own in zip(cases, found, strict=True)
    ]
    rows.append(["median", "", "", *np.median(found, axis=0).round().astype(int)])
    header = ["fields", "true r", "values", "whole maps", "fine band", "middle", "wide"]
    publish("evidence.md", "intervals", table(header, rows))


if __name__ == "__main__":
    main()
