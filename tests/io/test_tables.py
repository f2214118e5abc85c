"""Arrays and frames in every form give the answer of their clean equivalent."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skspatialassoc import (
    Codispersion,
    LagCodispersion,
    ModifiedTTest,
    SuspiciousInputWarning,
)
from skspatialassoc.datasets import load_meuse
from tests.cases import assert_matches, cells, results

SOIL = load_meuse().frame[["x", "y", "om", "elev", "zinc"]]
COORDS = SOIL[["x", "y"]].to_numpy(dtype=float)


def fit_soil(frame):
    return ModifiedTTest(coords_from=["x", "y"]).fit(
        frame[["x", "y", "om", "elev"]], frame["zinc"]
    )


def clean():
    return ModifiedTTest().fit(
        SOIL[["om", "elev"]].to_numpy(), SOIL.zinc.to_numpy(), COORDS
    )


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype(object),
        lambda frame: frame.map(lambda value: f" {value} ".replace("nan", "")),
        lambda frame: frame.astype("string"),
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).cast(pl.String),
    ],
    ids=[
        "nullable",
        "arrow",
        "object",
        "padded text",
        "string",
        "polars",
        "polars text",
    ],
)
def test_frames_of_any_type(convert):
    fit = fit_soil(convert(SOIL))
    assert_matches(fit, clean())
    assert (fit.features_.tolist(), fit.n_features_in_) == (["om", "elev"], 4)


@pytest.mark.parametrize(
    "coords",
    [
        COORDS.tolist(),
        tuple(COORDS.T),
        (SOIL.x, SOIL.y),
        SOIL[["x", "y"]],
        COORDS.astype(np.float32),
        np.asfortranarray(COORDS),
    ],
    ids=["rows", "vectors", "series", "frame", "float32", "fortran"],
)
def test_coordinates_in_any_form(coords):
    X = SOIL[["om", "elev"]].to_numpy().tolist()
    assert_matches(ModifiedTTest().fit(X, SOIL[["zinc"]].to_numpy(), coords), clean())


def test_a_multiindex_supplies_coordinates():
    indexed = SOIL.set_index(["x", "y"])
    assert_matches(
        ModifiedTTest(coords_from="index").fit(indexed[["om", "elev"]], indexed.zinc),
        clean(),
    )


def test_missing_targets_and_coordinates_drop_the_site_and_its_bins():
    gappy = SOIL.astype(float)
    gappy.loc[3, "zinc"] = gappy.loc[147, "x"] = gappy.loc[0, ["om", "elev"]] = np.nan
    assert_matches(fit_soil(gappy), fit_soil(SOIL.drop([0, 3, 147])))


def test_masked_unsigned_and_memory_mapped_images(rng, tmp_path):
    a, b = rng.integers(0, 256, (2, 20, 25), dtype=np.uint8)
    mask = rng.random(a.shape) < 0.2
    np.save(tmp_path / "b.npy", b)
    keep = ~mask.ravel()
    expected = Codispersion().fit(
        1.0 * a.ravel()[keep], 1.0 * b.ravel()[keep], cells(a.shape)[keep]
    )
    mapped = np.load(tmp_path / "b.npy", mmap_mode="r")
    assert_matches(
        Codispersion().fit(np.ma.array(a, mask=mask), mapped, "grid"), expected
    )
    assert_matches(
        Codispersion().fit(a > 99, b, "grid"),
        Codispersion().fit(1.0 * (a > 99), b, "grid"),
    )


@pytest.mark.parametrize("algorithm", ["brute", "tree", "fft"])
@pytest.mark.parametrize(("offset", "spacing"), [(0, 0.1), (4.3e6, 30), (4.3e6, 30.3)])
def test_float32_lattices_keep_their_pairs_in_the_right_bins(
    offset, spacing, algorithm, rng
):
    x, y = rng.normal(size=(2, 600))
    exact = cells((24, 25), spacing)
    estimator = Codispersion(spacing * np.array([1, 2, 5, 13]), algorithm=algorithm)
    expected = results(estimator.fit(x, y, exact))
    assert_matches(
        estimator.fit(x, y, (exact + offset + 0.13).astype(np.float32)), expected
    )


@pytest.mark.parametrize(
    "estimator", [ModifiedTTest(), Codispersion(algorithm="tree")], ids=repr
)
def test_inputs_are_never_written_to(estimator):
    data = [
        SOIL.om.to_numpy().copy(),
        SOIL.zinc.to_numpy(dtype=float).copy(),
        COORDS.copy(),
    ]
    for array in data:
        array.flags.writeable = False
    assert estimator.fit(*data).n_samples_ == 153


@pytest.mark.parametrize("code", [-9999, -3.4e38, 65535])
@pytest.mark.parametrize("column", ["elev", "zinc"])
def test_no_data_codes_are_noticed(column, code):
    coded = SOIL.astype(float)
    coded.loc[[5, 9, 77], column] = code
    with pytest.warns(SuspiciousInputWarning, match=f"'{column}'.*no-data"):
        Codispersion(coords_from=["x", "y"]).fit(coded[["x", "y", "elev"]], coded.zinc)


def test_zeros_and_binary_values_are_no_codes():
    X = np.c_[np.where(SOIL.elev > 8, 1e4 + SOIL.elev, 0), 999 * (SOIL.elev > 8)]
    with warnings.catch_warnings(record=True, action="always") as caught:
        Codispersion().fit(X, SOIL.zinc, COORDS)
    assert not caught


SAVED = {
    "byte-order mark": ("\ufeff" + SOIL.to_csv(index=False), {}, None),
    "empty rows": (SOIL.to_csv(index=False).replace("\n", "\n,,,,\n\n", 9), {}, None),
    "blank cells": (SOIL.to_csv(index=False, na_rep=" "), {}, None),
    "decimal commas, declared": (
        SOIL.to_csv(sep=";", decimal=","),
        {"sep": ";", "decimal": ","},
        None,
    ),
    "decimal commas": (
        SOIL.to_csv(sep=";", decimal=","),
        {"sep": ";"},
        "'om'.*'13,6'.*decimal",
    ),
    "padded headers": (
        SOIL.to_csv(index=False).replace("x,y", "x , y", 1),
        {},
        "Did you mean 'x '",
    ),
    "thousands points": (
        SOIL.assign(zinc=[f"{v:,}".replace(",", ".") for v in SOIL.zinc]).to_csv(
            sep=";", decimal=","
        ),
        {"sep": ";", "decimal": ","},
        "'zinc'.*thousands",
    ),
    "dashes": (SOIL.to_csv(index=False, na_rep="-"), {}, "'om'.*'-'.*to_numeric"),
}


@pytest.mark.parametrize("way", SAVED)
def test_saved_tables_give_the_same_number_or_an_error(way):
    text, options, message = SAVED[way]
    frame = pd.read_csv(io.BytesIO(text.encode()), **options)
    estimator = ModifiedTTest(coords_from=["x", "y"])
    X = frame.iloc[:, -5:-1]
    if message is None:
        assert_matches(estimator.fit(X, frame.zinc), clean())
    else:
        with pytest.raises(ValueError, match=message):
            estimator.fit(X, frame.zinc)


TIMES = {
    "month starts": (pd.date_range("2001", periods=60, freq="MS"), "months", 1),
    "month ends": (
        pd.date_range("2001", periods=60, freq="ME", tz="Asia/Tokyo"),
        "months",
        1,
    ),
    "last weekdays": (pd.date_range("2001", periods=60, freq="BME"), "months", 1),
    "periods": (pd.period_range("2001-01", periods=60, freq="M"), "months", 1),
    "quarters": (pd.period_range("2001Q1", periods=60, freq="Q"), "quarters", 1),
    "years": (pd.date_range("1901", periods=60, freq="YE"), "years", 1),
    "days over a clock change": (
        pd.date_range("2021-03", periods=60, tz="Europe/Paris"),
        "days",
        1,
    ),
    "hours over a clock change": (
        pd.date_range("2021-03-27", periods=60, freq="h", tz="Europe/Paris"),
        "days",
        1 / 24,
    ),
    "weeks": (pd.date_range("2001", periods=60, freq="W"), "days", 7),
    "date objects": (pd.Index(pd.date_range("2001", periods=60).date), "days", 1),
}


@pytest.mark.parametrize("kind", TIMES)
def test_dates_with_gaps_and_in_any_order(kind, rng):
    times, unit, step = TIMES[kind]
    rows = rng.permutation(60)[:48]
    frame = pd.DataFrame(rng.normal(size=(48, 2)), times[rows], ["a", "b"])
    expected = results(
        LagCodispersion([1, 12]).fit(frame.a.to_numpy(), frame.b.to_numpy(), rows)
    )
    expected["lags_"] = lags = np.array([1, 12]) * step
    table = frame.reset_index(names="when")
    fits = [
        LagCodispersion(lags).fit(frame.a, frame.b),
        LagCodispersion(lags, coords_from=["when"]).fit(table[["when", "a"]], table.b),
    ]
    if not isinstance(times, pd.PeriodIndex):
        polars = pl.from_pandas(table)
        fits.append(LagCodispersion(lags).fit(polars["a"], polars["b"], polars["when"]))
        arrow = polars.to_pandas(use_pyarrow_extension_array=True)
        fits.append(LagCodispersion(lags).fit(arrow.a, arrow.b, arrow.when))
    for fit in fits:
        assert_matches(fit, expected)
        assert fit.distance_unit_ == unit


def test_held_out_dates_are_measured_in_the_fitted_unit(rng):
    times = pd.date_range("2001", periods=120, freq="MS")
    x, y = rng.normal(size=(2, 120))
    by_date = Codispersion(4).fit(x, y, times).score(x[::12], y[::12], times[::12])
    months = np.arange(120)
    assert by_date == pytest.approx(
        Codispersion(4).fit(x, y, months).score(x[::12], y[::12], months[::12])
    )


def test_series_on_different_dates_are_refused(rng):
    series = pd.Series(rng.normal(size=30), pd.date_range("2001", periods=30))
    with pytest.raises(ValueError, match="different dates"):
        Codispersion().fit(series, series.shift(3, freq="D"))
    with pytest.raises(ValueError, match="share no unit"):
        Codispersion().fit(series, series, (series.index, np.arange(30)))


def test_a_negative_code_among_large_amounts_is_noticed():
    coded = np.where(SOIL.elev > 9.5, -9999, 100 * SOIL.zinc)
    with pytest.warns(SuspiciousInputWarning, match="-9999 in X"):
        Codispersion().fit(coded, SOIL.elev, COORDS)


def test_labels_that_repeat_after_concat_pair_by_position():
    stacked = SOIL.set_axis(np.arange(155) % 80)
    assert_matches(
        ModifiedTTest().fit(stacked[["om", "elev"]], SOIL.zinc, COORDS), clean()
    )
