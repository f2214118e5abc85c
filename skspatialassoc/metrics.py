"""Scores of how alike two maps or images are."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ._docstrings import shared_docs
from ._estimators.codispersion import Codispersion
from ._estimators.lag import LagCodispersion
from ._estimators.parameters import read_areas
from ._estimators.scoring import SpatialScorer, check_places
from ._estimators.skill import MultiscaleSkill
from ._io import (
    Adjustment,
    Reader,
    holds_duration,
    in_unit,
    map_reader,
    refuse_lacking_predictions,
)
from ._methods.skill.judge import detail_r2
from ._moments import Standardized, standardize
from ._parameters import check_number
from ._smoothing import refuse_precomputed
from ._typing import Floats

_LUMINANCE_CONSTANT = 0.01
_CONTRAST_CONSTANT = 0.03


def luminance_and_contrast(
    means: Floats, deviations: Floats, data_range: float
) -> float:
    """Return the product of the two terms, for two images."""
    luminance = _agreement(means / data_range, _LUMINANCE_CONSTANT**2)
    return luminance * _agreement(deviations / data_range, _CONTRAST_CONSTANT**2)


def structure(r: float, deviations: Floats, data_range: float) -> float:
    """Return SSIM's stabilised correlation."""
    joint = float((deviations / data_range).prod())
    constant = _CONTRAST_CONSTANT**2 / 2
    return (r * joint + constant) / (joint + constant)


def _agreement(pair: Floats, constant: float) -> float:
    return float((2 * pair.prod() + constant) / (pair @ pair + constant))


__all__ = [
    "codispersion_score",
    "cq_index",
    "detail_r2_score",
    "make_spatial_scorer",
    "ssim_index",
]


@shared_docs
def codispersion_score(
    y_true: Any,
    y_pred: Any,
    *,
    coords: Any = None,
    max_distance: float,
    sample_weight: Any = None,
    metric: str = "auto",
    area_weights: bool | str = "auto",
    check_input: bool = True,
) -> float:
    """Measure whether predictions vary between nearby sites as the truth does.

    This is the codispersion over all pairs up to `max_distance`. It ignores bias and
    scale. :func:`make_spatial_scorer` makes a scorer of it.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n,)
        The observed and the predicted values. A site with a value needs a prediction.
    coords : array-like of shape (n,) or (n, d), or "grid"
        Where the sites are. It is required, unless the values carry coordinates or dates.
    max_distance : float
        What counts as nearby. There is no default: over all pairs, the score is just
        Pearson's r.
    $sample_weight
    metric : {"auto", "euclidean", "great_circle", "precomputed"}, default="auto"
        As in :class:`~skspatialassoc.Codispersion`.
    $area_weights
    $check_input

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
    check_places("codispersion_score", y_true, y_pred, coords, check_input)
    if not holds_duration(max_distance):
        check_number("max_distance", max_distance, 0)
    reader = Reader(caller="codispersion_score", metric=metric, check_input=check_input)
    _read_prediction(reader, y_true, y_pred, coords)
    curve = Codispersion([max_distance], area_weights=area_weights, metric=metric)
    curve.set_params(check_input=check_input)
    curve.fit(y_pred, y_true, coords, sample_weight=sample_weight)
    return float(curve.coef_.item())


@shared_docs
def detail_r2_score(
    y_true: Any,
    y_pred: Any,
    *,
    coords: Any = None,
    bandwidth: Any = None,
    sample_weight: Any = None,
    metric: str = "auto",
    area_weights: bool | str = "auto",
    check_input: bool = True,
) -> float:
    """Measure the skill between neighbours: the R² of what a smoothing leaves of both maps.

    This is the finest band's ``r2_`` of :class:`~skspatialassoc.MultiscaleSkill`, without the
    tests. :func:`make_spatial_scorer` makes a scorer of it. Hold out whole regions, so that a
    fold's sites have their neighbours.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n,)
        The observed and the predicted values. A site with a value needs a prediction.
    coords : array-like of shape (n,) or (n, d), or "grid"
        Where the sites are. It is required, unless the values carry coordinates or dates.
    bandwidth : float, default=None
        That of the smoothing; by default the sites' spacing. Set it to compare folds.
    $sample_weight
    metric : {"auto", "euclidean", "great_circle"}, default="auto"
        As in :class:`~skspatialassoc.MultiscaleSkill`.
    $area_weights
    $check_input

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
    check_places("detail_r2_score", y_true, y_pred, coords, check_input)
    refuse_precomputed(metric)
    reader = replace(
        map_reader("detail_r2_score", metric, check_input),
        requirements=replace(MultiscaleSkill._requirements, prediction_name="y_pred"),
        adjustment=Adjustment(sample_weight, areas=read_areas(area_weights)),
    )
    source = _read_prediction(reader, y_true, y_pred, coords)
    if bandwidth is not None:
        bandwidth = in_unit(bandwidth, "bandwidth", source.metadata.labels.unit)
        bandwidth = check_number("bandwidth", bandwidth, 0)
    return detail_r2(reader.load(source), bandwidth)


