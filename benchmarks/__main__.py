"""``python -m benchmarks [part ...]`` rewrites the tables of ``results/performance.md``."""

import argparse

from . import (
    any_size,
    approximation,
    cluster,
    earth,
    engines,
    linear,
    memory,
    out_of_core,
    peers,
    resampling,
    tables,
    targets,
    wide,
)
from .report import hardware, publish

PARTS = {
    module.__name__.split(".")[-1]: module
    for module in (
        targets,
        linear,
        any_size,
        tables,
        wide,
        memory,
        cluster,
        earth,
        resampling,
        peers,
        engines,
        out_of_core,
        approximation,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all"
    )
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    for name in chosen:
        PARTS[name].main()
    publish("performance.md", "hardware", f"Hardware: {hardware()}.")
