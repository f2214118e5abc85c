"""
Time against image size
=======================

Two fields with the non-separable covariance of the paper's Example 1, with every
parameter at 1 as in its R code. The paper stops at 64 by 64.
"""

import timeit

import matplotlib.pyplot as plt

from skspatialassoc import Codispersion, ModifiedTTest, TjostheimCorrelation
from skspatialassoc.datasets import make_correlated_fields

sizes = [8, 16, 32, 64, 128, 256, 512]
fields = [
    make_correlated_fields((n, n), covariance="nonseparable", random_state=0)
    for n in sizes
]

figure, ax = plt.subplots(layout="constrained")
for estimator in (
    ModifiedTTest("geor", check_binning=False),
    Codispersion(),
    TjostheimCorrelation(),
):
    times = [
        min(timeit.repeat(lambda e=estimator, d=data: e.fit(*d), number=1, repeat=3))
        for data in fields
    ]
    name = type(estimator).__name__
    print(f"{name}: {times[-1]:.3f} s for {sizes[-1]} x {sizes[-1]} pixels")
    ax.loglog(sizes, times, "o-", label=name)
ax.set_xticks(sizes, sizes)
ax.set_xticks([], minor=True)
ax.set(xlabel="Side of the images (pixels)", ylabel="Time of a fit on one core (s)")
ax.legend(frameon=False)
plt.show()
