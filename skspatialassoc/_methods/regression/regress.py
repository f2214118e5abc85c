"""Find by how much y changes with each column, the others held fixed.

1. Split the terms and y into bands of scale, and add these up again with the `filters`' gains.
2. Least squares gives the slopes: of the filtered maps, and within each band.
3. Test each term, given the others, against the residuals. That null gives the `errors`.
4. Join the terms of each column of classes.
"""

from functools import partial

import numpy as np
from scipy import special, stats

from ..._io import Grouped
from ..._moments import ratio, standardize
from ..._runtime import one_blas_thread
from ..._typing import Floats, Ints
from ..correlation.bands import widen_bands
from ..correlation.null_distribution import NullDistribution
from ..correlation.pair_results import PairTests, join, stack
from ..correlation.pipeline import Options
from ..correlation.run import Run
from ..shared.least_squares import rounding_of
from ..shared.result import Internal, Result, Shared, UndefinedResults
from .errors import Errors, are_trends, between_patches
from .filters import Fit, Maps
from .terms import TermReader, Terms, without_small_groups

# The curve of a term has so many points.
_N_PARTS = 20
# A site that has a level to itself has a leverage of 1, and no residual.
_MOST_LEVERAGE = 0.9


class Slopes(Result):
    """The fitted attributes of ``MultiscaleRegression``."""

    terms: Shared[np.ndarray]
    coef: Floats
    pvalue: Floats
    feature_pvalue: Floats
    whole_coef: Floats
    band_coef: Floats
    bandwidths: Shared[Floats]
    n_samples: Shared[int]
    algorithm: Shared[str]
    rtol: Shared[float]
    # The next three have an axis of the overall slope and then the bands'.
    spread: Internal[Floats]
    # (p, K + 2, n_ways, n_families); the widest way counts.
    null_terms: Internal[Floats]
    null_variance: Internal[Floats]
    patch_error: Internal[Floats]
    patch_dof: Internal[Floats]
    # (p, 2, _N_PARTS): the filtered term and y, each given the other terms.
    curves: Internal[Floats]
    owners: Internal[Ints]  # The column of each term.
    comparisons: Internal[np.ndarray]  # What a class's slope compares, or "".
    causes: Internal[np.ndarray]  # Why a term has no p-value, or "".
    outcome: Internal[Shared[str]]
    n_left_out: Internal[Shared[int]]

    def interval(self, level: float, by_band: bool = False) -> tuple[Floats, Floats]:
        """Return the ends of each slope's interval, or of those within the bands."""
        variance = self.null_variance
        terms = self.null_terms.reshape(variance.size, -1)
        null = NullDistribution(terms, variance.ravel())
        critical = null.quantile((1 + level) / 2).reshape(variance.shape).max(axis=2)
        with np.errstate(divide="ignore"):
            margin = self.spread * critical / np.sqrt((1 - critical**2).clip(0))
        if by_band:
            return self.band_coef - margin[:, 1:], self.band_coef + margin[:, 1:]
        of_patches = self.patch_error * special.stdtrit(self.patch_dof, (1 + level) / 2)
        margin = np.maximum(margin[:, 0], of_patches)
        return self.coef - margin, self.coef + margin


@one_blas_thread()
def regress_by_scale(grouped: Grouped, reader: TermReader, options: Options) -> Slopes:
    """Fit the features of what `reader` has read."""
    grouped = without_small_groups(grouped)
    terms = Terms(grouped, reader)
    run = Run(grouped, options, len(terms.names))
    maps = Maps(run)
    rows = standardize(terms.rows, maps.weights)
    units = ratio(rows.scale[-1], rows.scale[:-1])
    rounding = rounding_of(terms.rows[:-1], rows.scale[:-1])
    bands = maps.bands(rows.z)
    gains = maps.gains(bands, rounding)
    filtered = np.tensordot(gains, bands, 1)
    fit = Fit.of(filtered, maps.weights, rounding)
    overall = Errors.of(fit, maps)
    band_coef = []
    by_band = []
    for number, band in enumerate(bands):
        within = Fit.of(band, maps.weights, rounding)
        band_coef.append(within.slopes)
        by_band.append(Errors.of(within, maps, number))
    whole = bands.sum(axis=0)
    trends = are_trends(whole[:-1], maps)
    for each in overall, *by_band:
        each.spread[trends] = np.nan
    tests = _side_by_side(overall, by_band)
    patches = np.repeat([[0.0], [1.0]], len(units), axis=1)
    for term, column in enumerate(terms.owners.tolist()):
        if column not in reader.classes:
            values = terms.columns[column]
            patches[:, term] = between_patches(values, term, fit, maps, gains)
    log_pvalue = _log_pvalues(fit, overall)
    by_patches = 2 * special.stdtr(patches[1], -ratio(np.abs(fit.coef), patches[0]))
    pvalue = np.maximum(np.exp(log_pvalue), np.nan_to_num(by_patches))
    joined = _join_classes(pvalue, terms.owners, filtered, rows.scale[:-1], fit, maps)
    spreads = np.column_stack([each.spread for each in (overall, *by_band)])
    return Slopes(
        terms=terms.names,
        coef=fit.slopes * units,
        pvalue=pvalue,
        feature_pvalue=joined,
        whole_coef=Fit.of(whole, maps.weights, rounding).slopes * units,
        band_coef=np.transpose(band_coef) * units[:, None],
        bandwidths=maps.bandwidths,
        n_samples=len(maps.weights),
        algorithm=run.algorithm,
        rtol=run.options.execution.rtol,
        spread=spreads * units[:, None],
        null_terms=tests.terms,
        null_variance=tests.variance,
        patch_error=patches[0] * units,
        patch_dof=patches[1],
        curves=_curves(fit, maps.weights, units, rows.scale[-1]),
        owners=terms.owners,
        comparisons=np.array(terms.comparisons, object),
        causes=_explain_gaps(terms.names, fit, pvalue),
        outcome=terms.outcome,
        n_left_out=sum(reader.n_rows) - len(maps.weights),
    )


