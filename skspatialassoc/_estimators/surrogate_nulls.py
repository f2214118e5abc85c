"""The maps that stand for y in a surrogate test."""

from collections.abc import Callable
from functools import cache

from .._inputs import Observations
from .._pairs import ExecutionOptions
from .._statistics.studentised import N_PILOTS
from .._statistics.surrogate_maps import surrogate_source
from .._statistics.surrogate_test import split_target
from .._statistics.surrogate_values import is_skewed_or_patchy
from .._typing import Floats

# Up to so many values of surrogates are drawn once for all features.
_MOST_CACHED = 2**24


class GivenMaps:
    """The user's own maps."""

    keeps_values = False
    pilots = None  # Exchangeable maps need no studentising.

    def __init__(self, maps: Floats) -> None:
        self.maps = maps
        self.count = len(maps)

    def source(self, method: str) -> Callable[[range], Floats]:
        """Return what gives the maps of some numbers."""
        return lambda numbers: self.maps[numbers]


class SpectralMaps:
    """What the covariates explain of y, plus surrogates of what they leave."""

    def __init__(
        self, data: Observations, count: int, entropy: int, keep_values: bool | str
    ) -> None:
        self.data = data
        self.count = count
        self.entropy = entropy
        self.keep_values = keep_values
        self.keeps_values = False
        self._sources: dict[str, Callable[[range], Floats]] = {}

    def pilots(self, method: str) -> Floats:
        """Return a few maps beyond those of the test."""
        return self.source(method)(range(self.count, self.count + N_PILOTS))

    def source(self, method: str) -> Callable[[range], Floats]:
        """Return what gives the maps of some numbers, like y's values or like its ranks."""
        if method in self._sources:
            return self._sources[method]
        sites = self.data.sites
        explained, left = split_target(self.data, method)
        keep = (
            is_skewed_or_patchy(left)
            if self.keep_values == "auto"
            else bool(self.keep_values)
        )
        self.keeps_values |= keep
        of_residuals = surrogate_source(
            sites, left, self.entropy, keep, ExecutionOptions()
        )

        def draw(numbers: range) -> Floats:
            maps = of_residuals(numbers)
            maps += explained
            return maps

        self._sources[method] = (
            cache(draw) if self.count * sites.n_sites <= _MOST_CACHED else draw
        )
        return self._sources[method]
