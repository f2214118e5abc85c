"""What users stored with any release opens, whole."""

import json
import pickle
import subprocess
import sys

import dask
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from packaging.version import Version
from scipy import stats
from sklearn.base import clone

from tests.cases import assert_matches
from tests.estimators.test_sklearn import ESTIMATORS
from tests.stored import FOLDER, data_for

PICKLES = sorted(FOLDER.glob("*/*.pickle"))
# A stored graph names Dask's own classes, which an older Dask may lack.
DASK_THAT_STORED = Version("2026.11.0")


# The tables and reports that a release gave, where a new fit has since been corrected.
CORRECTED_SINCE = json.loads((FOLDER / "corrected.json").read_text())


def assert_keeps_its_own_results(stored, fresh, wanted):
    assert {name for name in vars(fresh) if name.endswith("_")} <= set(vars(stored))
    table = stored.summary()
    columns = [name for name in wanted if name != "report"]
    assert_allclose(table[columns], pd.DataFrame(wanted, columns=columns))
    if hasattr(stored, "plot"):
        assert stored.plot().ax_.get_xlabel() == fresh.plot().ax_.get_xlabel()
    if "report" in wanted:
        assert stored.report() == wanted["report"]
    elif hasattr(stored, "report"):
        assert_allclose(stored.coef_, fresh.coef_)
        assert str(stored.features_[0]) in stored.report()
        if len(table) == len(stored.features_):
            assert f"{table.coef.iloc[0]:.2f}" in stored.report()


def test_a_stored_selector_keeps_the_bins_of_its_test():
    stored = pickle.loads((FOLDER / "0.4.0" / "SelectorWithTest.pickle").read_bytes())
    fresh = clone(stored).fit(*data_for("SelectorWithTest"))
    assert len(fresh.upper_bounds_) == 25


def test_stored_fits_gain_adjusted_p_values_and_intervals():
    test, matrix = (
        pickle.loads((FOLDER / "0.3.0" / f"Correlation{name}.pickle").read_bytes())
        for name in ("Test", "Matrix")
    )
    assert_allclose(test.pvalue_fdr_, stats.false_discovery_control(test.pvalue_))
    critical = np.arctanh(stats.norm.isf(0.025) / np.sqrt(matrix.ess_ - 1))
    wanted = np.tanh(np.arctanh(matrix.coef_) + np.outer([-1, 1], critical))
    assert_allclose(matrix.confidence_interval(), wanted)


def test_a_lazy_map_of_an_earlier_release_opens_first_in_a_new_process():
    if Version(dask.__version__) < DASK_THAT_STORED:
        pytest.skip(f"the graph was stored with Dask {DASK_THAT_STORED}")
    path = FOLDER / "0.3.0" / "LazyCellwiseCorrelation.pickle"
    code = f"import pickle; print(pickle.load(open({str(path)!r}, 'rb')).coef_.compute()[0])"
    printed = subprocess.check_output([sys.executable, "-c", code])
    x, y = data_for(path.stem)
    assert float(printed) == pytest.approx(np.corrcoef(x[:, 0], y[:, 0])[0, 1])


def test_a_stored_surrogate_test_keeps_normal_values_and_has_no_null_distribution():
    stored = pickle.loads((FOLDER / "0.2.0" / "SurrogateTest.pickle").read_bytes())
    assert stored.keep_values is False
    assert stored.null_distribution_ is None


def test_a_stored_correlation_test_gains_its_method():
    stored = pickle.loads((FOLDER / "0.2.0" / "CorrelationTest.pickle").read_bytes())
    assert list(stored.method_) == ["pearson", "pearson"]


def test_every_estimator_has_a_stored_pickle():
    stored = {path.stem for path in PICKLES}
    assert all(stored & {c.__name__ for c in type(e).__mro__} for e in ESTIMATORS)


@pytest.mark.parametrize(
    "path", PICKLES, ids=lambda path: f"{path.parent.name}-{path.stem}"
)
@pytest.mark.filterwarnings("ignore::skspatialassoc.SurrogateMismatchWarning")
@pytest.mark.filterwarnings("ignore::skspatialassoc.InfluentialSitesWarning")
def test_a_stored_estimator_behaves_as_a_new_fit(path):
    if path.stem.startswith("Lazy") and Version(dask.__version__) < DASK_THAT_STORED:
        pytest.skip(f"the graph was stored with Dask {DASK_THAT_STORED}")
    stored = pickle.loads(path.read_bytes())
    data = data_for(path.stem)
    fresh = clone(stored).fit(*data)
    name = f"{path.parent.name}/{path.stem}"
    if name in CORRECTED_SINCE:
        assert_keeps_its_own_results(stored, fresh, CORRECTED_SINCE[name])
        return
    assert_matches(stored, fresh)
    if hasattr(stored, "transform"):
        assert_allclose(stored.transform(data[0]), fresh.transform(data[0]))
        assert list(stored.get_feature_names_out()) == list(
            fresh.get_feature_names_out()
        )
    else:
        pd.testing.assert_frame_equal(stored.summary(), fresh.summary())
        assert stored.plot().ax_.get_xlabel() == fresh.plot().ax_.get_xlabel()
    if hasattr(stored, "report"):
        assert stored.report() == fresh.report()
    if hasattr(stored, "score"):
        assert stored.score(*data) == pytest.approx(fresh.score(*data))
