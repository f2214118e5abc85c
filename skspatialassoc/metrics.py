"""Scores of how alike two maps or images are."""

from typing import Any

import numpy as np

from ._correlation.scales.scale_space import refuse_precomputed
from ._docstrings import shared_docs
from ._estimators import Codispersion, LagCodispersion
from ._formulas.moments import Standardized, standardize
from ._formulas.similarity import luminance_and_contrast, structure
from ._inputs import (
    Adjustment,
    Reader,
    Requirements,
    carries_locations,
    holds_duration,
    in_unit,
)
from ._parameters import check_number
from ._statistics.skill import detail_r2

__all__ = ["codispersion_score", "cq_index", "detail_r2_score", "ssim_index"]


def codispersion_score(
    y_true: Any,
    y_pred: Any,
    *,
    coords: Any = None,
    max_distance: float,
    metric: str = "auto",
) -> float:
    """Measure whether predictions vary between nearby sites as the truth does.

    This is the codispersion over all pairs up to `max_distance`. It ignores bias and
    scale. With metadata routing on, a scorer is
    ``make_scorer(codispersion_score, max_distance=d).set_score_request(coords=True)``.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n,)
        The observed and the predicted values.
    coords : array-like of shape (n,) or (n, d), or "grid"
        Where the sites are. It is required, unless the values carry coordinates or dates.
    max_distance : float
        What counts as nearby. There is no default: over all pairs, the score is just
        Pearson's r.
    metric : {"auto", "euclidean", "great_circle", "precomputed"}, default="auto"
        As in :class:`~skspatialassoc.Codispersion`.

    Returns
    -------
    float
        From -1 to 1, and higher is better; NaN if no two sites are that close.

    Examples
    --------
    The prediction has the trend right and every step wrong.

    >>> from skspatialassoc.metrics import codispersion_score
    >>> y_true, y_pred = [0, 5, 2, 7, 4, 9], [3, 0, 5, 2, 7, 4]
    >>> round(codispersion_score(y_true, y_pred, coords="grid", max_distance=1), 2)
    -0.89
    """
    _require_coords("codispersion_score", y_true, y_pred, coords)
    if not holds_duration(max_distance):
        check_number("max_distance", max_distance, 0)
    coef = (
        Codispersion([max_distance], area_weights=False, metric=metric)
        .fit(y_pred, y_true, coords)
        .coef_
    )
    if coef.size > 1:
        raise ValueError(
            f"y_pred must be one variable; got {coef.size}. Score each alone."
        )
    return float(coef.item())


def detail_r2_score(
    y_true: Any,
    y_pred: Any,
    *,
    coords: Any = None,
    bandwidth: Any = None,
    metric: str = "auto",
) -> float:
    """Measure the skill between neighbours: the R² of what a smoothing leaves of both maps.

    This is the finest band's ``r2_`` of :class:`~skspatialassoc.MultiscaleSkill`, without the
    tests. With metadata routing on, a scorer is
    ``make_scorer(detail_r2_score).set_score_request(coords=True)``. Hold out whole regions, so
    that a fold's sites have their neighbours.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n,)
        The observed and the predicted values. A site with a value needs a prediction.
    coords : array-like of shape (n,) or (n, d), or "grid"
        Where the sites are. It is required, unless the values carry coordinates or dates.
    bandwidth : float, default=None
        That of the smoothing; by default the sites' spacing. Set it to compare folds.
    metric : {"auto", "euclidean", "great_circle"}, default="auto"
        As in :class:`~skspatialassoc.MultiscaleSkill`.

    Returns
    -------
    float
        At most 1, and higher is better; 0 is no better than a smooth map. NaN if y is constant.

    Examples
    --------
    The prediction has the trend right, and half of each step.

    >>> from skspatialassoc.metrics import detail_r2_score
    >>> y_true, y_pred = [2, -1, 4, 1, 6, 3], [1, 0, 3, 2, 5, 4]
    >>> round(detail_r2_score(y_true, y_pred, coords="grid"), 2)
    0.75
    """
    _require_coords("detail_r2_score", y_true, y_pred, coords)
    refuse_precomputed(metric)
    reader = Reader(
        caller="detail_r2_score",
        metric=metric,
        requirements=Requirements(listwise_deletion=True, two_classes=True),
        adjustment=Adjustment(areas="auto"),
    )
    source = reader.find(y_pred, y_true, coords).loaded()
    [block] = source.blocks()
    if len(block.features) > 1:
        raise ValueError(
            f"y_pred must be one variable; got {len(block.features)}. Score each alone."
        )
    if n_lacking := np.count_nonzero(
        np.isnan(block.features) & ~np.isnan(block.target)
    ):
        raise ValueError(
            f"y_pred is NaN at {n_lacking:,} site(s) where y_true is known. Leaving them out would "
            "reward a model for giving up: predict there, or leave them out of both."
        )
    if bandwidth is not None:
        bandwidth = in_unit(bandwidth, "bandwidth", source.metadata.labels.unit)
        bandwidth = check_number("bandwidth", bandwidth, 0)
    return detail_r2(reader.load(source), bandwidth)


