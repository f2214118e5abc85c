"""Draw the pictures of the README and the manual by running their code."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parent


def run(page):
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(code, names)


if __name__ == "__main__":
    plt.rcParams["figure.figsize"] = 6.4, 3.6
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run(DOCS.parent / "README.md")
        plt.savefig("meuse.png")
        run(DOCS / "tutorial.md")
        run(DOCS / "surrogates.md")
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, DOCS / "images")
