"""What a predicted map must be, to be scored against the truth."""

import numpy as np

from .column_kinds import MOST_CODES
from .observations import Block
from .screening import INSIST

ASK_FOR_PROBABILITIES = (
    "holds class labels, which say nothing of how sure a model is. Pass probabilities, as from "
    "predict_proba(X)[:, 1]."
)


def check_predictions(block: Block, names: list[str], check_input: bool) -> None:
    """Refuse gaps and class labels. Beside probabilities, make the two classes of y 0 and 1."""
    known = ~np.isnan(block.target)
    truth = block.target[known]
    # A few rows rule out classes for nearly all maps of amounts.
    levels = np.unique(truth[:1000])
    levels = np.unique(truth) if len(levels) <= MOST_CODES else levels
    predictions = block.features[:, known]
    for name, row in zip(names, predictions, strict=False):
        refuse_lacking_predictions(name, int(np.isnan(row).sum()))
        if len(levels) > MOST_CODES or not (row.size and np.ptp(row)):
            continue
        if len(levels) == 2 and np.isin(row, levels).all():
            raise ValueError(f"{name} {ASK_FOR_PROBABILITIES}")
        if check_input and np.isin(row, levels).all() and not (levels % 1).any():
            raise ValueError(
                f"{name} and y hold the same {len(levels)} whole numbers, as maps of classes do, "
                "whose R² depends on the numbering. Score each class's probabilities against "
                f"y == class. {INSIST}"
            )
    are_probabilities = ((predictions >= 0) & (predictions <= 1)).all()
    if len(levels) == 2 and are_probabilities:
        block.target[known] = truth == levels[1]


def refuse_lacking_predictions(name: str, count: int) -> None:
    """Refuse predictions that are NaN at so many sites where the truth is known."""
    if count:
        raise ValueError(
            f"{name} is NaN at {count:,} site(s) where the truth is known. Leaving them out "
            "rewards a model for giving up: predict there, or make the truth NaN there too."
        )
