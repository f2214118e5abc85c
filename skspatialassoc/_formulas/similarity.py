"""The terms that the SSIM and CQ indices share."""

from .._typing import Floats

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
