"""Every engine against the naive oracle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skspatialassoc import (
    Codispersion,
    CodispersionMap,
    CodispersionMatrix,
    KernelCodispersion,
    LagCodispersion,
    ModifiedTTest,
    UndefinedStatisticWarning,
)
from skspatialassoc._pair_sums import (
    Execution,
    Partition,
    Strata,
    blocks,
    partition,
)
from skspatialassoc._sites import planar_sites
from tests import oracle
from tests.cases import LATTICES, assert_matches, cells, engine_cases, results, sample

ENGINES = ["brute", "tree", "fft"]


@pytest.mark.parametrize("binning", ["geor", "log", "quantile", 90])
@pytest.mark.parametrize(("layout", "algorithm"), engine_cases())
def test_ttest_and_codispersion_equal_the_oracle(layout, algorithm, binning):
    x, y, coords = sample(layout)
    d = oracle.distances(coords)
    test = ModifiedTTest(binning, algorithm=algorithm, check_binning=False).fit(
        x, y, coords
    )
    assert test.algorithm_ == algorithm
    assert test.upper_bounds_[-1] == pytest.approx(d.max(), rel=1e-12)
    assert_matches(test, oracle.ttest(x, y, oracle.bin_masks(d, test.upper_bounds_)))
    for tail, last in (("drop", d.max() / 2), ("pool", np.inf)):
        fit = Codispersion(binning, tail=tail, algorithm=algorithm).fit(x, y, coords)
        masks = oracle.bin_masks(d, [*fit.upper_bounds_[:-1], last])
        assert_matches(fit, oracle.codispersion(x, y, masks))


@pytest.mark.filterwarnings("ignore::skspatialassoc.CoarseBinningWarning")
@pytest.mark.parametrize("m", [2, 3, 4])
@pytest.mark.parametrize(("layout", "algorithm"), engine_cases(n_dims=2))
def test_sectors_of_the_ttest_equal_the_oracle(layout, algorithm, m):
    x, y, coords = sample(layout)
    test = ModifiedTTest(5, n_directions=m, algorithm=algorithm).fit(x, y, coords)
    masks = oracle.bin_masks(oracle.distances(coords), test.upper_bounds_)
    assert test.n_pairs_.shape == test.moran_x_.shape == (m, 5)
    assert_matches(test, oracle.ttest(x, y, oracle.sector_masks(coords, masks, m)))


@pytest.mark.parametrize("tolerance", [0, 22.5, 45, 90])
@pytest.mark.parametrize(("layout", "algorithm"), engine_cases(n_dims=2))
@pytest.mark.filterwarnings("ignore:.*no two sites are at")
def test_directions_and_the_map_equal_the_oracle_with_edges_inside(
    layout, algorithm, tolerance
):
    x, y, coords = sample(layout)
    options = {"binning": 4, "angle_tolerance": tolerance, "algorithm": algorithm}
    whole = CodispersionMap(n_angles=8, **options).fit(x, y, coords)
    masks = oracle.bin_masks(oracle.distances(coords), whole.upper_bounds_)
    assert_array_equal(whole.angles_, np.arange(8) * 22.5)
    for row, angle in enumerate(whole.angles_):
        sector = oracle.along(coords, angle, tolerance)
        expected = oracle.codispersion(x, y, [mask & sector for mask in masks])
        assert_matches(whole, expected, row=row)
        if row % 3 == 0:
            assert_matches(
                Codispersion(direction=angle - 180, **options).fit(x, y, coords),
                expected,
            )


@pytest.mark.parametrize(("layout", "algorithm"), engine_cases())
def test_the_codispersion_matrix_equals_the_oracle(layout, algorithm, rng):
    x, y, coords = sample(layout)
    X = np.c_[x, 1000 * y, rng.normal(size=len(x))]
    fit = CodispersionMatrix(4, algorithm=algorithm).fit(X, coords=coords)
    masks = oracle.bin_masks(oracle.distances(coords), fit.upper_bounds_)
    for i, j in np.ndindex(3, 3):
        expected = oracle.codispersion(X[:, i], X[:, j], masks)
        assert_allclose(fit.coef_[:, i, j], expected["coef_"], rtol=1e-8)
        assert_allclose(
            fit.cross_variogram_[:, i, j], expected["cross_variogram_"], rtol=1e-8
        )
    assert_array_equal(fit.n_pairs_, expected["n_pairs_"])


@pytest.mark.parametrize("algorithm", ["brute", "fft"])
@pytest.mark.parametrize("layout", LATTICES)
def test_exact_lags_equal_the_oracle(layout, algorithm, rng):
    x, y, coords = sample(layout)
    lags = coords[rng.integers(len(x), size=12)] - coords[rng.integers(len(x), size=12)]
    lags = np.vstack([lags, -lags[:2], 0 * lags[0], 2 * np.ptp(coords, axis=0)])
    fit = LagCodispersion(lags, algorithm=algorithm).fit(x, y, coords)
    assert fit.algorithm_ == algorithm
    assert_matches(fit, oracle.lag_codispersion(x, y, coords, lags))


@pytest.mark.parametrize(
    "kernel", ["uniform", "epanechnikov", "biweight", "triangular", "gaussian"]
)
@pytest.mark.parametrize(
    ("layout", "algorithm"),
    [
        case
        for case in engine_cases()
        if case[0] in ("uniform 2-D", "gaps", "holes", "repeated cells")
    ],
)
def test_kernel_estimates_equal_the_oracle(layout, algorithm, kernel):
    x, y, coords = sample(layout)
    extent = np.ptp(coords)
    lags = (
        extent
        * np.array([[0.21, -0.13], [-0.04, 0], [0, 0], [90, 90]])[:, : coords.shape[1]]
    )
    fit = KernelCodispersion(
        lags, bandwidth=0.17 * extent, kernel=kernel, algorithm=algorithm
    )
    expected = oracle.kernel_codispersion(x, y, coords, lags, 0.17 * extent, kernel)
    assert_matches(fit.fit(x, y, coords), expected)


@pytest.mark.parametrize("algorithm", ENGINES)
def test_the_uniform_kernel_leaves_out_pairs_on_its_edge(algorithm):
    x, y, coords = sample("holes")
    fit = KernelCodispersion(
        [[0.6, -0.3]], bandwidth=0.3, kernel="uniform", algorithm=algorithm
    )
    expected = oracle.lag_codispersion(x, y, coords, [[0.6, -0.3]])
    assert_allclose(fit.fit(x, y, coords).coef_, expected["coef_"], rtol=1e-8)


@pytest.mark.parametrize("algorithm", ENGINES)
@pytest.mark.parametrize("estimator", [ModifiedTTest, Codispersion])
def test_many_columns_equal_single_fits(estimator, algorithm, rng):
    _, y, coords = sample("holes")
    X = rng.normal(size=(len(y), 301))
    X[rng.random(len(y)) < 0.2, 7:10] = np.nan
    wide = estimator([1, 2, 7], algorithm=algorithm).fit(X, y, coords)
    for column in (0, 8, 255, 256, 300):
        single = estimator([1, 2, 7], algorithm="brute").fit(X[:, column], y, coords)
        assert_matches(wide, single, row=column)


def test_many_weighted_columns_on_the_tree_equal_single_fits(rng):
    X = rng.normal(size=(400, 20))
    y = rng.normal(size=400)
    coords = rng.random((400, 2))
    weights = rng.lognormal(size=400)
    wide = Codispersion(algorithm="tree").fit(X, y, coords, sample_weight=weights)
    for column in (0, 15, 16, 19):
        single = Codispersion(algorithm="brute")
        single.fit(X[:, column], y, coords, sample_weight=weights)
        assert_matches(wide, single, row=column)


@pytest.mark.parametrize("algorithm", ["brute", "tree"])
def test_neighbours_counted_twice_equal_those_kept(algorithm, monkeypatch):
    data = sample("several blocks")
    kept = ModifiedTTest("log", algorithm=algorithm).fit(*data)
    monkeypatch.setattr(blocks, "_MOST_KEPT_BYTES", 0)
    assert_matches(ModifiedTTest("log", algorithm=algorithm).fit(*data), kept)


@pytest.mark.parametrize("algorithm", ENGINES)
@pytest.mark.parametrize("holes", [False, True])
def test_steep_trends_and_outliers_do_not_swamp_short_increments(algorithm, holes, rng):
    coords = cells((30, 12))[rng.random(360) >= 0.2 * holes]
    step = 1e9 * (coords[:, 0] > 14)
    x, y = step + rng.normal(size=(2, len(coords)))
    fit = CodispersionMap(
        [1, 3], n_angles=2, angle_tolerance=0, algorithm=algorithm
    ).fit(x, y, coords)
    masks = oracle.bin_masks(oracle.distances(coords), [1, 3])
    across = [mask & oracle.along(coords, 90, 0) for mask in masks]
    assert_matches(fit, oracle.codispersion(x, y, across), row=1)


@pytest.mark.parametrize("algorithm", ENGINES)
def test_a_bin_without_variation_is_nan_and_not_rounding_noise(algorithm, rng):
    coords = np.r_[cells((9, 9)), cells((9, 9)) + 40]
    x = np.repeat([0.1, 0.7], 81)
    y = rng.normal(size=162)
    with pytest.warns(UndefinedStatisticWarning, match="'x'"):
        fit = Codispersion([20, 80], algorithm=algorithm).fit(x, y, coords)
    assert fit.variogram_x_[0] == 0
    assert np.isnan(fit.coef_).tolist() == [True, False]


@pytest.mark.parametrize("algorithm", ["auto", "fft"])
def test_comovement_of_long_trending_walks_is_the_cosine_of_their_steps(algorithm, rng):
    steps = rng.normal(1, 1, size=(2, 10**7 if algorithm == "auto" else 10**6))
    x, y = np.cumsum(steps, axis=1)
    dx = np.diff(x)
    dy = np.diff(y)
    fit = LagCodispersion([1], algorithm=algorithm).fit(x, y, "grid")
    assert fit.coef_[0] == pytest.approx(
        dx @ dy / np.sqrt((dx @ dx) * (dy @ dy)), abs=1e-9
    )


def test_tree_and_fft_agree_on_an_image_too_large_for_the_oracle(rng):
    x, y = rng.normal(size=(2, 150, 170)).cumsum(axis=1)
    x[rng.random(x.shape) < 0.3] = np.nan
    for estimator in (
        ModifiedTTest("log", n_directions=4),
        CodispersionMap(n_angles=6),
    ):
        by_fft = results(estimator.fit(x, y, "grid"))
        assert estimator.algorithm_ == "fft"
        assert_matches(estimator.set_params(algorithm="tree").fit(x, y, "grid"), by_fft)


@pytest.mark.parametrize("metric", ["euclidean", "great_circle"])
@pytest.mark.parametrize("n_bins", [6, 200])
def test_rtol_misplaces_only_pairs_near_a_bound(metric, n_bins, rng):
    coords = (
        rng.random((12, 2)).repeat(100, axis=0) + rng.normal(0, 0.002, (1200, 2))
    ) * 60
    d = oracle.distances(coords) if metric == "euclidean" else oracle.haversine(coords)
    d = np.sort(d[np.triu_indices(1200, 1)])
    x, y = rng.normal(size=(2, 1200))
    options = {"algorithm": "tree", "metric": metric, "check_binning": False}
    fit = ModifiedTTest(n_bins, rtol=0.05, **options).fit(x, y, coords)
    bounds = np.r_[0, fit.upper_bounds_]
    below = fit.n_pairs_.cumsum()
    assert below[-1] == len(d)
    least = np.maximum(bounds[1:-1] * 0.95, bounds[:-2])
    most = np.minimum(bounds[1:-1] * 1.05, bounds[2:] * (1 + 1e-9))
    assert (np.searchsorted(d, least) <= below[:-1]).all()
    assert (below[:-1] <= np.searchsorted(d, most, side="right")).all()
    assert (below[:-1] != np.searchsorted(d, bounds[1:-1])).any()


@pytest.mark.parametrize("n_dims", [1, 2, 3])
@pytest.mark.parametrize("on_lattice", [False, True])
def test_the_sweep_between_large_nodes_equals_brute_force(n_dims, on_lattice, rng):
    coords = rng.random((2100, n_dims))
    coords = np.rint(coords * 26) if on_lattice else coords
    X = rng.normal(size=(2100, 4))
    y = rng.normal(size=2100)
    for binning in ("log", np.arange(1, 14) * (2 if on_lattice else 0.08)):
        test = ModifiedTTest(
            binning,
            n_directions=1 + 2 * (n_dims == 2),
            check_input=False,
            algorithm="brute",
        )
        expected = results(test.fit(X, y, coords))
        assert_matches(
            test.set_params(check_input=False, algorithm="tree").fit(X, y, coords),
            expected,
        )


@pytest.mark.parametrize(("layout", "algorithm"), engine_cases(2))
def test_one_pass_serves_any_partitions_with_sums_per_site_in_the_input_order(
    layout, algorithm, rng
):
    x, _, coords = sample(layout)
    sites = planar_sites(coords.T.astype(float), [2**-52] * 2)
    d = oracle.distances(coords)
    splits = [
        Partition(d.max() * np.arange(1, k + 1) / k, m)
        for k, m in [(3, 4), (5, 1), (2, 3)]
    ]
    strata, groupings = partition(splits, sites.tolerance)
    products = Execution(algorithm).engine(sites).products(x[None], strata)
    for split, grouping in zip(splits, groupings, strict=True):
        masks = oracle.sector_masks(
            coords, oracle.bin_masks(d, split.bounds), split.n_sectors
        )
        assert list(grouping.collect(products.counts)) == [m.sum() // 2 for m in masks]
        values = rng.normal(size=(1, len(masks)))
        assert_allclose(
            products.neighbor_sums(grouping.distribute(values)),
            values @ np.sum(masks, axis=2),
            atol=1e-9,
        )


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("layout", "algorithm"), engine_cases())
def test_totals_over_partners_equal_the_oracle(layout, algorithm, weighted, rng):
    x, _, coords = sample(layout)
    weights = rng.uniform(0.5, 2, len(x)) if weighted else np.ones(len(x))
    sites = planar_sites(coords.T.astype(float), [2**-52] * coords.shape[1])
    d = oracle.distances(coords)
    bounds = d.max() * np.array([0.11, 0.33, 0.77])
    members = np.array([[1, 0, 0], [0.5, 0, 1]])
    engine = Execution(algorithm).engine(sites.weighted(weights))
    rows = np.array([x, x * (coords[:, 0] < coords[:, 0].mean()), 0 * x])
    masks = np.array(oracle.bin_masks(d, bounds))
    assert_allclose(
        engine.neighbor_totals(Strata(bounds), members)(rows),
        np.einsum("bk,kij,rj->rbi", members, masks, rows * weights / weights.mean()),
        atol=1e-9,
    )


def test_the_tree_totals_values_that_fill_only_some_of_its_blocks(rng):
    coords = rng.random((2100, 2))
    values = rng.normal(size=2100) * (coords < 0.3).all(axis=1)
    bounds = np.array([0.2, 0.9])
    engine = Execution("tree").engine(planar_sites(coords.T, [2**-52] * 2))
    [totals] = engine.neighbor_totals(Strata(bounds), np.eye(2))(values[None])
    masks = oracle.bin_masks(oracle.distances(coords), bounds)
    assert_allclose(totals, [mask @ values for mask in masks], atol=1e-9)
