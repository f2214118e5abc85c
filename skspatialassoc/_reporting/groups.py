"""The groups of a test, as a table and in words."""

from typing import Any

import numpy as np
import pandas as pd

from .._correlation.results import GroupTests
from .._typing import Floats
from .sentences import ALPHA, format_p
from .tables import tabulate


def tabulate_groups(features: Any, tests: GroupTests, alternative: str) -> pd.DataFrame:
    """Return a row per feature and group, and band if there are any."""
    axes = {"feature": features, "group": tests.groups}
    if tests.group_coef.ndim > 2:
        axes["band"] = range(tests.group_coef.shape[2])
    low, high = tests.interval(0.95, alternative)
    columns = {
        "coef": tests.group_coef,
        "ci_low": low,
        "ci_high": high,
        "pvalue": tests.group_pvalue,
    }
    return tabulate(axes, columns)


def describe_replication(coef: Floats, pvalue: float, where: str = "") -> str:
    """Say that a result holds for the given maps, and whether a new map would show it too."""
    coef = coef[~np.isnan(coef)]
    if len(coef) < 2:
        return ""
    text = (
        f" That holds for these {len(coef):,} maps together; their own correlations{where} run "
        f"from {coef.min():.2f} to {coef.max():.2f}."
    )
    if np.isnan(pvalue):
        return (
            f"{text} To say whether a new map would show the same takes at least three."
        )
    if pvalue < ALPHA:
        sign = "positive" if coef.mean() > 0 else "negative"
        verdict = f"They agree well enough to expect a {sign} correlation in new maps of this kind"
    else:
        verdict = "They do not show that new maps of this kind would be correlated"
    return f"{text} {verdict} (t-test across the maps, p {format_p(pvalue)})."
