"""Two stacks of maps or series, to be compared cell by cell."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._parameters import check_count
from .._typing import Floats, Ints
from .adjustment import Adjustment
from .axis_labels import are_years
from .column_names import ColumnNames
from .formats.dates import Calendar, is_ordered, is_time, read_calendar, read_dates
from .formats.tables import to_pandas
from .formats.xarray_objects import is_labelled, layers_of
from .named_coords import names_in_coords
from .observations import Observations
from .rasters import Layer
from .reader import Reader
from .screening import refuse
from .stack_arguments import Argument, read_argument, read_pair
from .stack_pairing import on_shared_cells, on_shared_steps

# Labels may wander by this share of a step, as the overpasses of a satellite do.
_PLAY = 0.1
# With fewer neighbours one step apart, the labels are irregular and no series with gaps.
_LEAST_ADJACENT = 0.25
# Half-months, dekads and pentads.
_SLOTS_OF_A_MONTH = {2: "half-months", 3: "dekads", 6: "pentads"}
# By their digits: the form of numbers that are dates, and the most that follows the year.
_DATE_CODES = {5: ("", 4), 6: ("%Y%m", 73), 7: ("%Y%j", 366), 8: ("%Y%m%d", 1231)}
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


class StepNumbers(NamedTuple):
    """Each label's place on the full axis, and a plural that says what its steps are."""

    numbers: Ints
    unit: str


def read_step_lags(lags: Any) -> Ints:
    """Return the parameter `lags` as whole numbers; None is lag 0."""
    listed = [0] if lags is None else [lags] if np.ndim(lags) == 0 else list(lags)
    try:
        found = [check_count("lags", lag, low=-(2**31), high=2**31) for lag in listed]
    except TypeError:
        raise TypeError(
            f"lags must be a whole number of steps, or a list of them; got {lags!r:.100}. On "
            "monthly data, lags=range(-6, 7) tries half a year either way."
        ) from None
    if not found or len(set(found)) < len(found):
        raise ValueError(
            f"lags must name at least one lag, and none twice; got {lags!r:.100}."
        )
    return np.array(found, np.int64)


def read_coded_dates(labels: pd.Index) -> pd.DatetimeIndex | None:
    """Return the dates that numbers such as 198101 stand for, whose steps are not all alike."""
    if labels.dtype.kind not in "iuf" or labels.hasnans or not len(labels):
        return None
    numbers = labels.to_numpy(float)
    n_digits = len(str(int(numbers.max())))
    years, slots = np.divmod(numbers, 10.0 ** (n_digits - 4))
    whole = not (numbers % 1).any()
    is_coded = whole and are_years(years) and slots.min() > 0
    if n_digits not in _DATE_CODES or not is_coded:
        return None
    form, most_slots = _DATE_CODES[n_digits]
    if slots.max() > most_slots or not (np.ptp(years) or n_digits == 8):
        return None
    if form and (n_digits != 6 or slots.max() <= 12):
        text = labels.astype(int).astype(str)
        dates = pd.to_datetime(text, format=form, errors="coerce")
        return None if dates.hasnans else dates
    raise ValueError(
        f"lags count steps, and labels such as {labels[0]} look like a year and a part of it, "
        "which jump at each new year. Make dates of them. To count rows, pass coords='grid'."
    )


def number_steps(labels: pd.Index, axis: str) -> StepNumbers:
    """Find the step of the labels of the `axis`, or refuse it."""
    if not labels.is_unique:
        raise ValueError(
            f"lags need one step for each label, and {axis} has "
            f"{labels[labels.duplicated()][0]} several times. Average or drop the repeats."
        )
    for positions, unit in _readings(labels):
        if found := _in_whole_steps(positions):
            numbers, size = found
            return StepNumbers(numbers, _name_steps(size, unit))
    raise ValueError(
        f"lags count steps, and the labels of {axis} have no fixed step: a duration, a month, a "
        "year, or a slot of the year. Resample to one, or make dates of text with pd.to_datetime. "
        "To count rows whatever their labels, pass coords='grid'."
    )


def skips_steps(labels: pd.Index | None) -> bool | None:
    """Return whether numbers or dates are no full run of steps; None for other labels."""
    if labels is None or not is_ordered(labels):
        return None
    if len(labels) < 3 or _are_business_days(labels):
        return False
    try:
        apart = np.diff(number_steps(labels, "the index").numbers)
    except ValueError:
        return True
    return not ((apart == 1).all() or (apart == -1).all())


