"""Write measured tables into the manual, between markers."""

import os
import platform
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
RESULTS = ROOT / "benchmarks" / "results"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def publish(page, name, text):
    """Print `text`, and put it between ``<!-- name -->`` and ``<!-- /name -->``."""
    print(f"\n{text}\n", flush=True)
    path = DOCS / page
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    content, count = pattern.subn(
        lambda found: f"{found[1]}\n{text}\n\n{found[2]}", path.read_text("utf-8")
    )
    if count != 1:
        raise LookupError(f"{path} needs one pair of '{name}' markers.")
    path.write_text(content, "utf-8")


def hardware():
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    model = re.search(r"model name\s*: (.*)", text)
    return (
        f"{os.cpu_count()} cores of {model[1] if model else platform.processor()}"
        f"{' with AVX-512' * ('avx512f' in text)}, {platform.system()}, "
        f"Python {platform.python_version()}"
    )
