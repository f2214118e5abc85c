"""False positives and power of MultiscaleCorrelation, on every set of the study.

``python -m benchmarks.multiscale`` needs the extra ``study``. It rewrites
``results/multiscale.csv``, and the tables of ``results/evidence.md`` that sum it up.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import ndimage, stats

from skspatialassoc import (
    Codispersion,
    CorrelationTest,
    MultiscaleCorrelation,
    SurrogateTest,
)

from .real_maps import REAL_SETS, Maps
from .report import RESULTS, publish, table
from .scenarios import SCENARIOS

PLANTED = 0.2
N_TARGETS, N_NULL, N_RELATED = 25, 40, 12
LARGE = 5000  # Beyond so many sites, a fifth of the targets.
CT, OURS, CURVE = (
    "CorrelationTest",
    "MultiscaleCorrelation",
    "codispersion by surrogates",
)


def run_tests(maps, n_null, with_surrogates=False):
    """Test the last map against the others, of which the first `n_null` are unrelated to it."""
    warnings.simplefilter("ignore", UserWarning)
    data = maps.values[:, :-1], maps.values[:, -1], maps.coords
    fit = MultiscaleCorrelation(metric=maps.metric, check_input=False).fit(*data)
    found = pd.DataFrame(fit.pvalue_).add_prefix("band ")
    found[OURS] = fit.overall_pvalue_
    found[CT] = fit._whole_pvalue
    if (fit.method_ == "spearman").any():
        found[CT] = (
            CorrelationTest(metric=maps.metric, check_input=False).fit(*data).pvalue_
        )
    if with_surrogates:  # On a part of the pairs, as they take long.
        some = np.r_[: min(n_null, 8), n_null : min(n_null + 4, len(found))]
        curve = SurrogateTest(
            Codispersion("log", metric=maps.metric, check_input=False),
            n_surrogates=19,
            random_state=0,
        )
        curve.fit(data[0][:, some], *data[1:])
        found.loc[some, CURVE] = np.nanmin(curve.adjusted_pvalue_, axis=1)
    return found.assign(related=np.arange(len(found)) >= n_null)


def mixed(features, target, rho):
    return np.sqrt(1 - rho**2) * features + rho * target


def run_real(number):
    real = REAL_SETS[number]
    rng = np.random.default_rng(number)
    maps = real.load(rng)
    z = stats.zscore(maps.values)
    numbers = np.arange(z.shape[1])
    found = []
    for target in rng.permutation(numbers)[:N_TARGETS]:
        others = rng.permutation(numbers[np.abs(numbers - target) >= maps.apart])[
            :N_NULL
        ]
        if len(others):
            y = z[:, [target]]
            values = np.c_[z[:, others], mixed(z[:, others[:N_RELATED]], y, PLANTED), y]
            found.append(run_tests(maps._replace(values=values), len(others), True))
    return rates(
        pd.concat(found), real.name, "standing" if real.standing else "real", PLANTED
    )


def run_simulated(number):
    scenario = SCENARIOS[number]
    rng = np.random.default_rng([2, number])
    rho = None
    found = []
    for _ in range(5 if len(scenario.sites(rng)) <= LARGE else 1):
        sites = scenario.sites(rng)
        draw_x, draw_y = scenario.samplers(sites)
        for _ in range(N_TARGETS // 5):
            x = scenario.shaped(draw_x(rng, N_NULL), sites, rng)
            y = scenario.shaped(draw_y(rng, 1), sites, rng)
            rho = rho or detectable(
                scenario.overlaid(np.c_[x, y], sites, rng), sites, scenario
            )
            values = scenario.overlaid(
                np.c_[x, mixed(x[:, :N_RELATED], y, rho), y], sites, rng
            )
            found.append(run_tests(Maps(values, sites, scenario.metric), N_NULL))
    return rates(
        pd.concat(found),
        scenario.name,
        "Gaussian" if scenario.gaussian else "other simulated",
        rho,
    )


def detectable(values, sites, scenario):
    """Return a correlation that CorrelationTest finds about half of the time."""
    warnings.simplefilter("ignore", UserWarning)
    ess = (
        CorrelationTest(metric=scenario.metric, check_input=False)
        .fit(values[:, :-1], values[:, -1], sites)
        .ess_
    )
    return float(np.tanh(2 / np.sqrt(max(np.nanmedian(ess) - 3, 3))))


def rates(found, name, kind, rho):
    null = found[~found.related].drop(columns="related")
    related = found[found.related]
    # A band that only a few layouts of the sites have is too rare for a rate.
    null = null.loc[:, (null.count() >= len(null) / 2) | (null.columns == CURVE)]
    row = {"maps": name, "kind": kind, "pairs": len(null), "correlation": rho}
    for level, suffix in ((0.05, "5%"), (0.001, "0.1%")):
        share = 100 * (null <= level).sum() / null.count()
        row[f"worst band at {suffix}"] = share.filter(like="band ").max()
        row |= {f"{test} at {suffix}": share.get(test) for test in (CT, OURS)}
        if level == 0.05:
            row[f"{CURVE} at 5%"] = share.get(CURVE)
    for test in related.columns.intersection([CT, OURS, CURVE]):
        row[f"{test} finds"] = 100 * (related[test].dropna() <= 0.05).mean()
    return row


def opposed(scattered, seed):
    """Return whether a fine agreement and a coarse opposition, with r near 0, are both found."""
    rng = np.random.default_rng([3, seed])

    def smooth(sigma):
        return stats.zscore(
            ndimage.gaussian_filter(rng.normal(size=(256, 256)), sigma), axis=None
        )

    fine, coarse = smooth(1), smooth(12)
    x = fine + coarse + (smooth(1) + smooth(12)) / 2
    y = fine - coarse + (smooth(1) + smooth(12)) / 2
    data = x, y, "grid"
    if scattered:
        sites = rng.uniform(0, 255, (5000, 2))
        data = (
            *(ndimage.map_coordinates(image, sites.T, order=1) for image in (x, y)),
            sites,
        )
    fit = MultiscaleCorrelation().fit(*data)
    signs = np.sign(fit.coef_[fit.adjusted_pvalue_ < 0.05])
    return len(signs) > 1 and signs[0] == 1 and signs[-1] == -1


def report(results):
    held = results[results.kind != "standing"]
    real = results[results.kind == "real"]
    gaussian = results[results.kind == "Gaussian"]
    rows = [
        [
            label,
            f"{held[f'{test} at 5%'].median():.1f}",
            f"{held[f'{test} at 5%'].max():.1f}",
            f"{held[f'{test} at 0.1%'].max():.1f}",
            *(
                f"{part[f'{test} finds'].mean():.0f}" if test != "worst band" else ""
                for part in (real, gaussian)
            ),
        ]
        for label, test in {
            CT: CT,
            f"{OURS}, overall": OURS,
            "its worst band in each set": "worst band",
        }.items()
    ]
    header = [
        "test",
        "median at 5%",
        "worst at 5%",
        "worst at 0.1%",
        "found in real sets",
        "found in Gaussian fields",
    ]
    publish("evidence.md", "multiscale", table(header, rows))
    columns = [
        f"{test} {figure}"
        for test in (CT, OURS, CURVE)
        for figure in ("at 5%", "finds")
    ]
    cells = [
        [name, *(f"{false:.1f} / {found:.0f}" for false, found in values.reshape(3, 2))]
        for name, values in zip(results.maps, results[columns].to_numpy(), strict=True)
        if name in {real.name for real in REAL_SETS}
    ]
    publish("evidence.md", "multiscale-real", table(["maps", CT, OURS, CURVE], cells))


def main():
    saved = RESULTS / "multiscale.csv"
    if "--reuse" not in sys.argv:
        jobs = [delayed(run_real)(k) for k in range(len(REAL_SETS))]
        jobs += [delayed(run_simulated)(k) for k in range(len(SCENARIOS))]
        pd.DataFrame(Parallel(n_jobs=-1, verbose=10)(jobs)).round(2).to_csv(
            saved, index=False
        )
        raster, scattered = (
            100
            * np.mean(
                Parallel(n_jobs=-1)(delayed(opposed)(kind, seed) for seed in range(40))
            )
            for kind in (False, True)
        )
        publish(
            "evidence.md",
            "opposed",
            "Where two fields agree at a fine scale and oppose at a coarse one, both are found "
            f"with the right signs in {raster:.0f}% of 40 draws on 256² cells, and "
            f"{scattered:.0f}% on 5,000 scattered sites.",
        )
    report(pd.read_csv(saved))


if __name__ == "__main__":
    main()
