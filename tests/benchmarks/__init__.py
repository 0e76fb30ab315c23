"""Each is run as `python -m tests.benchmarks.NAME DATA_FOLDER [PART...]`, and prints its figures."""

import argparse
import os
import tempfile
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


def main(*parts):
    """A part is a function of the data folder and a scratch folder."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser()
    parser.add_argument("data", type=Path, help="the folder that holds plants/")
    parser.add_argument("parts", nargs="*", metavar="part", help=f"any of {', '.join(by_name)}; default: all")
    arguments = parser.parse_args()
    if not (arguments.data / "plants").is_dir() or set(arguments.parts) - set(by_name):
        parser.error("no plants/ in that folder, or no such part")
    for name in arguments.parts or by_name:
        print(f"\n## {name}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            by_name[name](arguments.data.resolve(), Path(scratch))


def row(*cells):
    print("|", " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)
