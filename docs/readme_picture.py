"""Draw the README's picture by running its example."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

if __name__ == "__main__":
    docs = Path(__file__).parent
    readme = (docs.parent / "README.md").read_text("utf-8")
    plt.rcParams["figure.figsize"] = 6.4, 3.6
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1])
    plt.savefig(docs / "images" / "meuse.png", dpi=100)
