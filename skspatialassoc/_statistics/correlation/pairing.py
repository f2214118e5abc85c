"""Which variables are tested against each other, and the sums that need both of a pair."""

from abc import ABC, abstractmethod

import numpy as np

from ..._formulas.moments import ratio, row_products
from ..._typing import Floats, Ints
from .covariances import sum_windowed_products
from .variables import Maps, Variables


class Pairing(ABC):
    """Some pairs of the variables. Each method returns a number for each pair."""

    variables: Variables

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
    """Pairs from a list. Their sums are exact, and cost a pass over the site pairs each."""

    def __init__(self, variables: Variables, variable_pairs: Ints) -> None:
        self.variables = variables
        self.pairs = variable_pairs

    def product(self, numbers: Floats) -> Floats:
        return numbers[self.pairs].prod(axis=1)

    def inner(self, rows: Floats, weights: Floats | None = None) -> Floats:
        return row_products(rows, self.pairs, weights)

    def products(self, maps: Maps) -> Floats:
        """Return each pair's product at each site."""
        first, second = self.pairs.T
        products = maps.values[first]
        products *= maps.values[second]
        return products

    def local_variance(self, maps: Maps) -> Floats:
        variables = self.variables
        sites = variables.geometry.sites
        first, second = self.pairs.T
        products = self.products(maps)
        mean = sites.weigh(products).mean(axis=1, keepdims=True)
        if variables.present is None:
            products -= mean
        else:
            both = variables.present[first] & variables.present[second]
            products -= both * (mean / sites.weigh(both).mean(axis=1, keepdims=True))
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
        values = self.variables.remainders.values
        first, second = self.pairs.T
        partners = values[second[:1] if (second == second[0]).all() else second]
        return [
            lags.between_other_cells(values[first], partners)
            for lags in self.variables.geometry.lags
        ]
