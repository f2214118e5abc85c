"""Draw the pictures of the README and the manual by running their code."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook
from scipy import ndimage, stats
from sklearn.linear_model import LinearRegression

import skspatialassoc as ssa
from skspatialassoc.datasets import load_meuse, make_correlated_fields
from skspatialassoc.metrics import cq_index, ssim_index
from skspatialassoc.plotting import ScaleBandsDisplay
from skspatialassoc.surrogates import make_surrogates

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
        "groups": fit_groups().plot(),
        "ttest": ssa.ModifiedTTest("log").fit(*data).plot(),
        "codispersion": ssa.Codispersion(max_distance=1500).fit(*data).plot(),
        "local": ssa.LocalCorrelation(n_neighbors=30).fit(*data).plot(),
        "tjostheim": ssa.TjostheimCorrelation().fit(meuse.frame.lead, *data[1:]).plot(),
    }
    figures = {name: display.figure_ for name, display in displays.items()}
    figures["luck"] = draw_luck()
    figures["ftest"] = draw_fitted_map(meuse)
    figures["surrogates"] = draw_surrogates()
    figures["indices"] = draw_indices()
    for name, figure in figures.items():
        figure.savefig(f"idea_{name}.png", dpi=80)


def fit_groups():
    fields = [
        make_correlated_fields(150, correlation=0.3, length_scale=0.1, random_state=k)
        for k in range(6)
    ]
    groups = np.repeat([f"field {k + 1}" for k in range(6)], 150)
    x, y, coords = (np.concatenate(part) for part in zip(*fields, strict=True))
    return ssa.CorrelationTest().fit(x, y, coords, groups=groups)


def draw_luck():
    figure, ax = plt.subplots(layout="constrained")
    noise = np.random.default_rng(0).normal(size=(2, 2000, 30, 30))
    for label, width in {"smooth maps": 3, "noise": 0}.items():
        x, y = ndimage.gaussian_filter(noise, (0, 0, width, width)).reshape(2, 2000, -1)
        r = stats.pearsonr(x, y, axis=1).statistic
        ax.hist(r, np.linspace(-0.8, 0.8, 65), alpha=0.7, label=label)
    ax.set(xlabel="r between two unrelated maps of 900 cells", ylabel="Simulated pairs")
    ax.legend(frameon=False)
    return figure


def draw_fitted_map(meuse):
    X = meuse.frame[["elev", "dist"]]
    y = np.log(meuse.frame.zinc)
    maps = {
        "log zinc": y,
        "fitted from elevation and river": LinearRegression().fit(X, y).predict(X),
    }
    figure, axes = plt.subplots(1, 2, layout="constrained")
    for ax, (title, values) in zip(axes, maps.items(), strict=True):
        dots = ax.scatter(
            *np.transpose(np.asarray(meuse.coords)),
            18,
            values,
            vmin=y.min(),
            vmax=y.max(),
        )
        ax.set(title=title, aspect="equal", xticks=[], yticks=[])
    figure.colorbar(dots, ax=axes)
    return figure


def terrain():
    with cbook.get_sample_data("jacksboro_fault_dem.npz") as model:
        return model["elevation"][100:180, 100:180].astype(float)


def draw_images(images):
    """Draw images in a row, on the colour scale of the first."""
    figure, axes = plt.subplots(1, len(images), figsize=(8, 2.6), layout="constrained")
    first = next(iter(images.values()))
    for ax, (title, image) in zip(axes, images.items(), strict=True):
        ax.imshow(image, vmin=first.min(), vmax=first.max())
        ax.set(title=title, xticks=[], yticks=[])
    return figure


def draw_surrogates():
    real = terrain()
    maps = make_surrogates(real, "grid", n_surrogates=3, random_state=0)
    return draw_images(
        {"real terrain": real} | {f"surrogate {k + 1}": maps[..., k] for k in range(3)}
    )


def draw_indices():
    real = terrain()
    noise = np.random.default_rng(0).normal(0, real.std() / 3, real.shape)
    copies = {
        "original": real,
        "blurred": ndimage.gaussian_filter(real, 2),
        "with noise": real + noise,
    }
    images = {}
    for name, image in copies.items():
        cq, ssim = (
            index(real, image, data_range=np.ptp(real))
            for index in (cq_index, ssim_index)
        )
        images[f"{name}\nCQ {cq:.2f}, SSIM {ssim:.2f}"] = image
    return draw_images(images)


if __name__ == "__main__":
    plt.rcParams["figure.figsize"] = 6.4, 3.6
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run(DOCS.parent / "README.md")
        plt.savefig("meuse.png")
        run(DOCS / "tutorial.md")
        run(DOCS / "models.md")
        run(DOCS / "surrogates.md")
        draw_ideas()
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, DOCS / "images")