def _are_business_days(labels: pd.Index) -> bool:
    if not isinstance(labels, pd.DatetimeIndex) or labels.hasnans:
        return False
    days = labels.tz_localize(None).to_numpy().astype("M8[D]")
    return bool((np.busday_count(days[:-1], days[1:]) == 1).all())


def _readings(labels: pd.Index) -> Iterator[tuple[Floats, str]]:
    """Yield the labels as numbers in each unit that may count their steps."""
    if labels.dtype.kind in "iuf":
        yield labels.to_numpy(float), ""
    elif labels.nlevels == 1 and is_time(labels):
        yield read_dates(labels)
        if (dates := read_calendar(labels)) is not None:
            yield from _slots_of_months(dates)
            yield from _slots_of_years(dates)


def _in_whole_steps(positions: Floats) -> tuple[Ints, float] | None:
    """Return positions as multiples of one step, and that step; None if they are not."""
    ascending = np.sort(positions)
    apart = np.diff(ascending)
    if not apart.min() > 0:
        return None
    counts = np.round(apart / apart[apart < 1.5 * apart.min()].mean())
    size = apart.sum() / counts.sum()
    numbers = (positions - ascending[0]) / size
    off = np.ptp(np.sort(numbers) - np.append(0, counts.cumsum()))
    if off > _PLAY or np.mean(counts == 1) < _LEAST_ADJACENT:
        return None
    return np.round(numbers).astype(np.int64), float(size)


def _slots_of_months(dates: Calendar) -> Iterator[tuple[Floats, str]]:
    """Count dates that fall on the same few, evenly spread days of each month."""
    days = np.unique(dates.day)
    starts = days[np.diff(days, prepend=-2) > 2]
    if len(starts) not in _SLOTS_OF_A_MONTH:
        return
    if (abs(np.diff(starts) - 30 / len(starts)) <= 3).all():
        slots = np.searchsorted(starts, dates.day, side="right")
        yield dates.months * len(starts) + slots, _SLOTS_OF_A_MONTH[len(starts)]


