"""Pair one labelled axis of several arrays or tables, or give the code that lines them up."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Ints
from .alignment import are_years, is_dated, is_default, period_numbers
from .numbers import is_instance

_FORMATS = {"Y": "%Y", "M": "%Y-%m", "D": "%Y-%m-%d"}
# Numbers this share of a step apart are one label, written with other digits.
_STEP_SHARE = 0.05


class AxisLabels(NamedTuple):
    """The labels along one axis of an argument, and code in the terms of its container."""

    name: str  # The argument, as the user would type it.
    size: int
    labels: pd.Index | None  # None where only positions count.
    read: str  # Gives the labels, if the container has any.
    select: str  # Gives the argument at a mask, which stands as {}.
    relabel: str  # Gives the argument with other labels, likewise.


class _Keys(NamedTuple):
    """Labels in a form that compares with another's, and the code that gives it."""

    values: pd.Index
    code: str


def axis_of(data: Any, axis: Any, name: str, coordinate: Any = None) -> AxisLabels:
    """Describe a numbered axis, or a dimension of a DataArray by its or another `coordinate`."""
    if is_instance(data, "xarray", "DataArray"):
        coordinate = axis if coordinate is None else coordinate
        return AxisLabels(
            name,
            data.sizes[axis],
            data[coordinate].to_index() if coordinate in data.coords else None,
            f"{name}[{coordinate!r}].to_index()" if coordinate in data.coords else "",
            f"{name}.isel({{{axis!r}: {{}}}})",
            f"{name}.assign_coords({{{coordinate!r}: ({axis!r}, {{}})}})",
        )
    at = ":, " * axis + "{}"
    if not isinstance(data, pd.Series | pd.DataFrame):
        return AxisLabels(name, np.shape(data)[axis], None, "", f"{name}[{at}]", "")
    labels = data.axes[axis]
    return AxisLabels(
        name,
        len(labels),
        None if is_default(labels) else labels,
        f"{name}.{'columns' if axis else 'index'}",
        f"{name}.iloc[{at}]",
        f"{name}.set_axis({{}}, axis={axis})",
    )


def pair_axes(
    axes: Sequence[AxisLabels], extras: Sequence[AxisLabels], noun: str
) -> list[Ints | None]:
    """Return what puts each of `axes` and of `extras` in the order of the first; None if it is.

    The `axes` must have the same labels. The `extras` may have more.
    """
    first = axes[0]
    if not any(_keys(first, each) for each in axes[1:]):
        first = next((each for each in axes if each.labels is not None), first)
    orders = []
    for number, each in enumerate([*axes, *extras]):
        is_extra = number >= len(axes)
        order = _order(first, each, noun)
        fits = is_extra or each.size == first.size
        if order is not None and not (fits and (order >= 0).all()):
            others = [other for other in axes if other is not first]
            every = [first, *others, *([each] if is_extra else [])]
            raise _mismatch(
                first, each, code_to_keep_shared(every, len(axes), extras), noun
            )
        orders.append(order)
    return orders


def code_to_keep_shared(
    axes: Sequence[AxisLabels], n_cut: int = 2, extras: Sequence[AxisLabels] = ()
) -> str | None:
    """Return code that cuts the first `n_cut` to the labels that all have; None if there are none.

    Of the `extras`, those without labels go with the first by position.
    """
    first = axes[0]
    masks = {}
    for each in axes[:n_cut]:
        if each.labels is None:
            continue
        tests = []
        for other in axes:
            if other is not each and (keys := _keys(each, other)):
                own, theirs = keys
                if not own.values.isin(theirs.values).any():
                    return None
                tests.append(f"{own.code}.isin({theirs.code})")
        if not each.labels.is_unique:
            tests.append(f"~{each.read}.duplicated()")
        masks[each.name] = " & ".join(tests)
    cut = [*axes[:n_cut], *(each for each in extras if each.labels is None)]
    names = ", ".join(each.name for each in cut)
    parts = [
        each.select.replace("{}", masks.get(each.name) or masks[first.name])
        for each in cut
    ]
    return f"{names} = {', '.join(parts)}"


