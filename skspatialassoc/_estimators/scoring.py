"""Scorers that find their own coordinates, and what scores must not be given."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from traceback import walk_stack
from typing import Any, Self

import numpy as np
from sklearn.metrics import make_scorer

from .._io import INSIST, carries_locations, index_of, skips_steps, take_coords

_WAY_OUT = "Use make_spatial_scorer, which reads each fold's coordinates from X"


@dataclass(eq=False)
class SpatialScorer:
    """What ``make_spatial_scorer`` returns. Stored searches name this class and its fields."""

    score_func: Callable[..., float]
    coords_from: Any
    options: dict[str, Any]
    requests: dict[str, Any] | None = None

    def __call__(self, estimator: Any, X: Any, y_true: Any, **params: Any) -> float:
        coords = take_coords(X, self.coords_from)
        scorer = make_scorer(self.score_func, coords=coords, **self.options, **params)
        return float(scorer(estimator, X, y_true))

    def set_score_request(self, **requests: Any) -> Self:
        """Ask metadata routing for some arguments of the score, such as ``sample_weight``."""
        self.requests = (self.requests or {}) | requests
        return self

    def get_metadata_routing(self) -> Any:
        """Return what has been asked for, as scikit-learn's own scorer would."""
        scorer = make_scorer(self.score_func)
        if self.requests:
            scorer.set_score_request(**self.requests)
        return scorer.get_metadata_routing()

    def _accept_sample_weight(self) -> bool:
        """Tell a search without routing whether to pass its weights on."""
        return "sample_weight" in inspect.signature(self.score_func).parameters


def check_places(
    score: str, y_true: Any, y_pred: Any, coords: Any, check_input: bool
) -> None:
    """Refuse a score without coordinates, or with row numbers that cannot stand for them."""
    if coords is None and not (carries_locations(y_true) or carries_locations(y_pred)):
        raise TypeError(
            f"{score} needs coords. {_WAY_OUT}; or turn on "
            "sklearn.set_config(enable_metadata_routing=True), call "
            "set_score_request(coords=True) on the scorer, and pass coords."
        )
    if not isinstance(coords, str) or 1 not in (np.ndim(y_true), np.shape(y_true)[-1]):
        return
    if not check_input:
        return
    found = [skips_steps(index_of(each)) for each in (y_true, y_pred)]
    if any(found):
        cause = "the index of the values shows that rows are missing or out of order"
    elif found == [None, None] and _runs_in_a_scorer():
        cause = "the rows of a fold may not be, and y has no index that could tell"
    else:
        return
    raise ValueError(
        f"With coords='grid', {score} takes successive rows for neighbours, but {cause}. "
        f"{_WAY_OUT}, or pass the rows' own positions as coords. {INSIST}"
    )


def _runs_in_a_scorer() -> bool:
    """Return whether scikit-learn called the score. A plain array bears no mark of a split."""
    here = inspect.currentframe()
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(here))
    return any(name.startswith("sklearn.metrics") for name in modules)
