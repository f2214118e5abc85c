"""Write measured tables between markers, in the manual or in ``results/``."""

import os
import platform
import re
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
RESULTS = ROOT / "benchmarks" / "results"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def publish(page, name, text):
    """Print `text`, and put it between ``<!-- name -->`` and ``<!-- /name -->``."""
    if page == "performance.md" and name not in ("hardware", "waiting"):
        text += f"\n\nMeasured with {vector_width()}-bit vectors."
    print(f"\n{text}\n", flush=True)
    # The manual keeps a few small tables, and the file of the same name here all others.
    path = DOCS / page
    if f"<!-- {name} -->" not in path.read_text("utf-8"):
        path = RESULTS / page
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    content, count = pattern.subn(
        lambda found: f"{found[1]}\n{text}\n\n{found[2]}", path.read_text("utf-8")
    )
    if count != 1:
        raise LookupError(f"{path} needs one pair of '{name}' markers.")
    path.write_text(content, "utf-8")


def vector_width():
    """Return the bits of the widest vectors that NumPy finds on this processor."""
    found = " ".join(np.show_config(mode="dicts")["SIMD Extensions"].get("found", []))
    if "AVX512" in found or "X86_V4" in found:
        return 512
    return 256 if "AVX2" in found or "X86_V3" in found else 128


def hardware():
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    model = re.search(r"model name\s*: (.*)", text)
    return (
        f"{os.cpu_count()} cores of {model[1] if model else platform.processor()}"
        f" with {vector_width()}-bit vectors, {platform.system()}, "
        f"Python {platform.python_version()}"
    )
