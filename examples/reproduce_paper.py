"""Regenerate the tables, figures and appendices of Chen and Li (2026).

Prints published, reproduced and true values side by side, as Markdown, and saves the figures.
"""

import argparse
import time
from pathlib import Path

from paper import appendices, figures, tables

ROWS = 200_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("paper-figures"), help="for the figures")
    parser.add_argument("--quick", action="store_true", help="one size in convergence studies")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    out = arguments.out
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"Cannot make the folder {str(out)!r}: {error.strerror}.")
    start = time.perf_counter()

    studies = {name: tables.run_study(name, ROWS, arguments.seed) for name in tables.TITLES}
    for study in studies.values():
        tables.print_indices(study)
    tables.print_remainder(studies["fault_tree"])
    tables.print_sizes_and_costs(studies["bearing"])
    tables.print_differences(studies)

    sizes = [ROWS] if arguments.quick else [1000, 5000, 20_000, 50_000, ROWS]
    for name in ("ishigami", "fault_tree"):
        figures.convergence(studies[name], sizes, out / f"convergence_{name}.png")
        figures.decomposition(studies[name], out / f"decomposition_{name}.png")
    figures.bearing_densities(studies["bearing"], out / "bearing_densities.png")

    sizes = [20_000] if arguments.quick else [1000, 5000, 20_000]
    repeats = 10 if arguments.quick else 40
    curves = appendices.run(sizes, repeats, arguments.seed)
    appendices.print_curves(curves)
    figures.appendices(curves, out / "appendices.png")
    print(f"\nFigures are in {out}. Took {time.perf_counter() - start:.0f} s.")


if __name__ == "__main__":
    main()
