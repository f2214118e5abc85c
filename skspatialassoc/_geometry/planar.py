"""Refuse sites that have no directions or lags."""

from .sites import PointSites, Sites


def require_planar(sites: Sites, what: str, n_dims: int | None = 2) -> PointSites:
    """Return `sites` if they have Euclidean coordinates, `n_dims` of them if given."""
    if sites.metric != "euclidean":
        remedy = "Pass coordinates."
        if sites.metric == "great_circle":
            remedy = (
                "Project the sites first, as with to_crs(estimate_utm_crs()) in geopandas "
                "or rio.reproject in rioxarray."
            )
        raise ValueError(
            f"{what} needs planar coordinates, and the metric is {sites.metric!r}. {remedy}"
        )
    assert isinstance(sites, PointSites)
    if n_dims not in (None, sites.n_dims):
        raise ValueError(
            f"{what} needs planar {n_dims}-D sites; got {sites.n_dims} coordinate(s). "
            "Leave directions out, or pass two coordinates."
        )
    return sites