def _slots_of_years(dates: Calendar) -> Iterator[tuple[Floats, str]]:
    """Count composites of so many days, which start again each year."""
    in_common_year = _DAYS_BEFORE_MONTH[dates.month.astype(int) - 1] + dates.day - 1
    is_leap = np.isclose(dates.phase * 366 - 0.5, in_common_year + (dates.month > 2))
    for days in (in_common_year + (is_leap & (dates.month > 2)), in_common_year):
        distinct = np.unique(days).astype(np.int64)
        size = int(np.gcd.reduce(distinct - distinct[0]))
        if size > 2:
            in_a_year = -((distinct[0] % size - 365) // size)
            per_year = max(in_a_year, distinct[-1] // size + 1)
            # A stub of a day or two at the year's end belongs to the composite before it.
            if 365 - (per_year - 1) * size < 3 and distinct[-1] // size < per_year - 1:
                per_year -= 1
            yield dates.year * per_year + days // size, f"composites of {size} days"


def _name_steps(size: float, unit: str) -> str:
    if not unit:
        return "steps"
    if unit == "days" and size < 0.95:
        size, unit = 24 * size, "hours"
    return unit if round(size, 1) == 1 else f"steps of {size:.3g} {unit}"


@dataclass(frozen=True)
class Stacks:
    """Variables whose last axis runs over the steps; a series has no other axis.

    The other axes of a layer broadcast to one map.
    """

    layers: list[Layer]  # X, y, and the covariates that differ from cell to cell.
    steps: Observations  # The steps as sites, with the covariates that all cells share.
    numbers: StepNumbers | None  # Of those sites, if they were asked for.
    shape: tuple[int, ...]  # Of one map.
    # DataArrays: one with the axes of a map, and those of the input.
    labelled: list[Any]
    check_input: bool


def read_stacks(
    X: Any,
    y: Any,
    coords: Any,
    covariates: Any,
    dim: Any,
    adjustment: Adjustment,
    numbered: bool,
    check_input: bool,
) -> Stacks:
    """Line up the arguments of a cellwise fit. No value of a stack is read yet."""
    if names := names_in_coords(coords, X):
        X, y, coords = _with_named_steps(X, y, names)
    pair = read_pair(X, y, dim)
    template = pair[0]
    listed = _listed(covariates)
    extras = [
        read_argument(data, name, label, pair, dim) for label, name, data in listed
    ]
    if is_labelled(coords) or isinstance(coords, pd.Series):
        extras.append(read_argument(coords, "coords", "coords", pair, dim))
    pair, extras, index = on_shared_steps(pair, extras, numbered)
    if extras and extras[-1].name == "coords":
        places = extras.pop().data
        coords = places.to_index() if is_labelled(places) else pd.Index(places)
    shared: dict[Any, Any] = {}
    for each in extras:
        shared |= _as_covariates(each) if each.is_shared else {}
    own = [each for each in extras if not each.is_shared]
    layers, shape, labelled = on_shared_cells(pair, own)
    if check_input:
        refuse(*(layer.cf_encoding.doubt(unit_matters=False) for layer in layers))
    if template.name == "y":
        layers[:2] = layers[1::-1]

    if coords is not None:
        index = _as_labels(coords, len(index))
    if numbered and (dates := read_coded_dates(index)) is not None:
        index = coords = dates
    if coords is None:
        coords = index if index.dtype.kind != "O" or is_time(index) else "grid"
    reader = Reader(caller="CellwiseCorrelation", check_input=check_input)
    of_steps = adjustment._replace(covariates=shared or None)
    reader = replace(reader, metric="euclidean", adjustment=of_steps)
    stand_in = np.arange(len(index), dtype=float)
    steps = reader.read(stand_in, stand_in, coords)
    labels = steps.metadata.labels._replace(
        features=[layers[0].label],
        target=str(layers[1].label),
        covariates=(*map(str, shared), *(str(layer.label) for layer in layers[2:])),
    )
    steps = replace(steps, metadata=replace(steps.metadata, labels=labels))
    numbers = None
    if numbered:
        # A step that lacks only a covariate still shows what the steps are.
        known = np.asarray(~pd.isna(index.to_flat_index()))
        numbers = number_steps(index[known], template.describe_steps())
        used = known if steps.used is None else steps.used
        numbers = numbers._replace(numbers=numbers.numbers[used[known]])
    return Stacks(layers, steps, numbers, shape, labelled, check_input)


def _with_named_steps(X: Any, y: Any, names: list[str]) -> tuple[Any, Any, Any]:
    """Take the steps' places from a column or a coordinate of X, which is then no cell."""
    X, y = to_pandas(X), to_pandas(y)
    if len(names) > 1 or not (is_labelled(X) or isinstance(X, pd.DataFrame)):
        raise ValueError(
            f"coords names {names}. Name one column or coordinate of X, which places the steps."
        )
    [name] = names
    ColumnNames(list(X.coords if is_labelled(X) else X.columns)).find(name, "coords")
    if is_labelled(X):
        return X, y, X[name]
    if isinstance(y, pd.DataFrame) and name in y.columns:
        return X.set_index(name), y.set_index(name), None
    return X.drop(columns=name), y, X[name]


def _as_labels(coords: Any, n_steps: int) -> pd.Index:
    """Return `coords` as the labels of the steps; several columns give tuples."""
    if isinstance(coords, str):
        return pd.RangeIndex(n_steps)
    if np.ndim(coords) == 1 and len(coords) == n_steps:
        return pd.Index(coords)
    table = pd.DataFrame(np.transpose(coords) if isinstance(coords, tuple) else coords)
    if table.shape == (n_steps, 1):
        return pd.Index(table.iloc[:, 0])
    return pd.RangeIndex(n_steps).astype(str)


def _as_covariates(shared: Argument) -> dict[Any, Any]:
    """Return what all cells share by name, without the steps' labels and with its classes."""
    data = shared.data
    if is_labelled(data):
        [layer] = layers_of(data, shared.name)
        data = layer.as_column().values
    elif isinstance(data, pd.Series | pd.DataFrame):
        data = data.reset_index(drop=True)
    return dict(data.items()) if shared.label is None else {shared.label: data}


def _listed(covariates: Any) -> list[tuple[Any, str, Any]]:
    """Return each covariate with its label, and with the code that gives it.

    A table that stands alone has no label but its columns'.
    """
    if covariates is None:
        return []
    if isinstance(to_pandas(covariates), pd.DataFrame):
        return [(None, "covariates", covariates)]
    if isinstance(covariates, Mapping):
        return [(key, f"covariates[{key!r}]", each) for key, each in covariates.items()]
    several = isinstance(covariates, list | tuple) and all(map(np.ndim, covariates))
    found = []
    for number, each in enumerate(covariates if several else [covariates]):
        is_table = isinstance(each, pd.DataFrame)
        label = None if is_table else getattr(each, "name", None)
        name = f"covariates[{number}]" if several else "covariates"
        found.append((label or f"covariate {number}", name, each))
    return found
