"""Descriptions of the parameters and attributes that many estimators share."""

import inspect
import re
import textwrap
from typing import TypeVar

T = TypeVar("T")

_MARK = re.compile(r"^( *)\$(\w+) ?(.*)$", re.MULTILINE)
_OTHER_BINNINGS = """\
    The others are ``"geor"`` (13 equal bins), ``"sturges"``, ``"log"``, ``"quantile"``, a number
    of equal bins, increasing upper bounds of which the last may be ``np.inf``, a strategy from
    :mod:`skspatialassoc.binning`, or a function ``f(sites, max_distance)`` that gives bounds."""
_SHARED = {
    "binning": f"""\
binning : str, int, array-like, Binning or callable, default="auto"
    ``"auto"`` is 13 equal bins, which a few sites far from all others do not stretch.
{_OTHER_BINNINGS}""",
    "binning_of_tests": f"""\
binning : str, int, array-like, Binning or callable, default="auto"
    ``"auto"`` gives SpatialPack's figures, by its 13 equal bins, wherever they can stand. Where
    log bins or :class:`~skspatialassoc.CorrelationTest` show that the sites are worth much less,
    it takes their effective sample size. Any other value gives the published test, unchecked.
{_OTHER_BINNINGS}""",
    "table": "Returns\n-------\nDataFrame\n    %s",
    "display": "Returns\n-------\n%s\n    The numbers and artists.",
    "n_directions": """\
n_directions : int, default=1
    Split each bin into this many equal sectors, the first centred on 0 degrees. Use
    8 for anisotropic fields. More than one needs planar 2-D sites.""",
    "method": """\
method : {"pearson", "spearman"}, default="pearson"
    ``"spearman"`` runs the test on mid-ranks.""",
    "method_or_auto": """\
method : {"pearson", "spearman", "auto"}, default="auto"
    ``"spearman"`` runs the test on mid-ranks. ``"auto"`` does so for a feature if it or y
    has heavy tails (an excess kurtosis above 3), as totals and concentrations often do. With
    covariates it takes normal scores then, and it caps rates of rare events.""",
    "method_": """\
method_ : str
    What was used: ``"pearson"``, ``"spearman"``, ``"normal scores"`` or ``"capped"``.""",
    "alternative": """\
alternative : {"two-sided", "less", "greater"}, default="two-sided"
    The sign of the correlation under the alternative hypothesis.""",
    "check_binning": """\
check_binning : bool, default=True
    With a `binning` other than ``"auto"``, also compute the effective sample size with log
    bins, and issue a :class:`~skspatialassoc.CoarseBinningWarning` if the chosen bins give
    more than 1.5 times that. The check costs at most about as much as a fit with log bins.""",
    "max_distance": """\
max_distance : float, default=None
    Where the last bin ends, on dates also as a duration; by default at half the
    largest distance between two sites, with ``"auto"`` stray ones aside. Explicit
    bounds end where they say, and may not pass a given value.""",
    "tail": """\
tail : {"drop", "pool"}, default="drop"
    ``"pool"`` adds the pairs beyond the last bound to the last bin, as SpatialPack
    does.""",
    "direction": """\
direction : float, default=None
    Keep only the pairs along this axis, in degrees from the first coordinate toward
    the second. A compass azimuth is 90 minus this. Needs planar 2-D sites.""",
    "angle_tolerance": """\
angle_tolerance : float, default=22.5
    How many degrees a pair may be off the axis, up to 90. Pairs on the edge count;
    coincident sites have no direction and do not.""",
    "area_weights": """\
area_weights : {"auto", True, False}, default="auto"
    ``"auto"`` weights each cell of a longitude-latitude grid by its area, times any other
    weight. True does so for polygons too, and False counts all sites alike.""",
    "detrend": """\
detrend : {"linear", "quadratic", "season"} or list of these, default=None
    Take these trends out of X and y, as covariates. ``"season"`` needs dates: it takes
    out each month's mean, or from finer data three annual harmonics.""",
    "adjust": """\
adjust : {"auto", "linear"}, default="auto"
    How `covariates` are taken out. ``"auto"`` follows curves, thresholds and products where the
    maps show them. ``"linear"`` is the textbook's partial correlation by least squares, which
    leaves those behind in both maps, where they look like a relation.""",
    "adjusted_for_": """\
adjusted_for_ : dict
    For each feature and for y, a list of the terms that were taken out, such as ``"dist"``,
    ``"dist (curved)"`` and ``"dist x elev"``. It is empty without covariates or trends.""",
    "sample_weight": """\
sample_weight : array-like of shape (n,), default=None
    How much ground each site stands for. Only ratios count, and 0 leaves a site out.""",
    "covariates": """\
covariates : array-like of shape (n,) or (n, k), default=None
    Variables to allow for: in any form that X takes, as a list or dict of maps, or by the
    names of columns of X. Categories and words are classes. X and y are replaced by
    what these leave of them.""",
    "scale": """\
scale : {"auto", "fixed", "data"}, default="auto"
    Whether the colours run from -1 to 1, or only as far from 0 as the values do. ``"auto"`` is
    fixed, but spreads the colours over values that lie within 0.5 of each other, and says so.""",
    "random_state": """\
random_state : int, Generator or RandomState, default=None
    Fixes the surrogates. None draws from NumPy's global state.""",
    "coords_from": """\
coords_from : list of str or int, "index" or "rows", default=None
    Take the coordinates from these columns of X, which are then not features; from
    the pandas index; or from the row numbers. Columns and the index follow the rows
    through any splitter.""",
    "metric": """\
metric : {"auto", "euclidean", "great_circle", "precomputed"}, default="auto"
    ``"great_circle"`` takes longitude and latitude in degrees and measures in km.
    ``"auto"`` picks it for a geographic CRS or coordinates named like lon and lat,
    and is Euclidean otherwise. With ``"precomputed"``, `coords` is a square or
    condensed distance matrix.""",
    "metric_of_coordinates": """\
metric : {"auto", "euclidean", "great_circle"}, default="auto"
    ``"great_circle"`` takes longitude and latitude in degrees and measures in km.
    ``"auto"`` picks it for a geographic CRS or coordinates named like lon and lat.""",
    "bandwidths": """\
bandwidths : array-like of shape (K,), default=None
    The standard deviations of the Gaussian smoothings that separate the bands, increasing
    and in the unit of the distances. By default they double from the distance to the
    fourth nearest site (on a line, the second), up to about a seventh of the map's
    width.""",
    "nan_policy": """\
nan_policy : {"omit", "raise"}, default="omit"
    Whether to leave out sites with missing values, or to refuse them.""",
    "check_input": """\
check_input : bool, default=True
    Leave out no-data codes such as -9999, and refuse what is surely a mistake, such as a
    background that two maps share. With False, the values and the sites count as given.""",
    "algorithm": """\
algorithm : {"auto", "brute", "tree", "fft"}, default="auto"
    The engine. It changes the time, and no result beyond rounding.""",
    "rtol": """\
rtol : float, default=0.0
    Let the tree put a pair in the neighbouring bin if its distance is within this
    fraction of the bound between them. 0 is exact, at a cost of about n^1.5; 0.02
    is near-linear, which pays from about 100,000 sites. Other engines stay exact,
    but on a Dask-backed raster it lets the tests and codispersion go beyond memory.""",
    "rtol_of_tests": """\
rtol : float or "auto", default="auto"
    How far the null variances may be approximated: a pair may count in the neighbouring bin
    if its distance is within this fraction of the bound between them. ``"auto"`` is 0.1 for
    over 50,000 scattered sites, and for a Dask raster of over 8 million cells or beyond
    memory, which is then read by tiles. Otherwise it is 0, which is exact.""",
    "rtol_": """\
rtol_ : float
    The `rtol` that was used.""",
    "unit": """\
unit : str, default=None
    The name of the coordinates' unit, such as ``"m"``. It only labels distances, and must
    agree with a unit that the input declared.""",
    "n_jobs": """\
n_jobs : int, default=None
    The number of threads; None is one and -1 is all. It changes no bit of a result.""",
    "verbose": """\
verbose : bool, default=False
    Show a progress bar.""",
    "X": """\
X : array-like of shape (n,) or (n, p)
    The variables to set against y. With a 2-D X, results gain a leading feature
    axis. On a grid, X has y's shape, or that and a last axis of features.""",
    "y": """\
y : array-like of shape (n,), or str
    The other variable, or its name among the columns of X or of its ``obs``.""",
    "coords": """\
coords : array-like of shape (n,) or (n, d), list of str, or "grid", default=None
    Where the sites are, or the names of X's columns that say so. ``"grid"`` takes the indices
    of the array y. Leave it out with `coords_from`, or when X or y carries its own locations.""",
    "n_samples_": """\
n_samples_ : int
    The number of sites used.""",
    "upper_bounds_": """\
upper_bounds_ : ndarray of shape (n_bins,)
    The bins' upper bounds.""",
    "algorithm_": """\
algorithm_ : str
    The engine that ran.""",
    "input_attributes": """\
features_ : ndarray of shape (p,)
    The labels of the feature axis.
metric_ : str
    The metric used.
distance_unit_ : str or None
    The unit of distance, where the input tells it.
n_features_in_ : int
    The number of columns of X, coordinates included.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if all are strings.""",
    "report": "Returns\n-------\nstr\n    A line of a few sentences for each %s.",
    "interval": """\
Parameters
----------
confidence_level : float, default=0.95
    The probability of covering the true correlation.

Returns
-------
low, high : float or ndarray of shape (p,)
    The ends of the interval.""",
    "options": """\
**options : dict
    Passed to the Display's ``from_estimator``, such as `feature`.""",
    "fitted": "Returns\n-------\nself : object\n    The fitted estimator.",
    "set_params": """\
Parameters
----------
**params : dict
    The new values, by name.

Returns
-------
self : object
    This estimator.""",
    "columns": """\
X : array-like of shape (n, p)
    The variables. On a grid too, they lie along the last axis. Each pair of them
    uses the sites that have both.
y : None
    Ignored.""",
    "drawn": "Returns\n-------\nself : object\n    This Display, with its artists.",
    "ax": """\
ax : matplotlib Axes, default=None
    Where to draw; by default on a new figure.""",
    "display_attributes": """\
ax_ : matplotlib Axes
    The axes drawn on.
figure_ : matplotlib Figure
    Their figure.""",
    "curve_parameters": """\
distances : ndarray of shape (n_points,)
    The horizontal positions.
curves : ndarray of shape (n_curves, n_points)
    The values.
labels : list of str
    The name of each curve.
n_pairs : ndarray of shape (n_curves, n_points), default=None
    The pairs behind each value. Fewer than 30 get an open marker.
xlabel, title : str
    The texts around the axes.
log : bool, default=False
    Whether distances get a logarithmic axis.
envelope : ndarray of shape (2, n_curves, n_points), default=None
    The low and high ends of each curve's range by chance.
notes : list of str, default=None
    What the legend adds to each label.
styles : list of dict, default=None
    Each curve's own options for ``Axes.plot``.""",
    "curve_attributes": """\
lines_, few_pairs_ : list of matplotlib Line2D
    The curves, and their open markers.
envelopes_ : list of matplotlib PolyCollection
    The envelopes, if there are any.
legend_ : matplotlib Legend
    The legend.
$display_attributes""",
    "groups": """\
groups : array-like of shape (n,) or str, default=None
    Labels of independent maps, such as sections or years: one for each site, or the name of a
    column of X, of an AnnData's ``obs``, or of a dimension of xarray stacks. Sites of different
    groups are never neighbours.""",
    "group_attributes": """\
groups_ : ndarray of shape (n_groups,)
    The labels of the groups. This and the next two exist only after a fit with `groups`; the
    other attributes then describe the weighted mean of the groups' correlations.
group_coef_, group_pvalue_ : ndarray
    Each group's own result, on an axis of groups after the features; NaN if it was left out.
replication_pvalue_ : float or ndarray
    Whether a new map would show the relation too: a t-test of the groups' Fisher z. NaN with
    fewer than three groups.""",
    "by_group": """\
by_group : bool, default=False
    Give each group of a fit with `groups` its own rows.""",
    "reading": "$coords_from\n$metric\n$nan_policy\n$check_input",
    "computing": "$algorithm\n$rtol\n$n_jobs\n$verbose",
    "computing_of_tests": "$algorithm\n$rtol_of_tests\n$n_jobs\n$verbose",
    "adjustments": "$area_weights\n$detrend",
    "data": "$X\n$y\n$coords",
    "weights_and_covariates": "$sample_weight\n$covariates",
    "parameters": "Parameters\n----------",
    "fit": "$parameters\n$data\n\n$fitted",
    "fit_adjusted": "$parameters\n$data\n$weights_and_covariates\n\n$fitted",
    "fit_grouped": "$parameters\n$data\n$weights_and_covariates\n$groups\n\n$fitted",
    "scored": "Returns\n-------\nfloat\n    Higher is better; 0 is no better than %s.",
    "score": "$parameters\n$data\n$weights_and_covariates\n\n$scored %s",
    "score_grouped": "$parameters\n$data\n$weights_and_covariates\n$groups\n\n$scored %s",
    "in_unit": "$parameters\n$unit",
    "plot": "$parameters\n$ax\n$options\n\n$display %s",
    "plot_in_unit": "$parameters\n$ax\n$unit\n$options\n\n$display %s",
}


