"""The report on the skill of some models."""

from itertools import groupby

import numpy as np

from ..._io import Labels
from ..._typing import Mask
from ..correlation.report import name_scales
from ..shared.pvalues import adjust_holm
from ..shared.sentences import ALPHA, describe_adjustment, format_p
from .judge import Comparison, Skill

_GOOD = 0.5  # An R² that a reader would take for skill.


def report_skill(fit: Skill, comparison: Comparison | None, labels: Labels) -> str:
    """Return a line on each model, and one on each comparison with the reference."""
    models = range(len(labels.features))
    lines = [_describe(fit, labels, k) for k in models]
    if comparison:
        others = (k for k in models if k != comparison.reference)
        lines += [_compare(fit, comparison, labels, k) for k in others]
    lines.append(
        f"skspatialassoc's MultiscaleSkill split the maps of {fit.n_samples:,} sites into "
        f"{fit.r2.shape[1]} bands of scale. Skill is an R² above 0 with a significant correlation, "
        "allowing for autocorrelation and the number of bands. The verdicts are on these maps, not "
        f"on the methods that made them.{describe_adjustment(labels)}"
    )
    return "\n".join(lines)


def _where(fit: Skill, labels: Labels, chosen: Mask) -> str:
    """Name the runs of neighbouring bands."""
    if chosen.all():
        return "all scales"
    by_flag = groupby(range(len(chosen)), chosen.__getitem__)
    runs = [list(run) for flag, run in by_flag if flag]
    return " and ".join(name_scales(fit.bandwidths, run, labels) for run in runs)


def _describe(fit: Skill, labels: Labels, k: int) -> str:
    text = (
        f"{labels.features[k]} predicts {labels.target} with R² = {fit.whole_r2[k]:.2f}, an RMSE "
        f"of {fit.rmse[k]:.3g} and a bias of {fit.bias[k]:.3g}."
    )
    skilled = (fit.r2[k] > 0) & (fit.coef[k] > 0) & (adjust_holm(fit.pvalue[k]) < ALPHA)
    if skilled.any():
        text += f" It has significant skill at {_where(fit, labels, skilled)}"
    else:
        text += " No band shows significant skill"
    text += f"; R² is {fit.r2[k, 0]:.2f} in the finest band and {fit.r2[k, -1]:.2f} in the widest."
    if (unproven := (fit.r2[k] > _GOOD) & ~skilled).any():
        text += (
            f" At {_where(fit, labels, unproven)} it fits well, but the map has too few "
            "independent patterns to rule out chance."
        )
    shares = fit.error_share[k]
    if np.isnan(shares).all():
        return text
    largest = int(np.nanargmax(shares))
    return (
        f"{text} The largest part of its errors' variance, {shares[largest]:.0%}, lies at "
        f"{name_scales(fit.bandwidths, [largest], labels)}."
    )


def _compare(fit: Skill, comparison: Comparison, labels: Labels, k: int) -> str:
    reference = comparison.reference
    names = labels.features
    pvalue = comparison.whole_comparison_pvalue[k]
    if np.isnan(pvalue) and not comparison.unlike[k]:
        return f"The errors of {names[k]} and {names[reference]} vary alike, and have no test."
    ratio = comparison.whole_error_variance_ratio[k]
    steadier, other = (k, reference) if ratio < 1 else (reference, k)
    text = (
        f"The errors of {names[k]} have {ratio:.3g} times the variance of those of "
        f"{names[reference]}{'' if np.isnan(pvalue) else f' (p {format_p(pvalue)})'}. "
    )
    if comparison.unlike[k]:
        text += "They differ too much in smoothness for a verdict on the whole."
    elif pvalue >= ALPHA:
        text += "On the whole, neither is significantly better."
    elif fit.rmse[steadier] >= fit.rmse[other]:
        text += (
            f"That leaves out the bias, which one map cannot test: {names[steadier]} has the "
            "larger RMSE."
        )
    else:
        text += f"On the whole, {names[steadier]} is better."
    significant = comparison.comparison_adjusted_pvalue[k] < ALPHA
    ratios = comparison.error_variance_ratio[k]
    for model, smaller in (k, ratios < 1), (reference, ratios > 1):
        if (bands := significant & smaller).any():
            text += f" The errors of {names[model]} vary less at {_where(fit, labels, bands)}."
    return text
