"""Keep the pickles of earlier releases working."""

import inspect
from typing import Any

from sklearn.base import BaseEstimator


class Restorable(BaseEstimator):
    """An estimator whose old pickles gain the parameters added since, as defaults."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        parameters = inspect.signature(type(self).__init__).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        super().__setstate__(defaults | state)
