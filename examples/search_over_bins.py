"""
Searching over bins
===================

``score`` measures how well the fitted correlograms predict held-out pairs. It never looks
at the association, so choosing bins by it is not p-hacking.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import GridSearchCV, KFold

from skspatialassoc import ModifiedTTest
from skspatialassoc.datasets import make_correlated_fields

x, y, coords = make_correlated_fields(
    1500, correlation=0, covariance="gaussian", length_scale=0.03, random_state=0
)
X = pd.DataFrame({"x": x, "east": coords[:, 0], "north": coords[:, 1]})

search = GridSearchCV(
    ModifiedTTest(coords_from=["east", "north"], check_binning=False),
    {"binning": ["geor", "log"], "binning__n_bins": [3, 6, 13, 20, 40, 100, 300]},
    cv=KFold(3, shuffle=True, random_state=0),
    error_score="raise",
).fit(X, y)
print(search.best_params_)
print(search.best_estimator_.summary())

# %%
# Equal bins need to be very many before they see this short range.
figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained")
for name, rows in pd.DataFrame(search.cv_results_).groupby("param_binning"):
    label = {"geor": "equal widths", "log": "log bins"}[name]
    left.semilogx(
        rows["param_binning__n_bins"], 1000 * rows["mean_test_score"], "o-", label=label
    )
left.set(xlabel="Number of bins", ylabel="Held-out score (thousandths)")
left.legend(frameon=False)
search.best_estimator_.plot(right)
plt.show()
