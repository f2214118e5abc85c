"""Find the column that an argument means, by its name or its position."""

from collections import defaultdict
from collections.abc import Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .roles import clean_name
from .screening import list_some


class ColumnNames:
    """The names of some columns. `n_columns` of them have a position; by default all."""

    def __init__(
        self,
        names: Sequence[Any] | None,
        n_columns: int | None = None,
        owner: str = "X",
    ) -> None:
        self.names = list(names or ())
        self.n_columns = len(self.names) if n_columns is None else n_columns
        self.owner = owner
        self._places = defaultdict(list)
        for place, name in enumerate(self.names):
            self._places[name].append(place)

    def __contains__(self, name: Any) -> bool:
        return name in self._places

    def find(self, key: Any, argument: str, any_label: bool = False) -> int:
        """Return the place of the one column that `argument` means by a `key`.

        Text is a name, and an integer a position; with `any_label`, only if it is no label.
        """
        is_position = isinstance(key, Integral) and not isinstance(key, bool)
        if is_position and not (any_label and key in self):
            if not -self.n_columns <= int(key) < self.n_columns:
                raise ValueError(
                    f"{argument} names position {key}, but there are {self.n_columns} "
                    f"feature(s) in {self.owner}. Positions count from 0."
                )
            return int(key) % self.n_columns
        if not (any_label or isinstance(key, str)):
            raise TypeError(
                f"{argument} must hold column names or positions; got {key!r:.60}."
            )
        places = self._places.get(key, [])
        if len(places) > 1:
            raise ValueError(
                f"{argument} names {key!r}, and {len(places)} columns are named so in "
                f"{self.owner}. Rename all but one."
            )
        if not places:
            raise ValueError(
                f"{argument} names {key!r}, which is no column of {self.owner}. {self._hint(key)}"
            )
        return places[0]

    def find_all(self, keys: Any, argument: str) -> list[int]:
        """Do as `find` for one key, or for each of several; None is none."""
        listed = [] if keys is None else [keys] if np.ndim(keys) == 0 else list(keys)
        return [self.find(key, argument) for key in listed]

    def _hint(self, key: Any) -> str:
        if not self.names:
            return (
                "It has no column names. Give positions, or keep it a DataFrame: in a Pipeline, "
                "call set_output(transform='pandas')."
            )
        names = list(map(str, self.names))
        ending = clean_name(key)
        close = [name for name in names if clean_name(name).endswith(ending)]
        close = close or get_close_matches(str(key), names, 1)
        guess = f"Did you mean {close[0]!r}? " if close else ""
        return f"{guess}Its columns are {list_some(list(map(repr, self.names)))}."


def listed_names(given: Any) -> list[str]:
    """Return an argument that is nothing but text as a list; else an empty one."""
    if isinstance(given, str):
        return [given]
    is_list = isinstance(given, list | tuple | np.ndarray | pd.Index)
    if is_list and all(isinstance(name, str) for name in given):
        return list(map(str, given))
    return []