def refuse_other_order(x: AxisLabels, y: AxisLabels) -> None:
    """Refuse the cells of two tables unless they are the same: plain maps carry no labels."""
    keys = _keys(x, y)
    if keys is None or keys[0].values.equals(keys[1].values):
        return
    a, b = keys
    code = (
        f"y = {y.select.format(f'{b.code}.isin({a.code})')}; "
        f"X = {x.select.format(f'{a.code}.get_indexer({b.code})')}"
    )
    if (
        a.code == "X.columns"
        and b.code == "y.columns"
        and b.values.isin(a.values).all()
    ):
        code = "X = X.reindex(columns=y.columns)"
    raise ValueError(
        "The cells of X are not those of y in y's order, so pairing them by position would mix "
        f"them up. Align them: `{code}`."
    )


def share_labels(first: AxisLabels, second: AxisLabels) -> bool:
    """Return whether two axes have any label in common."""
    keys = _keys(first, second)
    return keys is not None and bool(keys[0].values.isin(keys[1].values).any())


def _order(first: AxisLabels, other: AxisLabels, noun: str) -> Ints | None:
    """Return where `other` has each label of the first, or -1; None to go by position."""
    keys = _keys(first, other)
    if keys is None:
        if other.size != first.size:
            raise ValueError(
                f"{other.name} has {other.size} {noun} and {first.name} has {first.size}, with no "
                f"labels that pair them. Give both the same {noun}, and check that dim is the "
                "axis of the steps."
            )
        return None
    wanted, own = (each.values for each in keys)
    if wanted.equals(own):
        return None
    if not (own.is_unique and wanted.is_unique):
        repeating = first if own.is_unique else other
        kept = repeating.select.replace("{}", f"~{repeating.read}.duplicated()")
        raise ValueError(
            f"{repeating.name} has several {noun} with one label, so they cannot be paired with "
            f"others. Average them, or keep the first of each: `{repeating.name} = {kept}`."
        )
    return own.get_indexer(wanted)


def _keys(first: AxisLabels, second: AxisLabels) -> tuple[_Keys, _Keys] | None:
    """Return two axes' labels in one form; None where they say nothing of each other."""
    if first.labels is None or second.labels is None:
        return _keys_of_counts(first, second)
    a = _Keys(first.labels, first.read)
    b = _Keys(second.labels, second.read)
    if a.values.equals(b.values):
        return a, a._replace(code=b.code)
    if is_dated(a.values) or is_dated(b.values):
        return _keys_of_dates(_text_as_dates(a), _text_as_dates(b))
    kinds = {a.values.dtype.kind, b.values.dtype.kind}
    if "f" in kinds and kinds <= set("iuf"):
        step = np.diff(np.unique(a.values)).min(initial=1) * _STEP_SHARE
        if len(a.values) == len(b.values) and np.allclose(a.values, b.values, 0, step):
            return a, a._replace(code=b.code)
    elif a.values.nlevels == b.values.nlevels == 1 and len(kinds) > 1:
        # The header of a file makes text of numbered stations.
        a, b = (_Keys(k.values.astype(str), f"{k.code}.astype(str)") for k in (a, b))
    says_when = are_years(first.labels) and are_years(second.labels)
    return (a, b) if says_when or a.values.isin(b.values).any() else None


def _keys_of_counts(
    first: AxisLabels, second: AxisLabels
) -> tuple[_Keys, _Keys] | None:
    """Take the labels 0, 1, 2, ... of a table at their word where the other has them shuffled."""
    counting = pd.RangeIndex(first.size)
    a, b = (
        _Keys(counting if each.labels is None else each.labels, each.read)
        for each in (first, second)
    )
    numbered = all(k.code and k.values.dtype.kind in "iu" for k in (a, b))
    if numbered and first.size == second.size and not a.values.equals(b.values):
        return (a, b) if a.values.sort_values().equals(b.values.sort_values()) else None
    return None