def _require_coords(score: str, y_true: Any, y_pred: Any, coords: Any) -> None:
    if coords is None and not (carries_locations(y_true) or carries_locations(y_pred)):
        raise TypeError(
            f"{score} needs coords. In cross-validation, turn on "
            "sklearn.set_config(enable_metadata_routing=True), call "
            "set_score_request(coords=True) on the scorer, and pass coords."
        )


@shared_docs
def cq_index(
    a: Any, b: Any, *, lag: Any = (0, 1), data_range: float | None = None
) -> float:
    """Compare two whole images by luminance, contrast, and codispersion at a lag.

    Parameters
    ----------
    a, b : array-like
        Images of one shape. Cells missing from either are left out.
    lag : tuple of int, default=(0, 1)
        The lag in cells, in axis order: (0, 1) is the next column.
    data_range : float, default=None
        The span of the possible values. It is 255 for uint8, and required otherwise.

    Returns
    -------
    float
        The product of the three terms; 1 for equal images.

    See Also
    --------
    ssim_index : The same with the plain correlation.

    References
    ----------
    $cite ojeda

    Examples
    --------
    An image and its negative are as bright and as contrasted, and move oppositely.

    >>> import numpy as np
    >>> from skspatialassoc.metrics import cq_index
    >>> image = np.arange(100, dtype=np.uint8).reshape(10, 10)
    >>> round(cq_index(image, 99 - image), 6)
    -1.0
    """
    images, data_range = _read_images(a, b, data_range)
    coef = LagCodispersion([lag]).fit(a, b, "grid").coef_
    return luminance_and_contrast(images.mean, images.scale, data_range) * float(
        coef.item()
    )


@shared_docs
def ssim_index(a: Any, b: Any, *, data_range: float | None = None) -> float:
    """Compare two whole images by luminance, contrast and structure.

    It uses one window, the whole image, as SpatialPack does. scikit-image's
    ``structural_similarity`` averages over small windows, and gives another number.

    Parameters
    ----------
    a, b : array-like
        Images of one shape. Cells missing from either are left out.
    data_range : float, default=None
        The span of the possible values. It is 255 for uint8, and required otherwise.

    Returns
    -------
    float
        The product of the three terms; 1 for equal images.

    See Also
    --------
    cq_index : The same with the codispersion at a lag.

    References
    ----------
    $cite wang

    Examples
    --------
    An image is wholly like itself.

    >>> import numpy as np
    >>> from skspatialassoc.metrics import ssim_index
    >>> image = np.arange(100, dtype=np.uint8).reshape(10, 10)
    >>> round(ssim_index(image, image), 6)
    1.0
    """
    (z, means, deviations), data_range = _read_images(a, b, data_range)
    r = float(np.mean(z[0] * z[1]))
    return luminance_and_contrast(means, deviations, data_range) * structure(
        r, deviations, data_range
    )


def _read_images(
    a: Any, b: Any, data_range: float | None
) -> tuple[Standardized, float]:
    sizes = [sorted(size for size in np.shape(image) if size > 1) for image in (a, b)]
    if sizes[0] != sizes[1] or (np.shape(a) != np.shape(b) and not hasattr(a, "dims")):
        raise ValueError(
            f"a and b must have the same shape; got {np.shape(a)} and {np.shape(b)}. "
            "Crop or resample one of them."
        )
    if data_range is None:
        scaled = any(
            getattr(image, "attrs", {}).get("scale_factor", 1) != 1 for image in (a, b)
        )
        if scaled or any(getattr(image, "dtype", None) != np.uint8 for image in (a, b)):
            raise ValueError(
                "data_range is required unless both images are unscaled uint8. Give the span of "
                "the possible values, such as 1.0 or 255."
            )
        data_range = 255
    values = Reader(caller="An image index").read(a, b, "grid").complete_cases().values
    return standardize(values), check_number("data_range", data_range, 0)
