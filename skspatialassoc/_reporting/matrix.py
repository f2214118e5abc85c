"""The table and the report of ``CorrelationMatrix``."""

import numpy as np
import pandas as pd

from .._correlation.routes.column_matrix import CorrelationMatrices
from .._inputs import Labels
from .._typing import Floats
from .sentences import (
    ALPHA,
    CorrelationSummary,
    describe,
    describe_adjustment,
    format_p,
)

_MOST_LINES = 5


def tabulate_pairs(
    fit: CorrelationMatrices, names: np.ndarray, replication: Floats | None
) -> pd.DataFrame:
    """Return a row for each distinct pair, the strongest evidence first."""
    places, first, second = fit.distinct()
    fields = ("coef", "pvalue", "pvalue_fdr", "ess", "n_samples", "method")
    columns = {name: getattr(fit, name).ravel()[places] for name in fields}
    if replication is not None:
        columns["replication_pvalue"] = replication.ravel()[places]
    # Very small p-values underflow, and would tie.
    order = np.lexsort([-(columns["coef"] ** 2) * columns["ess"], columns["pvalue"]])
    index = pd.MultiIndex.from_arrays(
        [names[first], names[second]], names=["feature_x", "feature_y"]
    )
    return pd.DataFrame(columns, index).iloc[order]


def report_pairs(table: pd.DataFrame, labels: Labels, alternative: str) -> str:
    """Return the counts, and then the strongest pairs of such a table."""
    significant = table.coef[table.pvalue_fdr < ALPHA]
    counts = (
        f"Of {table.pvalue.count():,} pair(s) tested, {len(significant):,} "
        f"{'is' if len(significant) == 1 else 'are'} significant at a false discovery rate of 5%, "
        "by p-values adjusted for multiple testing (Benjamini-Hochberg): "
        f"{(significant > 0).sum():,} positive and {(significant < 0).sum():,} negative."
        f"{describe_adjustment(labels)}"
    )
    if n_untested := table.pvalue.isna().sum():
        counts += f" {n_untested:,} more could not be tested."
    if len(table) > _MOST_LINES:
        counts += f" The {_MOST_LINES} with the strongest evidence follow."
    lines = [counts]
    for row in table.head(_MOST_LINES).itertuples():
        found = CorrelationSummary(
            row.coef, np.nan, np.nan, row.pvalue, row.n_samples, row.ess, row.pvalue_fdr
        )
        line = describe(
            row.Index,
            found,
            row.method,
            alternative,
            "skspatialassoc's CorrelationMatrix",
        )
        if not np.isnan(replication := getattr(row, "replication_pvalue", np.nan)):
            line += (
                " That holds for these maps; for new ones, a t-test across them gives "
            )
            line += f"p {format_p(replication)}."
        lines.append(line)
    return "\n".join(lines)
