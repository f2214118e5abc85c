"""The sums that need both variables of a pair: for listed pairs, or by matrix products."""

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from ..._moments import ratio, row_products, weigh
from ..._pair_sums import totals_by_bin
from ..._runtime import spans
from ..._typing import Floats, Ints
from . import constants
from .geometry import products_by_lag, sum_windowed_products
from .variables import Maps, Variables


class Pairing(ABC):
    """Some pairs of the variables. Each method returns a number for each pair."""

    variables: Variables
    shared_weight: Floats  # The total weight of the sites that have both variables.
    kish_size: Floats  # That total squared, over the sum of their squared weights.

    def _weigh_shared_sites(self) -> None:
        sites = self.variables.geometry.sites
        present = self.variables.present
        total = np.array(float(sites.n_sites))
        squares = np.array(sites.weight_squares)
        if present is not None:
            total = squares = self.inner(present.astype(float), sites.weights)
            if sites.weights is not None:
                squares = self.inner(sites.weigh(present))
        self.shared_weight = total
        self.kish_size = total**2 / squares

    @abstractmethod
    def ends(self, numbers: Floats) -> Floats:
        """Return a number of the one variable above that of the other."""

    def product(self, numbers: Floats) -> Floats:
        """Multiply a number of the one variable by that of the other."""
        return self.ends(numbers).prod(axis=0)

    @abstractmethod
    def inner(self, rows: Floats, weights: Floats | None = None) -> Floats:
        """Return the inner product of the two variables' rows."""

    @abstractmethod
    def local_variance(self, maps: Maps) -> Floats:
        """Return ``u' K u``, where u are the two maps' centred products and K is the window."""

    @abstractmethod
    def by_lag(self) -> list[Floats]:
        """Return what autocorrelation adds to the remainders' variance, by each grid's lags."""

    def r_squared(self, maps: Maps) -> Floats:
        """Return the square of the two maps' correlation."""
        inner = self.inner(maps.values, self.variables.geometry.sites.weights)
        return ratio(inner**2, self.product(maps.squares))


class ListedPairs(Pairing):
    """Pairs from a list, whose two variables have the same gaps. Their sums are exact."""

    def __init__(self, variables: Variables, variable_pairs: Ints) -> None:
        self.variables = variables
        self.pairs = variable_pairs
        self._weigh_shared_sites()

    def ends(self, numbers: Floats) -> Floats:
        return numbers[self.pairs.T]

    def inner(self, rows: Floats, weights: Floats | None = None) -> Floats:
        return row_products(rows, self.pairs, weights)

    def products(self, maps: Maps) -> Floats:
        """Return each pair's product at each site."""
        first, second = self.pairs.T
        products = maps.values[first]
        has_one_partner = (second == second[0]).all()
        products *= maps.values[second[0] if has_one_partner else second]
        return products

    def local_variance(self, maps: Maps) -> Floats:
        variables = self.variables
        sites = variables.geometry.sites
        products = self.products(maps)
        products -= (sites.weigh(products).sum(axis=1) / self.shared_weight)[:, None]
        if variables.present is not None:
            products *= variables.present[self.pairs[:, 0]]
        execution = variables.geometry.execution
        strata = variables.local_strata
        window = variables.window
        sums = sum_windowed_products(sites, products, strata, window, execution)
        weighted = sites.weigh(products)
        return np.einsum("vn,vn->v", weighted, weighted) + 2 * sums

    def by_lag(self) -> list[Floats]:
        variables = self.variables
        present = variables.present
        if present is not None:
            present = present[self.pairs[:, 0]]
        values = variables.remainders.values
        return products_by_lag(variables.geometry.lags, values, self.pairs, present)


_BATCH = 2**16


