"""Run the experiments of docs/benchmarks.md, fill in its tables, and draw the README's picture.

    python docs/measure/run.py --problems DIR [EXPERIMENT ...]

Cells that are in --out already are kept, so empty that folder to measure anew.
"""

import argparse
from functools import partial
from pathlib import Path

import fill
import picture

from gridhedge import GridhedgeError
from gridhedge.studies.experiment import run_experiment

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs/benchmarks.md"
EXPERIMENTS = dict.fromkeys(
    row.get("experiment", table["experiment"])
    for table in fill.TABLES.values()
    for row in table["rows"]
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("experiments", nargs="*", help=f"default: {' '.join(EXPERIMENTS)}")
    parser.add_argument("--problems", type=Path, help="the standard problems and the networks")
    parser.add_argument("--out", type=Path, default=ROOT / "out/benchmarks")
    given = parser.parse_args()
    if unknown := set(given.experiments) - set(EXPERIMENTS):
        parser.error(f"{min(unknown)} is not one of {', '.join(EXPERIMENTS)}")
    for name in given.experiments or EXPERIMENTS:
        file, folder = ROOT / f"runs/{name}.toml", given.out / name
        try:
            run_experiment(file, folder, partial(print, flush=True), given.problems)
        except GridhedgeError as error:
            parser.exit(error.exit_code, f"error: {error}\n")
        PAGE.write_text(fill.filled(PAGE.read_text(), {name: folder}))
        picture.draw(PAGE.read_text(), ROOT / "docs/images/speed.png")


if __name__ == "__main__":
    main()
