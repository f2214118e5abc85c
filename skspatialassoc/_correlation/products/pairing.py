"""Which variables are tested against each other, and the sums that need both of a pair."""

from abc import ABC, abstractmethod

import numpy as np

from ..._formulas.moments import ratio, row_products
from ..._typing import Floats, Ints
from ..covariances import products_by_lag, sum_windowed_products
from ..variables import Maps, Variables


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
    def product(self, numbers: Floats) -> Floats:
        """Multiply a number of the one variable by that of the other."""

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

    def product(self, numbers: Floats) -> Floats:
        return numbers[self.pairs].prod(axis=1)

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
        geometry = variables.geometry
        sums = sum_windowed_products(
            sites,
            products,
            variables.local_strata,
            variables.window,
            geometry.execution,
        )
        weighted = sites.weigh(products)
        return np.einsum("vn,vn->v", weighted, weighted) + 2 * sums

    def by_lag(self) -> list[Floats]:
        variables = self.variables
        present = variables.present
        if present is not None:
            present = present[self.pairs[:, 0]]
        values = variables.remainders.values
        return products_by_lag(variables.geometry.lags, values, self.pairs, present)
