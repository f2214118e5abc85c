"""The warnings and errors that are particular to this package."""

import inspect
import warnings
from pathlib import Path

__all__ = [
    "CoarseBinningWarning",
    "EffectiveSizeWarning",
    "InfluentialSitesWarning",
    "SurrogateMismatchWarning",
    "SuspiciousInputWarning",
    "TooLargeError",
    "UndefinedStatisticWarning",
    "UnequalAreaWarning",
]


class CoarseBinningWarning(UserWarning):
    """The bins hide short-range autocorrelation, so the p-value is too small.

    With a `binning` other than ``"auto"``, the modified tests issue it when their effective
    sample size is more than 1.5 times the one that ``binning="log"`` gives.

    Examples
    --------
    >>> import warnings
    >>> from skspatialassoc import CoarseBinningWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", CoarseBinningWarning)
    """


class EffectiveSizeWarning(UserWarning):
    """A modified test found an effective sample size too large to believe, and took n.

    On few sites, or with many bins, the formula's denominator can be near 0 by chance.
    With ``binning="auto"``, the result is checked instead.

    Examples
    --------
    >>> import warnings
    >>> from skspatialassoc import EffectiveSizeWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", EffectiveSizeWarning)
    """


class InfluentialSitesWarning(UserWarning):
    """A handful of sites carry a correlation, so the test could not call it significant.

    That happens with skewed values, such as the totals of regions. The p-value is valid,
    but says little. Use ``method="auto"``. Ranks do not help where most values are tied, as
    with rare presences: pool the sites into larger areas.

    Examples
    --------
    >>> import warnings
    >>> from skspatialassoc import InfluentialSitesWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", InfluentialSitesWarning)
    """


class SurrogateMismatchWarning(UserWarning):
    """The maps share something that spectral surrogates lack, so the p-values may be too small.

    That is refused unless ``check_input=False``. The message names it, and the way out.

    Examples
    --------
    >>> import warnings
    >>> from skspatialassoc import SurrogateMismatchWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SurrogateMismatchWarning)
    """


class UnequalAreaWarning(UserWarning):
    """``sample_weight`` varies with the areas of a grid's cells, and is multiplied by them.

    That happens only with ``check_input=False``. Set ``area_weights`` to True if it is meant, and
    else to False.

    Examples
    --------
    >>> import warnings
    >>> from skspatialassoc import UnequalAreaWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", UnequalAreaWarning)
    """


class UndefinedStatisticWarning(UserWarning, RuntimeWarning):
    """A statistic does not exist for some columns, and is NaN there.

    Examples
    --------
    >>> import warnings
    >>> from skspatialassoc import UndefinedStatisticWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", UndefinedStatisticWarning)
    """


class SuspiciousInputWarning(UserWarning):
    """Something in the input may surprise you.

    It marks no-data codes that were left out, and sites or distances far beyond the map.

    Examples
    --------
    >>> import warnings
    >>> from skspatialassoc import SuspiciousInputWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SuspiciousInputWarning)
    """


class TooLargeError(MemoryError, ValueError):
    """The result or the workspace of a request cannot fit in memory.

    Examples
    --------
    >>> from skspatialassoc import TooLargeError
    >>> issubclass(TooLargeError, MemoryError)
    True
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the first caller outside this package."""
    package = Path(__file__).parent
    frame = inspect.currentframe()
    level = 1
    # The package's own decorators run through contextlib.
    while frame and (
        Path(frame.f_code.co_filename).is_relative_to(package)
        or frame.f_globals.get("__name__") == "contextlib"
    ):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
