"""Keep the pickles of earlier releases working."""

import inspect
from typing import Any, ClassVar

from sklearn.base import BaseEstimator


class Restorable(BaseEstimator):
    """An estimator whose old pickles gain the parameters added since, as defaults."""

    # Stored attributes that had another name in an earlier release: the old, and today's.
    _renamed: ClassVar[dict[str, str]] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        parameters = inspect.signature(type(self).__init__).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        state = {self._renamed.get(name, name): value for name, value in state.items()}
        super().__setstate__(defaults | state)