class LowRankWindow(NamedTuple):
    """The window K as its leading eigenvectors, and a diagonal for all the others.

    K is not positive definite, so the eigenvalues keep their signs.
    """

    values: Floats
    vectors: Floats  # A row each. They weigh and centre the products that they meet.
    diagonal: Floats

    @classmethod
    def of(cls, variables: Variables) -> "LowRankWindow":
        """Decompose the window, which depends on the sites alone."""
        sites = variables.geometry.sites
        n = sites.n_sites
        strata = variables.local_strata
        execution = variables.geometry.execution
        members = variables.window[None]
        totals = totals_by_bin(sites.weighted(None), strata, members, execution)

        def apply(vector: Floats) -> Floats:
            return vector.ravel() + totals(vector.reshape(1, -1)).ravel()

        if n <= 2 * constants.WINDOW_EIGENVECTORS + 1:
            values, vectors = np.linalg.eigh([apply(row) for row in np.eye(n)])
        else:
            start = np.random.default_rng(0).normal(size=n)
            operator = LinearOperator((n, n), apply, dtype=float)
            count = constants.WINDOW_EIGENVECTORS
            values, vectors = eigsh(operator, count, v0=start, tol=1e-2)
        weights = sites.weigh(np.ones(n))
        centred = weights * (vectors.T - (weights @ vectors)[:, None] / n)
        diagonal = (1 - vectors**2 @ values) * weights**2
        return cls(values, centred.astype(np.float32), diagonal)


class AllPairs(Pairing):
    """Each of some rows with each of some others, numbered row by row.

    The local variance, and a small part of the sums by lag, are approximate. Each row is measured
    on its own sites, whatever its partner lacks.
    """

    def __init__(self, variables: Variables, window: LowRankWindow) -> None:
        self.variables = variables
        self.window = window
        rows = variables.remainders.values
        self.lag_factors = [lags.factors(rows) for lags in variables.geometry.lags]
        self.first: Ints = np.arange(len(variables.coefficients))
        self.second: Ints = self.first

    def between(self, first: Ints, second: Ints) -> "AllPairs":
        """Return the pairs of these rows, which share all that was computed."""
        chosen = copy.copy(self)
        chosen.first = first
        chosen.second = second
        chosen._weigh_shared_sites()
        return chosen

    def ends(self, numbers: Floats) -> Floats:
        both = np.broadcast_arrays(numbers[self.first, None], numbers[self.second])
        return np.reshape(both, (2, -1))

    def inner(self, rows: Floats, weights: Floats | None = None) -> Floats:
        return (rows[self.first] @ weigh(rows[self.second], weights).T).ravel()

    def local_variance(self, maps: Maps) -> Floats:
        sites = self.variables.geometry.sites
        values, vectors, diagonal = self.window
        a, b = (maps.values[k].astype(np.float32) for k in (self.first, self.second))

        def sums(first: np.ndarray, weights: Floats, second: np.ndarray) -> np.ndarray:
            return (first * weights.astype(np.float32)) @ second.T

        mean = sums(a, sites.weigh(np.ones(sites.n_sites)), b) / sites.n_sites
        total = sums(a * a, diagonal, b * b) - 2 * mean * sums(a, diagonal, b)
        total = total + mean**2 * diagonal.sum()
        for value, vector in zip(values, vectors, strict=True):
            total += value * sums(a, vector, b) ** 2
        if (present := self.variables.present) is None:
            return total.ravel()
        # Each row has unit length on its own sites, and r on those that both have.
        own_weights = self.product(sites.weigh(present).sum(axis=1))
        return total.ravel() * own_weights / self.shared_weight**2

    def by_lag(self) -> list[Floats]:
        geometry = self.variables.geometry
        remainders = self.variables.remainders
        independent = self.product(remainders.squares) / self.kish_size
        variance = independent + self.inner(remainders.factors).clip(0)
        size = _BATCH // geometry.sites.n_sites
        found = []
        for lags, factors in zip(geometry.lags, self.lag_factors, strict=True):
            same_cell = factors.same_cell * self.inner(factors.cells).astype(float) ** 2
            error = factors.noise * independent + constants.ERROR_OF_MEAN * same_cell
            unsure = np.flatnonzero(error > constants.LAG_TOLERANCE * variance)
            for span in spans(len(unsure), size):
                i, j = np.divmod(unsure[span], len(self.second))
                rows = remainders.values[[self.first[i], self.second[j]]]
                same_cell[unsure[span]] = lags.same_cell_terms(*rows)
            total = factors.power[self.first] @ factors.weights[self.second].T
            found.append(total.ravel() - same_cell)
        if self.variables.present is None:
            return found
        # These sums count the site pairs that gaps take, as products of 0.
        gain = self.product(self.variables.near_coverage.clip(0.1) ** -0.5)
        return [gain * each for each in found]
