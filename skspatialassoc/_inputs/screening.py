"""Look for values that are impossible, missing, or probably not what they seem."""

from collections.abc import Callable

import numpy as np

from .._geometry import (
    FILLED_SHARE,
    DistanceSites,
    LatticeSites,
    PointSites,
    Sites,
    SphereSites,
)
from .._typing import Floats, Mask
from ..exceptions import SuspiciousInputWarning, warn

# Codes that are data as often as not, such as 0 and 255, are not listed.
_SIZES = (
    999,
    999.9,
    999.99,
    9999,
    9999.9,
    9999.99,
    99999,
    999999,
    32767,
    32768,
    65535,
    2**31 - 1,
    2**31,
)
_CODES = np.array([*_SIZES, *np.negative(_SIZES), -99, -99.9, -99.99])
# Narrower floats round a code: -9999 is -10000 in float16, whose own ends are 65504.
_NO_DATA_CODES = {
    *_CODES.tolist(),
    *_CODES.astype(np.float32).tolist(),
    *_CODES[(_CODES < 0) & (_CODES > -65504)].astype(np.float16).tolist(),
    -65504,
    65504,
}
# Up to this share of the sites are outliers if so many times as far out as all the others.
_OUTLIER_SHARE = 0.04
_OUTLIER_FACTOR = 10


def find_missing(
    values: Floats, label: Callable[[int], str], policy: str
) -> Mask | None:
    """Return where the rows of `values` are NaN, or None if nowhere."""
    finite = np.isfinite(values)
    if finite.all():
        return None
    infinite = np.isinf(values)
    if infinite.any():
        row, site = np.argwhere(infinite)[0]
        raise ValueError(
            f"{label(row)} holds infinity (inf), first at position {site}. Replace it "
            "with a finite number, or with NaN to leave it out."
        )
    if policy == "raise":
        row, site = np.argwhere(~finite)[0]
        raise ValueError(
            f"{label(row)} has a missing value (NaN), first at position {site}. Fill it "
            "in, or use nan_policy='omit' to leave it out."
        )
    return ~finite


def find_no_data_codes(
    values: Floats, label: Callable[[int], str], known_only: bool = False
) -> list[str]:
    """Describe the rows whose extreme value looks like a code for "no data"."""
    found = {}
    if not values.size:
        return []
    low = np.fmin.reduce(values, axis=1)
    high = np.fmax.reduce(values, axis=1)
    for extremes, opposites, inward in ((low, high, np.fmin), (high, low, np.fmax)):
        for row, (extreme, opposite) in enumerate(
            zip(extremes, opposites, strict=True)
        ):
            known = extreme in _NO_DATA_CODES or abs(extreme) > 1e19
            if not known and (known_only or not abs(extreme) > abs(opposite)):
                continue
            others = values[row] != extreme
            repeated = np.count_nonzero(others) < len(others) - 1
            if not (repeated or (known and extreme < 0)):
                continue
            nearest = inward.reduce(values[row], where=others, initial=opposite)
            spread = abs(opposite - nearest)
            far = 0 < spread * (1 if known else 100) < abs(extreme - nearest)
            if far or (known and extreme < 0 <= nearest < opposite):
                found[row] = f"{extreme:g} in {label(row)}"
    return list(found.values())


def summarize_extremes(values: Floats) -> Floats:
    """Return eight numbers that stand for `values` in `find_no_data_codes`, NaN-padded.

    The summaries of a raster's tiles, laid end to end, stand for the raster.
    """
    kept = []
    rest = values[~np.isnan(values)]
    for extreme in (np.min, np.max, np.min, np.max):
        if len(rest):
            same = rest == extreme(rest)
            kept += rest[same][:2].tolist()
            rest = rest[~same]
    return np.pad(np.array(kept), (0, 8 - len(kept)), constant_values=np.nan)


def warn_of_outlying_sites(sites: Sites, name_row: Callable[[int], str]) -> None:
    """Warn of a few sites that lie very far from all the others."""
    n = sites.n_sites
    if n < 8 or (isinstance(sites, LatticeSites) and n >= FILLED_SHARE * sites.n_cells):
        return
    if isinstance(sites, SphereSites) and sites.graticule:
        return
    if isinstance(sites, DistanceSites):
        radii = sites.distances[sites.distances.sum(axis=0).argmin()]
    else:
        assert isinstance(sites, PointSites)
        sample = np.sort(sites.axes[:, :: max(1, n // 1000)])
        offsets = sites.axes - sample[:, [sample.shape[1] // 2]]
        radii = np.sqrt(np.einsum("dn,dn->n", offsets, offsets))
    first = n - 1 - max(1, int(_OUTLIER_SHARE * n))
    outer = np.sort(np.partition(radii, first)[first:])
    leaps = np.flatnonzero(
        (outer[1:] > _OUTLIER_FACTOR * outer[:-1]) & (outer[:-1] > 0)
    )
    if len(leaps):
        rows = np.flatnonzero(radii > outer[leaps[0]])
        names = [name_row(int(row)) for row in rows[:8]] + [""] * (len(rows) - 8)
        warn(
            f"The site in {list_some(names)} lies {outer[leaps[0] + 1] / outer[leaps[0]]:,.0f} "
            "times as far out as the others, which stretches the distance bins. If its "
            "coordinates are wrong, correct them, or make them NaN to leave it out.",
            SuspiciousInputWarning,
        )


def warn_of_no_data(found: list[str]) -> None:
    """Issue one warning for all that `find_no_data_codes` found."""
    if found:
        distinct = list(dict.fromkeys(found))
        warn(
            f"{list_some(distinct)} lies far outside the other values and looks like a "
            "no-data code. It is used as a number; replace it with NaN to leave it out.",
            SuspiciousInputWarning,
        )


def warn_if_rescaled(columns: list[Floats]) -> None:
    """Warn when coordinates have plainly been through a scaler."""
    present = [column[np.isfinite(column)] for column in columns]
    if any(len(column) < 3 for column in present):
        return
    if all(abs(c.min()) < 1e-12 and abs(c.max() - 1) < 1e-7 for c in present):
        symptom = "spans exactly [0, 1]"
    elif all(
        abs(c.mean()) < 1e-6 and min(abs(c.var(ddof=k) - 1) for k in (0, 1)) < 1e-5
        for c in present
    ):
        symptom = "has mean 0 and variance 1"
    else:
        return
    warn(
        f"Every coordinate column in coords_from {symptom}, as if an earlier step had "
        "scaled it, which distorts distances. Pass those columns through unchanged, "
        "for example with ColumnTransformer(..., remainder='passthrough').",
        SuspiciousInputWarning,
    )


def list_some(items: list[str], most: int = 8) -> str:
    """Join the first few items, and count the rest."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