def _keys_of_dates(a: _Keys, b: _Keys) -> tuple[_Keys, _Keys] | None:
    """Compare instants where both have some alike, and else years, months or days."""
    if not all(is_dated(k.values) or are_years(k.values) for k in (a, b)):
        return None
    a, b = (_as_stamps(k) for k in (a, b))
    stamped = all(isinstance(k.values, pd.DatetimeIndex) for k in (a, b))
    periods = period_numbers(a.values, b.values)
    if stamped and (a.values.tz or b.values.tz):
        instants = _in_utc(a), _in_utc(b)
        both_zoned = a.values.tz is not None and b.values.tz is not None
        if periods and instants[0].values.isin(instants[1].values).any():
            return instants
        if not periods and (
            both_zoned or instants[0].values.equals(instants[1].values)
        ):
            return instants
        if not periods and a.values.tz_localize(None).equals(
            b.values.tz_localize(None)
        ):
            return a, a._replace(code=b.code)
    if periods:
        return _as_text(a, _FORMATS[periods[0]]), _as_text(b, _FORMATS[periods[0]])
    if stamped:
        return a, b
    return _as_text(a, "%Y-%m-%d %H:%M:%S"), _as_text(b, "%Y-%m-%d %H:%M:%S")


def _text_as_dates(keys: _Keys) -> _Keys:
    """Read dates that a file left as text, or that are Python's own objects."""
    if keys.values.inferred_type not in ("string", "date", "datetime"):
        return keys
    try:
        dates = pd.to_datetime(keys.values, format="ISO8601")
    except (TypeError, ValueError):
        return keys
    return _Keys(dates, f"{keys.code}.astype(str).astype('M8[s]')")


def _as_stamps(keys: _Keys) -> _Keys:
    if isinstance(keys.values, pd.PeriodIndex):
        return _Keys(keys.values.to_timestamp(), f"{keys.code}.to_timestamp()")
    return keys


def _in_utc(keys: _Keys) -> _Keys:
    if keys.values.tz is None:
        return keys
    return _Keys(keys.values.tz_convert(None), f"{keys.code}.tz_convert(None)")


def _as_text(keys: _Keys, form: str) -> _Keys:
    values = keys.values
    if are_years(values):
        return _Keys(
            values.astype(int).astype(str), f"{keys.code}.astype(int).astype(str)"
        )
    if hasattr(values, "strftime"):
        return _Keys(values.strftime(form), f"{keys.code}.strftime({form!r})")
    code = f"{keys.code}.map(lambda date: date.strftime({form!r}))"
    return _Keys(values.map(lambda date: date.strftime(form)), code)


def _mismatch(
    first: AxisLabels, other: AxisLabels, code: str | None, noun: str
) -> ValueError:
    """Say that two axes differ, with the `code` that cuts them if they share any label."""
    dated = is_dated(first.labels) or is_dated(other.labels)
    problem = (
        f"{first.name} and {other.name} have different {'dates' if dated else 'labels'} "
        f"for their {noun}"
    )
    if code:
        finer = ", once any finer one is resampled" if dated else ""
        return ValueError(f"{problem}. This keeps what all have{finer}: `{code}`.")
    zoned = [each for each in (first, other) if getattr(each.labels, "tz", None)]
    # Dates that are a day or more apart pair whatever their zone.
    if len(zoned) == 1 and not period_numbers(first.labels, other.labels):
        [each] = zoned
        in_utc = each.relabel.replace("{}", f"{each.read}.tz_convert(None)")
        return ValueError(
            f"{problem}: only {each.name} has a time zone. If the other is in UTC: "
            f"`{each.name} = {in_utc}`."
        )
    advice = (
        f"Give both the same {noun}, by resampling the finer one if their steps differ."
    )
    if first.size == other.size:
        relabelled = other.relabel.replace("{}", first.read)
        advice = f"If they do correspond by position: `{other.name} = {relabelled}`."
    return ValueError(f"{problem}, none in common. {advice}")
