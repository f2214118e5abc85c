"""Pair what has labels: give the order that lines two axes up, or the code that does.

Shared labels at other positions are paired or refused, and never ignored. Where no label is
shared, positions count; but not where the labels are dates or places.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Ints
from .axis_labels import AxisLabels, comparable, is_dated, period_numbers


def align(
    axes: Sequence[AxisLabels],
    extras: Sequence[AxisLabels],
    noun: str,
    keep_all: bool = False,
) -> list[Ints | None]:
    """Return what puts each of `axes` and of `extras` in the order of the first; None if it is.

    The `axes` must have the same labels, and the `extras` may have more. Else the error's code
    keeps the labels that all have; with `keep_all`, those that either of two axes has.
    """
    first = axes[0]
    if not any(comparable(first, each) for each in axes[1:]):
        first = next((each for each in axes if each.labels is not None), first)
    orders = []
    for number, each in enumerate([*axes, *extras]):
        is_extra = number >= len(axes)
        order = _order(first, each, noun)
        fits = is_extra or each.size == first.size
        if order is not None and not (fits and (order >= 0).all()):
            others = [other for other in axes if other is not first]
            every = [first, *others, *([each] if is_extra else [])]
            code = code_to_keep_shared(every, len(axes), extras)
            if keep_all and not is_extra:
                code = _code_to_keep_all(first, each)
            raise _mismatch(first, each, code, noun)
        orders.append(order)
    return orders


def require_aligned(
    axes: Sequence[AxisLabels], noun: str = "indexes", are_places: bool = False
) -> None:
    """Refuse axes that are paired by position, where their labels or places say otherwise.

    Rows are never put in order here, as other arguments without labels may go with either side.
    """
    for first, other in combinations(axes, 2):
        if problem := _disagreement(first, other, are_places):
            both = sorted([first.name, other.name], key=lambda name: name != "X")
            wrong = [each for each in axes if _disagreement(first, each, are_places)]
            raise ValueError(
                f"The {noun} of {' and '.join(both)} hold {problem}, so pairing them by position "
                f"would mix sites up. {_advise(first, wrong)} If the positions are right, pass "
                "to_numpy()."
            )
        _compare_places(first, other)


def share_labels(first: AxisLabels, second: AxisLabels) -> bool:
    """Return whether two axes have any label in common."""
    keys = comparable(first, second)
    return keys is not None and bool(keys[0].values.isin(keys[1].values).any())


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
            if other is not each and (keys := comparable(each, other)):
                own, theirs = keys
                if not own.values.isin(theirs.values).any():
                    return None
                tests.append(f"{own.code}.isin({theirs.code})")
        if not each.labels.is_unique:
            tests.append(f"~{each.read}.duplicated()")
        masks[each.name] = " & ".join(tests)
    cut = [*axes[:n_cut], *(each for each in extras if each.labels is None)]
    names = ", ".join(each.name for each in cut)
    masks = {each.name: masks.get(each.name) or masks[first.name] for each in cut}
    parts = [each.code((each.select, masks[each.name])) for each in cut]
    return f"{names} = {', '.join(parts)}"


def _order(first: AxisLabels, other: AxisLabels, noun: str) -> Ints | None:
    """Return where `other` has each label of the first, or -1; None to go by position."""
    keys = comparable(first, other)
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
        kept = repeating.code((repeating.select, f"~{repeating.read}.duplicated()"))
        raise ValueError(
            f"{repeating.name} has several {noun} with one label, so they cannot be paired with "
            f"others. Average them, or keep the first of each: `{repeating.name} = {kept}`."
        )
    return own.get_indexer(wanted)


def _disagreement(first: AxisLabels, other: AxisLabels, are_places: bool) -> str | None:
    """Say what keeps two axes from being paired by position."""
    keys = comparable(first, other)
    kind = "coordinates" if are_places else None
    if keys is None:
        # The index of X would be read as the places, and that of y says otherwise.
        differ = kind and first.read and other.labels is not None
        return f"different {kind}, none in common" if differ else None
    wanted, own = (each.values for each in keys)
    if wanted.equals(own):
        return None
    if is_dated(first.labels) or is_dated(other.labels):
        kind = "dates"
    if not wanted.isin(own).any():
        return kind and f"different {kind}, none in common"
    if len(wanted) != len(own):
        return f"different {kind or 'labels'} (their lengths differ)"
    shared = wanted.isin(own) | own.isin(wanted)
    if list(wanted[shared]) == list(own[shared]) and (shared.all() or not kind):
        return None
    if wanted.isin(own).all() and own.isin(wanted).all():
        return "the same labels in another order"
    if kind:
        return f"different {kind}"
    return "partly the same labels, at different positions"


def _advise(first: AxisLabels, wrong: list[AxisLabels]) -> str:
    """Say how to bring some axes onto the labels of the `first`."""
    if not share_labels(first, wrong[0]):
        return _advise_without_shared(first, wrong[0])
    steps = []
    for other in wrong:
        if not (keys := comparable(first, other)):
            continue
        wanted, own = keys
        if not own.values.is_unique:
            return "Their labels repeat, so take both from one table, with its missing values."
        if other.name.startswith("coords["):
            steps.append("coords = list(coords)")
        if other.reindex:
            code = _reindexed(other, own.code, wanted.code, first.read)
        else:
            if not wanted.values.isin(own.values).all():
                steps.append(str(code_to_keep_shared([first, other])))
            code = other.code((other.select, f"{own.code}.get_indexer({wanted.code})"))
        steps.append(f"{other.name} = {code}")
    return f"Align them: `{'; '.join(steps)}`."


def _reindexed(axis: AxisLabels, own: str, wanted: str, labels: str) -> str:
    """Return an argument at the `wanted` keys, with NaN where it lacks any, and with `labels`."""
    steps = [] if own == axis.read else [(axis.relabel, own)]
    steps.append((axis.reindex, wanted))
    if labels != wanted:
        steps.append((axis.relabel, labels))
    return axis.code(*steps)


def _code_to_keep_all(first: AxisLabels, other: AxisLabels) -> str | None:
    """Return code that gives both axes the labels of either; None if they cannot be joined."""
    keys = comparable(first, other)
    assert keys is not None
    a, b = keys
    if any(each.labels is None or not each.reindex for each in (first, other)):
        return code_to_keep_shared([first, other])
    dated = is_dated(first.labels) or is_dated(other.labels)
    in_periods = dated and period_numbers(first.labels, other.labels)
    if dated and not (in_periods or share_labels(first, other)):
        return None
    labels = "steps.astype('M8[s]')" if dated and not is_dated(a.values) else "steps"
    own = f"{first.name} = {_reindexed(first, a.code, 'steps', labels)}"
    theirs = f"{other.name} = {_reindexed(other, b.code, 'steps', labels)}"
    return f"steps = {a.code}.union({b.code}); {own}; {theirs}"


def _mismatch(
    first: AxisLabels, other: AxisLabels, code: str | None, noun: str
) -> ValueError:
    """Say that two axes differ, with any `code` that lines them up."""
    dated = is_dated(first.labels) or is_dated(other.labels)
    kind = "dates" if dated else "labels"
    problem = f"{first.name} and {other.name} have different {kind} for their {noun}"
    if code:
        finer = ", once any finer one is resampled" if dated else ""
        return ValueError(f"{problem}. This lines them up{finer}: `{code}`.")
    advice = _advise_without_shared(first, other)
    return ValueError(f"{problem}, none in common. {advice}")


def _advise_without_shared(first: AxisLabels, other: AxisLabels) -> str:
    """Advise on axes that share no label: of two time zones, two clocks, or two spans."""
    a, b = first.labels, other.labels
    zoned = [each for each in (first, other) if getattr(each.labels, "tz", None)]
    # Dates that are a day or more apart pair whatever their zone.
    if len(zoned) == 1 and not period_numbers(a, b):
        [each] = zoned
        in_utc = each.code((each.relabel, f"{each.read}.tz_convert(None)"))
        return (
            f"Of the two, only {each.name} has a time zone. If the other is in UTC: "
            f"`{each.name} = {in_utc}`."
        )
    stamped = isinstance(a, pd.DatetimeIndex) and isinstance(b, pd.DatetimeIndex)
    if stamped and len(zoned) != 1 and (code := _code_for_nearest(first, other)):
        return f"If their clocks differ a little, take the nearest: `{other.name} = {code}`."
    if first.size != other.size:
        return (
            "Give both the same span, and resample the finer one if their steps differ."
        )
    relabelled = other.code((other.relabel, first.read))
    return f"If they do correspond by position: `{other.name} = {relabelled}`."


def _code_for_nearest(first: AxisLabels, other: AxisLabels) -> str | None:
    a: Any = first.labels
    b: Any = other.labels
    if not b.is_unique or len(b) < 2:
        return None
    # Half a step off, either neighbour would do.
    tolerance = b.sort_values().diff().median() * 0.45
    if (b.sort_values().get_indexer(a, "nearest", tolerance=tolerance) < 0).all():
        return None
    seconds = tolerance.total_seconds()
    nearest = f"{other.reindex[:-1]}, method='nearest', tolerance='{seconds:f}s')"
    return other.code((other.select, f"{other.read}.argsort()"), (nearest, first.read))


def _compare_places(first: AxisLabels, second: AxisLabels) -> None:
    a, own = first.name, first.places
    b, other = second.name, second.places
    if own is None or other is None or hasattr(own, "crs") != hasattr(other, "crs"):
        return
    if len(own) != len(other):
        return
    advice = "Join the two by place, as with sjoin_nearest"
    if hasattr(own, "crs"):
        other = other.to_crs(own.crs) if own.crs and other.crs else other
        # A point may stand for the polygon that it lies in.
        slack = 1e-4 * np.ptp(own.total_bounds.reshape(2, 2), axis=0).max()
        low, high = np.split(own.bounds.to_numpy(), 2, axis=1)
        other_low, other_high = np.split(other.bounds.to_numpy(), 2, axis=1)
        apart = ((other_low > high + slack) | (other_high < low - slack)).any(axis=1)
    else:
        own, other = (np.asarray(places, float)[:, :2] for places in (own, other))
        apart = ~np.isclose(own, other, equal_nan=True).all(axis=1)
        advice = (
            f"Take the nearest: `from scipy.spatial import KDTree; {b} = "
            f"{b}[KDTree({b}.obsm['spatial']).query({a}.obsm['spatial'])[1]]`"
        )
    if apart.any():
        raise ValueError(
            f"The rows of {a} and {b} lie at different places, first at position {apart.argmax()}, "
            f"so pairing them would mix sites up. {advice}. If the positions are right, pass {b} "
            "without its coordinates."
        )
