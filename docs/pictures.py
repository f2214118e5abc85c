"""Draw the pictures of the README and the manual by running their code."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage, stats

import skspatialassoc as ssa
from skspatialassoc.datasets import load_meuse
from skspatialassoc.plotting import ScaleBandsDisplay

DOCS = Path(__file__).parent


def run(page):
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(code, names)


def draw_ideas():
    """Draw the picture that each method opens with."""
    meuse = load_meuse()
    data = meuse.frame.elev, meuse.frame.zinc, meuse.coords
    displays = {
        "bands": ScaleBandsDisplay.from_data(*data),
        "ttest": ssa.ModifiedTTest("log").fit(*data).plot(),
        "codispersion": ssa.Codispersion(max_distance=1500).fit(*data).plot(),
        "local": ssa.LocalCorrelation(n_neighbors=30).fit(*data).plot(),
        "tjostheim": ssa.TjostheimCorrelation().fit(meuse.frame.lead, *data[1:]).plot(),
    }
    for name, display in displays.items():
        display.figure_.savefig(f"idea_{name}.png", dpi=80)
    figure, ax = plt.subplots(layout="constrained")
    noise = np.random.default_rng(0).normal(size=(2, 2000, 30, 30))
    for label, width in {"smooth maps": 3, "noise": 0}.items():
        x, y = ndimage.gaussian_filter(noise, (0, 0, width, width)).reshape(2, 2000, -1)
        r = stats.pearsonr(x, y, axis=1).statistic
        ax.hist(r, np.linspace(-0.8, 0.8, 65), alpha=0.7, label=label)
    ax.set(xlabel="r between two unrelated maps of 900 cells", ylabel="Simulated pairs")
    ax.legend(frameon=False)
    figure.savefig("idea_luck.png", dpi=80)


if __name__ == "__main__":
    plt.rcParams["figure.figsize"] = 6.4, 3.6
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run(DOCS.parent / "README.md")
        plt.savefig("meuse.png")
        run(DOCS / "tutorial.md")
        run(DOCS / "surrogates.md")
        draw_ideas()
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, DOCS / "images")