def _side_by_side(overall: Errors, by_band: list[Errors]) -> PairTests:
    """Return all tests, by term, then the overall one and the bands', and then by way."""
    ways = []
    for way, whole in enumerate(overall.tests):
        bands = widen_bands(whole, stack([each.tests[way] for each in by_band]))
        ways.append(join(np.hstack, [stack([whole]), bands]))
    return join(partial(np.stack, axis=2), ways)


def _log_pvalues(fit: Fit, errors: Errors) -> Floats:
    """Test the correlation that each term would have with y, given the others."""
    r = fit.coef / np.hypot(fit.coef, errors.spread)
    by_way = [each.null.log_p_value(r, "two-sided") for each in errors.tests]
    return np.max(by_way, axis=0)


def _join_classes(
    pvalue: Floats, owners: Ints, filtered: Floats, scales: Floats, fit: Fit, maps: Maps
) -> Floats:
    """Return each column's p-value. That of several levels is an F-test of normal scores.

    These are of the principal axes of all its indicators, given the other columns. So they are
    uncorrelated, and the same whichever level is first.
    """
    joined = pvalue[np.unique(owners, return_index=True)[1]]
    columns = np.flatnonzero(np.bincount(owners) > 1)
    if not len(columns):
        return joined
    roots = np.sqrt(maps.weights)
    axes = np.zeros(fit.partial.shape)
    for column in columns:
        levels = owners == column
        own = levels & fit.known
        basis = np.linalg.qr((fit.partial[own] * roots).T)[0].T
        indicators = (filtered[:-1][levels] * roots) @ basis.T * scales[levels, None]
        turn = np.linalg.svd(np.vstack([indicators, indicators.sum(axis=0)]))[2]
        axes[own] = turn @ basis / roots
    tested = axes.any(axis=1)
    joined[columns] = np.nan
    if not tested.any():
        return joined
    axes = axes[tested]
    # Many levels fit the errors at their borders, so each residual is that of a site left out.
    leverage = (fit.basis**2).sum(axis=0).clip(max=_MOST_LEVERAGE)
    coef = maps.dot(axes, filtered[-1])
    left_out = fit.residuals / (1 - leverage)
    turned = fit._replace(coef=coef, partial=axes, residuals=left_out)
    log_pvalues = _log_pvalues(turned, Errors.of(turned, maps))
    scores = special.ndtri_exp(log_pvalues - np.log(2))
    # The scores share the noise of their variances, which rest on the sites that carry the axes.
    n_sites = 1 / ((axes * roots) ** 4).sum(axis=1)
    for column in columns:
        if (own := (owners[tested] == column) & ~np.isnan(scores)).any():
            fstat = np.mean(scores[own] ** 2)
            joined[column] = stats.f.sf(fstat, own.sum(), n_sites[own].mean())
    return joined


def _curves(fit: Fit, weights: Floats, units: Floats, y_scale: Floats) -> Floats:
    """Return the means of each partial term, and of y beside it, in equal parts of the sites."""
    curves = np.full((len(units), 2, _N_PARTS), np.nan)
    for term in np.flatnonzero(fit.known):
        x = fit.partial[term]
        parts = np.searchsorted(np.quantile(x, np.arange(1, _N_PARTS) / _N_PARTS), x)
        both = x / units[term], fit.coef[term] * x + fit.residuals
        sums = np.array([np.bincount(parts, weights * each, _N_PARTS) for each in both])
        curves[term] = y_scale * ratio(sums, np.bincount(parts, weights, _N_PARTS))
    return curves


def _explain_gaps(names: np.ndarray, fit: Fit, pvalue: Floats) -> np.ndarray:
    """Return why each term has no p-value, or "", and warn of those."""
    causes = np.full(len(names), "", object)
    trend = "it is little more than a trend, of which a map has only one"
    causes[np.isnan(pvalue)] = trend
    if not fit.residuals.any():
        causes[:] = "the terms explain y exactly, and leave no error to judge by"
    causes[~fit.known] = "it is constant, or the other terms or the groups explain it"
    UndefinedResults().add_each(names, causes).warn()
    return causes
