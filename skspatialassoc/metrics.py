"""Scores of how alike two maps or images are."""

from typing import Any

import numpy as np

from ._docstrings import shared_docs
from ._estimators import Codispersion, LagCodispersion
from ._formulas.moments import Standardized, standardize
from ._formulas.similarity import luminance_and_contrast, structure
from ._inputs import Reader, carries_locations, holds_duration
from ._parameters import check_number

__all__ = ["codispersion_score", "cq_index", "ssim_index"]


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
    if coords is None and not (carries_locations(y_true) or carries_locations(y_pred)):
        raise TypeError(
            "codispersion_score needs coords. In cross-validation, turn on "
            "sklearn.set_config(enable_metadata_routing=True), call "
            "set_score_request(coords=True) on the scorer, and pass coords."
        )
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