def make_spatial_scorer(
    score_func: Callable[..., float], *, coords_from: Any, **kwargs: Any
) -> Callable[..., float]:
    """Make a scorer that reads each fold's coordinates from X, so that it needs no routing.

    ``permutation_importance`` shuffles the coordinates too, as it does any column, so ignore
    their own importances; or keep them in X's index.

    Parameters
    ----------
    score_func : callable
        A score that takes ``(y_true, y_pred, *, coords)``, such as :func:`detail_r2_score`.
    coords_from : list of str or int, or "index"
        The columns of X that hold the coordinates, or its pandas index. The model gets all of X.
    **kwargs : dict
        As for scikit-learn's ``make_scorer``: its own options, and those of `score_func`.

    Returns
    -------
    callable
        For the ``scoring`` of ``cross_validate``, searches and ``permutation_importance``.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from skspatialassoc.datasets import load_meuse
    >>> from skspatialassoc.metrics import detail_r2_score, make_spatial_scorer
    >>> soil = load_meuse().frame
    >>> X = soil[["x", "y", "lead"]]
    >>> scorer = make_spatial_scorer(detail_r2_score, coords_from=["x", "y"])
    >>> scorer(Ridge().fit(X, soil.zinc), X, soil.zinc) > 0.8
    True
    """
    if not callable(score_func):
        raise TypeError(f"score_func must be a function; got {score_func!r}.")
    unusable = isinstance(coords_from, str) and coords_from in ("rows", "grid")
    if unusable or coords_from is None or "coords" in kwargs:
        raise ValueError(
            "coords_from must name columns of X, or be 'index', and takes the place of coords: "
            "nothing else follows the rows into a fold."
        )
    return SpatialScorer(score_func, coords_from, kwargs)


def _read_prediction(reader: Reader, y_true: Any, y_pred: Any, coords: Any) -> Any:
    """Return the source of one prediction, which must have a value wherever the truth has."""
    source = reader.find(y_pred, y_true, coords)
    if (count := len(source.metadata.positions)) > 1:
        raise ValueError(f"y_pred must be one variable; got {count}. Score each alone.")
    if source.raster and source.raster.layers.lazy:
        count = source.raster.layers.count_lacking()
    else:
        source = reader.screen(source)
        [block] = source.blocks()
        count = int(np.sum(np.isnan(block.features) & ~np.isnan(block.target)))
    refuse_lacking_predictions("y_pred", count)
    return source


@shared_docs
def cq_index(
    a: Any,
    b: Any,
    *,
    lag: Any = (0, 1),
    data_range: float | None = None,
    check_input: bool = True,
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
    $check_input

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
    images, data_range = _read_images(a, b, data_range, check_input)
    coef = LagCodispersion([lag], check_input=check_input).fit(a, b, "grid").coef_
    similarity = luminance_and_contrast(images.mean, images.scale, data_range)
    return similarity * float(coef.item())


@shared_docs
def ssim_index(
    a: Any, b: Any, *, data_range: float | None = None, check_input: bool = True
) -> float:
    """Compare two whole images by luminance, contrast and structure.

    It uses one window, the whole image, as SpatialPack does. scikit-image's
    ``structural_similarity`` averages over small windows, and gives another number.

    Parameters
    ----------
    a, b : array-like
        Images of one shape. Cells missing from either are left out.
    data_range : float, default=None
        The span of the possible values. It is 255 for uint8, and required otherwise.
    $check_input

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
    (z, means, deviations), data_range = _read_images(a, b, data_range, check_input)
    r = float(np.mean(z[0] * z[1]))
    similarity = luminance_and_contrast(means, deviations, data_range)
    return similarity * structure(r, deviations, data_range)


def _read_images(
    a: Any, b: Any, data_range: float | None, check_input: bool
) -> tuple[Standardized, float]:
    sizes = [sorted(size for size in np.shape(image) if size > 1) for image in (a, b)]
    if sizes[0] != sizes[1] or (np.shape(a) != np.shape(b) and not hasattr(a, "dims")):
        raise ValueError(
            f"a and b must have the same shape; got {np.shape(a)} and {np.shape(b)}. "
            "Crop or resample one of them."
        )
    if data_range is None:
        factors = (getattr(k, "attrs", {}).get("scale_factor", 1) for k in (a, b))
        scaled = any(factor != 1 for factor in factors)
        if scaled or any(getattr(image, "dtype", None) != np.uint8 for image in (a, b)):
            raise ValueError(
                "data_range is required unless both images are unscaled uint8. Give the span of "
                "the possible values, such as 1.0 or 255."
            )
        data_range = 255
    reader = map_reader("An image index", "auto", check_input)
    values = reader.read(a, b, "grid").complete_cases().values
    return standardize(values), check_number("data_range", data_range, 0)