_WORKS = {
    "clifford": (
        "Clifford, Richardson and Hemon (1989). Assessing the significance of the "
        "correlation between two spatial processes. Biometrics 45, 123-134."
    ),
    "dutilleul": (
        "Dutilleul (1993). Modifying the t test for assessing the correlation between two "
        "spatial processes. Biometrics 49, 305-314."
    ),
    "pelletier": (
        "Dutilleul, Pelletier and Alpargu (2008). Journal of Statistical Planning and "
        "Inference 138, 1402-1415."
    ),
    "tjostheim": (
        "Tjostheim (1978). A measure of association for spatial variables. Biometrika 65, 109-114."
    ),
    "hubert": "Hubert and Golledge (1982). Geographical Analysis 14, 273-278.",
    "rukhin": (
        "Rukhin and Vallejos (2008). Statistics and Probability Letters 78, 1290-1300."
    ),
    "vallejos": "Vallejos (2008). Journal of Applied Statistics 35, 1323-1343.",
    "cuevas": (
        "Cuevas, Porcu and Vallejos (2013). Journal of Nonparametric Statistics 25, 695-714."
    ),
    "ojeda": (
        "Ojeda, Lamberti and Vallejos (2012). Journal of Electronic Imaging 21, 023019."
    ),
    "wang": (
        "Wang, Bovik, Sheikh and Simoncelli (2004). IEEE Transactions on Image Processing "
        "13, 600-612."
    ),
    "liu": (
        "The Cauchy combination: Liu and Xie (2020). Journal of the American Statistical "
        "Association 115, 393-402."
    ),
    "conley": "Conley (1999). Journal of Econometrics 92, 1-45.",
    "bartlett": (
        "Bartlett (1946). Supplement to the Journal of the Royal Statistical Society 8, 27-41."
    ),
    "cleveland": (
        "Cleveland and Devlin (1988). Journal of the American Statistical Association 83, 596-610."
    ),
    "pitman": "Pitman (1939). Biometrika 31, 9-12. Morgan (1939). Biometrika 31, 13-19.",
    "riemann": (
        "Riemann, Wilson, Lister and Parks (2010). Remote Sensing of Environment 114, 2337-2352."
    ),
    "meyer": (
        "Meyer, Reudenbach, Wollauer and Nauss (2019). Ecological Modelling 411, 108815."
    ),
    "own": "The test is our own construction, and not peer reviewed. It builds on these works.",
    "benjamini": (
        "Benjamini and Hochberg (1995). Journal of the Royal Statistical Society B 57, 289-300."
    ),
    "cochrane": (
        "Cochrane and Orcutt (1949). Journal of the American Statistical Association 44, 32-61."
    ),
    "engle": "Engle (1974). International Economic Review 15, 1-11.",
    "paciorek": "Paciorek (2010). Statistical Science 25, 107-125.",
    "wagner": (
        "Wagner and Dray (2015). Methods in Ecology and Evolution 6, 1169-1178."
    ),
}


def _expand(line: re.Match[str]) -> str:
    indent, name, words = line.groups()
    if name == "cite":
        works = (textwrap.fill(_WORKS[key], 84) for key in words.split())
        return textwrap.indent("\n\n".join(works), indent)
    text = _MARK.sub(_expand, _SHARED[name].replace("%s", words))
    return textwrap.indent(text, indent)


def shared_docs(documented: T) -> T:
    """Replace each line ``$name`` in the docstrings of a function, or of a class and its methods.

    The shared description takes its place, and any words after the name that of ``%s`` there.
    After ``$cite``, they name works.
    """
    members = (getattr(each, "__func__", each) for each in vars(documented).values())
    for each in (documented, *filter(inspect.isfunction, members)):
        if each.__doc__:
            each.__doc__ = _MARK.sub(_expand, each.__doc__)
    return documented
