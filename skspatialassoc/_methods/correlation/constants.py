"""The tuned numbers of the test of a correlation, each with its reason.

``docs/methods.md`` has the formulas that they enter. Unless a comment names another study, a
number was set on the false positives and the power of ``python -m benchmarks.study`` and
``python -m benchmarks.multiscale``. Read them as ``constants.NAME``, so that a study can vary one.
"""


# --- The geometry

# A few patterns decide r between smooth maps. Each family doubles the choices of signs.
MOST_EIGENVECTORS = 8
# Along a line, more would take a short series' season for several coincidences.
MOST_ON_A_LINE = 4
# The remainder must keep most of the degrees of freedom.
SITES_PER_EIGENVECTOR = 3
# A swap of the axes maps eight sectors onto each other, and no lattice has pairs on their edges.
N_SECTORS = 8
# Few sites cannot fill sectors. Between these numbers of sites, they take over from whole rings.
SITES_FOR_SECTORS = (40, 320)

# --- The steps

# Products count as local within this multiple of this quantile of the distances. A narrower
# window misses wide hot spots, and a wider one makes kappa noisy.
LOCAL_STRETCH = 1.4
LOCAL_SHARE = 0.08
# Single lags show a shared period where their variance is over 1.1 times that by sectors;
# less is their noise. Two waves in step add 1.41 standard deviations to r, which a normal of
# just their variance would reject up to 8.7% of the time. So the excess counts more than once.
PERIOD_THRESHOLD = 1.1
PERIOD_FACTOR = 1.35
# A large kappa rests on few places, and is too small in just the draws where r is large.
# So what exceeds 1.2, as stationary fields seldom do, gets a margin of up to a quarter.
KAPPA_THRESHOLD = 1.2
LARGEST_MARGIN = 1.25
# Kurtosis less the squared skewness is 1 for a map of two levels, 1.8 for a plain slope and 3
# for a Gaussian field. A map counts as a front from below a slope's, and wholly from here on.
# Set on ``python -m benchmarks.details``.
FRONT_BIMODALITY = (1.5, 1.8)
# Beyond this share, what is left of a map is too little to tell its autocovariances by difference.
MOST_EXPLAINED = 0.8
# No map's r with one like itself varies more than that of a single wave.
MOST_EXCESS = 0.5
# Two maps look like rates of rare events where over this share of each ties at its lowest value,
# and the z-score of their agreement above it is below this. Capping every tied map would halve the
# power on amounts with many zeros. Set on ``python -m benchmarks.covariates``.
RARE_TIES = 0.05
RARE_AGREEMENT = -1.0

# --- The bands

# Single lags multiply a variance by more than this where the maps share a wave.
PERIODIC = 2.0
# The bands that show such a wave hold its leakage from the others too.
LEAST_WIDENING = 1.2
# Fine bands gather their variance in few places. Between these kappas they gain a margin.
UNEVEN = (1.5, 2.0)
UNEVEN_MARGIN = 1.15
# What the eigenvector maps leave of a wide band is too little to show its own variance. Set on
# the far tail of ``python -m benchmarks.few_sites``.
LEAST_REMAINDER = 0.04

# --- The finest details, set on ``python -m benchmarks.details``

# With fewer windows than this, the t-test finds nothing, and only dilutes the other tests.
LEAST_DETAIL_WINDOWS = 4

# --- The combination

# The weight of the whole maps' test. It keeps the power on noise, which no split helps.
WHOLE_WEIGHT = 0.3
# The weight of the details, which alone find little of a relation between the smooth parts.
DETAIL_WEIGHT = 0.25
# The widest band has few patterns, which the whole maps' test sees too.
WIDEST_DISCOUNT = 1 / 4
# A p-value near 1 would otherwise outweigh a small one.
LARGEST_P = 0.95

# --- Approximations, which trade exactness for time; ``python -m benchmarks.many`` has the errors

# Gaps up to this share of the sites move a geometry no more than its own noise does.
FEW_GAPS = 0.05
# Of the sets of sites with more gaps, so many get a geometry of their own. That keeps small
# tables exact, and bounds the time of large ones.
MOST_OWN_GEOMETRIES = 8
# Beyond this share of gaps, the bins and patterns of all sites are those of another map.
MOST_GAPS = 0.5
# Up to so many pairs of a matrix are tested from a list, which then takes about a second.
FEW_PAIRS = 1500
# A listed pair with gaps shares no sums with the others, and takes ten times as long.
FEW_PAIRS_WITH_GAPS = 150
# Matrix products measure a column on its own sites, so these must be most of its partner's.
MOST_GAPS_IN_PRODUCTS = 0.2
# A lag takes the autocorrelation of lag 0 while the two differ in no more of a series' steps,
# or of its variance. Set on ``python -m benchmarks.lags``.
MOST_CHANGE_AT_A_LAG = 0.2
# So many eigenvectors hold nearly all of the local window.
WINDOW_EIGENVECTORS = 64
# The sums by lag have a part that needs an FFT for each pair. Its mean stands for it, unless the
# sites are so few, or the maps so related, that the error could pass this share of the variance.
LAG_TOLERANCE = 0.03
ERROR_OF_MEAN = 0.1
# A grid blurs the steps of the local window, which moves kappa by a few percent, and by less on
# more sites. Up to so many, its sums are exact. Set on ``python -m benchmarks linear``.
MOST_IN_EXACT_WINDOW = 2**18
# Cells stand for the sites of a wide band if they are this many times fewer, and enough to
# fill the sectors.
SITES_PER_CELL = 3
LEAST_CELLS = 250
# A Dask raster with more cells is tested on at most so many blocks, which fit in memory.
FEWEST_TILED_CELLS = 2**20
MOST_BLOCKS = 2**18
# With rtol="auto", one of up to so many is loaded, and takes about 3 GB.
MOST_LOADED_CELLS = 2**23
# In a tile, single lags add up to as much again to the variance of related maps. More is a wave.
WAVE_IN_TILE = 1.2

# --- Advice, which changes no p-value

# A map of which the eigenvector maps leave less is a mere trend.
TREND_REMAINDER = 0.01
# A handful is ten sites, or 1% of many; and never more than 5% of few.
HANDFUL = 10
HANDFUL_SHARES = (0.01, 0.05)
# A season is strong if it explains this share of what a linear trend leaves. Less than about
# two years cannot tell it from a trend.
SEASON_SHARE = 0.2
LEAST_DAYS = 600
# Two maps have the same patches if each changes between under half of the nearest neighbours,
# nine in ten of those changes are in both, and they have more levels than a few classes would.
MOST_STEPS = 0.5
SHARED_STEPS = 0.9
LEAST_PATCHES = 5
# Where a typical site's cell of the grid holds so many, the lags miss a wave within a cluster.
CROWDED_CELL = 3
# The longest wavelength that is looked for, in those cells. Smooth real maps show longer waves by
# chance, on the few places that are crowded.
LONGEST_WAVE = 2.5
# Details that correlate so many times as much as their shared wave could make them are related.
BEYOND_WAVE = 2
# As many as the planes and the eigenvector maps: the bowls nearly repeat some of those.
MOST_REGIONS = MOST_EIGENVECTORS + 2
