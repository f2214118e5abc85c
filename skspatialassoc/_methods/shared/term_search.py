"""Find the curves, thresholds and products by which covariates act on a map.

1. Whiten the map and its terms as sqrt(w) (v - rho N v), so that no large pattern fits by luck.
   N v is the mean of the 8 nearest other sites, and of all that tie with the last within 1e-6.
2. Fit by least squares. The residual r is the variable less that fit, centred.
3. rho becomes the least of 0, 0.01, ... 0.99 for which e = r - rho N r has e . N e <= 0. It starts
   at 0, and changes at most three times a round, each time with a new fit.
4. The candidates are blocks of terms: a step in each numeric covariate, where the whitened step
   has the largest inner product with the whitened residual; a natural cubic spline of each, with
   knots at even quantiles from 0.025 to 0.975; each product of two; all indicators times each;
   and a spline of the fitted map. None may bring the t terms so far above n / 2.
5. A candidate's chi-square is n - t times the share of the whitened residual's squares that it
   explains. The least p-value, times the number of candidates and any `TRIES_OF_A_STEP`, must be
   below `LEVEL`. That block is added, which ends a round.
6. A block's sandwich score is 1' U inv(U'U) U' 1, a chi-square, where U is the whitened residual
   times its new orthonormal columns, site by site.

Arrays have a first axis of variables, of length 1 where all share them.
``python -m benchmarks.covariates`` is the study of the numbers below.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._moments import standardize, weigh
from ..._runtime import spans
from ..._sites import NeighborMeans
from ..._typing import Floats, Ints, Mask

LEVEL = 0.05
N_KNOTS = 8
# The best of all cuts of a covariate is worth about so many independent tries.
TRIES_OF_A_STEP = 30
MOST_ROUNDS = 12
_RHOS = np.arange(100) / 100
_MOST_REFITS = 3
# A direction with less than this share of a block's squares is new only by rounding.
_NEW = 1e-10
# Variables are fitted together while their terms have about so many values.
_VALUES = 2**20


class Rows(NamedTuple):
    """Maps along the last axis, and their means around each site."""

    values: Floats
    around: Floats

    def select(self, chosen: Ints) -> "Rows":
        """Return those of some variables."""
        return Rows(of_some(self.values, chosen), of_some(self.around, chosen))


class Candidates(NamedTuple):
    """The covariates, and what does not depend on the variable that they are fitted to."""

    numeric: Floats  # (., k, n), standardised. A copy of an earlier one is 0.
    order: Ints  # (., k, n): the sites, by each of those.
    splines: Rows  # (., k, N_KNOTS - 2, n)
    indicators: Floats  # (m, n)
    names: tuple[str, ...]  # Of the numeric ones.
    classes: str

    def select(self, chosen: Ints) -> "Candidates":
        """Return those of some variables."""
        numeric, order = (of_some(each, chosen) for each in (self.numeric, self.order))
        splines = self.splines.select(chosen)
        return self._replace(numeric=numeric, order=order, splines=splines)


class FittedTerms(NamedTuple):
    """What the search finds of each variable."""

    residuals: Floats
    n_terms: Ints  # Beside the constant.
    names: np.ndarray  # For each, a list: of the blocks that were added.
    curved: Mask  # One of those stands also where the variance is uneven.


class _Fit(NamedTuple):
    rho: Floats
    terms: Floats  # Whitened.
    turn: Floats  # What makes those orthonormal.
    errors: Floats  # The whitened residuals.
    residuals: Floats


class _Branch(NamedTuple):
    """Variables that have taken the same blocks so far."""

    rows: Ints
    terms: Rows  # Orthonormal, and filled up with rows of 0.
    rho: Floats
    names: list[str]


def of_some(shared_or_own: np.ndarray, chosen: Ints) -> np.ndarray:
    """Return the part of an array that belongs to some variables."""
    return shared_or_own if len(shared_or_own) == 1 else shared_or_own[chosen]


def bends(z: Floats, n_knots: int) -> Floats:
    """Return what a natural cubic spline adds to each standardised row, on an axis before sites."""
    knots = np.quantile(np.sort(z), np.linspace(0.025, 0.975, n_knots), axis=-1)
    knots = np.moveaxis(knots, 0, -1)[..., None]
    z = z[..., None, :]
    gaps = (knots[..., -1:, :] - knots[..., :-1, :]).clip(_NEW**2)
    within = (z - knots[..., :-1, :]).clip(0, gaps)
    beyond = (z - knots[..., -1:, :]).clip(0)
    cubes = within * within * within / gaps + 3 * beyond * gaps
    # Knots lie close on skewed values, and the rows are then nearly alike.
    rows = cubes[..., :-1, :] - cubes[..., -1:, :]
    triangle = np.asarray(np.linalg.qr(rows.mT, "r"))
    axes, sizes, _ = np.linalg.svd(triangle.mT)
    sizes[sizes <= _NEW * np.sqrt(z.shape[-1])] = np.inf
    return axes[..., : sizes.shape[-1]].mT / sizes[..., None] @ rows


class TermSearch:
    """The search on one set of sites."""

    def __init__(self, neighbors: NeighborMeans, weights: Floats | None) -> None:
        self.neighbors = neighbors
        self.weights = weights
        self.roots = None if weights is None else np.sqrt(weights)

    def candidates(
        self, numeric: Floats, indicators: Floats, names: tuple[str, ...], classes: str
    ) -> Candidates:
        """Prepare `numeric` covariates, shaped (., k, n)."""
        z = standardize(numeric).z
        alike = np.abs(z @ z.mT) > (1 - _NEW) * z.shape[-1]
        z[np.tril(alike, -1).any(axis=-1)] = 0
        splines = self._rows(bends(z, N_KNOTS))
        return Candidates(z, z.argsort(), splines, indicators, names, classes)

    def fit(
        self, values: Floats, start: Floats, candidates: Candidates, judges: bool
    ) -> FittedTerms:
        """Fit standardised rows of `values`, beginning with centred, orthonormal terms.

        Unless it `judges` the blocks that it adds, all variables count as curved.
        """
        count, n = values.shape
        n_terms = np.zeros(count, np.int64)
        curved = np.full(count, not judges)
        unnamed = np.empty(count, object)
        found = FittedTerms(np.empty_like(values), n_terms, unnamed, curved)
        maps = self._rows(values)
        constant = np.full((len(start), 1, n), n**-0.5)
        first = self._rows(np.concatenate([constant, start], axis=1))
        width = start.shape[1] + N_KNOTS * (1 + len(candidates.names))
        batches = (np.r_[span] for span in spans(count, _VALUES // (n * width)))
        waiting = [_Branch(k, first.select(k), np.zeros(len(k)), []) for k in batches]
        while waiting:
            rows, terms, rho, names = waiting.pop()
            fit = self._fit_terms(maps.select(rows), terms, rho)
            found.residuals[rows] = fit.residuals
            found.n_terms[rows] = fit.turn.any(axis=-1).sum(axis=-1) - 1
            for row in rows:
                found.names[row] = names
            if len(names) == MOST_ROUNDS:
                continue
            offers = self._blocks(candidates.select(rows), values[rows], fit)
            for name, chosen, block in self._choose(offers, fit):
                if not found.curved[rows[chosen]].all():
                    found.curved[rows[chosen]] |= self._stands(block, fit, chosen)
                more = _extended(terms.select(chosen), block)
                branch = _Branch(rows[chosen], more, fit.rho[chosen], [*names, name])
                waiting.append(branch)
        return found

    def _rows(self, values: Floats) -> Rows:
        return Rows(values, self.neighbors(values))

    def _whiten(self, rows: Rows, rho: Floats) -> Floats:
        whitened = rows.around * -rho.reshape(-1, *[1] * (rows.around.ndim - 1))
        whitened += rows.values
        if self.roots is not None:
            whitened *= self.roots
        return whitened

    def _fit_terms(self, maps: Rows, terms: Rows, rho: Floats) -> _Fit:
        """Alternate between the fit to the whitened maps and the choice of rho."""
        for refits_left in range(_MOST_REFITS, -1, -1):
            whitened = self._whiten(terms, rho)
            target = self._whiten(maps, rho)
            turn = _inverse_root(whitened @ whitened.mT, 1e-14)
            slopes = (turn.mT @ (turn @ (whitened @ target[..., None]))).mT
            left = [a - (slopes @ b)[:, 0] for a, b in zip(maps, terms, strict=True)]
            mean = weigh(left[0], self.weights).mean(axis=1, keepdims=True)
            residuals = left[0] - mean
            better = self._least_rho(residuals, left[1] - mean)
            if not refits_left or np.array_equal(better, rho):
                break
            rho = better
        return _Fit(rho, whitened, turn, target - (slopes @ whitened)[:, 0], residuals)

    def _least_rho(self, residuals: Floats, once: Floats) -> Floats:
        """Return the least rho that leaves no positive autocorrelation; `once` are their means."""
        twice = self.neighbors(once)
        weighted = weigh(np.array([residuals, once]), self.weights)
        around = np.array([once, twice])[:, None]
        (constant, square), (cross, last) = np.vecdot(weighted, around)
        rho = _RHOS[:, None]
        enough = (constant - rho * (square + cross) + rho**2 * last <= 0).T
        enough[:, -1] = True
        return _RHOS[enough.argmax(axis=1)]

    def _blocks(
        self, candidates: Candidates, values: Floats, fit: _Fit
    ) -> Iterator[tuple[list[str], Rows, int]]:
        """Yield the names of some blocks, their rows as (., blocks, rows, n), and their tries."""
        z, _, splines, indicators, names, classes = candidates
        steps = self._rows(self._best_steps(candidates, fit))
        yield [f"{name} (threshold)" for name in names], steps, TRIES_OF_A_STEP
        yield [f"{name} (curved)" for name in names], splines, 1
        for k, name in enumerate(names):
            own = z[:, k, None, None]
            if others := [f"{name} x {other}" for other in names[k + 1 :]]:
                yield others, self._rows(own * z[:, k + 1 :, None]), 1
            if len(indicators):
                yield [f"{name} x {classes}"], self._rows(own * indicators), 1
        joint = bends(standardize(values - fit.residuals).z, N_KNOTS)
        yield ["the joint effect (curved)"], self._rows(joint[:, None]), 1

    def _best_steps(self, candidates: Candidates, fit: _Fit) -> Floats:
        """Cut each covariate where its whitened step has the largest product with the errors."""
        weighted = weigh(fit.errors, self.roots)
        pull = weighted - fit.rho[:, None] * self.neighbors.transposed(weighted)
        order = candidates.order
        ascending = np.take_along_axis(candidates.numeric, order, -1)
        sums = np.take_along_axis(pull[:, None], order, -1).cumsum(axis=-1)
        sizes = np.abs(sums[..., :-1]) * (np.diff(ascending) > 0)
        cuts = np.take_along_axis(ascending, sizes.argmax(axis=-1)[..., None], -1)
        return (candidates.numeric > cuts)[:, :, None].astype(float)

    def _choose(
        self, offers: Iterator[tuple[list[str], Rows, int]], fit: _Fit
    ) -> Iterator[tuple[str, Ints, Rows]]:
        """Yield each block that some variables take, which those are, and its rows for them."""
        count, n = fit.errors.shape
        n_terms = fit.turn.any(axis=-1).sum(axis=-1, keepdims=True)
        squares = (fit.errors**2).sum(axis=1, keepdims=True)
        # What an exact fit leaves has no pattern to find.
        squares[(fit.residuals**2).mean(axis=1) < _NEW**2] = np.inf
        least = np.full(count, np.log(LEVEL))
        winners = np.full(count, -1)
        n_candidates = np.zeros(count)
        kept: list[tuple[str, Rows]] = []
        for names, rows, tries in offers:
            if not rows.values.size:
                continue
            whitened = self._whiten(rows, fit.rho)
            gram = whitened @ whitened.mT
            old = whitened @ fit.terms.mT[:, None] @ fit.turn.mT[:, None]
            turn = _inverse_root(gram - old @ old.mT, _NEW, gram)
            scores = turn @ (whitened @ fit.errors[:, None, :, None])
            dof = turn.any(axis=-1).sum(axis=-1)
            chi_squared = (n - n_terms) * (scores**2).sum(axis=(2, 3)) / squares
            log_p = _log_tail(chi_squared, dof) + np.log(tries)
            is_candidate = (dof > 0) & (n_terms + dof <= n / 2)
            n_candidates += is_candidate.sum(axis=1)
            for k in np.flatnonzero((log_p < least[:, None]).any(axis=0)):
                # Of blocks that differ by rounding alone, the first counts.
                wins = is_candidate[:, k] & (log_p[:, k] < least * (1 + 1e-6))
                least[wins] = log_p[wins, k]
                winners[wins] = len(kept)
                kept.append((names[k], Rows(rows.values[:, k], rows.around[:, k])))
        winners[least + np.log(n_candidates.clip(1)) >= np.log(LEVEL)] = -1
        for winner in np.unique(winners[winners >= 0]):
            name, rows = kept[winner]
            chosen = np.flatnonzero(winners == winner)
            yield name, chosen, rows.select(chosen)

    def _stands(self, block: Rows, fit: _Fit, chosen: Ints) -> Mask:
        """Test a block by the sandwich score, which assumes no even variance."""
        whitened = self._whiten(block, fit.rho[chosen])
        basis = fit.turn[chosen] @ fit.terms[chosen]
        new = whitened - whitened @ basis.mT @ basis
        new = _inverse_root(new @ new.mT, _NEW, whitened @ whitened.mT) @ new
        parts = new * fit.errors[chosen, None]
        turn = _inverse_root(parts @ parts.mT, _NEW)
        scores = turn @ parts.sum(axis=-1, keepdims=True)
        dof = turn.any(axis=-1).sum(axis=-1)
        return _log_tail((scores**2).sum(axis=(1, 2)), dof) < np.log(LEVEL)


def _extended(terms: Rows, block: Rows) -> Rows:
    """Add what is new of a block to orthonormal terms."""
    slopes = block.values @ terms.values.mT
    new = [own - slopes @ old for own, old in zip(block, terms, strict=True)]
    turn = _inverse_root(new[0] @ new[0].mT, _NEW, block.values @ block.values.mT)
    return Rows(*(joined(old, turn @ own) for own, old in zip(new, terms, strict=True)))


def joined(first: Floats, second: Floats) -> Floats:
    """Join two stacks of rows, either of which all variables may share."""
    count = max(len(first), len(second))
    both = [np.broadcast_to(each, (count, *each.shape[1:])) for each in (first, second)]
    return np.concatenate(both, axis=1)


def _inverse_root(gram: Floats, share: float, whole: Floats | None = None) -> Floats:
    """Return what makes rows with this Gram matrix orthonormal.

    A direction becomes 0 if it has under a `share` of the trace, or of that of the `whole`.
    """
    sizes, axes = np.linalg.eigh(gram)
    trace = np.trace(gram if whole is None else whole, axis1=-2, axis2=-1)
    sizes[sizes <= share * trace[..., None]] = np.inf
    return axes.mT / np.sqrt(sizes)[..., None]


def _log_tail(chi_squared: Floats, dof: Ints) -> Floats:
    """Return the log of the p-value; where that underflows, by its leading term."""
    half = chi_squared.clip(1e-300) / 2
    shape = dof.clip(1) / 2
    tail = special.gammaincc(shape, half)
    far = (shape - 1) * np.log(half) - half - special.gammaln(shape)
    return np.where(tail > 1e-300, np.log(tail.clip(1e-300)), far)
