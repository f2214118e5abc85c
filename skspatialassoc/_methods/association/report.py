"""The report on a table."""

import numpy as np

from ..._io import Labels, list_some
from ..shared.sentences import (
    ALPHA,
    describe_adjustment,
    describe_counts,
    format_p,
    strongest_first,
)
from .associate import Associations


def report_associations(fit: Associations, labels: Labels) -> str:
    """Return the counts, a line for each of the strongest, and those that may be chance."""
    adjustment = describe_adjustment(labels).replace("correlation", "association")
    counts = describe_counts(labels.target, fit.pvalue_fdr).replace(
        "evidence", "relation"
    )
    lines = [
        f"{counts} skspatialassoc's AssociationTest "
        "looked at each scale for trends, humps and differences between classes, allowing for "
        f"autocorrelation. Strength runs from 0 to 1.{adjustment}"
    ]
    significant_first = -fit.coef - 2 * (fit.pvalue_fdr < ALPHA)
    lines += [_describe(fit, labels, k) for k in strongest_first(significant_first)]
    doubtful = (fit.naive_pvalue < ALPHA) & (fit.pvalue >= ALPHA)
    names = [
        f"{labels.features[k]} (strength {fit.coef[k]:.2f})"
        for k in np.argsort(-fit.coef, kind="stable")
        if doubtful[k]
    ]
    if names:
        lines.append(
            f"Smoothness alone could explain the relation with {list_some(names)}, which a test "
            "of independent sites would call significant."
        )
    return "\n".join(lines)


def _describe(fit: Associations, labels: Labels, k: int) -> str:
    name = labels.features[k]
    if fit.causes[k]:
        return f"{name} could not be tested: {fit.causes[k]}."
    figures = (
        f"strength {fit.coef[k]:.2f}, p {format_p(fit.pvalue[k])}, adjusted p "
        f"{format_p(fit.pvalue_fdr[k])}, worth {fit.ess[k]:,.0f} independent sites"
    )
    if fit.pvalue_fdr[k] >= ALPHA:
        return f"{name} shows no significant relation with {labels.target} ({figures})."
    return (
        f"{name} is related to {labels.target} ({figures}). {fit.direction[k]}".rstrip()
    )
