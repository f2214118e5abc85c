"""Find the regular spacing of one coordinate, to within its rounding."""

import math
from typing import NamedTuple

import numpy as np

from .._typing import Floats

# Beyond this many steps, a lattice is no more than the digits of its coordinates.
_MOST_STEPS = 2**31
# A spacing must stand this far above its own uncertainty to be believed.
_MARGIN = 4


# A grid counts as rounded if other coordinates would fit it this seldom by chance.
_FALSE_MATCH_RATE = 1e-5
# Levels that are exactly regular show no rounding. Their step is trusted this far.
_EXACT = 1e-5


class Spacing(NamedTuple):
    """Coordinates are ``origin + step * k`` for k in ``range(size)``."""

    origin: float
    step: float
    size: int
    uncertainty: float  # Of the step.


def find_spacing(values: Floats, epsilon: float) -> Spacing | None:
    """Return the coarsest spacing that holds `values`, or None.

    `epsilon` is the machine epsilon of the type that the values were stored in.
    """
    levels = np.sort(values)
    origin = float(levels[0])
    span = float(levels[-1] - levels[0])
    if span == 0:
        return Spacing(origin, 1.0, 1, 0.0)
    magnitude = max(abs(origin), abs(float(levels[-1])))
    # Doubles have usually been through some arithmetic; singles were rounded once.
    noise = magnitude * epsilon * (4 if epsilon < 1e-10 else 1)
    gaps = np.diff(levels)
    distinct = gaps > 0
    if not distinct.all():
        levels = levels[np.r_[True, distinct]]
        gaps = gaps[distinct]
    # Singles with a large offset may be exact, and only one rounding unit apart.
    tolerances = (noise, 0.0) if epsilon > 1e-10 else (noise,)
    for allowed in tolerances:
        size = _count_steps(levels, gaps, allowed, merge=epsilon < 1e-10)
        if size:
            return _round_spacing(levels, size, allowed)
    return None


def _count_steps(levels: Floats, gaps: Floats, noise: float, merge: bool) -> int:
    """Return how many common steps span `levels`, or 0 if there is no such step."""
    span = float(levels[-1] - levels[0])
    if merge:  # 0.1 * 3 and 0.3 are one level.
        gaps = gaps[gaps > noise]
    if not len(gaps):
        return 0
    step = float(gaps.min())
    error = noise
    # Euclid's algorithm: a gap that is no multiple of the step leaves a finer step.
    for _ in range(64):
        if step <= _MARGIN * error or span / step > _MOST_STEPS:
            return 0
        multiples = np.rint(gaps / step)
        doubt = noise + multiples * error
        sure = doubt < step / 2
        misfit = np.abs(gaps - multiples * step)
        wrong = np.flatnonzero(sure & (misfit > doubt))
        if len(wrong):
            finer = wrong[doubt[wrong].argmin()]
            step, error = _common_step(step, error, misfit[finer], doubt[finer])
        elif sure.all():
            size = int(multiples.sum())
            steps = (levels - levels[0]) / (span / size)
            fits = np.abs(steps - np.rint(steps)).max() * span / size <= noise
            return size if fits else 0
        else:
            # Runs of short gaps pin the step down well enough to count long ones.
            total = multiples[sure].sum()
            n_runs = np.count_nonzero(np.diff(sure, prepend=False) & sure)
            if not total or noise * n_runs / total >= error:
                return 0
            step = gaps[sure].sum() / total
            error = noise * n_runs / total
    return 0


def _common_step(
    large: float, large_error: float, small: float, small_error: float
) -> tuple[float, float]:
    """Return the greatest common divisor of two uncertain lengths, and its error."""
    first = large
    first_error = large_error
    while small > small_error:
        multiple = round(large / small)
        rest = abs(large - multiple * small)
        rest_error = large_error + multiple * small_error
        large = small
        large_error = small_error
        small = rest
        small_error = rest_error
    if large <= _MARGIN * large_error or first / large * large_error > large / 2:
        return 0.0, 0.0
    multiple = round(first / large)
    return first / multiple, first_error / multiple


def _round_spacing(levels: Floats, size: int, noise: float) -> Spacing:
    """Return the spacing, as the round number that it was meant to be if it is one."""
    origin = float(levels[0])
    step = float(levels[-1] - origin) / size
    error = noise / size
    steps = (levels - origin) / step
    regular = bool((steps == np.rint(steps)).all())
    if regular:
        error = min(error, _EXACT * step)
    if error:
        # Rounded a hundred times coarser than the error, few steps match by chance.
        rounded = round(step, -math.ceil(math.log10(100 * error)))
        exact = regular and (len(levels) > 3 or error < noise / size)
        if exact or abs(rounded - step) <= error:
            step = step if exact else rounded
            error = 0.0
    return Spacing(origin, step, size + 1, error)


def find_rounded_spacing(
    values: Floats, epsilon: float, least_decimals: int
) -> Spacing | None:
    """Return the spacing of regular `values` that were written with few decimals."""
    noise = 2 * epsilon * float(np.abs(values[:: max(1, len(values) // 64)]).max())
    if _last_digit(values[:64], noise, least_decimals) is None:
        return None
    levels = np.unique(values)
    digit = _last_digit(levels, noise, least_decimals)
    gaps = np.diff(levels)
    if digit is None or len(levels) < 3 or gaps.min() < _MARGIN * digit:
        return None
    multiples = np.rint(gaps / gaps[gaps < 1.5 * gaps.min()].mean())
    places = np.append(0, np.cumsum(multiples))
    offsets = levels - levels[0]
    step, start = np.polyfit(places, offsets, 1)
    # Rounding moves a level by half a digit. One that is a whole digit off is meant so.
    misfit = np.abs(offsets - start - step * places).max()
    if not noise < misfit <= 0.75 * digit + noise:
        return None
    if (2 * digit / step) ** (len(levels) - 2) > _FALSE_MATCH_RATE:
        return None
    size = int(places[-1])
    return Spacing(float(levels[0] + start), float(step), size + 1, digit / size)


def _last_digit(values: Floats, noise: float, least_decimals: int) -> float | None:
    """Return the power of ten that `values` are multiples of, if they have few decimals."""
    for decimals in range(least_decimals, 9):
        digit = 10.0**-decimals
        if digit < _MARGIN * noise:
            break
        if np.abs(values - np.rint(values / digit) * digit).max() <= noise:
            return digit
    return None


def share_steps(spacings: list[Spacing]) -> list[Spacing]:
    """Give axes whose steps agree to within rounding the best known of those steps."""
    by_certainty = sorted(spacings, key=lambda axis: axis.uncertainty)
    shared = []
    for axis in spacings:
        best = next(other for other in by_certainty if _agree(axis, other))
        shared.append(axis._replace(step=best.step, uncertainty=best.uncertainty))
    return shared


def _agree(axis: Spacing, other: Spacing) -> bool:
    is_close = abs(other.step - axis.step) <= other.uncertainty + axis.uncertainty
    return other is axis or (other.size > 1 and is_close)
